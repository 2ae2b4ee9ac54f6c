//! Injected faults on the UDP datagrams under QUIC.

use std::collections::HashMap;
use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use quinn::udp::{RecvMeta, Transmit};
use quinn::{AsyncUdpSocket, UdpPoller};
use tokio::sync::Semaphore;

use super::socket::Socket;
use crate::NodeId;
use crate::wire::{Effect, LinkFault};

/// Past this many, delayed datagrams are dropped, as by a router whose queue is full.
const DELAYED_DATAGRAMS: usize = 8192;
const ADDRESSES_PER_PEER: usize = 4;

/// What becomes of one datagram: how many copies go out, and how late.
pub fn fate(effects: impl Iterator<Item = Effect>, rng: &mut fastrand::Rng) -> (usize, Duration) {
    let (mut copies, mut lateness) = (1, Duration::ZERO);
    for effect in effects {
        match effect {
            Effect::Block => copies = 0,
            Effect::Lose { rate } if rng.f64() < rate => copies = 0,
            Effect::Duplicate { rate } if rng.f64() < rate => copies = (copies * 2).min(4),
            Effect::Reorder { rate, delay } if rng.f64() < rate => lateness = lateness.saturating_add(delay),
            Effect::Delay { delay, jitter } => {
                let extra = Duration::try_from_secs_f64(jitter.as_secs_f64() * rng.f64()).unwrap_or(jitter);
                lateness = lateness.saturating_add(delay).saturating_add(extra);
            }
            _ => {}
        }
    }
    (copies, lateness)
}

#[derive(Debug, Default)]
struct Rules {
    faults: Vec<LinkFault>,
    set_at: Option<Instant>,
    addresses: HashMap<NodeId, Vec<SocketAddr>>,
}

impl Rules {
    fn effects(&self, address: SocketAddr) -> impl Iterator<Item = Effect> {
        let (age, address) = (self.set_at.map_or(Duration::MAX, |time| time.elapsed()), canonical(address));
        let is_there =
            move |peer: &NodeId| self.addresses.get(peer).is_some_and(|known| known.contains(&address));
        let applies = move |fault: &&LinkFault| age < fault.remaining && fault.peers.iter().any(is_there);
        self.faults.iter().filter(applies).map(|fault| fault.effect)
    }
}

/// A dual-stack socket spells IPv4 addresses as IPv6.
pub(super) fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

#[derive(Debug, Default)]
pub(super) struct Faults {
    /// Spares the usual case a lock.
    any: AtomicBool,
    rules: Mutex<Rules>,
}

impl Faults {
    fn rules(&self) -> MutexGuard<'_, Rules> {
        self.rules.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn set(&self, faults: Vec<LinkFault>) {
        self.any.store(!faults.is_empty(), Ordering::Relaxed);
        let mut rules = self.rules();
        rules.faults = faults;
        rules.set_at = Some(Instant::now());
    }

    /// Faults name peers, and datagrams addresses.
    pub fn learn(&self, address: SocketAddr, peer: NodeId) {
        let mut rules = self.rules();
        let known = rules.addresses.entry(peer).or_default();
        known.retain(|&other| other != canonical(address));
        known.insert(0, canonical(address));
        known.truncate(ADDRESSES_PER_PEER);
    }
}

#[derive(Debug)]
pub(super) struct FaultySocket {
    inner: Arc<Socket>,
    faults: Arc<Faults>,
    queue_room: Arc<Semaphore>,
}

impl FaultySocket {
    pub fn new(inner: Socket, faults: Arc<Faults>) -> Self {
        Self { inner: Arc::new(inner), faults, queue_room: Arc::new(Semaphore::new(DELAYED_DATAGRAMS)) }
    }

    fn send_late(&self, datagram: &Transmit<'_>, lateness: Duration) {
        let Ok(room) = self.queue_room.clone().try_acquire_owned() else { return };
        let Transmit { destination, ecn, src_ip, .. } = *datagram;
        let (socket, contents) = (self.inner.clone(), datagram.contents.to_vec());
        tokio::spawn(async move {
            tokio::time::sleep(lateness).await;
            _ = socket.try_send(&Transmit {
                destination,
                ecn,
                contents: &contents,
                segment_size: None,
                src_ip,
            });
            drop(room);
        });
    }
}

impl AsyncUdpSocket for FaultySocket {
    fn try_send(&self, transmit: &Transmit<'_>) -> io::Result<()> {
        if !self.faults.any.load(Ordering::Relaxed) {
            return self.inner.try_send(transmit);
        }
        let effects: Vec<Effect> = self.faults.rules().effects(transmit.destination).collect();
        if effects.is_empty() {
            return self.inner.try_send(transmit);
        }
        let mut rng = fastrand::Rng::new();
        for contents in transmit.contents.chunks(transmit.segment_size.unwrap_or(usize::MAX)) {
            let datagram = Transmit { contents, segment_size: None, ..*transmit };
            let (copies, lateness) = fate(effects.iter().copied(), &mut rng);
            for _ in 0..copies {
                // A full socket buffer is one more loss.
                if lateness.is_zero() {
                    _ = self.inner.try_send(&datagram)
                } else {
                    self.send_late(&datagram, lateness)
                }
            }
        }
        Ok(())
    }

    fn poll_recv(
        &self,
        cx: &mut Context<'_>,
        buffers: &mut [IoSliceMut<'_>],
        received: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let count = ready!(self.inner.poll_recv(cx, buffers, received))?;
        if self.faults.any.load(Ordering::Relaxed) {
            let rules = self.faults.rules();
            for datagram in &mut received[..count] {
                if rules.effects(datagram.addr).any(|effect| effect == Effect::DropIncoming) {
                    datagram.len = 0;
                }
            }
        }
        Poll::Ready(Ok(count))
    }

    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        self.inner.clone().create_io_poller()
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.inner.local_addr()
    }

    fn max_transmit_segments(&self) -> usize {
        self.inner.max_transmit_segments()
    }

    fn max_receive_segments(&self) -> usize {
        self.inner.max_receive_segments()
    }

    fn may_fragment(&self) -> bool {
        self.inner.may_fragment()
    }
}
