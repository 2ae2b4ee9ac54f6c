//! The files of a bundle, gathered in memory so that a refusal writes none of them.

use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path, PathBuf};
use std::{fs, io};

use lsga_node::journal::replace_file;
use lsga_node::spec::{Actions, Work};
use sha2::{Digest, Sha256};

use crate::RunError;
use crate::setup::hex;

/// In a node's folder, the files that its commands name. Commands run there.
pub const FILES: &str = "files";
pub(super) const PLAIN: u32 = 0o644;
pub(super) const EXECUTABLE: u32 = 0o755;

#[derive(Debug, Default)]
pub(super) struct Bundle {
    files: std::collections::BTreeMap<PathBuf, (Vec<u8>, u32)>,
}

impl Bundle {
    pub fn add(&mut self, path: impl Into<PathBuf>, bytes: impl Into<Vec<u8>>, mode: u32) {
        self.files.insert(path.into(), (bytes.into(), mode));
    }

    /// Git and Docker keep a directory only if it holds a file.
    pub fn add_directory(&mut self, path: &Path) {
        self.add(path.join(".keep"), "", PLAIN);
    }

    pub fn add_json(&mut self, path: PathBuf, value: &impl serde::Serialize, mode: u32) -> io::Result<()> {
        self.add(path, serde_json::to_string(value)? + "\n", mode);
        Ok(())
    }

    /// Carries each file beside the configuration, in `home`, that a command names by a relative path.
    pub fn add_commands(&mut self, folder: &Path, actions: &Actions, home: &Path) -> Result<(), RunError> {
        let is_inside = |path: &Path| {
            path.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
        };
        for (label, action) in &actions.by_label {
            let Some(Work::Command { arguments, directory }) = &action.work else { continue };
            let refusal = |path: &Path| {
                let rule = "a bundle can carry only what is in or below the configuration's directory";
                RunError::Usage(format!("the action {label:?} needs {path:?}, but {rule}"))
            };
            let directory =
                directory.as_deref().filter(|directory| directory.is_relative()).unwrap_or(Path::new(""));
            if !is_inside(directory) {
                return Err(refusal(directory));
            }
            self.add_directory(&folder.join(FILES).join(directory));
            for (index, word) in
                arguments.iter().enumerate().filter(|(_, word)| Path::new(word).is_relative())
            {
                let is_program_path = index == 0 && word.contains('/');
                let choices = [
                    is_program_path.then(|| PathBuf::from(word)),
                    (index > 0 || is_program_path).then(|| directory.join(word)),
                ];
                match choices.into_iter().flatten().find(|path| home.join(path).is_file()) {
                    Some(path) if is_inside(&path) => {
                        let source = home.join(&path);
                        let mode = source.metadata()?.permissions().mode() & 0o777;
                        self.add(folder.join(FILES).join(path), fs::read(source)?, mode);
                    }
                    None if !is_program_path => {}
                    _ => return Err(refusal(Path::new(word))),
                }
            }
        }
        Ok(())
    }

    /// A short name for the contents, so that a changed bundle gets a new image.
    pub fn fingerprint(&self) -> String {
        let mut digest = Sha256::new();
        for (path, (bytes, _)) in &self.files {
            digest.update(path.as_os_str().as_encoded_bytes());
            digest.update(Sha256::digest(bytes));
        }
        hex(&digest.finalize()[..6])
    }

    pub fn write(&self, directory: &Path, overwrite: bool) -> Result<(), RunError> {
        let differs =
            |path: &Path, bytes: &[u8]| fs::read(directory.join(path)).is_ok_and(|old| old != bytes);
        if let Some((path, _)) =
            self.files.iter().find(|(path, (bytes, _))| !overwrite && differs(path, bytes))
        {
            return Err(RunError::Usage(format!(
                "{} exists and differs; --force overwrites it",
                directory.join(path).display()
            )));
        }
        for (path, (bytes, mode)) in &self.files {
            let path = directory.join(path);
            fs::create_dir_all(path.parent().unwrap_or(directory))
                .and_then(|()| replace_file(&path, bytes, *mode, false))
                .map_err(|error| RunError::Usage(format!("cannot write {}: {error}", path.display())))?;
        }
        Ok(())
    }
}
