//! Bounds the time and memory of one evaluation, which the `cel` crate does not.
//!
//! Compiling wraps each read of a variable, and each loop's range, in one of the functions here. They pass
//! their value on, and charge for what may be done with it. No guard can spell their names. The cost depends
//! on the guard and the data alone, so every machine gives the same answer.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use cel::common::functions::Function;
use cel::common::types::{
    CelBool, CelBytes, CelInt, CelList, CelMap, CelOptional, CelString, DYN_TYPE, Kind,
};
use cel::common::value::{CowVal, Val};
use cel::{Env, ExecutionError};
use regex::Regex;

/// A step is one operator evaluated, or one value read.
const MOST_STEPS: usize = 5_000_000;
/// Text costs a step for each so many bytes.
pub const BYTES_PER_STEP: usize = 16;
/// A map's table takes the memory of several plain values.
const MAP_STEPS: usize = 4;

/// Charges for the whole of a value, which may be copied or compared.
pub const READ: &str = "@read";
/// Charges nothing for a list or a map, of which only the size or one item is wanted.
pub const OPEN: &str = "@open";
/// Charges nothing for a map, in which one key is looked for.
pub const SEARCH: &str = "@search";
/// Takes a range, and the steps that each of its items costs.
pub const LOOP: &str = "@loop";
/// Takes a text, and the number of a pattern that was compiled with the guard.
pub const MATCHES: &str = "@matches";

type Arguments<'b, 'v> = Vec<CowVal<'b, 'v>>;
type Outcome<'b, 'v> = Result<CowVal<'b, 'v>, ExecutionError>;

// The crate's functions are plain pointers, so they can reach an evaluation's state in no other way.
thread_local! {
    static STEPS: Cell<usize> = const { Cell::new(0) };
    static PATTERNS: RefCell<Option<Arc<[Regex]>>> = const { RefCell::new(None) };
}

pub fn declare(environment: &mut Env) {
    let functions: [(&str, usize, Function); 5] =
        [(READ, 1, read), (OPEN, 1, open), (SEARCH, 1, search), (LOOP, 2, repeat), (MATCHES, 2, matches)];
    for (name, arity, function) in functions {
        let types = (0..arity).map(|_| DYN_TYPE).collect();
        environment.add_overload(name, name, types, function).expect("each name is declared once");
    }
}

/// Runs one evaluation. CEL's `||` can swallow an error, so the steps are looked at again afterwards.
pub fn within<T>(patterns: &Arc<[Regex]>, evaluate: impl FnOnce() -> T) -> Result<T, String> {
    STEPS.set(0);
    PATTERNS.set(Some(patterns.clone()));
    let result = evaluate();
    if STEPS.get() > MOST_STEPS {
        return Err(format!(
            "the guard needs more than {MOST_STEPS} steps on this data; let an action work out the answer"
        ));
    }
    Ok(result)
}

fn charge(steps: usize) -> Result<(), ExecutionError> {
    STEPS.set(STEPS.get().saturating_add(steps));
    if STEPS.get() > MOST_STEPS {
        return Err(ExecutionError::InternalError(String::new()));
    }
    Ok(())
}

fn charge_whole(value: &dyn Val) -> Result<(), ExecutionError> {
    charge(1)?;
    if let Some(text) = value.downcast_ref::<CelString>() {
        charge(text.inner().len() / BYTES_PER_STEP)?;
    } else if let Some(bytes) = value.downcast_ref::<CelBytes>() {
        charge(bytes.inner().len() / BYTES_PER_STEP)?;
    } else if let Some(list) = value.downcast_ref::<CelList>() {
        for item in list.inner() {
            charge_whole(item.as_ref())?;
        }
    } else if let Some(map) = value.downcast_ref::<CelMap>() {
        charge(MAP_STEPS)?;
        for (key, item) in map.inner() {
            charge_whole(key.inner())?;
            charge_whole(item.as_ref())?;
        }
    } else if let Some(inner) = value.downcast_ref::<CelOptional>().and_then(CelOptional::inner) {
        charge_whole(inner)?;
    }
    Ok(())
}

fn pass<'b, 'v>(mut arguments: Arguments<'b, 'v>, free: &[Kind]) -> Outcome<'b, 'v> {
    let value = arguments.swap_remove(0);
    if !free.contains(&value.get_type().kind()) {
        charge_whole(value.as_ref())?;
    }
    Ok(value)
}

fn read<'b, 'v>(arguments: Arguments<'b, 'v>) -> Outcome<'b, 'v> {
    pass(arguments, &[])
}

fn open<'b, 'v>(arguments: Arguments<'b, 'v>) -> Outcome<'b, 'v> {
    pass(arguments, &[Kind::List, Kind::Map])
}

fn search<'b, 'v>(arguments: Arguments<'b, 'v>) -> Outcome<'b, 'v> {
    pass(arguments, &[Kind::Map])
}

fn second_as_number(arguments: &Arguments<'_, '_>) -> usize {
    arguments[1].downcast_ref::<CelInt>().map_or(0, |number| *number.inner() as usize)
}

fn repeat<'b, 'v>(mut arguments: Arguments<'b, 'v>) -> Outcome<'b, 'v> {
    let items = arguments[0].as_sizer().map_or(0, |range| *range.size().inner() as usize);
    charge(items.saturating_mul(second_as_number(&arguments)))?;
    Ok(arguments.swap_remove(0))
}

fn matches<'b, 'v>(arguments: Arguments<'b, 'v>) -> Outcome<'b, 'v> {
    let Some(text) = arguments[0].downcast_ref::<CelString>() else {
        let types = vec![arguments[0].get_type().name().to_owned(), "string".to_owned()];
        return Err(ExecutionError::no_such_member_overload("matches", types));
    };
    charge(text.inner().len())?;
    let is_match = PATTERNS.with_borrow(|patterns| {
        let patterns = patterns.as_ref().expect("`within` has set the patterns");
        patterns[second_as_number(&arguments)].is_match(text.inner())
    });
    Ok(CowVal::owned(CelBool::from(is_match)))
}
