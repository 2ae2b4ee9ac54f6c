//! The limit on open files. A member raises it for itself, and not for the programs that it starts.

use std::sync::OnceLock;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::process::Command;

/// macOS reports no hard limit, and yet refuses a soft one above this.
const FALLBACK_LIMIT: u64 = 10_240;

/// The limit that this process was started with, if it has been raised since.
static INHERITED: OnceLock<Rlimit> = OnceLock::new();

/// Raises the soft limit, usually 1,024, as far as the hard one allows. Returns the limit now in force.
pub fn raise_limit() -> usize {
    let inherited = getrlimit(Resource::Nofile);
    let raise_to = |current| setrlimit(Resource::Nofile, Rlimit { current, ..inherited }).is_ok();
    let is_low = inherited.current.is_some_and(|current| current < FALLBACK_LIMIT);
    if inherited.current != inherited.maximum
        && (raise_to(inherited.maximum) || is_low && raise_to(Some(FALLBACK_LIMIT)))
    {
        _ = INHERITED.set(inherited);
    }
    let limit = getrlimit(Resource::Nofile).current;
    limit.and_then(|limit| usize::try_from(limit).ok()).unwrap_or(usize::MAX)
}

/// Gives `command` the limit that this process was started with. Programs that use `select`, or that close
/// every possible descriptor, break or crawl under a high one.
#[expect(unsafe_code)]
pub fn restore_limit_in(command: &mut Command) {
    if let Some(&inherited) = INHERITED.get() {
        // SAFETY: the closure makes one system call and allocates nothing, as code after a fork must.
        unsafe { command.pre_exec(move || Ok(setrlimit(Resource::Nofile, inherited)?)) };
    }
}
