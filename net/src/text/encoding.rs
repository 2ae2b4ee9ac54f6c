//! The names of text encodings.

use std::str::FromStr;

use super::printable;

/// A text encoding, parsed from a usual name such as `latin1`, `windows-1250` or `shift_jis`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Encoding(pub(super) &'static encoding_rs::Encoding);

/// A name that is no [`Encoding`]'s.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "no encoding is called `{0}`; usual ones are latin1, windows-1250, windows-1251, mac, shift_jis and gbk"
)]
pub struct UnknownEncoding(String);

impl FromStr for Encoding {
    type Err = UnknownEncoding;

    fn from_str(name: &str) -> Result<Self, UnknownEncoding> {
        for_label(name).map(Self).ok_or_else(|| UnknownEncoding(printable(name).into_owned()))
    }
}

pub(super) fn for_label(label: &str) -> Option<&'static encoding_rs::Encoding> {
    // Java and Python spell some names their own way.
    let spelling = label.to_lowercase().replace('_', "-");
    let usual = match spelling.as_str() {
        "cp932" => "sjis",
        "cp936" | "ms936" => "gbk",
        "cp949" | "ms949" => "euc-kr",
        "cp950" | "ms950" => "big5",
        "macroman" | "mac-roman" => "mac",
        other => &other.replace("latin-", "latin"),
    };
    [label, usual]
        .into_iter()
        .find_map(|name| encoding_rs::Encoding::for_label_no_replacement(name.as_bytes()))
}

/// Whether the user has a say in a file's encoding.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Choice {
    /// No flag applies to this kind of file.
    Absent,
    /// `--encoding` applies, and this is its value.
    Offered(Option<Encoding>),
}

impl Choice {
    pub(super) fn remedy(self) -> &'static str {
        match self {
            Self::Absent => "save it as UTF-8",
            Self::Offered(_) => "save it as UTF-8, or name its encoding, as in --encoding latin1",
        }
    }

    pub(super) fn not_encoded_in(self, encoding: &str) -> String {
        match self {
            Self::Offered(Some(_)) => {
                format!("this line is not {encoding} text; give --encoding another name")
            }
            _ => format!(
                "this line is not {encoding} text, and the file marks no other encoding; {}",
                self.remedy()
            ),
        }
    }
}
