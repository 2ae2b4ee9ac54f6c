//! The files of a bundle, gathered in memory so that a refusal writes none of them.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::{fs, io};

use lsga_node::journal::replace_file;
use sha2::{Digest, Sha256};

use crate::RunError;
use crate::run::hex;

pub(super) const PLAIN: u32 = 0o644;
pub(super) const EXECUTABLE: u32 = 0o755;
pub(super) const OWNER_ONLY: u32 = 0o600;

#[derive(Debug)]
struct Entry {
    bytes: Vec<u8>,
    mode: u32,
    /// Credentials follow from those that were found, so replacing them needs no `--force`.
    is_credential: bool,
}

/// What all the names of one file have in common.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    fn of(path: &Path) -> Option<Self> {
        fs::metadata(path).ok().map(|metadata| Self { device: metadata.dev(), inode: metadata.ino() })
    }
}

#[derive(Debug)]
pub(super) struct Bundle {
    directory: PathBuf,
    overwrite: bool,
    files: BTreeMap<PathBuf, Entry>,
    inputs: BTreeMap<FileId, PathBuf>,
}

impl Bundle {
    pub fn new(directory: &Path, overwrite: bool) -> Result<Self, RunError> {
        Ok(Self {
            directory: resolve(directory).map_err(|error| cannot_write(directory, &error))?,
            overwrite,
            files: BTreeMap::new(),
            inputs: BTreeMap::new(),
        })
    }

    /// Where it is to be written, and where an earlier bundle may be.
    pub fn directory(&self) -> &Path {
        &self.directory
    }

    /// Keeps a file from being written over, under any of its names.
    pub fn protect(&mut self, input: &Path) {
        if let Some(id) = FileId::of(input) {
            self.inputs.insert(id, input.to_owned());
        }
    }

    pub fn add(&mut self, path: impl Into<PathBuf>, bytes: impl Into<Vec<u8>>, mode: u32) {
        self.files.insert(path.into(), Entry { bytes: bytes.into(), mode, is_credential: false });
    }

    pub fn add_credential(&mut self, path: impl Into<PathBuf>, bytes: impl Into<Vec<u8>>, mode: u32) {
        self.files.insert(path.into(), Entry { bytes: bytes.into(), mode, is_credential: true });
    }

    /// Git and Docker keep a directory only if it holds a file.
    pub fn add_directory(&mut self, path: &Path) {
        self.add(path.join(".keep"), "", PLAIN);
    }

    pub fn add_json(&mut self, path: PathBuf, value: &impl serde::Serialize, mode: u32) -> io::Result<()> {
        self.add(path, serde_json::to_string(value)? + "\n", mode);
        Ok(())
    }

    /// A short name for the contents so far, so that a changed bundle gets a new image.
    pub fn fingerprint(&self) -> String {
        let mut digest = Sha256::new();
        for (path, entry) in &self.files {
            digest.update(path.as_os_str().as_encoded_bytes());
            digest.update(entry.mode.to_le_bytes());
            digest.update(Sha256::digest(&entry.bytes));
        }
        hex(&digest.finalize()[..6])
    }

    pub fn write(&self) -> Result<(), RunError> {
        let mut writes = Vec::new();
        for (path, entry) in &self.files {
            let path = self.directory.join(path);
            if !self.is_in_place(&path, entry) {
                self.check_inputs(&path)?;
                writes.push((path, entry));
            }
        }
        for (path, entry) in &writes {
            let may_replace = self.overwrite || entry.is_credential;
            if !may_replace && fs::read(path).is_ok_and(|old| old != entry.bytes) {
                let path = path.display();
                return Err(RunError::Usage(format!("{path} exists and differs; --force overwrites it")));
            }
        }
        for (path, entry) in &writes {
            make_parent(path)
                .and_then(|()| replace_file(path, &entry.bytes, entry.mode, entry.is_credential))
                .map_err(|error| cannot_write(path, &error))?;
        }
        Ok(())
    }

    /// An input may be its own copy, as when a bundle's binary deploys that bundle again.
    fn is_in_place(&self, path: &Path, entry: &Entry) -> bool {
        self.input_at(path).is_some()
            && !path.is_symlink()
            && fs::read(path).is_ok_and(|bytes| bytes == entry.bytes)
    }

    fn check_inputs(&self, path: &Path) -> Result<(), RunError> {
        // A file is replaced by way of a draft, which would destroy an input of that name too.
        for written in [path, &path.with_added_extension("new")] {
            if let Some(input) = self.input_at(written) {
                return Err(RunError::Usage(format!(
                    "{} is an input, and writing {} would overwrite it; choose another --output",
                    input.display(),
                    path.display()
                )));
            }
        }
        Ok(())
    }

    fn input_at(&self, path: &Path) -> Option<&PathBuf> {
        self.inputs.get(&FileId::of(path)?)
    }
}

fn make_parent(path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)
}

fn cannot_write(path: &Path, error: &io::Error) -> RunError {
    RunError::Usage(format!("cannot write {}: {error}", path.display()))
}

/// Like `canonicalize`, for a path that need not exist. `new/..` would hide its files until `new` was made.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let mut resolved = PathBuf::new();
    for component in std::path::absolute(path)?.components() {
        if component == Component::ParentDir {
            resolved.pop();
        } else {
            resolved.push(component);
        }
        if let Ok(canonical) = resolved.canonicalize() {
            resolved = canonical;
        }
    }
    Ok(resolved)
}
