//! Where a deployed node's commands run: beside its journal, which is the one place that lasts on every target.
//!
//! The folder's `files/` are copied there. Commands may change the copies, so a file is copied again only when
//! the bundle's version of it has changed.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use lsga_node::journal::{DirectoryLock, JournalError, replace_file};
use lsga_node::shell::read_versioned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::bundle::PLAIN;
use super::carried::{FILES, LIST_FILE, List};
use crate::RunError;
use crate::run::hex;

/// In a node's state directory.
const WORK: &str = "work";
/// These two are in the working directory, so that emptying it brings every file back.
const RECORD_FILE: &str = ".lsga-copied.json";
const DRAFT_FILE: &str = ".lsga-draft";
const RECORD_VERSION: u32 = 2;

/// What was last copied from the bundle, by path.
#[derive(Debug, Serialize, Deserialize)]
struct Record {
    version: u32,
    copied: BTreeMap<String, Stamp>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Stamp {
    /// Of a file's contents, or of a link's target.
    digest: String,
    mode: u32,
}

impl Stamp {
    fn of(path: &Path) -> io::Result<Self> {
        let metadata = path.symlink_metadata()?;
        let mut digest = Sha256::new();
        if metadata.is_symlink() {
            digest.update(path.read_link()?.as_os_str().as_encoded_bytes());
        } else if metadata.is_file() {
            io::copy(&mut File::open(path)?, &mut digest)?;
        }
        Ok(Self { digest: hex(&digest.finalize()), mode: metadata.permissions().mode() })
    }
}

/// Brings the working directory of the node with this `folder` and `state` directory up to date, and returns it.
///
/// For a bundle of format 1 it is the folder's own `files/`, where that bundle's commands have always run.
pub fn prepare_working_directory(folder: &Path, state: &Path) -> Result<PathBuf, RunError> {
    let source = folder.join(FILES);
    let list_file = folder.join(LIST_FILE);
    if !list_file.exists() {
        return Ok(source);
    }
    let list: List = read_versioned(&list_file, List::VERSION).map_err(RunError::Usage)?;
    // A second start must not change the files under a node that is running.
    let _lock = DirectoryLock::acquire(state)?;
    let work = state.join(WORK);
    let record_file = work.join(RECORD_FILE);
    let record = if record_file.exists() {
        read_versioned(&record_file, RECORD_VERSION).map_err(RunError::Usage)?
    } else {
        Record { version: RECORD_VERSION, copied: BTreeMap::new() }
    };

    let mut update = Update { source, work, carried: list.files, record, has_changed: false };
    update.directory(Path::new(""))?;
    if update.has_changed {
        let bytes = serde_json::to_vec(&update.record).map_err(io::Error::from)?;
        replace_file(&record_file, &bytes, PLAIN, true).map_err(at(&record_file))?;
    }
    Ok(update.work)
}

/// A walk over `files/`. Each step can be repeated, so a crash before the record is written does no harm.
struct Update {
    source: PathBuf,
    work: PathBuf,
    carried: BTreeSet<PathBuf>,
    record: Record,
    has_changed: bool,
}

impl Update {
    fn directory(&mut self, path: &Path) -> Result<(), JournalError> {
        let source = self.source.join(path);
        let copy = self.work.join(path);
        if !copy.is_dir() {
            set_aside(&copy).and_then(|()| fs::create_dir(&copy)).map_err(at(&copy))?;
        }
        for entry in fs::read_dir(&source).map_err(at(&source))? {
            let entry = entry.map_err(at(&source))?;
            let kind = entry.file_type().map_err(at(&entry.path()))?;
            let path = path.join(entry.file_name());
            if kind.is_dir() {
                self.directory(&path)?;
            } else if kind.is_file() || kind.is_symlink() {
                self.file(&path)?;
            }
        }
        Ok(())
    }

    fn file(&mut self, path: &Path) -> Result<(), JournalError> {
        let source = self.source.join(path);
        let copy = self.work.join(path);
        let name = path.to_string_lossy().into_owned();
        let stamp = Stamp::of(&source).map_err(at(&source))?;
        let earlier = self.record.copied.get(&name);
        // What commands once left in `files/` is theirs to delete. What they name must be there.
        let is_missing = self.carried.contains(path) && !exists(&copy);
        if earlier == Some(&stamp) && !is_missing {
            return Ok(());
        }
        let is_from_bundle = Stamp::of(&copy).is_ok_and(|found| {
            found.digest == stamp.digest || earlier.is_some_and(|earlier| found.digest == earlier.digest)
        });
        if !is_from_bundle || copy.is_dir() {
            set_aside(&copy).map_err(at(&copy))?;
        }
        copy_whole(&source, &self.work.join(DRAFT_FILE), &copy).map_err(at(&copy))?;
        self.record.copied.insert(name, stamp);
        self.has_changed = true;
        Ok(())
    }
}

/// Keeps what a command wrote at `path`, if anything, under a free name beside it.
fn set_aside(path: &Path) -> io::Result<()> {
    if !exists(path) {
        return Ok(());
    }
    let mut number = 1;
    let name = |number: u64| path.with_added_extension(format!("replaced-{number}"));
    while exists(&name(number)) {
        number += 1;
    }
    tracing::warn!(file = ?path, kept_as = ?name(number), "the bundle replaces a file that was changed here");
    fs::rename(path, name(number))
}

/// Copies wholly or not at all, and durably, since the record will say that it is done.
fn copy_whole(source: &Path, draft: &Path, copy: &Path) -> io::Result<()> {
    _ = fs::remove_file(draft);
    if source.is_symlink() {
        symlink(source.read_link()?, draft)?;
    } else {
        fs::copy(source, draft)?;
        File::open(draft)?.sync_all()?;
    }
    fs::rename(draft, copy)?;
    copy.parent().map_or(Ok(()), |parent| File::open(parent)?.sync_all())
}

/// A dangling link counts too.
fn exists(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

fn at(path: &Path) -> impl Fn(io::Error) -> JournalError {
    move |error| JournalError::io(path.display(), error)
}
