//! How a control command finds a run: by its directory, or as the only run of this user.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use lsga_node::journal::{JournalError, replace_file};
use lsga_node::shell::read_versioned;
use serde::{Deserialize, Serialize};

use crate::run::random_hex;
use crate::wording::some_of;

const VERSION: u32 = 1;
const CONTROL_FILE: &str = "control.json";
const TOKEN_FILE: &str = "token";
const RUN_EXTENSION: &str = "run";
const OWNER_ONLY: u32 = 0o600;

/// The contents of `control.json`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Endpoint {
    version: u32,
    /// With a scheme, and no slash at the end.
    pub url: String,
    /// What a request needs to change anything.
    pub token: Option<String>,
    #[serde(default)]
    directory: String,
    /// Where a browser finds the run, if a container or a proxy publishes it at another address than `url`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    public_url: Option<String>,
}

impl Endpoint {
    /// Takes a URL, a `host:port`, or the link to a dashboard.
    pub fn new(url: String, token: Option<String>) -> Self {
        let url = if url.contains("://") { url } else { format!("http://{url}") };
        // The dashboard's link serves as well, since it carries the token.
        let (url, linked) =
            url.split_once("#token=").map_or((url.as_str(), None), |(url, token)| (url, Some(token)));
        let token = token.or(linked.map(str::to_owned));
        Self {
            version: VERSION,
            url: url.trim_end_matches('/').to_owned(),
            token,
            directory: String::new(),
            public_url: None,
        }
    }

    /// Port 0 asks Docker for any port, which cannot be learnt from inside the container.
    pub(super) fn published_at(self, url: Option<String>) -> Self {
        let url = url.filter(|url| !url.is_empty() && !url.ends_with(":0") && !url.ends_with(':'));
        Self { public_url: url.map(|url| Self::new(url, None).url), ..self }
    }

    /// The dashboard's address, without the token.
    pub(super) fn public_url(&self) -> &str {
        self.public_url.as_ref().unwrap_or(&self.url)
    }

    /// The dashboard's address. A browser sends no fragment to the server, so the token stays out of logs.
    pub fn link(&self) -> String {
        format!(
            "{}/{}",
            self.public_url(),
            self.token.as_ref().map(|token| format!("#token={token}")).unwrap_or_default()
        )
    }

    /// That of the run which is going on in `directory`.
    pub fn in_directory(directory: &Path) -> Result<Self, String> {
        let path = directory.join(CONTROL_FILE);
        if !is_locked(&path) {
            return Err(format!("no run is going on in {}", directory.display()));
        }
        read_versioned(&path, VERSION)
    }

    /// That of this user's only run on this machine. The error lists them if there are several.
    pub fn only_run() -> Result<Self, String> {
        let mut runs: Vec<Self> =
            announced_runs().iter().filter_map(|path| read_versioned(path, VERSION).ok()).collect();
        match runs.len() {
            0 => Err("no run of yours is going on here; name one with --dir or --url".into()),
            1 => Ok(runs.remove(0)),
            count => {
                let directories = some_of(runs.iter().map(|run| run.directory.as_str()), 8);
                Err(format!("{count} runs are going on; name one with --dir: {directories}"))
            }
        }
    }
}

/// A live coordinator holds a lock on its files, so those of a killed one are known to be stale. A file that
/// may not be opened counts as locked, so that reading it gives the true cause.
fn is_locked(path: &Path) -> bool {
    File::open(path)
        .map_or_else(|error| error.kind() != io::ErrorKind::NotFound, |file| file.try_lock_shared().is_err())
}

/// Clears away those that were killed.
fn announced_runs() -> Vec<PathBuf> {
    let entries = private_directory().and_then(fs::read_dir).into_iter().flatten().flatten();
    let files =
        entries.map(|entry| entry.path()).filter(|path| path.extension() == Some(RUN_EXTENSION.as_ref()));
    let (live, stale): (Vec<_>, Vec<_>) = files.partition(|path| is_locked(path));
    // One that has just been written is not locked yet.
    let is_old = |path: &&PathBuf| {
        path.metadata()
            .and_then(|file| file.modified())
            .is_ok_and(|time| time.elapsed().is_ok_and(|age| age.as_secs() > 60))
    };
    for path in stale.iter().filter(is_old) {
        _ = fs::remove_file(path);
    }
    live
}

/// A directory for this user alone, which need not outlast a reboot.
pub fn private_directory() -> io::Result<PathBuf> {
    let user = rustix::process::geteuid().as_raw();
    let base = std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from).filter(|base| base.is_dir());
    let path = base.unwrap_or_else(std::env::temp_dir).join(format!("lsga-{user}"));
    _ = DirBuilder::new().mode(0o700).create(&path);
    let found = path.symlink_metadata()?;
    if !found.is_dir() || found.uid() != user || found.mode() & 0o077 != 0 {
        return Err(io::Error::other(format!("{} is not this user's alone", path.display())));
    }
    Ok(path)
}

/// The token of a deployed run, which outlasts restarts so that open dashboards keep working.
pub(crate) fn lasting_token(directory: &Path) -> Result<String, JournalError> {
    let path = directory.join(TOKEN_FILE);
    let known =
        fs::read_to_string(&path).ok().map(|token| token.trim().to_owned()).filter(|token| !token.is_empty());
    let make = || {
        random_hex::<16>()
            .and_then(|token| replace_file(&path, token.as_bytes(), OWNER_ONLY, true).map(|_| token))
    };
    known.map_or_else(make, Ok).map_err(|error| JournalError::io(path.display(), error))
}

/// The files that say where a run's API is. They go when it is dropped.
pub(super) struct Announcement(Vec<(PathBuf, File)>);

impl Announcement {
    pub fn make(endpoint: &Endpoint, directory: &Path) -> Result<Self, JournalError> {
        let whole = std::path::absolute(directory).unwrap_or_else(|_| directory.to_owned());
        let endpoint = Endpoint { directory: whole.display().to_string(), ..endpoint.clone() };
        let write = |path: PathBuf| {
            let file = replace_file(&path, &serde_json::to_vec(&endpoint)?, OWNER_ONLY, false)?;
            file.lock().map(|()| (path, file))
        };
        let own = write(directory.join(CONTROL_FILE))
            .map_err(|error| JournalError::io(directory.display(), error))?;
        announced_runs();
        // A container may have no temporary directory. Its run is then found by its own directory alone.
        let listed = private_directory()
            .and_then(|list| write(list.join(format!("{}.{RUN_EXTENSION}", std::process::id()))));
        Ok(Self([own].into_iter().chain(listed).collect()))
    }
}

impl Drop for Announcement {
    fn drop(&mut self) {
        self.0.iter().for_each(|(path, _)| _ = fs::remove_file(path));
    }
}
