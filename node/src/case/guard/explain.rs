//! The `cel` crate's errors, reworded. Its own messages quote values, which may be large or private.

use cel::{ExecutionError, ParseErrors, Value};

use super::GuardError;

const NUMBERS: [&str; 3] = ["int", "uint", "double"];

pub fn syntax(errors: &ParseErrors) -> GuardError {
    if format!("{errors:?}").contains("Recursion limit") {
        return GuardError::TooDeep;
    }
    let Some(first) = errors.errors.first() else { return GuardError::Syntax("it has an error".into()) };
    let cause = first.msg.trim_start_matches("Syntax error: ");
    let cause = cause.split(" expecting {").next().unwrap_or(cause).replace(char::is_control, " ");
    GuardError::Syntax(match first.pos {
        (1, column) => format!("{cause}, at its character {column}"),
        (line, column) => format!("{cause}, at character {column} of its line {line}"),
    })
}

pub fn evaluation(error: &ExecutionError, source: &str) -> String {
    let cause = match error {
        ExecutionError::NoSuchKey(key) if source.contains(key.as_str()) => missing_field(key, source),
        ExecutionError::NoSuchKey(_) => "looks up a key that is missing; test for it with `in`".into(),
        ExecutionError::UnsupportedBinaryOperator(operator, left, right) => {
            mismatch(operator, &[type_of(left), type_of(right)])
        }
        ExecutionError::ValuesNotComparable(left, right) => mismatch("<", &[type_of(left), type_of(right)]),
        ExecutionError::NoSuchOverload(overload) => {
            let types: Vec<&str> = overload.argument_types().iter().map(String::as_str).collect();
            mismatch(overload.function(), &types)
        }
        ExecutionError::UnexpectedType { got, want } => format!("got the type {got} where it needs {want}"),
        ExecutionError::DivisionByZero(_) | ExecutionError::RemainderByZero(_) => "divides by zero".into(),
        ExecutionError::Overflow(..) => "overflows a 64-bit integer".into(),
        ExecutionError::IndexOutOfBounds(_) => "has an index outside its list".into(),
        ExecutionError::DuplicateKey(_) => "builds a map with one key twice".into(),
        ExecutionError::FunctionError { function, .. } => {
            format!("gives `{function}` a value that it cannot take")
        }
        _ => "uses a value in a way that its type does not allow".into(),
    };
    format!("the guard {cause}")
}

fn missing_field(key: &str, source: &str) -> String {
    let is_part_of_path = |character: char| character.is_alphanumeric() || "_.".contains(character);
    let ending = format!(".{key}");
    let path = source.split(|character| !is_part_of_path(character)).find_map(|word| {
        let mut ends = word.match_indices(&ending).map(|(start, _)| start + ending.len());
        let end = ends.find(|&end| word[end..].is_empty() || word[end..].starts_with('.'))?;
        Some(&word[..end])
    });
    match path {
        Some(path) if !path.starts_with('.') => {
            format!("reads the field `{key}`, which is missing; test for it with `has({path})`")
        }
        _ => format!("reads the field {key:?}, which is missing; test for it with `has` or `in`"),
    }
}

fn mismatch(operator: &str, types: &[&str]) -> String {
    let operator = match operator {
        "add" => "+",
        "sub" => "-",
        "mul" => "*",
        "div" => "/",
        "rem" => "%",
        other => other.trim_matches(['_', '@']),
    };
    let numbers = types.iter().filter(|name| NUMBERS.contains(name)).count();
    let advice = match types {
        _ if operator == "%" && types.contains(&"double") => "; convert with `int(n)`",
        [left, right] if numbers == 2 && left != right => "; convert with `double(n)`",
        [_, _] if numbers == 1 && types.contains(&"string") => "; read text with `int(s)` or `double(s)`",
        _ => "",
    };
    format!("cannot apply `{operator}` to {}{advice}", types.join(" and "))
}

fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Int(_) => "int",
        Value::UInt(_) => "uint",
        Value::Float(_) => "double",
        Value::String(_) => "string",
        Value::Bytes(_) => "bytes",
        Value::Bool(_) => "bool",
        Value::List(_) => "list",
        Value::Map(_) => "map",
        Value::Null => "null",
        _ => "another type",
    }
}

/// The known name that `word` is likely a slip for.
pub fn nearest<'a>(word: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let slips = (word.len() / 3).max(1);
    let distances = known.map(|name| (strsim::osa_distance(&word, &name.to_lowercase()), name));
    distances.filter(|&(distance, _)| distance <= slips && distance < word.len()).min().map(|(_, name)| name)
}
