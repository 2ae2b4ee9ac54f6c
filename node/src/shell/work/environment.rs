//! The variables that tell a command of its case and its colour.

use std::borrow::Cow;
use std::collections::BTreeMap;

use tokio::process::Command;

use crate::case::Data;

pub(super) const CASE: &str = "LSGA_CASE";
pub(super) const OUTPUT: &str = "LSGA_OUTPUT";
const FIELD_PREFIX: &str = "LSGA_DATA_";
const COLOUR_PREFIX: &str = "LSGA_COLOUR_";
/// Of a field's name and value together.
const MOST_FIELD_BYTES: usize = 4096;
/// Of all the variables for fields. Linux promises only twice this for the environment and arguments.
const MOST_BYTES: usize = 64 << 10;

/// Removes what lsga itself inherited, as when it runs as the command of another run.
pub(super) fn forget_inherited_case(command: &mut Command) {
    for (name, _) in std::env::vars_os() {
        if name == CASE || name == OUTPUT || name.as_encoded_bytes().starts_with(FIELD_PREFIX.as_bytes()) {
            command.env_remove(name);
        }
    }
}

/// Sets a variable for each of a coloured transition's own.
pub(super) fn give_colour(command: &mut Command, colour: &BTreeMap<String, String>) {
    for (name, value) in colour {
        if is_possible(name, value) {
            command.env(format!("{COLOUR_PREFIX}{name}"), value);
        }
    }
}

fn is_possible(name: &str, value: &str) -> bool {
    !name.is_empty() && !name.contains(['=', '\0']) && !value.contains('\0')
}

/// A variable for each short scalar field. If they do not all fit, the longest are left out.
pub(super) fn variables(data: &Data) -> Vec<(String, String)> {
    let mut variables = Vec::new();
    for (name, json) in data.fields() {
        let Some(value) = scalar(json) else { continue };
        if is_possible(&name, &value) && name.len() + value.len() <= MOST_FIELD_BYTES {
            variables.push((format!("{FIELD_PREFIX}{name}"), value.into_owned()));
        }
    }
    let size = |(name, value): &(String, String)| name.len() + value.len() + "=\0".len();
    variables.sort_by_key(size);
    let mut total = 0;
    variables.retain(|variable| {
        total += size(variable);
        total <= MOST_BYTES
    });
    variables
}

fn scalar(json: &str) -> Option<Cow<'_, str>> {
    match json.as_bytes().first()? {
        b'{' | b'[' => None,
        b'"' => serde_json::from_str(json).ok().map(Cow::Owned),
        b'n' => Some("".into()),
        _ => Some(json.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assignments(json: &str) -> Vec<String> {
        let variables = variables(&Data::parse(json).unwrap());
        variables.iter().map(|(name, value)| format!("{}={value}", &name[FIELD_PREFIX.len()..])).collect()
    }

    #[test]
    fn scalars_stay_text_and_what_cannot_be_a_variable_is_skipped() {
        let json = r#"{"n":1.10,"s":"$(a) \"b\"\n","t":true,"z":null,"l":[1],"a=b":1,"":1,"nul":"\u0000"}"#;
        assert_eq!(assignments(json), ["z=", "n=1.10", "t=true", "s=$(a) \"b\"\n"]);
    }

    #[test]
    fn long_fields_give_way_to_short_ones() {
        let one = |length| assignments(&format!("{{\"a\":\"{}\"}}", "x".repeat(length))).len();
        assert_eq!([one(MOST_FIELD_BYTES - 1), one(MOST_FIELD_BYTES)], [1, 0]);
        let long: String = (0..100).map(|n| format!("\"a{n}\":\"{}\",", "x".repeat(4000))).collect();
        let kept = assignments(&format!("{{{long}\"z\":1}}"));
        assert!(kept.len() == 17 && kept[0] == "z=1");
    }
}
