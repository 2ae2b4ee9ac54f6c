//! A sign of life that a container's health check can read without a network or a shell.

use std::path::{Path, PathBuf};
use std::time::Duration;

const FILE: &str = "alive";
const INTERVAL: Duration = Duration::from_secs(1);
const STALE_AFTER: Duration = Duration::from_secs(10);

/// Touches a file for as long as this thread's runtime keeps turning.
pub async fn keep_alive(directory: PathBuf) {
    loop {
        tokio::time::sleep(INTERVAL).await;
        // If the disk is the trouble, the journal will say so.
        _ = std::fs::write(directory.join(FILE), b"");
    }
}

/// Whether the node or coordinator that uses `directory` is running and not stuck.
pub fn check(directory: &Path) -> Result<(), String> {
    let touched = std::fs::metadata(directory.join(FILE)).and_then(|file| file.modified());
    let touched = touched.map_err(|_| format!("nothing has run in {} yet", directory.display()))?;
    match touched.elapsed().unwrap_or_default() {
        age if age < STALE_AFTER => Ok(()),
        age => Err(format!("no sign of life in {} for {} s", directory.display(), age.as_secs())),
    }
}
