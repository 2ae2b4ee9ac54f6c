//! The dual simplex method on a sparse tableau, in floating point. Its answers are hints, never proofs.
//!
//! It is written here because the analysis needs three things of it: to count its work, to say why a
//! system is infeasible, and to go on from the last basis when only bounds have changed.

use crate::explore::{Budget, Exhausted};

const NEGLIGIBLE: f64 = 1e-9;
const TOLERANCE: f64 = 1e-6;

pub(super) type Variable = u32;
type Terms = Vec<(Variable, f64)>;

/// A basic variable, as a constant plus terms in the others, in ascending order.
#[derive(Debug)]
struct Row {
    basic: Variable,
    terms: Terms,
    may_be_infeasible: bool,
}

#[derive(Debug, Clone, Default)]
struct Column {
    value: f64,
    lower: f64,
    cost: f64,
    /// Its row, while it is basic.
    row: Option<usize>,
    /// The rows that mention it, and perhaps others.
    occurrences: Vec<u32>,
}

/// Minimises a cost over variables that have only lower bounds.
#[derive(Debug, Default)]
pub(super) struct Simplex {
    rows: Vec<Row>,
    columns: Vec<Column>,
    /// The rows whose variables may be below their bounds.
    rows_to_check: Vec<usize>,
    /// The terms ever added to rows, which bounds the memory.
    pub fill: usize,
}

impl Simplex {
    /// Adds a variable that is at least 0. Its cost must be positive.
    pub fn add_variable(&mut self, cost: f64) -> Variable {
        self.columns.push(Column { cost, ..Column::default() });
        self.columns.len() as Variable - 1
    }

    /// Adds a variable that equals `constant` plus the terms, and is at least `lower`.
    pub fn add_sum(&mut self, constant: f64, terms: &[(Variable, f64)], lower: f64) -> Variable {
        let basic = self.columns.len() as Variable;
        let row = self.rows.len();
        let mut value = constant;
        let mut expanded = Terms::new();
        for &(variable, factor) in terms {
            let column = &self.columns[variable as usize];
            value += factor * column.value;
            match column.row {
                Some(row) => expanded.extend(self.rows[row].terms.iter().map(|&(v, a)| (v, factor * a))),
                None => expanded.push((variable, factor)),
            }
        }
        self.fill += expanded.len() + 1;
        expanded.sort_by_key(|term| term.0);
        let sums = expanded
            .chunk_by(|a, b| a.0 == b.0)
            .map(|like| (like[0].0, like.iter().map(|t| t.1).sum::<f64>()));
        let terms: Terms = sums.filter(|term| term.1.abs() > NEGLIGIBLE).collect();
        terms.iter().for_each(|term| self.columns[term.0 as usize].occurrences.push(row as u32));
        self.columns.push(Column { value, lower, row: Some(row), ..Column::default() });
        self.rows.push(Row { basic, terms, may_be_infeasible: false });
        self.mark_for_check(row);
        basic
    }

    pub fn value(&self, variable: Variable) -> f64 {
        self.columns[variable as usize].value
    }

    /// Returns the work that it took.
    pub fn set_lower(&mut self, variable: Variable, lower: f64) -> usize {
        let column = &mut self.columns[variable as usize];
        column.lower = lower;
        let row = column.row;
        let step = lower - column.value;
        match row {
            Some(row) => self.mark_for_check(row),
            None => self.shift(variable, step),
        }
        1 + 8 * self.columns[variable as usize].occurrences.len()
    }

    /// `None` once every bound is met. Otherwise a sum of variables, with positive factors, that is
    /// constant and less than their bounds require.
    pub fn solve(&mut self, budget: &mut Budget) -> Result<Option<Terms>, Exhausted> {
        loop {
            budget.spend(8 + 3 * self.rows_to_check.len())?;
            let Some(row) = self.worst_row() else { return Ok(None) };
            let Row { basic, terms, .. } = &self.rows[row];
            let ratio = |&(variable, factor): &(Variable, f64)| self.columns[variable as usize].cost / factor;
            let entering_candidates = terms.iter().copied().filter(|term| term.1 > TOLERANCE);
            let Some((entering, factor)) = entering_candidates.min_by(|a, b| ratio(a).total_cmp(&ratio(b)))
            else {
                let certificate =
                    terms.iter().filter(|term| term.1 < -NEGLIGIBLE).map(|&(v, factor)| (v, -factor));
                return Ok(Some(certificate.chain([(*basic, 1.0)]).collect()));
            };
            let occurrences = &self.columns[entering as usize].occurrences;
            let new_terms = terms.len() * occurrences.len();
            let old_terms: usize =
                occurrences.iter().map(|&row| 24 + self.rows[row as usize].terms.len()).sum();
            budget.hold(self.bytes() + 24 * new_terms)?;
            budget.spend_if_affordable(3 * new_terms + old_terms)?;
            self.pivot(row, entering, factor);
        }
    }

