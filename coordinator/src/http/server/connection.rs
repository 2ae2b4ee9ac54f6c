//! One client's socket, and what the server knows of how it is used.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Sleep;

/// What decides whether a connection is evicted.
#[derive(Debug, Clone, Copy)]
pub struct Usage {
    /// When bytes last moved.
    pub last_active: Instant,
    /// A request with the token is in hand, so it is the client that waits for us.
    pub is_pending: bool,
    /// The size of the answer being written. It is all in memory until its last byte has gone.
    pub answer_bytes: usize,
    unsent_bytes: usize,
}

/// The [`Usage`] of one connection, shared by its socket, its requests and the accept loop.
#[derive(Debug, Clone)]
pub struct Meter(Arc<Mutex<Usage>>);

impl Meter {
    pub fn new() -> Self {
        let usage =
            Usage { last_active: Instant::now(), is_pending: false, answer_bytes: 0, unsent_bytes: 0 };
        Self(Arc::new(Mutex::new(usage)))
    }

    pub fn usage(&self) -> MutexGuard<'_, Usage> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn note_answer(&self, bytes: usize) {
        let mut usage = self.usage();
        usage.last_active = Instant::now();
        usage.answer_bytes += bytes;
        usage.unsent_bytes += bytes;
    }

    fn note_written(&self, bytes: usize) {
        let mut usage = self.usage();
        usage.last_active = Instant::now();
        usage.unsent_bytes = usage.unsent_bytes.saturating_sub(bytes);
        if usage.unsent_bytes == 0 {
            usage.answer_bytes = 0;
        }
    }
}

/// A socket that keeps its [`Meter`] up to date, and fails when the client takes nothing for too long.
pub struct MeteredSocket {
    socket: TcpStream,
    meter: Meter,
    write_timeout: Duration,
    /// Present while a write is blocked.
    write_deadline: Option<Pin<Box<Sleep>>>,
}

impl MeteredSocket {
    pub fn new(socket: TcpStream, meter: Meter, write_timeout: Duration) -> Self {
        Self { socket, meter, write_timeout, write_deadline: None }
    }
}

impl AsyncRead for MeteredSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let result = ready!(Pin::new(&mut self.socket).poll_read(cx, buffer));
        self.meter.usage().last_active = Instant::now();
        Poll::Ready(result)
    }
}

impl AsyncWrite for MeteredSocket {
    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffers: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if let Poll::Ready(written) = Pin::new(&mut self.socket).poll_write_vectored(cx, buffers)? {
            self.write_deadline = None;
            self.meter.note_written(written);
            return Poll::Ready(Ok(written));
        }
        let timeout = self.write_timeout;
        let deadline = self.write_deadline.get_or_insert_with(|| Box::pin(tokio::time::sleep(timeout)));
        deadline.as_mut().poll(cx).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }

    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
