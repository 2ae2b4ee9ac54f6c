//! The files that a node's commands name, which travel in its folder.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path, PathBuf};

use lsga_node::spec::{Actions, Work};
use serde::{Deserialize, Serialize};

use super::bundle::{Bundle, PLAIN};
use crate::RunError;

/// In a node's folder, the files themselves.
pub(super) const FILES: &str = "files";
/// In a node's folder, their list. A bundle of format 1 has none.
pub(super) const LIST_FILE: &str = "files.json";

/// The contents of `files.json`.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct List {
    version: u32,
    /// From `files/`.
    pub files: BTreeSet<PathBuf>,
}

impl List {
    pub const VERSION: u32 = 2;
}

/// Carries each file beside the configuration, in `home`, that a command names by a relative path.
pub(super) fn add(
    bundle: &mut Bundle,
    folder: &Path,
    actions: &Actions,
    home: &Path,
) -> Result<(), RunError> {
    let mut files = BTreeSet::new();
    let mut has_commands = false;
    for (label, action) in &actions.by_label {
        let Some(Work::Command { arguments, directory } | Work::Worker { arguments, directory, .. }) =
            &action.work
        else {
            continue;
        };
        has_commands = true;
        let directory = match directory {
            Some(directory) if directory.is_relative() => directory,
            _ => Path::new(""),
        };
        let directory = inside(directory).ok_or_else(|| refusal(label, directory))?;
        bundle.add_directory(&folder.join(FILES).join(&directory));
        files.extend(named_files(label, arguments, &directory, home)?);
    }
    for file in &files {
        let source = home.join(file);
        let cannot_read = |error| RunError::Usage(format!("cannot read {}: {error}", source.display()));
        let mode = source.metadata().map_err(cannot_read)?.permissions().mode() & 0o777;
        bundle.add(folder.join(FILES).join(file), fs::read(&source).map_err(cannot_read)?, mode);
        bundle.protect(&source);
    }
    if has_commands {
        bundle.add_json(folder.join(LIST_FILE), &List { version: List::VERSION, files }, PLAIN)?;
    }
    Ok(())
}

/// The files below `home` that are named by a command which runs in `directory`.
fn named_files(
    label: &str,
    arguments: &[String],
    directory: &Path,
    home: &Path,
) -> Result<Vec<PathBuf>, RunError> {
    let mut files = Vec::new();
    for (index, word) in arguments.iter().enumerate() {
        let is_program = index == 0;
        let is_on_path = is_program && !word.contains('/');
        let word = Path::new(word);
        if is_on_path || word.is_absolute() {
            continue;
        }
        let is_beside_configuration = is_program && home.join(word).is_file();
        let path = if is_beside_configuration { word.to_owned() } else { directory.join(word) };
        if home.join(&path).is_file() {
            files.push(inside(&path).ok_or_else(|| refusal(label, word))?);
        } else if is_program {
            return Err(refusal(label, word));
        }
    }
    Ok(files)
}

/// The path without any `.`, unless it leads out of the directory where it starts.
fn inside(path: &Path) -> Option<PathBuf> {
    let parts = path.components().filter(|&part| part != Component::CurDir);
    parts.map(|part| matches!(part, Component::Normal(_)).then_some(part)).collect()
}

fn refusal(label: &str, path: &Path) -> RunError {
    let rule = "a bundle can carry only what is in or below the configuration's directory";
    RunError::Usage(format!("the action {label:?} needs {path:?}, but {rule}"))
}