    pub fn bytes(&self) -> usize {
        24 * self.fill + 96 * self.columns.len()
    }

    fn mark_for_check(&mut self, row: usize) {
        if !std::mem::replace(&mut self.rows[row].may_be_infeasible, true) {
            self.rows_to_check.push(row);
        }
    }

    /// Favours short rows, which keep the tableau sparse.
    fn worst_row(&mut self) -> Option<usize> {
        let mut worst = (0.0, None);
        self.rows_to_check.retain(|&index| {
            let row = &mut self.rows[index];
            let column = &self.columns[row.basic as usize];
            let shortfall = column.lower - column.value;
            row.may_be_infeasible = shortfall > TOLERANCE;
            let score = shortfall / (1 + row.terms.len()) as f64;
            if row.may_be_infeasible && score > worst.0 {
                worst = (score, Some(index));
            }
            row.may_be_infeasible
        });
        worst.1
    }

    /// Moves a variable that is not basic, and leaves its `occurrences` exact.
    fn shift(&mut self, variable: Variable, step: f64) {
        let mut occurrences = std::mem::take(&mut self.columns[variable as usize].occurrences);
        occurrences.sort_unstable();
        occurrences.dedup();
        occurrences.retain(|&index| {
            let row = &self.rows[index as usize];
            let Ok(found) = row.terms.binary_search_by_key(&variable, |term| term.0) else { return false };
            self.columns[row.basic as usize].value += step * row.terms[found].1;
            self.mark_for_check(index as usize);
            true
        });
        let column = &mut self.columns[variable as usize];
        column.occurrences = occurrences;
        column.value += step;
    }

    fn pivot(&mut self, row: usize, entering: Variable, factor: f64) {
        let leaving = self.rows[row].basic;
        let Column { lower, value, .. } = self.columns[leaving as usize];
        self.shift(entering, (lower - value) / factor);
        let column = &mut self.columns[leaving as usize];
        column.value = lower;
        column.row = None;
        column.occurrences = vec![row as u32];

        let mut solved = std::mem::take(&mut self.rows[row].terms);
        solved.retain(|term| term.0 != entering);
        solved.iter_mut().for_each(|term| term.1 /= -factor);
        solved.insert(solved.partition_point(|term| term.0 < leaving), (leaving, 1.0 / factor));

        let column = &mut self.columns[entering as usize];
        column.row = Some(row);
        let cost = std::mem::take(&mut column.cost);
        let occurrences = std::mem::take(&mut column.occurrences);
        for &(variable, factor) in &solved {
            let column = &mut self.columns[variable as usize];
            column.cost = (column.cost + cost * factor).max(0.0);
        }
        for other in occurrences.into_iter().filter(|&other| other as usize != row) {
            self.substitute(other, entering, &solved);
        }
        self.rows[row].basic = entering;
        self.rows[row].terms = solved;
    }

    fn substitute(&mut self, row: u32, variable: Variable, solved: &Terms) {
        let mut old = std::mem::take(&mut self.rows[row as usize].terms);
        let scale = old.remove(old.partition_point(|term| term.0 < variable)).1;
        let mut merged = Terms::with_capacity(old.len() + solved.len());
        let mut old = old.into_iter().peekable();
        for &(variable, factor) in solved {
            merged.extend(std::iter::from_fn(|| old.next_if(|term| term.0 < variable)));
            let like = old.next_if(|term| term.0 == variable);
            let sum = scale * factor + like.map_or(0.0, |term| term.1);
            if sum.abs() > NEGLIGIBLE {
                merged.push((variable, sum));
                if like.is_none() {
                    self.columns[variable as usize].occurrences.push(row);
                    self.fill += 1;
                }
            }
        }
        merged.extend(old);
        self.rows[row as usize].terms = merged;
    }
}
