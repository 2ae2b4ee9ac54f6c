//! The layout of a checksummed file: a header, then records.
//!
//! The header is 8 bytes of magic and a version. A record is its length, the CRC-32 of its payload, the
//! CRC-32 of those two, and the payload; numbers are 4 bytes, little-endian. The third number makes it
//! cheap to look for whole records behind a bad one, which is what tells damage from a torn tail.

use std::io;

use serde::Serialize;

use super::JournalError;
use crate::codec;

const FILE_HEADER_BYTES: usize = 12;
const RECORD_HEADER_BYTES: usize = 12;

/// What a file holds, and the newest version of it that this build knows.
#[derive(Debug, Clone, Copy)]
pub struct Kind {
    /// Its first bytes.
    pub magic: [u8; 8],
    /// The format that is written, and the newest that is read.
    pub version: u32,
    /// For messages.
    pub name: &'static str,
}

impl Kind {
    /// What such a file begins with.
    pub fn header(self) -> Vec<u8> {
        [&self.magic[..], &self.version.to_le_bytes()].concat()
    }
}

/// Appends `value` to `out` as one record.
pub fn write_record(value: &impl Serialize, out: &mut Vec<u8>) -> io::Result<()> {
    let start = out.len();
    out.extend_from_slice(&[0; RECORD_HEADER_BYTES]);
    codec::encode_into(value, out);
    let (header, payload) = out[start..].split_at_mut(RECORD_HEADER_BYTES);
    let length = u32::try_from(payload.len()).map_err(|_| io::Error::other("a record would pass 4 GiB"))?;
    header[..4].copy_from_slice(&length.to_le_bytes());
    header[4..8].copy_from_slice(&crc32fast::hash(payload).to_le_bytes());
    let check = crc32fast::hash(&header[..8]);
    header[8..].copy_from_slice(&check.to_le_bytes());
    Ok(())
}

fn number(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// The length of the record at the start of `bytes`, header included, if that header is whole.
fn stated_length(bytes: &[u8]) -> Option<usize> {
    let length = number(bytes, 0).filter(|&length| length > 0)?;
    (number(bytes, 8)? == crc32fast::hash(&bytes[..8]))
        .then(|| (length as usize).saturating_add(RECORD_HEADER_BYTES))
}

fn whole_payload(bytes: &[u8]) -> Option<&[u8]> {
    let payload = bytes.get(RECORD_HEADER_BYTES..stated_length(bytes)?)?;
    (number(bytes, 4)? == crc32fast::hash(payload)).then_some(payload)
}

/// A file whose records are checked.
#[derive(Debug, Default)]
pub struct Contents {
    version: u32,
    bytes: Vec<u8>,
    /// Where the whole records end. Anything after is a torn tail.
    end: usize,
}

impl Contents {
    /// Checks the header and every checksum. A torn tail is left out.
    pub fn parse(bytes: Vec<u8>, kind: Kind, file: &str) -> Result<Self, JournalError> {
        let damaged = |offset: usize, cause: &str| JournalError::damaged(file, offset, cause);
        let version = number(&bytes, 8).filter(|&version| version > 0 && bytes.starts_with(&kind.magic));
        let found = version.ok_or_else(|| damaged(0, &format!("it does not begin like a {}", kind.name)))?;
        if found > kind.version {
            return Err(JournalError::Newer { file: file.to_owned(), found, known: kind.version });
        }
        let mut end = FILE_HEADER_BYTES;
        while let Some(payload) = whole_payload(&bytes[end..]) {
            end += RECORD_HEADER_BYTES + payload.len();
        }
        let bad_record_end = end.saturating_add(stated_length(&bytes[end..]).unwrap_or(1));
        if (bad_record_end..bytes.len()).any(|start| whole_payload(&bytes[start..]).is_some()) {
            return Err(damaged(end, "a record fails its checksum, yet whole records follow it"));
        }
        Ok(Self { version: found, bytes, end })
    }

    /// The format that the records are in.
    pub fn version(&self) -> u32 {
        self.version
    }

    /// Each record's offset and payload.
    pub fn records(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let mut next = FILE_HEADER_BYTES;
        std::iter::from_fn(move || {
            let (offset, start) = (next, next + RECORD_HEADER_BYTES);
            next = start + number(&self.bytes[..self.end], offset)? as usize;
            Some((offset, &self.bytes[start..next]))
        })
    }

    /// The header and the whole records, without any torn tail.
    pub(super) fn whole(&self) -> &[u8] {
        &self.bytes[..self.end]
    }
}
