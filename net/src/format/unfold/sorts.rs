//! The sets that colours come from.

use hashbrown::HashMap;

/// A colour's position in its sort, or an integer. A tuple's position has a digit for each component.
pub type Value = i64;

/// Nesting products doubles their components, so a short file could ask for any number.
const MAX_COMPONENTS: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SortId(usize);

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Sort {
    /// The one colour of a plain token.
    Dot,
    Bool,
    /// For counting. No place or variable may have it.
    Integer,
    /// Both bounds are included.
    Range(Value, Value),
    Enumeration(Vec<String>),
    /// At least two components, none of them a product.
    Product(Vec<SortId>),
}

pub const DOT: SortId = SortId(0);
pub const BOOL: SortId = SortId(1);
pub const INTEGER: SortId = SortId(2);

/// Sorts that are built alike have one id, except for enumerations.
pub struct Sorts {
    /// Each with its size, which is 0 for the integers.
    sorts: Vec<(Sort, Value)>,
    index: HashMap<Sort, SortId>,
}

impl Default for Sorts {
    fn default() -> Self {
        Self { sorts: vec![(Sort::Dot, 1), (Sort::Bool, 2), (Sort::Integer, 0)], index: HashMap::new() }
    }
}

impl Sorts {
    pub fn get(&self, id: SortId) -> &Sort {
        &self.sorts[id.0].0
    }

    pub fn size(&self, id: SortId) -> Value {
        self.sorts[id.0].1
    }

    pub fn enumeration(&mut self, names: Vec<String>) -> SortId {
        let size = names.len() as Value;
        self.sorts.push((Sort::Enumeration(names), size));
        SortId(self.sorts.len() - 1)
    }

    /// None if it is empty, or too large to count.
    pub fn range(&mut self, start: Value, end: Value) -> Option<SortId> {
        let size = end.checked_sub(start)?.checked_add(1)?;
        (size > 0).then(|| self.intern(Sort::Range(start, end), size))
    }

    /// None if it is infinite, or too large to count.
    pub fn product(&mut self, factors: &[SortId]) -> Option<SortId> {
        let mut components = Vec::new();
        let mut size: Value = 1;
        for &factor in factors {
            size = size.checked_mul(self.size(factor))?;
            match self.get(factor) {
                Sort::Product(inner) => components.extend(inner),
                _ => components.push(factor),
            }
        }
        match components[..] {
            [] => Some(DOT),
            [only] => Some(only),
            _ if size == 0 || components.len() > MAX_COMPONENTS => None,
            _ => Some(self.intern(Sort::Product(components), size)),
        }
    }

    fn intern(&mut self, sort: Sort, size: Value) -> SortId {
        *self.index.entry(sort.clone()).or_insert_with(|| {
            self.sorts.push((sort, size));
            SortId(self.sorts.len() - 1)
        })
    }

    /// A colour as the user wrote it. A tuple's components are parted by commas.
    pub fn name(&self, sort: SortId, value: Value) -> String {
        match self.get(sort) {
            Sort::Dot => "dot".to_owned(),
            Sort::Bool => (value != 0).to_string(),
            Sort::Integer => value.to_string(),
            Sort::Range(start, _) => (start + value).to_string(),
            Sort::Enumeration(names) => names[value as usize].clone(),
            Sort::Product(components) => {
                let mut stride = self.size(sort);
                let mut names = Vec::new();
                for &component in components {
                    let size = self.size(component);
                    stride /= size;
                    names.push(self.name(component, value / stride % size));
                }
                names.join(",")
            }
        }
    }
}
