//! Guards: conditions in CEL over a case's `data` and its key, `case`.

mod budget;
mod convert;
mod explain;
mod prepare;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use cel::common::types::{CelBool, CelString};
use cel::{Context, Env, IdedExpr, Value};
use regex::Regex;

use crate::case::{CaseKey, Data};

/// The longest guard, in UTF-8.
pub const MOST_GUARD_BYTES: usize = 4096;
/// How deeply a guard's brackets and conditionals may nest.
const MOST_NESTING: u16 = 32;
/// How deep its syntax tree may be. Evaluation recurses that far, on the caller's stack.
const MOST_DEPTH: usize = 64;
/// The parser recurses once for each term of a sum, with large frames. Only the pages that it uses are real.
const PARSER_STACK_BYTES: usize = 128 << 20;

static ENVIRONMENT: LazyLock<Arc<Env>> = LazyLock::new(|| {
    let mut environment = Env::stdlib();
    budget::declare(&mut environment);
    Arc::new(environment)
});

/// Why a text cannot be a guard.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum GuardError {
    /// It is over [`MOST_GUARD_BYTES`].
    #[error("the guard has {0} bytes, and the limit is {MOST_GUARD_BYTES}")]
    TooLong(usize),
    /// It nests too deeply to be evaluated safely.
    #[error(
        "the guard nests too deeply: the limits are {MOST_NESTING} levels of brackets and {MOST_DEPTH} of operators"
    )]
    TooDeep,
    /// It is not CEL.
    #[error("the guard is not valid CEL: {0}")]
    Syntax(String),
    /// It is CEL that could never be evaluated, as with an unknown function.
    #[error("the guard {0}")]
    Meaning(String),
    /// The system refused the thread that parses it.
    #[error("cannot compile the guard: {0}")]
    Thread(String),
}

/// A compiled guard.
#[derive(Debug, Clone)]
pub struct Guard {
    source: Box<str>,
    expression: IdedExpr,
    /// The top-level fields that it reads, or `None` if it may read any.
    fields: Option<BTreeSet<String>>,
    patterns: Arc<[Regex]>,
}

impl Guard {
    /// Parses `source`, and checks its names and the limits.
    pub fn compile(source: &str) -> Result<Self, GuardError> {
        if source.len() > MOST_GUARD_BYTES {
            return Err(GuardError::TooLong(source.len()));
        }
        std::thread::scope(|scope| {
            let builder = std::thread::Builder::new().stack_size(PARSER_STACK_BYTES);
            let parser = builder.spawn_scoped(scope, || Self::parse(source));
            let parser = parser.map_err(|error| GuardError::Thread(error.to_string()))?;
            parser.join().unwrap_or_else(|_| Err(GuardError::Thread("the parser panicked".into())))
        })
    }

    fn parse(source: &str) -> Result<Self, GuardError> {
        let parser = ENVIRONMENT.parser().max_recursion_depth(MOST_NESTING);
        let mut expression = parser.parse(source).map_err(|errors| explain::syntax(&errors))?;
        let uses = prepare::prepare(&mut expression)?;
        Ok(Self { source: source.into(), expression, fields: uses.fields, patterns: uses.patterns.into() })
    }

    /// Whether the guard holds for a case. An error is for a person, and quotes no data.
    pub fn allows(&self, data: &Data, case: &CaseKey) -> Result<bool, String> {
        let is_read = |name: &str| self.fields.as_ref().is_none_or(|fields| fields.contains(name));
        let mut context = Context::with_env(ENVIRONMENT.clone());
        context
            .add_variable_as_val("data", convert::object(data.fields().filter(|field| is_read(&field.0)))?);
        context.add_variable_as_val("case", Box::new(CelString::from(case.as_str())));
        let result = budget::within(&self.patterns, || Value::resolve_val(&self.expression, &context))?;
        let value = result.map_err(|error| explain::evaluation(&error, &self.source))?;
        match value.downcast_ref::<CelBool>() {
            Some(answer) => Ok(*answer.inner()),
            None => Err(format!("the guard's result has the type {}, not bool", value.get_type().name())),
        }
    }
}
