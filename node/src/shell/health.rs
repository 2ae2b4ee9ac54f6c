//! A sign of life that a container's health check can read without a network or a shell.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

const FILE: &str = "alive";
const INTERVAL: Duration = Duration::from_secs(1);
const STALE_AFTER: Duration = Duration::from_secs(10);

/// Why a node that is alive fires nothing.
pub(super) const HELD_UP: &str =
    "firing is paused: the run keeps its whole trace, and the coordinator has no room for more, or is away";

/// Touches a file for as long as this thread's runtime keeps turning. It says in it if the member `is_held_up`.
pub async fn keep_alive(directory: PathBuf, is_held_up: Arc<AtomicBool>) {
    loop {
        tokio::time::sleep(INTERVAL).await;
        let complaint = if is_held_up.load(Ordering::Relaxed) { HELD_UP } else { "" };
        // If the disk is the trouble, the journal will say so.
        _ = std::fs::write(directory.join(FILE), complaint);
    }
}

/// Whether the node or coordinator that uses `directory` is running and not stuck.
pub fn check_alive(directory: &Path) -> Result<(), String> {
    let touched = std::fs::metadata(directory.join(FILE)).and_then(|file| file.modified());
    let touched = touched.map_err(|_| format!("nothing has run in {} yet", directory.display()))?;
    match touched.elapsed().unwrap_or_default() {
        age if age < STALE_AFTER => Ok(()),
        age => Err(format!("no sign of life in {} for {} s", directory.display(), age.as_secs())),
    }
}

/// Whether it is alive, and not held up either.
pub fn check(directory: &Path) -> Result<(), String> {
    check_alive(directory)?;
    match std::fs::read(directory.join(FILE)) {
        Ok(complaint) if !complaint.is_empty() => Err(HELD_UP.to_owned()),
        _ => Ok(()),
    }
}
