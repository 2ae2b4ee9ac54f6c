//! The real [`Network`]: one authenticated QUIC connection to each peer, with one stream of frames.

mod connect;
mod faults;
mod inbox;
mod socket;
mod stream;
mod tls;
mod watchdog;

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use connect::{Dialler, Established, Target};
pub use faults::fate;
use faults::{Faults, FaultySocket, canonical};
use inbox::{Inbox, Input};
use quinn::{Connection, Endpoint, TokioRuntime, VarInt};
use socket::Socket;
use stream::{Ending, FrameReader, FrameWriter};
pub(crate) use tls::crypto_provider;
use tokio::sync::watch;
use tokio::task::JoinSet;
use watchdog::Watchdog;
pub use watchdog::{SILENCE_LIMIT, SILENCE_NOTICE};

use crate::NodeId;
use crate::credentials::Credentials;
use crate::wire::{LinkFault, Network};

const CLOSED: VarInt = VarInt::from_u32(0);
/// The closing reason is then meant for a person.
const REFUSED: VarInt = VarInt::from_u32(1);
/// Two connections in opposite directions within this time, and a few round trips, are dials that crossed.
const CROSSING: Duration = Duration::from_millis(200);

/// What a [`Mesh`] is made from.
pub struct MeshConfig<'a> {
    /// This member.
    pub id: NodeId,
    /// Its name, for its peers' logs.
    pub name: &'a str,
    /// Its key and certificates.
    pub credentials: &'a Credentials,
    /// The UDP address to bind.
    pub listen: SocketAddr,
    /// The only members that may connect, with their names for logs.
    pub peers: Vec<(NodeId, String)>,
    /// The largest frame that is accepted.
    pub frame_bytes: usize,
    /// Whether to send several datagrams in one system call.
    pub gso: bool,
}

/// What has happened on a connection.
#[derive(Debug, PartialEq, Eq)]
pub enum MeshEvent {
    /// Replaces any earlier connection, of which no more frames will come.
    Connected(NodeId, SocketAddr),
    /// One whole frame has come from this peer.
    Frame(NodeId, Vec<u8>),
    /// The connection to this peer has ended.
    Disconnected(NodeId),
    /// A connection that had no room has some again.
    Room,
    /// [`Mesh::is_silent`] has changed for this peer.
    Silence(NodeId),
}

struct Link {
    dialled: bool,
    since: Instant,
    connection: Connection,
    reader: FrameReader,
    writer: FrameWriter,
    watchdog: Watchdog,
}

struct Peer {
    name: String,
    target: watch::Sender<Target>,
    link: Option<Link>,
}

/// One member's QUIC connections, at most one to each peer, each redialled until it is up.
pub struct Mesh {
    id: NodeId,
    name: String,
    endpoint: Endpoint,
    peers: BTreeMap<NodeId, Peer>,
    faults: Arc<Faults>,
    frame_bytes: usize,
    inbox: Inbox,
    unflushed: Vec<NodeId>,
    closed_here: VecDeque<NodeId>,
    _tasks: JoinSet<()>,
}

impl Mesh {
    /// Opens the socket, and begins to accept.
    pub fn bind(config: MeshConfig<'_>) -> io::Result<Self> {
        let (settings, server, client) = tls::configs(&config, &tls::OFFERED_PROTOCOLS)
            .map_err(|error| io::Error::other(format!("the credentials cannot be used: {error}")))?;
        let faults = Arc::new(Faults::default());
        let socket = FaultySocket::new(Socket::bind(config.listen)?, faults.clone());
        let runtime = Arc::new(TokioRuntime);
        let mut endpoint =
            Endpoint::new_with_abstract_socket(settings, Some(server), Arc::new(socket), runtime)?;
        endpoint.set_default_client_config(client);

        let inbox = Inbox::default();
        let mut tasks = JoinSet::new();
        let members = config.peers.iter().map(|&(peer, _)| peer).collect();
        tasks.spawn(connect::accept(endpoint.clone(), members, inbox.clone()));
        let mut peers = BTreeMap::new();
        for (peer, name) in config.peers {
            let (target, watched) = watch::channel(Target::default());
            let (endpoint, faults, inbox) = (endpoint.clone(), faults.clone(), inbox.clone());
            tasks.spawn(Dialler { endpoint, peer, peer_name: name.clone(), faults, inbox }.run(watched));
            peers.insert(peer, Peer { name, target, link: None });
        }
        Ok(Self {
            id: config.id,
            name: config.name.to_owned(),
            frame_bytes: config.frame_bytes,
            unflushed: Vec::new(),
            closed_here: VecDeque::new(),
            _tasks: tasks,
            endpoint,
            peers,
            faults,
            inbox,
        })
    }

