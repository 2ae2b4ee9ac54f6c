//! Journals on a real file system.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::{Disk, JournalError};

/// A process that was just killed holds its lock until the kernel has torn it down.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);

const LEAST_RESERVE_BYTES: u64 = 64 << 10;
const MOST_RESERVE_BYTES: u64 = 1 << 20;

/// Keeps other processes out of a directory until it is dropped, or this process ends.
#[derive(Debug)]
pub struct DirectoryLock {
    _directory: File,
}

impl DirectoryLock {
    /// Makes the directory if it is missing.
    pub fn acquire(directory: &Path) -> Result<Self, JournalError> {
        let failed = |error| JournalError::io(directory.display(), error);
        fs::create_dir_all(directory).map_err(failed)?;
        let file = File::open(directory).map_err(failed)?;
        let began = Instant::now();
        loop {
            match file.try_lock() {
                Ok(()) => return Ok(Self { _directory: file }),
                Err(TryLockError::Error(error)) => return Err(failed(error)),
                Err(TryLockError::WouldBlock) if began.elapsed() > LOCK_PATIENCE => {
                    return Err(JournalError::Locked { directory: directory.display().to_string() });
                }
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(5)),
            }
        }
    }
}

/// Puts `bytes` at `path`, wholly or not at all, in a file with the permissions `mode`.
pub fn replace_file(path: &Path, bytes: &[u8], mode: u32, sync: bool) -> io::Result<File> {
    let draft = path.with_added_extension("new");
    let write = || {
        // A draft left by a crash could have other permissions.
        _ = fs::remove_file(&draft);
        let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(&draft)?;
        file.write_all(bytes)?;
        if sync {
            file.sync_data()?;
        }
        fs::rename(&draft, path)?;
        if sync {
            // The directory may be as new as the file, so its own entry is synced too.
            for directory in std::path::absolute(path)?.ancestors().skip(1).take(2) {
                File::open(directory).map_or(Ok(()), |directory| directory.sync_all())?;
            }
        }
        Ok(file)
    };
    write().inspect_err(|_| _ = fs::remove_file(&draft))
}

/// A [`Disk`] that is a real file.
#[derive(Debug)]
pub struct FileDisk {
    path: PathBuf,
    file: Option<File>,
    reserves: bool,
    /// Where the records end, and where the zeros after them do.
    end: u64,
    reserved: u64,
}

impl FileDisk {
    /// The file need not exist yet.
    pub fn new(path: PathBuf) -> Self {
        Self { path, file: None, reserves: false, end: 0, reserved: 0 }
    }

    /// For a file that may be synced often. Once it is long, zeros are written ahead of its records, so that
    /// most syncs have no new length to commit. A reader takes them for a torn tail.
    pub fn reserving(path: PathBuf) -> Self {
        Self { reserves: true, ..Self::new(path) }
    }

    fn file(&mut self) -> io::Result<&File> {
        match &mut self.file {
            Some(file) => Ok(file),
            none => Ok(none.insert(OpenOptions::new().write(true).open(&self.path)?)),
        }
    }
}

impl Disk for FileDisk {
    fn name(&self) -> String {
        self.path.display().to_string()
    }

    fn read(&mut self) -> io::Result<Option<Vec<u8>>> {
        match fs::read(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => read.map(Some),
        }
    }

    fn append(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.end = offset + bytes.len() as u64;
        self.file()?.write_all_at(bytes, offset)
    }

    fn sync(&mut self) -> io::Result<()> {
        let end = self.end;
        if self.reserves && end >= self.reserved.max(LEAST_RESERVE_BYTES) {
            let zeros = vec![0; (end / 2).min(MOST_RESERVE_BYTES) as usize];
            self.reserved = end + zeros.len() as u64;
            // If the disk is full, a record's own write will say so.
            _ = self.file()?.write_all_at(&zeros, end);
        }
        self.file()?.sync_data()
    }

    fn truncate(&mut self, length: u64) -> io::Result<()> {
        self.reserved = 0;
        self.file()?.set_len(length)
    }

    fn replace(&mut self, bytes: &[u8], sync: bool) -> io::Result<()> {
        // A node's journal, the one kind that reserves, holds the data of cases.
        let mode = if self.reserves { 0o600 } else { 0o666 };
        self.file = Some(replace_file(&self.path, bytes, mode, sync)?);
        self.reserved = 0;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::journal::{Journal, Kind};

    #[test]
    fn reserved_space_hides_no_record_and_is_written_over_after_a_restart() {
        let (directory, kind) =
            (tempfile::tempdir().unwrap(), Kind { magic: *b"TESTTEST", version: 1, name: "test" });
        let path = directory.path().join("journal");
        let open = || Journal::open(FileDisk::reserving(path.clone()), kind, u64::MAX).unwrap();
        open().0.replace(&0, true).unwrap();
        for life in 0..3 {
            let (mut journal, contents) = open();
            assert_eq!(contents.records().count(), 1 + life * 20);
            (0..20).for_each(|_| journal.append(&"x".repeat(10_000), true).unwrap());
            assert!(path.metadata().unwrap().len() > journal.size_bytes());
        }
    }
}
