//! Frames on a QUIC stream: a length of 4 bytes, little-endian, and then that many bytes.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use quinn::{ConnectionError, ReadError, RecvStream, SendStream};
use tokio::sync::mpsc;

use super::{Input, REFUSED};
use crate::NodeId;

const LENGTH_BYTES: usize = 4;

/// Why a connection ended.
#[derive(Debug)]
pub(super) enum Ending {
    Lost(String),
    RefusedByPeer(String),
    Oversized(usize),
}

pub(super) async fn read_frames(
    mut stream: RecvStream,
    peer: NodeId,
    serial: u64,
    limit_bytes: usize,
    inputs: mpsc::Sender<Input>,
) {
    let mut buffer = Vec::new();
    let ending = 'reading: loop {
        match stream.read_chunk(usize::MAX, true).await {
            Ok(Some(chunk)) => buffer.extend_from_slice(&chunk.bytes),
            Ok(None) => break Ending::Lost("the peer ended its stream".into()),
            Err(ReadError::ConnectionLost(ConnectionError::ApplicationClosed(close)))
                if close.error_code == REFUSED =>
            {
                break Ending::RefusedByPeer(close.reason.escape_ascii().to_string());
            }
            Err(ReadError::ConnectionLost(error)) => break Ending::Lost(error.to_string()),
            Err(error) => break Ending::Lost(error.to_string()),
        }
        let mut used = 0;
        while let Some((length, rest)) = buffer[used..].split_first_chunk() {
            let length = u32::from_le_bytes(*length) as usize;
            if length > limit_bytes {
                break 'reading Ending::Oversized(length);
            }
            let Some(frame) = rest.get(..length) else { break };
            used += LENGTH_BYTES + length;
            if inputs.send(Input::Frame { peer, serial, frame: frame.to_vec() }).await.is_err() {
                return;
            }
        }
        buffer.drain(..used);
    };
    _ = inputs.send(Input::Ended { peer, serial, ending }).await;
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
            match std::task::ready!(Pin::new(&mut self.stream).poll_write(cx, &self.unwritten)) {
                Ok(written) => drop(self.unwritten.drain(..written)),
                // The reader reports the end of the connection.
                Err(_) => self.unwritten.clear(),
            }
        }
        Poll::Ready(())
    }
}