    /// The address that was bound.
    pub fn local_address(&self) -> io::Result<SocketAddr> {
        self.endpoint.local_addr()
    }

    /// Keeps dialling `address`, a `host:port`, whenever there is no connection to `peer`.
    pub fn set_address(&mut self, peer: NodeId, address: String, dial_now: bool) {
        if let Ok(address) = address.parse() {
            self.faults.learn(address, peer);
        }
        if let Some(peer) = self.peers.get(&peer) {
            // The peer's own dial may have come before the news of its address.
            let dial_now = dial_now || peer.link.is_some();
            peer.target.send_modify(|target| (target.address, target.dial_now) = (Some(address), dial_now));
        }
    }

    /// Replaces the faults that are injected into datagrams.
    pub fn set_faults(&self, faults: Vec<LinkFault>) {
        self.faults.set(faults);
    }

    /// The next event, if one is ready.
    pub fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<MeshEvent> {
        if let Some(peer) = self.closed_here.pop_front() {
            return Poll::Ready(MeshEvent::Disconnected(peer));
        }
        let waiting = self.unflushed.len();
        self.unflushed.retain(|peer| {
            let link = self.peers.get_mut(peer).and_then(|peer| peer.link.as_mut());
            link.is_some_and(|link| link.writer.poll_flush(cx).is_pending())
        });
        if self.unflushed.len() < waiting {
            return Poll::Ready(MeshEvent::Room);
        }
        loop {
            let event = match ready!(self.inbox.poll_pop(cx)) {
                Input::Established(established) => self.adopt(*established),
                Input::Readable(peer) => self.read(peer),
                Input::Silence(peer) => Some(MeshEvent::Silence(peer)),
            };
            if let Some(event) = event {
                return Poll::Ready(event);
            }
        }
    }

    /// Waits for the next event.
    pub async fn event(&mut self) -> MeshEvent {
        std::future::poll_fn(|cx| self.poll_event(cx)).await
    }

    /// Whether `peer` has a connection, and has not acknowledged what was last sent on it.
    pub fn is_silent(&self, peer: NodeId) -> bool {
        self.link(peer).is_some_and(|link| link.watchdog.is_silent())
    }

    /// Gives `peer` something to acknowledge: an empty frame, which its mesh drops.
    pub fn send_heartbeat(&mut self, peer: NodeId) {
        if self.has_room(peer) {
            self.send(peer, &[]);
        }
    }

    fn link(&self, peer: NodeId) -> Option<&Link> {
        self.peers.get(&peer)?.link.as_ref()
    }

    fn read(&mut self, id: NodeId) -> Option<MeshEvent> {
        let Peer { name, link, .. } = self.peers.get_mut(&id)?;
        let Poll::Ready(read) = link.as_mut()?.reader.poll_frame() else { return None };
        match read {
            Ok(frame) => {
                // It may have more, but the other peers get their turn first.
                self.inbox.push(Input::Readable(id));
                return (!frame.is_empty()).then_some(MeshEvent::Frame(id, frame));
            }
            Err(Ending::Lost(cause)) => tracing::info!(node = self.name, peer = name, "link down: {cause}"),
            Err(Ending::RefusedByPeer(reason)) => {
                tracing::warn!(node = self.name, peer = name, "refused by the peer: {reason}")
            }
            Err(Ending::Oversized(bytes)) => {
                self.close(id, &format!("a frame of {bytes} bytes is over the limit"));
                return self.closed_here.pop_back().map(MeshEvent::Disconnected);
            }
        }
        self.unlink(id, CLOSED, "").then_some(MeshEvent::Disconnected(id))
    }

