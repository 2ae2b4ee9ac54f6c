//! Copies what a child process prints to this process's standard error.

use std::os::fd::AsFd;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::sync::{oneshot, watch};

use super::Stream;

/// A longer line is passed on in pieces.
const LINE_BYTES: usize = 8192;
/// A child's own children may keep the pipe open long after it has ended.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(100);

/// A task that copies whole lines from a pipe until it closes. A slow standard error slows the child down.
pub struct Forwarder {
    child_ended: oneshot::Sender<()>,
    is_urgent: watch::Sender<bool>,
    last_line: oneshot::Receiver<String>,
}

impl Forwarder {
    /// Starts the task. `filter` sees each line, and returns how many of its first bytes to pass on.
    pub fn start(
        pipe: impl AsyncRead + AsFd + Unpin + Send + 'static,
        filter: impl FnMut(&[u8]) -> usize + Send + 'static,
    ) -> Self {
        let (child_ended, has_ended) = oneshot::channel();
        let (report, last_line) = oneshot::channel();
        let (is_urgent, urgency) = watch::channel(false);
        let mut copier =
            Copier { pipe, filter, is_urgent: urgency, pending: Vec::new(), last_line: Vec::new() };
        tokio::spawn(async move {
            copier.copy_until(has_ended).await;
            _ = report.send(String::from_utf8_lossy(&copier.last_line).into_owned());
            copier.copy_until(std::future::pending::<()>()).await;
        });
        Self { child_ended, is_urgent, last_line }
    }

    /// Makes [`Forwarder::finish`] wait for no reader. What is left goes into the queue, as far as it fits.
    pub fn stop_backpressure(&self) {
        self.is_urgent.send_replace(true);
    }

    /// To be called when the child has ended. Waits until all that it printed is passed on, and returns the
    /// last line of that which is not blank.
    pub async fn finish(mut self) -> String {
        if let Ok(line) = tokio::time::timeout(CLOSE_TIMEOUT, &mut self.last_line).await {
            return line.unwrap_or_default();
        }
        drop(self.child_ended);
        self.last_line.await.unwrap_or_default()
    }
}

struct Copier<Pipe, Filter> {
    pipe: Pipe,
    filter: Filter,
    is_urgent: watch::Receiver<bool>,
    /// Read, and not yet passed on.
    pending: Vec<u8>,
    last_line: Vec<u8>,
}

impl<Pipe: AsyncRead + AsFd + Unpin, Filter: FnMut(&[u8]) -> usize> Copier<Pipe, Filter> {
    /// Copies until the pipe closes, or else all that was written to it before `stop`.
    async fn copy_until(&mut self, stop: impl Future) {
        let mut stop = std::pin::pin!(stop);
        let mut unread = loop {
            tokio::select! {
                biased;
                _ = &mut stop => break rustix::io::ioctl_fionread(&self.pipe).unwrap_or(0),
                read = self.read() => if read == 0 { break 0 },
            }
            self.pass_on_whole_lines().await;
        };
        while unread > 0
            && let read @ 1.. = self.read().await
        {
            unread = unread.saturating_sub(read as u64);
            self.pass_on_whole_lines().await;
        }
        self.pass_on(self.pending.len()).await;
    }

    /// Returns 0 at the end.
    async fn read(&mut self) -> usize {
        self.pending.reserve_exact(LINE_BYTES.saturating_sub(self.pending.len()));
        self.pipe.read_buf(&mut self.pending).await.unwrap_or(0)
    }

    async fn pass_on_whole_lines(&mut self) {
        match self.pending.iter().rposition(|&byte| byte == b'\n') {
            Some(newline) => self.pass_on(newline + 1).await,
            None if self.pending.len() >= LINE_BYTES => self.pass_on(self.pending.len()).await,
            None => {}
        }
    }

    async fn pass_on(&mut self, length: usize) {
        let mut passed = Vec::with_capacity(length);
        for line in self.pending[..length].split_inclusive(|&byte| byte == b'\n') {
            passed.extend_from_slice(&line[..(self.filter)(line)]);
        }
        self.pending.drain(..length);
        if let Some(line) = passed.trim_ascii().rsplit(|&byte| byte == b'\n').next()
            && !line.is_empty()
        {
            self.last_line = line.trim_ascii().to_vec();
        }
        if passed.is_empty() {
            return;
        }
        let sink = Stream::Stderr.sink();
        tokio::select! {
            biased;
            () = sink.write_with_backpressure(&passed) => {}
            Ok(_) = self.is_urgent.wait_for(|&is_urgent| is_urgent) => sink.write(&passed),
        }
    }
}
