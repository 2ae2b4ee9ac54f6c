//! Journals on a real file system.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::{Disk, JournalError};

/// A process that was just killed holds its lock until the kernel has torn it down.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);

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

#[derive(Debug)]
pub struct FileDisk {
    path: PathBuf,
    file: Option<File>,
}

impl FileDisk {
    pub fn new(path: PathBuf) -> Self {
        Self { path, file: None }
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
        self.file()?.write_all_at(bytes, offset)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.file()?.sync_data()
    }

    fn truncate(&mut self, length: u64) -> io::Result<()> {
        self.file()?.set_len(length)
    }

    fn replace(&mut self, bytes: &[u8], sync: bool) -> io::Result<()> {
        self.file = Some(replace_file(&self.path, bytes, 0o666, sync)?);
        Ok(())
    }
}