    /// A new connection means that the peer has lost the old one, unless two dials crossed. Then both
    /// sides keep the one that the lower id dialled.
    fn adopt(&mut self, new: Established) -> Option<MeshEvent> {
        let Established { peer: id, dialled, connection, streams: (send, receive) } = new;
        let address = canonical(connection.remote_address());
        let beats_new = |old: &Link| {
            old.dialled != dialled
                && old.dialled == (self.id < id)
                && canonical(old.connection.remote_address()) == address
                && old.since.elapsed() < CROSSING + connection.rtt() * 4
        };
        if self.link(id).is_some_and(beats_new) {
            connection.close(CLOSED, b"dials crossed");
            return None;
        }
        self.unlink(id, CLOSED, "replaced");
        self.faults.learn(address, id);
        let peer = self.peers.get_mut(&id)?;
        let reader = FrameReader::new(receive, self.inbox.waker_for(id, Input::Readable), self.frame_bytes);
        let writer = FrameWriter::new(send);
        let on_silence = self.inbox.waker_for(id, Input::Silence);
        let watchdog = Watchdog::start(connection.clone(), peer.target.clone(), on_silence);
        peer.link = Some(Link { dialled, since: Instant::now(), connection, reader, writer, watchdog });
        self.inbox.push(Input::Readable(id));
        peer.target.send_modify(|target| (target.linked, target.dial_now) = (true, true));
        tracing::info!(node = self.name, peer = peer.name, %address, "link up");
        Some(MeshEvent::Connected(id, address))
    }

    fn unlink(&mut self, peer: NodeId, code: VarInt, reason: &str) -> bool {
        let Some(peer) = self.peers.get_mut(&peer) else { return false };
        let Some(link) = peer.link.take() else { return false };
        link.connection.close(code, reason.as_bytes());
        peer.target.send_modify(|target| target.linked = false);
        true
    }

    /// Forgets the connection to a peer that is known to be dead, and its address.
    pub fn forget(&mut self, peer: NodeId) {
        self.unlink(peer, CLOSED, "");
        if let Some(peer) = self.peers.get(&peer) {
            peer.target.send_modify(|target| target.address = None);
        }
    }

    /// Tells the peers, so that they need not wait for a timeout. A `refusal` shows in their logs.
    pub async fn shut_down(self, refusal: Option<&str>) {
        self.endpoint
            .close(if refusal.is_some() { REFUSED } else { CLOSED }, refusal.unwrap_or("").as_bytes());
        _ = tokio::time::timeout(Duration::from_millis(50), self.endpoint.wait_idle()).await;
    }
}

impl Network for Mesh {
    fn send(&mut self, to: NodeId, frame: &[u8]) {
        let Some(link) = self.peers.get_mut(&to).and_then(|peer| peer.link.as_mut()) else { return };
        link.writer.write(frame);
        link.watchdog.note_send();
        if !link.writer.is_flushed() && !self.unflushed.contains(&to) {
            self.unflushed.push(to);
        }
    }

    fn has_room(&self, to: NodeId) -> bool {
        self.link(to).is_some_and(|link| link.writer.is_flushed())
    }

    fn close(&mut self, peer: NodeId, reason: &str) {
        if self.unlink(peer, REFUSED, reason) {
            tracing::warn!(
                node = self.name,
                peer = self.peers[&peer].name,
                "closed a connection: {}",
                reason.escape_debug()
            );
            self.closed_here.push_back(peer);
        }
    }
}
