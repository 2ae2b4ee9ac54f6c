//! The API's limits, as `docs/watching.md` states them.

use std::time::Duration;

const MOST_CONNECTIONS: usize = 4096;
/// A request's line and headers.
pub const HEAD_BYTES: usize = 32 << 10;
pub const BODY_BYTES: usize = 16 << 20;
/// What the kernel may hold for one client. Linux doubles it.
pub const SEND_BUFFER_BYTES: usize = 128 << 10;

/// Those that depend on the process, or that tests shrink.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub connections: usize,
    /// For all the answers that clients have yet to take.
    pub unsent_bytes: usize,
    /// For the head of the next request, for a body, and for a client to take more of an answer.
    pub timeout: Duration,
}

impl Limits {
    /// Leaves nearly half of the descriptors to journals and child processes.
    pub fn for_file_limit(files: usize) -> Self {
        Self {
            connections: (files / 2).clamp(2, MOST_CONNECTIONS),
            unsent_bytes: 16 << 20,
            timeout: Duration::from_secs(30),
        }
    }

    /// How many requests with the token may be in hand. The other connections stay open to newcomers.
    pub fn pending_requests(&self) -> usize {
        self.connections - self.connections.div_ceil(8)
    }
}
