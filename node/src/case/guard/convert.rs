//! JSON as CEL values.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

use cel::common::types::{
    CelBool, CelDouble, CelInt, CelList, CelMap, CelMapKey, CelNull, CelString, CelUInt,
};
use cel::common::value::Val;
use serde::Deserialize;
use serde_json::value::RawValue;

/// A map, from each field's name and its value as JSON.
pub fn object<'a>(
    fields: impl Iterator<Item = (Cow<'a, str>, &'a str)>,
) -> Result<Box<dyn Val + 'a>, String> {
    let mut map = HashMap::new();
    for (name, json) in fields {
        map.insert(CelMapKey::String(name.into()), value(json)?);
    }
    Ok(Box::new(CelMap::from(map)))
}

fn value<'a>(json: &'a str) -> Result<Box<dyn Val + 'a>, String> {
    Ok(match json.as_bytes().first() {
        Some(b'{') => {
            let fields: BTreeMap<String, &RawValue> = parse(json)?;
            object(fields.into_iter().map(|(name, raw)| (name.into(), raw.get())))?
        }
        Some(b'[') => {
            let items: Vec<&RawValue> = parse(json)?;
            let items = items.into_iter().map(|raw| value(raw.get())).collect::<Result<Vec<_>, _>>()?;
            Box::new(CelList::from(items))
        }
        Some(b'"') if json.contains('\\') => Box::new(CelString::from(parse::<String>(json)?)),
        Some(b'"') => Box::new(CelString::from(json.trim_matches('"'))),
        Some(b't' | b'f') => Box::new(CelBool::from(json == "true")),
        Some(b'n') => Box::new(CelNull),
        _ => number(json)?,
    })
}

/// CEL's integer literals are signed, and its arithmetic never mixes types, so signed comes first.
fn number<'a>(json: &str) -> Result<Box<dyn Val + 'a>, String> {
    if let Ok(signed) = json.parse::<i64>() {
        return Ok(Box::new(CelInt::from(signed)));
    }
    if let Ok(unsigned) = json.parse::<u64>() {
        return Ok(Box::new(CelUInt::from(unsigned)));
    }
    let double: f64 = json.parse().map_err(|error| format!("the guard cannot read a number: {error}"))?;
    Ok(Box::new(CelDouble::from(double)))
}

fn parse<'a, T: Deserialize<'a>>(json: &'a str) -> Result<T, String> {
    serde_json::from_str(json).map_err(|error| format!("the guard cannot read a field: {error}"))
}
