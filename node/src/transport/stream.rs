//! Frames on a QUIC stream: a length of 4 bytes, little-endian, and then that many bytes.

use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use quinn::{ConnectionError, ReadError, RecvStream, SendStream};

use super::REFUSED;

const LENGTH_BYTES: usize = 4;
const FIRST_BUFFER_BYTES: usize = 1024;

/// Why a connection ended.
#[derive(Debug)]
pub(super) enum Ending {
    Lost(String),
    RefusedByPeer(String),
    Oversized(usize),
}

pub(super) struct FrameReader {
    stream: RecvStream,
    waker: Waker,
    limit_bytes: usize,
    buffer: Vec<u8>,
    /// The part of the buffer that is read and not yet handed on.
    unread: Range<usize>,
}

impl FrameReader {
    pub fn new(stream: RecvStream, waker: Waker, limit_bytes: usize) -> Self {
        Self { stream, waker, limit_bytes, buffer: vec![0; FIRST_BUFFER_BYTES], unread: 0..0 }
    }

    /// When there is no whole frame yet, its waker is woken once there may be.
    pub fn poll_frame(&mut self) -> Poll<Result<Vec<u8>, Ending>> {
        loop {
            if let Some((length, rest)) = self.buffer[self.unread.clone()].split_first_chunk() {
                let length = u32::from_le_bytes(*length) as usize;
                if length > self.limit_bytes {
                    return Poll::Ready(Err(Ending::Oversized(length)));
                }
                if let Some(frame) = rest.get(..length) {
                    self.unread.start += LENGTH_BYTES + length;
                    return Poll::Ready(Ok(frame.to_vec()));
                }
            }
            if self.unread.start > 0 {
                self.buffer.copy_within(self.unread.clone(), 0);
                self.unread = 0..self.unread.len();
            }
            if self.unread.end == self.buffer.len() {
                self.buffer.resize(self.buffer.len() * 2, 0);
            }
            let room = &mut self.buffer[self.unread.end..];
            match ready!(self.stream.poll_read(&mut Context::from_waker(&self.waker), room)) {
                Ok(0) => return Poll::Ready(Err(Ending::Lost("the peer ended its stream".into()))),
                Ok(read) => self.unread.end += read,
                Err(error) => return Poll::Ready(Err(error.into())),
            }
        }
    }
}

impl From<ReadError> for Ending {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::ConnectionLost(ConnectionError::ApplicationClosed(close))
                if close.error_code == REFUSED =>
            {
                Self::RefusedByPeer(close.reason.escape_ascii().to_string())
            }
            ReadError::ConnectionLost(ConnectionError::LocallyClosed) => Self::Lost("it fell silent".into()),
            ReadError::ConnectionLost(error) => Self::Lost(error.to_string()),
            error => Self::Lost(error.to_string()),
        }
    }
}

/// Writes without a task of its own, so that a token leaves in the turn that fired it.
pub(super) struct FrameWriter {
    stream: SendStream,
    unwritten: Vec<u8>,
}

impl FrameWriter {
    pub fn new(stream: SendStream) -> Self {
        Self { stream, unwritten: Vec::new() }
    }

    /// Unless [`FrameWriter::is_flushed`] afterwards, the caller must go on with `poll_flush`.
    pub fn write(&mut self, frame: &[u8]) {
        let was_flushed = self.is_flushed();
        self.unwritten.extend_from_slice(&u32::try_from(frame.len()).unwrap_or(u32::MAX).to_le_bytes());
        self.unwritten.extend_from_slice(frame);
        if was_flushed {
            _ = self.poll_flush(&mut Context::from_waker(Waker::noop()));
        }
    }

    pub fn is_flushed(&self) -> bool {
        self.unwritten.is_empty()
    }

    pub fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while !self.is_flushed() {
            match ready!(Pin::new(&mut self.stream).poll_write(cx, &self.unwritten)) {
                Ok(written) => drop(self.unwritten.drain(..written)),
                // The reader reports the end of the connection.
                Err(_) => self.unwritten.clear(),
            }
        }
        Poll::Ready(())
    }
}
