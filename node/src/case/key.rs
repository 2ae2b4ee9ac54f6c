//! The two names of a case.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// The longest key, in UTF-8.
pub const MOST_KEY_BYTES: usize = 256;

/// Numbers the cases of a run from 1, in the order of their submission. Unlike a key, it is never used again.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CaseId(pub u64);

/// The user's name for a case.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct CaseKey(Arc<str>);

/// Why a text cannot be a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    /// It is empty, or too long.
    #[error("a case's key has 1 to {MOST_KEY_BYTES} bytes, and this one has {0}")]
    Length(usize),
    /// It could not go into an environment variable, or onto a terminal.
    #[error("a case's key may not hold a control character")]
    ControlCharacter,
}

impl CaseKey {
    /// Checks the text against the limits.
    pub fn new(text: &str) -> Result<Self, KeyError> {
        if !(1..=MOST_KEY_BYTES).contains(&text.len()) {
            return Err(KeyError::Length(text.len()));
        }
        if text.contains(char::is_control) {
            return Err(KeyError::ControlCharacter);
        }
        Ok(Self(text.into()))
    }

    /// Which of `count` shards has the case. Journals depend on it, so it is part of their format.
    pub fn shard(&self, count: u32) -> u32 {
        // CRC-32 is linear, and the multiplication keeps keys that are alike from bunching.
        let hash = crc32fast::hash(self.0.as_bytes()).wrapping_mul(0x9e37_79b9);
        ((u64::from(hash) * u64::from(count)) >> 32) as u32
    }

    /// The key's text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for CaseKey {
    type Error = KeyError;

    fn try_from(text: String) -> Result<Self, KeyError> {
        Self::new(&text)
    }
}

impl fmt::Display for CaseKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbered_keys_spread_evenly_and_each_keeps_its_shard() {
        let shard = |key: &str, count| CaseKey::new(key).unwrap().shard(count);
        let mut sizes = [0; 4];
        (1..=4000).for_each(|number| sizes[shard(&number.to_string(), 4) as usize] += 1);
        assert!(sizes.iter().all(|size| (930..1070).contains(size)), "{sizes:?}");
        assert_eq!(["1", "order-17", "é"].map(|key| shard(key, 64)), [10, 61, 57]);
    }
}
