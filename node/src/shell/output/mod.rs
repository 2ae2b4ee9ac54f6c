//! Standard output and error for a process that must go on when nobody reads them.
//!
//! Bytes are written at once where the system can promise not to block. Otherwise they join a bounded queue,
//! which a thread empties. That thread starts only when it is needed, since a second thread makes every
//! allocation and system call a little dearer.

mod forward;
mod sink;

use std::io;
use std::sync::LazyLock;
use std::time::Duration;

pub use forward::Forwarder;
use sink::Sink;

/// How long an exit waits for a standard error that takes nothing.
const EXIT_TIMEOUT: Duration = Duration::from_secs(5);

static STDERR: LazyLock<Sink> = LazyLock::new(|| Sink::new(rustix::stdio::stderr(), "standard error"));
/// `None` if both streams are one file, such as a terminal. One queue then keeps their lines in order.
static STDOUT: LazyLock<Option<Sink>> = LazyLock::new(|| {
    let identity = |stream| rustix::fs::fstat(stream).ok().map(|file| (file.st_dev, file.st_ino));
    let is_separate = identity(rustix::stdio::stdout()) != identity(rustix::stdio::stderr());
    is_separate.then(|| Sink::new(rustix::stdio::stdout(), "standard output"))
});

/// One of this process's standard streams. As an [`io::Write`] it never blocks and never fails: what does
/// not fit in the queue is dropped, and a log line later says how much.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stream {
    /// Standard output.
    Stdout,
    /// Standard error.
    Stderr,
}

impl Stream {
    fn sink(self) -> &'static Sink {
        match self {
            Self::Stdout => STDOUT.as_ref().unwrap_or(&STDERR),
            Self::Stderr => &STDERR,
        }
    }

    /// Writes text for a person. Outside an async runtime it can hold up nothing else, so there it waits.
    pub fn print(self, text: &str) {
        self.sink().write(text.as_bytes());
        if tokio::runtime::Handle::try_current().is_err() {
            self.drain();
        }
    }

    /// Blocks until all that is queued is written. Call it before an exit, and before writing by other means.
    /// It gives up on a standard error that has stopped taking anything.
    pub fn drain(self) {
        self.sink().drain((self == Self::Stderr).then_some(EXIT_TIMEOUT));
    }
}

impl io::Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.sink().write(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
