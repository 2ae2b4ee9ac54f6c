//! A token's data: a JSON object in which each top-level field knows when it was written.
//!
//! Values stay as the text that came in, less the white space, so no number is ever rounded. Fields are
//! sorted by name, which makes a merge one pass.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

/// The largest data, as JSON without white space.
pub const MOST_DATA_BYTES: usize = 2 << 20;
/// How deeply objects and arrays may nest, the data itself included.
pub const MOST_DATA_DEPTH: usize = 64;

/// Why a text cannot be data. No message quotes the text.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum DataError {
    /// It is some other JSON value.
    #[error("the data is not a JSON object")]
    NotAnObject,
    /// It is not JSON.
    #[error("the data is not valid JSON: {0}")]
    Syntax(String),
    /// It is over [`MOST_DATA_BYTES`].
    #[error("the data has {0} bytes, and the limit is {MOST_DATA_BYTES}")]
    TooLarge(usize),
    /// It is over [`MOST_DATA_DEPTH`].
    #[error("the data nests more than {MOST_DATA_DEPTH} levels deep")]
    TooDeep,
}

/// Where one field lies in the text, as `"name":value` and the one byte after it.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Extent {
    name_bytes: u32,
    value_bytes: u32,
    /// Orders the writes to this field. Submitted fields have 0.
    stamp: u64,
}

#[derive(Serialize, Deserialize)]
struct Object {
    json: Box<str>,
    extents: Box<[Extent]>,
}

#[derive(Clone, Copy)]
struct Field<'a> {
    /// As a JSON string, with its quotes.
    name: &'a str,
    value: &'a str,
    stamp: u64,
}

/// An immutable JSON object that is cheap to clone.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Object")]
pub struct Data(Arc<Object>);

impl Data {
    /// Reads a JSON object, and checks it against the limits. Of fields with one name, the last counts.
    pub fn parse(text: &str) -> Result<Self, DataError> {
        if !text.trim_start().starts_with('{') {
            return Err(DataError::NotAnObject);
        }
        let object: BTreeMap<String, &RawValue> =
            serde_json::from_str(text).map_err(|error| DataError::Syntax(error.to_string()))?;
        let mut fields = Vec::with_capacity(object.len());
        let mut bytes = 1;
        for (name, value) in object {
            let name = serde_json::Value::String(name).to_string();
            let value = minify(value.get())?;
            bytes += name.len() + value.len() + 2;
            fields.push((name, value));
        }
        if bytes > MOST_DATA_BYTES {
            return Err(DataError::TooLarge(bytes));
        }
        fields.sort_unstable();
        Ok(Self::build(bytes, fields.iter().map(|(name, value)| Field { name, value, stamp: 0 })))
    }

    /// An object with one field, whose value is a string.
    pub fn with_text(name: &str, text: &str) -> Self {
        let [name, value] = [name, text].map(|text| serde_json::Value::from(text).to_string());
        Self::build(0, [Field { name: &name, value: &value, stamp: 0 }].into_iter())
    }

