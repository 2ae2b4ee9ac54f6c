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

/// One large batch must not leave its buffer behind for good.
const KEPT_BUFFER_BYTES: usize = 8 << 20;

/// One file. Only what was synced is sure to survive a power loss.
pub trait Disk {
    /// For messages.
    fn name(&self) -> String;
    /// `None` if there is no file yet.
    fn read(&mut self) -> io::Result<Option<Vec<u8>>>;
    /// Writes at `offset`, where the file's whole records end. If this fails, a part may have been written.
    fn append(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    /// Returns once all that was written would survive a power loss.
    fn sync(&mut self) -> io::Result<()>;
    /// Cuts the file to `length` bytes.
    fn truncate(&mut self, length: u64) -> io::Result<()>;
    /// Puts a new file in place of the old one, wholly or not at all.
    fn replace(&mut self, bytes: &[u8], sync: bool) -> io::Result<()>;
}

/// Each of these leaves the data as it was.
#[derive(Debug, thiserror::Error)]
pub enum JournalError {
    /// Its bytes make no sense.
    #[error("{file} is damaged at byte {offset}: {cause}. It was left as it is")]
    Damaged {
        /// The file.
        file: String,
        /// Where.
        offset: usize,
        /// For a person.
        cause: String,
    },
    /// A later lsga wrote it.
    #[error("{file} has format version {found}, and this lsga reads up to {known}; use a newer lsga")]
    Newer {
        /// The file.
        file: String,
        /// Its format version.
        found: u32,
        /// The newest that is read.
        known: u32,
    },
    /// Another process has its lock.
    #[error("{directory} is in use by another lsga process")]
    Locked {
        /// The directory.
        directory: String,
    },
    /// There is no room, or no quota.
    #[error("cannot write {file}: the disk is full. Nothing is lost; make room, then resume")]
    DiskFull {
        /// The file.
        file: String,
    },
    /// The system refused for another reason.
    #[error("cannot use {file}: {source}")]
    Io {
        /// The file.
        file: String,
        /// What it said.
        source: io::Error,
    },
}

impl JournalError {
    /// The error for bytes that make no sense.
    pub fn damaged(file: impl Display, offset: usize, cause: impl Display) -> Self {
        Self::Damaged { file: file.to_string(), offset, cause: cause.to_string() }
    }

    /// The error for a failed system call. A full disk is told from the rest.
    pub fn io(file: impl Display, source: io::Error) -> Self {
        match source.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                Self::DiskFull { file: file.to_string() }
            }
            _ => Self::Io { file: file.to_string(), source },
        }
    }
}

/// One log file.
///
/// What it held when it was opened may be readable and yet not on the disk: after a failed sync, Linux keeps
/// the pages and forgets that they are dirty. So the first write after opening replaces the whole file, and
/// is always synced. That also drops a torn tail.
#[derive(Debug)]
pub struct Journal<D> {
    disk: D,
    kind: Kind,
    compact_bytes: u64,
    /// Zero until there is a file.
    length: u64,
    snapshot_length: u64,
    /// The file is from an earlier life, and has not been written anew yet.
    is_inherited: bool,
    buffer: Vec<u8>,
}

impl<D: Disk> Journal<D> {
    /// Changes nothing on the disk. The contents are empty if there is no file, and begin with a
    /// snapshot if there is.
    pub fn open(mut disk: D, kind: Kind, compact_bytes: u64) -> Result<(Self, Contents), JournalError> {
        let contents = read_contents(&mut disk, kind)?;
        let length = contents.whole().len() as u64;
        let journal = Self {
            disk,
            kind,
            compact_bytes,
            length,
            snapshot_length: length,
            is_inherited: length > 0,
            buffer: Vec::new(),
        };
        Ok((journal, contents))
    }

    /// The file's name, for messages.
    pub fn name(&self) -> String {
        self.disk.name()
    }

    /// The error for a record that has a right checksum and makes no sense.
    pub fn damaged(&self, offset: usize, cause: impl Display) -> JournalError {
        JournalError::damaged(self.name(), offset, cause)
    }

    /// Whether nothing has been written since an existing file was opened.
    pub fn is_inherited(&self) -> bool {
        self.is_inherited
    }

    /// Whether the next write should be [`Journal::replace`]. Growing by at least the last snapshot's size
    /// first keeps the cost of snapshots constant per byte.
    pub fn wants_snapshot(&self) -> bool {
        let growth = self.length - self.snapshot_length;
        self.length == 0 || self.is_inherited || growth > self.compact_bytes.max(self.snapshot_length)
    }

    /// Where the whole records end.
    pub fn size_bytes(&self) -> u64 {
        self.length
    }

    /// One record, with one write. With `sync`, only the last record can ever be torn.
    pub fn append(&mut self, record: &impl Serialize, sync: bool) -> Result<(), JournalError> {
        self.rewrite_if_inherited()?;
        self.buffer.clear();
        let written = write_record(record, &mut self.buffer).and_then(|()| self.write_buffer(sync));
        if self.buffer.capacity() > KEPT_BUFFER_BYTES {
            self.buffer = Vec::new();
        }
        written.map_err(|error| JournalError::io(self.name(), error))
    }

    fn write_buffer(&mut self, sync: bool) -> io::Result<()> {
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
        self.replace_with_parts(snapshot, std::iter::empty::<()>(), sync)
    }

    /// The same, for a snapshot that is too large for one record.
    pub fn replace_with_parts(
        &mut self,
        head: &impl Serialize,
        parts: impl Iterator<Item = impl Serialize>,
        sync: bool,
    ) -> Result<(), JournalError> {
        let mut bytes = self.kind.header();
        write_record(head, &mut bytes).map_err(|error| JournalError::io(self.name(), error))?;
        for part in parts {
            write_record(&part, &mut bytes).map_err(|error| JournalError::io(self.name(), error))?;
        }
        self.replace_bytes(&bytes, sync)
    }

    /// Makes an inherited file's records durable as they are, for an owner that has no snapshot to write.
    pub fn rewrite_if_inherited(&mut self) -> Result<(), JournalError> {
        if self.is_inherited {
            let contents = read_contents(&mut self.disk, self.kind)?;
            self.replace_bytes(contents.whole(), true)?;
        }
        Ok(())
    }

    fn replace_bytes(&mut self, bytes: &[u8], sync: bool) -> Result<(), JournalError> {
        let replaced = self.disk.replace(bytes, sync || self.is_inherited);
        replaced.map_err(|error| JournalError::io(self.name(), error))?;
        self.length = bytes.len() as u64;
        self.snapshot_length = self.length;
        self.is_inherited = false;
        Ok(())
    }
}

fn read_contents(disk: &mut impl Disk, kind: Kind) -> Result<Contents, JournalError> {
    let name = disk.name();
    let Some(bytes) = disk.read().map_err(|error| JournalError::io(&name, error))? else {
        return Ok(Contents::default());
    };
    let contents = Contents::parse(bytes, kind, &name)?;
    // A snapshot is never appended, so it cannot be torn.
    if contents.records().next().is_none() {
        return Err(JournalError::damaged(&name, kind.header().len(), "its snapshot fails its checksum"));
    }
    Ok(contents)
}
