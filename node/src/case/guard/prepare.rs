//! One pass over a parsed guard: it checks the names, finds the fields that are read, and adds the charges.

use std::collections::BTreeSet;

use cel::IdedExpr;
use cel::common::ast::{CallExpr, ComprehensionExpr, EntryExpr, Expr, LiteralValue, operators};
use regex::Regex;

use super::{GuardError, MOST_DEPTH, budget, explain};

const VARIABLES: [&str; 2] = ["data", "case"];
const TYPES: [&str; 11] =
    ["bool", "bytes", "double", "int", "list", "map", "null_type", "optional_type", "string", "type", "uint"];
// The crate cannot list its functions. A test calls each of these.
pub const FUNCTIONS: [&str; 10] =
    ["bool", "bytes", "double", "dyn", "int", "matches", "size", "string", "type", "uint"];
pub const METHODS: [&str; 9] =
    ["contains", "endsWith", "hasValue", "matches", "or", "orValue", "size", "startsWith", "value"];
const OPTIONAL_FUNCTIONS: [&str; 3] = ["none", "of", "ofNonZeroValue"];
/// The parser expands these, unless their arguments are wrong.
const MACROS: [&str; 6] = ["all", "exists", "exists_one", "filter", "has", "map"];

/// What a guard needs when it is evaluated.
pub struct Uses {
    pub fields: Option<BTreeSet<String>>,
    pub patterns: Vec<Regex>,
}

pub fn prepare(expression: &mut IdedExpr) -> Result<Uses, GuardError> {
    let uses = Uses { fields: Some(BTreeSet::new()), patterns: Vec::new() };
    let mut pass = Pass { uses, bound: Vec::new(), depth: 0, steps: 0 };
    pass.value(expression, budget::READ)?;
    Ok(pass.uses)
}

struct Pass {
    uses: Uses,
    /// The variables of the loops around the present expression.
    bound: Vec<String>,
    depth: usize,
    /// What evaluating everything so far costs once.
    steps: usize,
}

impl Pass {
    /// Visits an expression. If it is a variable or a part of one, `charge` pays for its use.
    fn value(&mut self, expression: &mut IdedExpr, charge: &str) -> Result<(), GuardError> {
        if self.visit(expression, None)? {
            wrap(expression, charge, None);
        }
        Ok(())
    }

    /// Visits a list or a map of which one item is wanted: `field`, if that is known.
    fn container(&mut self, expression: &mut IdedExpr, field: Option<&str>) -> Result<bool, GuardError> {
        let is_variable = self.visit(expression, field)?;
        // A loop's variable may be an optional, whose items are copied.
        if matches!(&expression.expr, Expr::Ident(name) if self.bound.contains(name)) {
            wrap(expression, budget::OPEN, None);
        }
        Ok(is_variable)
    }

    /// Returns whether the expression is a variable or a part of one, and so is yet to be paid for.
    fn visit(&mut self, expression: &mut IdedExpr, field: Option<&str>) -> Result<bool, GuardError> {
        self.depth += 1;
        self.steps += 1;
        if self.depth > MOST_DEPTH {
            return Err(GuardError::TooDeep);
        }
        let mut is_variable = false;
        match &mut expression.expr {
            Expr::Ident(name) => is_variable = self.name(name, field)?,
            Expr::Select(select) => {
                is_variable = self.container(&mut select.operand, Some(&select.field))? && !select.test;
            }
            Expr::Call(call) => is_variable = self.call(call)?,
            Expr::Comprehension(comprehension) => self.comprehension(comprehension)?,
            Expr::List(list) => {
                for item in &mut list.elements {
                    self.value(item, budget::READ)?;
                }
            }
            Expr::Map(map) => {
                for entry in &mut map.entries {
                    let EntryExpr::MapEntry(entry) = &mut entry.expr else { return Err(no_messages()) };
                    self.value(&mut entry.key, budget::READ)?;
                    self.value(&mut entry.value, budget::READ)?;
                }
            }
            Expr::Literal(LiteralValue::String(text)) => self.steps += text.len() / budget::BYTES_PER_STEP,
            Expr::Literal(LiteralValue::Bytes(bytes)) => self.steps += bytes.len() / budget::BYTES_PER_STEP,
            Expr::Literal(_) => {}
            Expr::Struct(_) => return Err(no_messages()),
            Expr::Unspecified => return Err(GuardError::Syntax("an expression is missing".into())),
        }
        self.depth -= 1;
        Ok(is_variable)
    }

    fn name(&mut self, name: &str, field: Option<&str>) -> Result<bool, GuardError> {
        if name.starts_with('@') {
            // A loop's accumulator, which holds only what was paid for.
            return Ok(false);
        }
        if name == "case" || self.bound.iter().any(|bound| bound == name) {
            return Ok(true);
        }
        if name == "data" {
            match (field, &mut self.uses.fields) {
                (Some(field), Some(fields)) => drop(fields.insert(field.to_owned())),
                _ => self.uses.fields = None,
            }
            return Ok(true);
        }
        if TYPES.contains(&name) && field.is_none() {
            return Ok(false);
        }
        let known = VARIABLES.into_iter().chain(["true", "false", "null"]);
        let advice = match explain::nearest(name, known.chain(self.bound.iter().map(String::as_str))) {
            Some(near) => format!("did you mean `{near}`?"),
            None => format!("a field is written `data.{name}`, and text has quotes"),
        };
        Err(GuardError::Meaning(format!("has no variable `{name}`; {advice}")))
    }