    fn build<'a>(capacity: usize, fields: impl Iterator<Item = Field<'a>>) -> Self {
        let mut json = String::with_capacity(capacity);
        let mut extents = Vec::new();
        json.push('{');
        for Field { name, value, stamp } in fields {
            if !extents.is_empty() {
                json.push(',');
            }
            json.extend([name, ":", value]);
            extents.push(Extent { name_bytes: name.len() as u32, value_bytes: value.len() as u32, stamp });
        }
        json.push('}');
        // Copies, since shrinking in place would leave slivers between a million long-lived objects.
        Self(Arc::new(Object { json: json.as_str().into(), extents: extents.as_slice().into() }))
    }

    /// The object on one line.
    pub fn as_json(&self) -> &str {
        &self.0.json
    }

    /// Whether it has no field.
    pub fn is_empty(&self) -> bool {
        self.0.extents.is_empty()
    }

    /// Refuses data that has outgrown the limit by merging.
    pub fn check_size(&self) -> Result<(), DataError> {
        match self.as_json().len() {
            ..=MOST_DATA_BYTES => Ok(()),
            bytes => Err(DataError::TooLarge(bytes)),
        }
    }

    /// Each field's name, and its value as JSON.
    pub fn fields(&self) -> impl Iterator<Item = (Cow<'_, str>, &str)> {
        self.0.fields().map(|field| {
            let name = match serde_json::from_str(field.name) {
                Ok(plain) => Cow::Borrowed(plain),
                Err(_) => Cow::Owned(serde_json::from_str(field.name).unwrap_or_default()),
            };
            (name, field.value)
        })
    }

    /// The stamp of each field that was written after the submission.
    pub fn stamps(&self) -> BTreeMap<String, u64> {
        let stamps = self.fields().zip(&self.0.extents).filter(|(_, extent)| extent.stamp > 0);
        stamps.map(|((name, _), extent)| (name.into_owned(), extent.stamp)).collect()
    }

    /// The same fields, with these stamps in place of their own.
    pub fn with_stamps(&self, stamps: &BTreeMap<String, u64>) -> Self {
        let stamp = |(field, (name, _)): (_, (Cow<'_, str>, _))| Field {
            stamp: stamps.get(&*name).copied().unwrap_or_default(),
            ..field
        };
        Self::build(self.as_json().len(), self.0.fields().zip(self.fields()).map(stamp))
    }

    /// Whether the two are one allocation, and so certainly equal.
    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Whether the two say the same, whatever the order of fields at any depth and the escapes in strings.
    pub fn has_same_values(&self, other: &Self) -> bool {
        are_equal(self.as_json(), other.as_json())
    }

    /// The fields of both. Where both have one, the later write wins, whichever side it is on.
    pub fn merge(&self, other: &Self) -> Self {
        if self.is_same(other) {
            return self.clone();
        }
        #[cfg(feature = "sabotage")]
        if crate::sabotage::is_planted(crate::sabotage::Bug::MergeIgnoresStamps) {
            return self.combine(other.0.fields(), other, |_, theirs| theirs);
        }
        self.combine(other.0.fields(), other, |ours, theirs| {
            std::cmp::max_by_key(ours, theirs, |field| (field.stamp, field.value))
        })
    }

    /// This data with the fields of `patch` written on top. Their stamp is at least `stamp`, and later than
    /// every write that this data has seen.
    pub fn overlay(&self, patch: &Self, stamp: u64) -> Self {
        if patch.is_empty() {
            return self.clone();
        }
        let stamp = self.0.extents.iter().map(|extent| extent.stamp.saturating_add(1)).fold(stamp, u64::max);
        self.combine(patch.0.fields().map(|field| Field { stamp, ..field }), patch, |_, written| written)
    }

    fn combine<'a>(
        &'a self,
        theirs: impl Iterator<Item = Field<'a>>,
        other: &Self,
        choose: impl Fn(Field<'a>, Field<'a>) -> Field<'a>,
    ) -> Self {
        let mut ours = self.0.fields().peekable();
        let mut theirs = theirs.peekable();
        let combined = std::iter::from_fn(|| match (ours.peek(), theirs.peek()) {
            (Some(left), Some(right)) => match left.name.cmp(right.name) {
                Ordering::Less => ours.next(),
                Ordering::Greater => theirs.next(),
                Ordering::Equal => Some(choose(ours.next()?, theirs.next()?)),
            },
            _ => ours.next().or_else(|| theirs.next()),
        });
        Self::build(self.as_json().len() + other.as_json().len(), combined)
    }
}

impl Object {
    /// Ends early if an extent does not fit the text.
    fn fields(&self) -> impl Iterator<Item = Field<'_>> {
        let mut rest = self.json.get(1..).unwrap_or_default();
        self.extents.iter().map_while(move |extent| {
            let (name, after_name) = rest.split_at_checked(extent.name_bytes as usize)?;
            let (value, after_value) = after_name.get(1..)?.split_at_checked(extent.value_bytes as usize)?;
            rest = after_value.get(1..)?;
            Some(Field { name, value, stamp: extent.stamp })
        })
    }
}

/// Drops the white space outside the strings of a valid JSON value, and checks its depth as a field.
fn minify(value: &str) -> Result<Cow<'_, str>, DataError> {
    if !value.starts_with(['{', '[']) {
        return Ok(value.into());
    }
    let mut compact = String::with_capacity(value.len());
    let mut depth = 1;
    let mut is_in_string = false;
    let mut is_escaped = false;
    for character in value.chars() {
        match character {
            _ if is_escaped => is_escaped = false,
            '\\' => is_escaped = true,
            '"' => is_in_string = !is_in_string,
            _ if is_in_string => {}
            '{' | '[' if depth == MOST_DATA_DEPTH => return Err(DataError::TooDeep),
            '{' | '[' => depth += 1,
            '}' | ']' => depth -= 1,
            ' ' | '\t' | '\r' | '\n' => continue,
            _ => {}
        }
        compact.push(character);
    }
    Ok(compact.into())
}

