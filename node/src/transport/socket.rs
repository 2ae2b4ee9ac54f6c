//! The UDP socket under QUIC. It makes two system calls fewer for each hop than quinn's own, which pays
//! for the journal's write.
//!
//! It does not listen for writability, which the kernel would announce after every datagram sent. And it
//! takes a short read for an empty queue, instead of reading again to be told so.

use std::io::{self, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use quinn::udp::{RecvMeta, Transmit, UdpSocketState};
use quinn::{AsyncUdpSocket, UdpPoller};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::time::Sleep;

const READS_AT_ONCE: usize = 8;
const RECEIVE_BUFFER_BYTES: usize = 2 << 20;
const FULL_BUFFER_WAIT: Duration = Duration::from_millis(1);

#[derive(Debug)]
pub(super) struct Socket {
    io: AsyncFd<UdpSocket>,
    state: UdpSocketState,
    /// How often a send has found the buffer full.
    refusals: AtomicU64,
}

impl Socket {
    /// Listening on all IPv6 addresses takes in IPv4 as well, and falls back to it on a host without IPv6.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = crate::shell::listen::udp(address)
            .map_err(|error| io::Error::new(error.kind(), format!("cannot listen on {address}: {error}")))?;
        let state = UdpSocketState::new((&socket).into())?;
        // Room for the reports that come while a batch is merged. The system may grant less.
        _ = state.set_recv_buffer_size((&socket).into(), RECEIVE_BUFFER_BYTES);
        // SAFETY: the socket owns its descriptor and moves in here, and nothing gets to replace it.
        #[expect(unsafe_code)]
        let io = unsafe { AsyncFd::register_with_interest(socket, Interest::READABLE) }?;
        Ok(Self { io, state, refusals: AtomicU64::new(0) })
    }
}

impl AsyncUdpSocket for Socket {
    fn try_send(&self, transmit: &Transmit<'_>) -> io::Result<()> {
        let sent = self.state.send(self.io.get_ref().into(), transmit);
        sent.inspect_err(|_| _ = self.refusals.fetch_add(1, Ordering::Relaxed))
    }

    fn poll_recv(
        &self,
        cx: &mut Context<'_>,
        buffers: &mut [IoSliceMut<'_>],
        received: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let room = buffers.len().min(READS_AT_ONCE);
        loop {
            let mut readiness = ready!(self.io.poll_read_ready(cx))?;
            match self.state.recv(self.io.get_ref().into(), &mut buffers[..room], &mut received[..room]) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => readiness.clear_ready(),
                // An error that the network reported for an earlier datagram is QUIC's to notice.
                Err(_) => {}
                Ok(count) => {
                    // Elsewhere, one call reads one datagram however many wait.
                    if count < room && cfg!(target_os = "linux") {
                        readiness.clear_ready();
                    }
                    return Poll::Ready(Ok(count));
                }
            }
        }
    }

    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(Backoff { refusals: self.refusals.load(Ordering::Relaxed), socket: self, wait: None })
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.io.get_ref().local_addr()
    }

    fn max_transmit_segments(&self) -> usize {
        self.state.max_gso_segments()
    }

    fn max_receive_segments(&self) -> usize {
        self.state.gro_segments()
    }

    fn may_fragment(&self) -> bool {
        self.state.may_fragment()
    }
}

/// Takes the socket for writable, except for a moment after it was found full.
#[derive(Debug)]
struct Backoff {
    socket: Arc<Socket>,
    refusals: u64,
    wait: Option<Pin<Box<Sleep>>>,
}

impl UdpPoller for Backoff {
    fn poll_writable(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let refusals = self.socket.refusals.load(Ordering::Relaxed);
        if refusals != self.refusals {
            ready!(
                self.wait
                    .get_or_insert_with(|| Box::pin(tokio::time::sleep(FULL_BUFFER_WAIT)))
                    .as_mut()
                    .poll(cx)
            );
            self.refusals = refusals;
            self.wait = None;
        }
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;
    use std::net::Ipv4Addr;

    use super::*;

    #[tokio::test]
    async fn no_datagram_is_left_unread_whatever_the_size_of_a_burst() {
        let socket = Socket::bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
        let destination = socket.local_addr().unwrap();
        let mut storage = [[0; 16]; READS_AT_ONCE * 2];
        let mut buffers = storage.each_mut().map(|buffer| IoSliceMut::new(buffer));
        for burst in 1..=READS_AT_ONCE * 3 {
            let datagram =
                Transmit { destination, ecn: None, contents: b"token", segment_size: None, src_ip: None };
            (0..burst).for_each(|_| socket.try_send(&datagram).unwrap());
            let (mut unread, mut received) = (burst, [RecvMeta::default(); READS_AT_ONCE * 2]);
            while unread > 0 {
                let read = poll_fn(|cx| socket.poll_recv(cx, &mut buffers, &mut received));
                unread -= tokio::time::timeout(Duration::from_secs(60), read).await.unwrap().unwrap();
            }
        }
    }
}