    fn call(&mut self, call: &mut CallExpr) -> Result<bool, GuardError> {
        if let Some(target) = &call.target
            && matches!(&target.expr, Expr::Ident(name) if name == "optional" && !self.bound.contains(name))
            && OPTIONAL_FUNCTIONS.contains(&call.func_name.as_str())
        {
            call.func_name.insert_str(0, "optional.");
            call.target = None;
        } else {
            check_function(call)?;
        }
        if call.func_name == "matches" {
            self.compile_pattern(call)?;
        }
        match (call.func_name.as_str(), call.args.as_mut_slice()) {
            (operators::INDEX, [container, index]) => {
                let is_variable = self.container(container, text_of(index))?;
                self.value(index, budget::READ)?;
                return Ok(is_variable);
            }
            (operators::OPT_INDEX | operators::OPT_SELECT, [container, key]) => {
                self.lookup(container, key, budget::READ)?;
            }
            (operators::IN, [key, container]) => self.lookup(container, key, budget::SEARCH)?,
            (name, arguments) => {
                let charge = if name == "size" { budget::OPEN } else { budget::READ };
                for argument in call.target.as_deref_mut().into_iter().chain(arguments) {
                    self.value(argument, charge)?;
                }
            }
        }
        Ok(false)
    }

    fn lookup(
        &mut self,
        container: &mut IdedExpr,
        key: &mut IdedExpr,
        charge: &str,
    ) -> Result<(), GuardError> {
        if self.visit(container, text_of(key))? {
            wrap(container, charge, None);
        }
        self.value(key, budget::READ)
    }

    /// The crate would compile the pattern at each call, and one from the data could take any time.
    fn compile_pattern(&mut self, call: &mut CallExpr) -> Result<(), GuardError> {
        if let Some(target) = call.target.take() {
            call.args.insert(0, *target);
        }
        let misuse = || {
            GuardError::Meaning("must give `matches` a pattern in quotes, as in `case.matches('^a')`".into())
        };
        let [_, pattern] = call.args.as_mut_slice() else { return Err(misuse()) };
        let compiled = Regex::new(text_of(pattern).ok_or_else(misuse)?).map_err(|error| {
            let error = error.to_string();
            let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
            GuardError::Meaning(format!("has a pattern that is no regular expression: {cause}"))
        })?;
        *pattern = number(self.uses.patterns.len());
        self.uses.patterns.push(compiled);
        call.func_name = budget::MATCHES.into();
        Ok(())
    }

    fn comprehension(&mut self, comprehension: &mut ComprehensionExpr) -> Result<(), GuardError> {
        self.value(&mut comprehension.iter_range, budget::READ)?;
        self.value(&mut comprehension.accu_init, budget::READ)?;
        let outer = self.bound.len();
        let steps_before = self.steps;
        self.bound.extend([comprehension.accu_var.clone(), comprehension.iter_var.clone()]);
        self.value(&mut comprehension.loop_cond, budget::READ)?;
        self.value(&mut comprehension.loop_step, budget::READ)?;
        wrap(&mut comprehension.iter_range, budget::LOOP, Some(self.steps - steps_before));
        self.bound.pop();
        self.value(&mut comprehension.result, budget::READ)?;
        self.bound.truncate(outer);
        Ok(())
    }
}

fn check_function(call: &CallExpr) -> Result<(), GuardError> {
    let name = call.func_name.as_str();
    let is_operator = name.contains(|sign: char| sign.is_ascii_punctuation() && !"_.".contains(sign));
    let known: &[&str] = if call.target.is_some() { &METHODS } else { &FUNCTIONS };
    if is_operator || known.contains(&name) {
        return Ok(());
    }
    let all = || FUNCTIONS.into_iter().chain(METHODS).chain(MACROS);
    let cause = if MACROS.contains(&name) {
        format!("misuses `{name}`; macros are written like `has(data.x)` and `data.items.all(x, x > 0)`")
    } else if METHODS.contains(&name) {
        format!("calls the method `{name}` as a function; write `x.{name}(...)`")
    } else if FUNCTIONS.contains(&name) {
        format!("calls the function `{name}` as a method; write `{name}(x)`")
    } else if let Some(near) = explain::nearest(name, all()) {
        format!("has no function `{name}`; did you mean `{near}`?")
    } else {
        let names: Vec<&str> = all().collect::<BTreeSet<_>>().into_iter().collect();
        format!("has no function `{name}`; there are {}", names.join(", "))
    };
    Err(GuardError::Meaning(cause))
}

fn no_messages() -> GuardError {
    GuardError::Meaning("cannot build a message; a map is written like `{'a': 1}`".into())
}

fn text_of(expression: &IdedExpr) -> Option<&str> {
    match &expression.expr {
        Expr::Literal(LiteralValue::String(text)) => Some(text.inner()),
        _ => None,
    }
}

fn number(value: usize) -> IdedExpr {
    IdedExpr { id: 0, expr: Expr::Literal(LiteralValue::Int((value as i64).into())) }
}

fn wrap(expression: &mut IdedExpr, function: &str, second: Option<usize>) {
    let mut args = vec![std::mem::take(expression)];
    args.extend(second.map(number));
    expression.expr = Expr::Call(CallExpr { func_name: function.into(), target: None, args });
}
