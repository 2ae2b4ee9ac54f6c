//! The queue in front of one file descriptor, and the thread that empties it.

use std::collections::VecDeque;
use std::os::fd::BorrowedFd;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rustix::fs::FileType;
use rustix::io::Errno;
use tokio::sync::Notify;

/// Past this, what comes is dropped.
const QUEUE_BYTES: usize = 1 << 20;
/// Past this, those who can wait do, which leaves the rest of the queue to logs.
const BACKPRESSURE_BYTES: usize = 128 << 10;
/// A reader that takes nothing for this long is stalled, and no longer waited for.
const STALL_TIMEOUT: Duration = Duration::from_secs(3);
/// Linux's `PIPE_BUF`: a write of this size is not mixed with those of other processes.
const ATOMIC_BYTES: usize = 4096;
/// For a descriptor that someone else has made non-blocking.
const RETRY_INTERVAL: Duration = Duration::from_millis(5);

pub(super) struct Sink {
    descriptor: BorrowedFd<'static>,
    name: &'static str,
    /// A file has no reader to wait for.
    is_file: bool,
    state: Mutex<State>,
    /// Wakes the writing thread, and those who drain.
    changed: Condvar,
    /// Wakes those who wait for room.
    room: Notify,
}

struct State {
    /// Bytes stay here until they have been written.
    queue: VecDeque<u8>,
    dropped_bytes: u64,
    has_thread: bool,
    /// The thread has work in hand.
    is_busy: bool,
    /// When the reader last took something, or was last found to have taken everything.
    last_progress: Instant,
    /// When a drain began to wait, if the reader has taken nothing since.
    draining_since: Option<Instant>,
}

impl Sink {
    pub fn new(descriptor: BorrowedFd<'static>, name: &'static str) -> Self {
        let is_file = rustix::fs::fstat(descriptor)
            .is_ok_and(|file| FileType::from_raw_mode(file.st_mode) == FileType::RegularFile);
        let state = State {
            queue: VecDeque::new(),
            dropped_bytes: 0,
            has_thread: false,
            is_busy: false,
            last_progress: Instant::now(),
            draining_since: None,
        };
        Self { descriptor, name, is_file, state: state.into(), changed: Condvar::new(), room: Notify::new() }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Writes, queues or drops `bytes`, without waiting.
    pub fn write(&'static self, mut bytes: &[u8]) {
        let mut state = self.lock();
        if state.queue.is_empty() {
            while !bytes.is_empty()
                && let Ok(written @ 1..) = self.write_without_blocking(first_lines(bytes))
            {
                bytes = &bytes[written..];
            }
            if bytes.is_empty() {
                return;
            }
            state.last_progress = Instant::now();
        }
        if !state.has_thread {
            let thread = std::thread::Builder::new().name("lsga-output".into());
            state.has_thread = thread.spawn(|| self.write_queued()).is_ok();
        }
        if !state.has_thread || state.queue.len() + bytes.len() > QUEUE_BYTES {
            state.dropped_bytes += bytes.len() as u64;
        } else {
            state.queue.extend(bytes);
        }
        state.is_busy = state.has_thread;
        self.changed.notify_all();
    }

    /// Waits for a reader that is slow, but not for one that has stalled.
    pub async fn write_with_backpressure(&'static self, bytes: &[u8]) {
        loop {
            let room = self.room.notified();
            let stalls_at = {
                let mut state = self.lock();
                let stalls_at = state.last_progress + STALL_TIMEOUT;
                if state.queue.len() < BACKPRESSURE_BYTES {
                    break;
                }
                if Instant::now() >= stalls_at {
                    if state.queue.len() < QUEUE_BYTES / 2 {
                        break;
                    }
                    state.dropped_bytes += bytes.len() as u64;
                    return;
                }
                stalls_at
            };
            _ = tokio::time::timeout_at(stalls_at.into(), room).await;
        }
        self.write(bytes);
    }

    /// Blocks until all is written, or until nothing has been for `timeout`.
    pub fn drain(&self, timeout: Option<Duration>) {
        let mut state = self.lock();
        while state.is_busy {
            let waited = state.draining_since.get_or_insert_with(Instant::now).elapsed();
            let left = timeout.map_or(STALL_TIMEOUT, |timeout| timeout.saturating_sub(waited));
            if left.is_zero() {
                return;
            }
            state = self.changed.wait_timeout(state, left).unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// `O_NONBLOCK` would not do, since it would also apply to every process that shares the descriptor.
    fn write_without_blocking(&self, bytes: &[u8]) -> Result<usize, Errno> {
        if self.is_file {
            return rustix::io::write(self.descriptor, bytes);
        }
        #[cfg(target_os = "linux")]
        {
            const AT_CURRENT_OFFSET: u64 = u64::MAX;
            let flags = rustix::io::ReadWriteFlags::NOWAIT;
            rustix::io::pwritev2(self.descriptor, &[std::io::IoSlice::new(bytes)], AT_CURRENT_OFFSET, flags)
        }
        #[cfg(not(target_os = "linux"))]
        Err(Errno::NOTSUP)
    }

    /// The thread's loop.
    fn write_queued(&self) {
        let mut piece = Vec::with_capacity(ATOMIC_BYTES + 1);
        loop {
            let mut state = self.lock();
            while state.queue.is_empty() && state.dropped_bytes == 0 {
                state.is_busy = false;
                state.draining_since = None;
                self.changed.notify_all();
                state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
            }
            if state.dropped_bytes > 0 && state.queue.len() < BACKPRESSURE_BYTES {
                let bytes = std::mem::take(&mut state.dropped_bytes);
                drop(state);
                tracing::error!("dropped {bytes} bytes of output, because {} was not being read", self.name);
                continue;
            }
            piece.clear();
            piece.extend(state.queue.iter().take(ATOMIC_BYTES + 1));
            drop(state);
            let written = self.write_blocking(first_lines(&piece));
            let mut state = self.lock();
            state.queue.drain(..written);
            state.last_progress = Instant::now();
            state.draining_since = None;
            if state.queue.len() < BACKPRESSURE_BYTES {
                self.room.notify_waiters();
            }
        }
    }

    /// Returns how many bytes are done with. Those for a closed or broken stream are discarded.
    fn write_blocking(&self, bytes: &[u8]) -> usize {
        loop {
            match rustix::io::write(self.descriptor, bytes) {
                Ok(written @ 1..) => return written,
                Err(Errno::INTR) => {}
                Err(Errno::AGAIN) => std::thread::sleep(RETRY_INTERVAL),
                Ok(0) | Err(_) => return bytes.len(),
            }
        }
    }
}

/// As much as one atomic write takes, cut at the end of a line if there is one.
fn first_lines(bytes: &[u8]) -> &[u8] {
    if bytes.len() <= ATOMIC_BYTES {
        return bytes;
    }
    let newline = bytes[..ATOMIC_BYTES].iter().rposition(|&byte| byte == b'\n');
    &bytes[..newline.map_or(ATOMIC_BYTES, |index| index + 1)]
}
