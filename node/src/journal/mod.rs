//! A versioned, checksummed log: one snapshot, then the records made since. Nodes and the coordinator
//! each keep one.

mod file;
mod frame;

use std::fmt::Display;
use std::io;

use serde::Serialize;

pub use file::{DirectoryLock, FileDisk, replace_file};
use frame::write_record;
pub use frame::{Contents, Kind};

/// One file. Only what was synced is sure to survive a power loss.
pub trait Disk {
    fn name(&self) -> String;
    /// `None` if there is no file yet.
    fn read(&mut self) -> io::Result<Option<Vec<u8>>>;
    /// Writes at `offset`, where the file's whole records end. If this fails, a part may have been written.
    fn append(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn sync(&mut self) -> io::Result<()>;
    fn truncate(&mut self, length: u64) -> io::Result<()>;
    /// Puts a new file in place of the old one, wholly or not at all.
    fn replace(&mut self, bytes: &[u8], sync: bool) -> io::Result<()>;
}

/// Each of these leaves the data as it was.
#[derive(Debug, thiserror::Error)]
pub enum JournalError {
    #[error("{file} is damaged at byte {offset}: {cause}. It was left as it is")]
    Damaged { file: String, offset: usize, cause: String },
    #[error("{file} has format version {found}, and this lsga reads up to {known}; use a newer lsga")]
    Newer { file: String, found: u32, known: u32 },
    #[error("{directory} is in use by another lsga process")]
    Locked { directory: String },
    #[error("cannot write {file}: the disk is full. Nothing is lost; make room, then resume")]
    DiskFull { file: String },
    #[error("cannot use {file}: {source}")]
    Io { file: String, source: io::Error },
}

impl JournalError {
    pub fn damaged(file: impl Display, offset: usize, cause: impl Display) -> Self {
        Self::Damaged { file: file.to_string(), offset, cause: cause.to_string() }
    }

    pub fn io(file: impl Display, source: io::Error) -> Self {
        match source.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                Self::DiskFull { file: file.to_string() }
            }
            _ => Self::Io { file: file.to_string(), source },
        }
    }
}

#[derive(Debug)]
pub struct Journal<D> {
    disk: D,
    kind: Kind,
    compact_bytes: u64,
    /// Zero until there is a file.
    length: u64,
    snapshot_length: u64,
    /// A torn tail is cut off only by the first write, once the journal is known to be the right one.
    torn: bool,
    buffer: Vec<u8>,
}

impl<D: Disk> Journal<D> {
    /// Changes nothing on the disk. The contents are empty if there is no file, and begin with a
    /// snapshot if there is.
    pub fn open(mut disk: D, kind: Kind, compact_bytes: u64) -> Result<(Self, Contents), JournalError> {
        let name = disk.name();
        let mut contents = Contents::default();
        let mut snapshot_length = 0;
        if let Some(bytes) = disk.read().map_err(|error| JournalError::io(&name, error))? {
            contents = Contents::parse(bytes, kind, &name)?;
            // A snapshot is never appended, so it cannot be torn.
            let broken =
                || JournalError::damaged(&name, kind.header().len(), "its snapshot fails its checksum");
            snapshot_length = contents.records().next().ok_or_else(broken)?.1.len() as u64;
        }
        let (length, torn) = (contents.whole_len(), contents.is_torn());
        Ok((Self { disk, kind, compact_bytes, length, snapshot_length, torn, buffer: Vec::new() }, contents))
    }

    pub fn name(&self) -> String {
        self.disk.name()
    }

    pub fn damaged(&self, offset: usize, cause: impl Display) -> JournalError {
        JournalError::damaged(self.name(), offset, cause)
    }

    /// Growing by at least the last snapshot's size first keeps the cost of snapshots constant per byte.
    pub fn wants_snapshot(&self) -> bool {
        self.length == 0 || self.length - self.snapshot_length > self.compact_bytes.max(self.snapshot_length)
    }

    pub fn size_bytes(&self) -> u64 {
        self.length
    }

    /// One record, with one write. With `sync`, only the last record can ever be torn.
    pub fn append(&mut self, record: &impl Serialize, sync: bool) -> Result<(), JournalError> {
        self.buffer.clear();
        write_record(record, &mut self.buffer);
        self.write_buffer(sync).map_err(|error| JournalError::io(self.name(), error))
    }

    fn write_buffer(&mut self, sync: bool) -> io::Result<()> {
        if std::mem::take(&mut self.torn) {
            self.disk.truncate(self.length)?;
        }
        if let Err(error) = self.disk.append(self.length, &self.buffer) {
            // If this fails too, the next start finds a torn tail.
            _ = self.disk.truncate(self.length);
            return Err(error);
        }
        self.length += self.buffer.len() as u64;
        if sync { self.disk.sync() } else { Ok(()) }
    }

    /// Replaces the whole journal by a snapshot.
    pub fn replace(&mut self, snapshot: &impl Serialize, sync: bool) -> Result<(), JournalError> {
        let mut bytes = self.kind.header();
        write_record(snapshot, &mut bytes);
        self.disk.replace(&bytes, sync).map_err(|error| JournalError::io(self.name(), error))?;
        (self.length, self.snapshot_length) = (bytes.len() as u64, bytes.len() as u64);
        self.torn = false;
        Ok(())
    }
}
