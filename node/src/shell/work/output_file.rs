//! The files in which commands leave their results.

use std::fs::{self, DirBuilder, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::fields::{self, MOST_RESULT_BYTES, Outcome};

const FOLDER: &str = "command-outputs";
const WHAT: &str = "the file in LSGA_OUTPUT";

/// A private folder in the node's directory, since a container may have no other that can be written.
pub(super) struct OutputFolder(PathBuf);

impl OutputFolder {
    /// Removes what a killed node left. The folder is made when it is first needed.
    pub fn new(node_directory: &Path) -> io::Result<Self> {
        let path = std::path::absolute(node_directory.join(FOLDER))?;
        _ = fs::remove_dir_all(&path);
        Ok(Self(path))
    }

    /// The name is random, so that no survivor of an earlier attempt writes to it.
    pub fn create_file(&self) -> io::Result<OutputFile> {
        DirBuilder::new().recursive(true).mode(0o700).create(&self.0)?;
        let path = self.0.join(format!("{:016x}.json", RandomState::new().hash_one(())));
        File::options().write(true).create_new(true).mode(0o600).open(&path)?;
        Ok(OutputFile(path))
    }
}

impl Drop for OutputFolder {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.0);
    }
}

/// Starts empty, and is removed when dropped.
pub(super) struct OutputFile(PathBuf);

impl OutputFile {
    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn read(&self) -> Outcome {
        let mut text = Vec::new();
        // The command may have put a named pipe in its place.
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(&self.0);
        match file.and_then(|file| file.take(MOST_RESULT_BYTES as u64 + 1).read_to_end(&mut text)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(format!("cannot read {WHAT}: {error}").into()),
            Ok(bytes) if bytes > MOST_RESULT_BYTES => Err(fields::too_large(WHAT)),
            Ok(_) => fields::parse(&text).map_err(|error| fields::refusal(WHAT, &error)),
        }
    }
}

impl Drop for OutputFile {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.0);
    }
}
