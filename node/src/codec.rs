//! The one use of bincode, for frames and journal records alike.

use bincode::config;
use serde::Serialize;
use serde::de::DeserializeOwned;

// Without a limit, a length field alone can make the decoder allocate until the process aborts.
// The limit is a constant, so there are three, and the input's length chooses among them.
const SMALL_BYTES: usize = 1 << 20;
const MEDIUM_BYTES: usize = 1 << 27;
const LARGE_BYTES: usize = usize::MAX >> if usize::BITS > 32 { 29 } else { 1 };
/// The limit counts decoded bytes, and one encoded byte can stand for a 16-byte integer.
const EXPANSION: usize = 16;

/// Why some bytes make no sense.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub String);

impl Malformed {
    /// With this cause.
    pub fn new(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}

/// Appends the encoding of `value` to `out`.
pub fn encode_into(value: &impl Serialize, out: &mut Vec<u8>) {
    bincode::serde::encode_into_std_write(value, out, config::standard())
        .expect("plain data always encodes into memory");
}

/// The bytes of a message or a record.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut out = Vec::new();
    encode_into(value, &mut out);
    out
}

/// Reads exactly one value. No length in the bytes can make it allocate without bound.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Malformed> {
    match bytes.len().saturating_mul(EXPANSION) {
        ..SMALL_BYTES => decode_within::<T, SMALL_BYTES>(bytes),
        SMALL_BYTES..MEDIUM_BYTES => decode_within::<T, MEDIUM_BYTES>(bytes),
        _ => decode_within::<T, LARGE_BYTES>(bytes),
    }
}

fn decode_within<T: DeserializeOwned, const LIMIT: usize>(bytes: &[u8]) -> Result<T, Malformed> {
    // The borrowing decoder checks each length against the input before it copies anything.
    let (value, used) =
        bincode::serde::borrow_decode_from_slice(bytes, config::standard().with_limit::<LIMIT>())
            .map_err(Malformed::new)?;
    match bytes.len() - used {
        0 => Ok(value),
        extra => Err(Malformed(format!("{extra} bytes follow the message"))),
    }
}