/// Numbers are compared as they are written, since parsing could round two to one.
fn are_equal(left: &str, right: &str) -> bool {
    fn both<'a, T: Deserialize<'a>>(left: &'a str, right: &'a str) -> Option<(T, T)> {
        serde_json::from_str(left).ok().zip(serde_json::from_str(right).ok())
    }
    let are_same = |(left, right): (&&RawValue, &&RawValue)| are_equal(left.get(), right.get());
    if left == right {
        true
    } else if let Some((left, right)) = both::<BTreeMap<String, &RawValue>>(left, right) {
        left.keys().eq(right.keys()) && left.values().zip(right.values()).all(are_same)
    } else if let Some((left, right)) = both::<Vec<&RawValue>>(left, right) {
        left.len() == right.len() && left.iter().zip(&right).all(are_same)
    } else {
        both::<String>(left, right).is_some_and(|(left, right)| left == right)
    }
}

impl Default for Data {
    fn default() -> Self {
        Self::build(0, std::iter::empty())
    }
}

impl PartialEq for Data {
    fn eq(&self, other: &Self) -> bool {
        self.as_json() == other.as_json()
    }
}

impl Eq for Data {}

/// Keeps the data out of logs.
impl fmt::Debug for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Data({} bytes)", self.as_json().len())
    }
}

/// The stored and wire form, with the stamps. For JSON, use [`Data::as_json`].
impl Serialize for Data {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Object::serialize(&self.0, serializer)
    }
}

impl TryFrom<Object> for Data {
    type Error = &'static str;

    fn try_from(object: Object) -> Result<Self, Self::Error> {
        if object.fields().count() != object.extents.len() {
            return Err("the fields of some data do not fit its text");
        }
        Ok(Self(Arc::new(object)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec;

    fn data(text: &str) -> Data {
        Data::parse(text).unwrap()
    }

    #[test]
    fn numbers_and_text_come_out_as_they_went_in() {
        let parsed = data("{ \"z\": [1.10,\n 1e400, \"a \\\" ] b\"], \"\\u0061\\n\": 18446744073709551615 }");
        let stored: Data = codec::decode(&codec::encode(&parsed)).unwrap();
        assert_eq!(stored.as_json(), r#"{"a\n":18446744073709551615,"z":[1.10,1e400,"a \" ] b"]}"#);
        assert_eq!(stored.fields().map(|(name, _)| name).collect::<Vec<_>>(), ["a\n", "z"]);
    }

    #[test]
    fn a_write_beats_an_untouched_copy_and_the_later_of_two_writes_wins() {
        let start = data(r#"{"a":9,"b":9,"both":9}"#);
        let left = start.overlay(&data(r#"{"a":1,"both":5,"new":1}"#), 10);
        let right = start.overlay(&data(r#"{"b":2,"both":2}"#), 20);
        for merged in [left.merge(&right), right.merge(&left)] {
            assert_eq!(merged.as_json(), r#"{"a":1,"b":2,"both":2,"new":1}"#);
            let behind_the_clock = merged.overlay(&data(r#"{"both":0}"#), 1);
            assert_eq!(behind_the_clock.merge(&right).as_json(), r#"{"a":1,"b":2,"both":0,"new":1}"#);
        }
    }

    #[test]
    fn the_limits_are_exact() {
        let nested = |depth: usize| format!("{{\"a\":{}{}}}", "[".repeat(depth - 1), "]".repeat(depth - 1));
        let sized = |bytes: usize| format!("{{\"a\":\"{}\"}}", "x".repeat(bytes - 8));
        assert!(
            Data::parse(&nested(MOST_DATA_DEPTH)).is_ok() && Data::parse(&sized(MOST_DATA_BYTES)).is_ok()
        );
        assert_eq!(Data::parse(&nested(MOST_DATA_DEPTH + 1)), Err(DataError::TooDeep));
        assert_eq!(Data::parse(&nested(1_000_000)), Err(DataError::TooDeep));
        assert_eq!(Data::parse(&sized(MOST_DATA_BYTES + 1)), Err(DataError::TooLarge(MOST_DATA_BYTES + 1)));
        assert_eq!(Data::parse("[1]"), Err(DataError::NotAnObject));
    }

    #[test]
    fn equal_values_may_be_spelt_differently_but_numbers_are_never_rounded() {
        assert!(data(r#"{"a":[{"x":1,"y":"é"}]}"#).has_same_values(&data(r#"{"a":[{"y":"\u00e9","x":1}]}"#)));
        assert!(!data(r#"{"a":1e30}"#).has_same_values(&data(r#"{"a":1000000000000000000000000000001}"#)));
    }
}
