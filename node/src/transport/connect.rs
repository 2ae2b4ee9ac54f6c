//! Making connections. Both sides dial while they have none, so whichever restarts, or moves to a new
//! address, restores the link at once.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use quinn::{Connecting, Connection, ConnectionError, Endpoint, RecvStream, SendStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::faults::Faults;
use super::inbox::{Inbox, Input};
use super::tls;
use crate::NodeId;
use crate::credentials::certified_name;

/// QUIC backs off between its own retries, so fresh attempts are what ends a partition promptly.
pub const ATTEMPT_INTERVAL: Duration = Duration::from_millis(400);
/// Older attempts go on meanwhile, for links whose round trip is longer than the interval.
const ATTEMPT_LIFE: Duration = Duration::from_secs(4);
const HANDSHAKE_LIFE: Duration = Duration::from_secs(10);
/// How long to leave the first move to a peer that is expected to dial.
const COURTESY: Duration = Duration::from_secs(1);
const WARNING_INTERVAL: Duration = Duration::from_secs(30);

pub(super) struct Established {
    pub peer: NodeId,
    pub dialled: bool,
    pub connection: Connection,
    pub streams: (SendStream, RecvStream),
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Target {
    /// `host:port`.
    pub address: Option<String>,
    pub dial_now: bool,
    pub linked: bool,
}

pub(super) async fn accept(endpoint: Endpoint, members: Arc<[NodeId]>, inbox: Inbox) {
    while let Some(incoming) = endpoint.accept().await {
        let (members, inbox, address) = (members.clone(), inbox.clone(), incoming.remote_address());
        let handshake = async move {
            let connection = incoming.await?;
            let Some(peer) = tls::identify(&connection, &members) else {
                tracing::warn!(%address, "refused a member of the run that has no channel to this one");
                connection.close(super::REFUSED, b"the plan has no channel between the two sides");
                return Ok(());
            };
            let streams = connection.accept_bi().await?;
            inbox.push(Input::Established(Box::new(Established {
                peer,
                dialled: false,
                connection,
                streams,
            })));
            Ok(())
        };
        tokio::spawn(async move {
            if let Ok(Err(ConnectionError::TransportError(error))) = timeout(HANDSHAKE_LIFE, handshake).await
            {
                tracing::info!(%address, "refused a connection: {error}");
            }
        });
    }
}

pub(super) struct Dialler {
    pub endpoint: Endpoint,
    pub peer: NodeId,
    pub peer_name: String,
    pub faults: Arc<Faults>,
    pub inbox: Inbox,
}

impl Dialler {
    pub async fn run(self, mut target: watch::Receiver<Target>) {
        let mut warned: Option<Instant> = None;
        loop {
            let wanted = target.wait_for(|target| !target.linked && target.address.is_some()).await;
            let Ok(Target { address: Some(address), dial_now, .. }) = wanted.map(|target| target.clone())
            else {
                return;
            };
            let answered = async {
                if !dial_now {
                    sleep(COURTESY).await;
                }
                self.first_answer(&address).await
            };
            // Once the peer has answered, the handshake goes on even if its own dial gets through. If both
            // sides gave theirs up for the other's, neither would be left.
            let answer = tokio::select! {
                answer = answered => answer,
                _ = target.changed() => continue,
            };
            match timeout(HANDSHAKE_LIFE, self.finish(answer)).await {
                Ok(Ok(established)) => self.inbox.push(Input::Established(Box::new(established))),
                Ok(Err(error)) if warned.is_none_or(|time| time.elapsed() > WARNING_INTERVAL) => {
                    warned = Some(Instant::now());
                    tracing::info!(peer = self.peer_name, address, "cannot connect: {error}");
                }
                _ => {}
            }
            // Paces a peer that keeps refusing, and parts two sides that keep crossing.
            sleep(ATTEMPT_INTERVAL.mul_f64(0.25 + fastrand::f64() / 2.0)).await;
        }
    }

    async fn finish(
        &self,
        answer: Result<Connecting, ConnectionError>,
    ) -> Result<Established, ConnectionError> {
        let connection = answer?.await?;
        let streams = connection.open_bi().await?;
        Ok(Established { peer: self.peer, dialled: true, connection, streams })
    }

    /// Looks the name up afresh for every attempt, since the peer may have moved.
    async fn first_answer(&self, address: &str) -> Result<Connecting, ConnectionError> {
        let mut attempts = JoinSet::new();
        let (mut lookup, mut found): (Option<JoinHandle<_>>, Vec<SocketAddr>) = (None, Vec::new());
        loop {
            let round_ends = Instant::now() + ATTEMPT_INTERVAL;
            let looking = lookup.get_or_insert_with(|| tokio::spawn(resolve(address.to_owned())));
            if let Ok(addresses) = timeout(ATTEMPT_INTERVAL / 2, looking).await {
                lookup = None;
                found = addresses.ok().filter(|addresses| !addresses.is_empty()).unwrap_or(found);
            }
            for &address in &found {
                self.faults.learn(address, self.peer);
                // This fails for an IPv6 address on an IPv4 socket; the name may have others.
                if let Ok(mut connecting) = self.endpoint.connect(address, &certified_name(self.peer)) {
                    let answer = async move { connecting.handshake_data().await.map(|_| connecting) };
                    attempts.spawn(timeout(ATTEMPT_LIFE, answer));
                }
            }
            while let Ok(Some(attempt)) = timeout_at(round_ends, attempts.join_next()).await {
                if let Ok(Ok(answer)) = attempt {
                    return answer;
                }
            }
            tokio::time::sleep_until(round_ends).await;
        }
    }
}

async fn resolve(address: String) -> Vec<SocketAddr> {
    tokio::net::lookup_host(address).await.map(Iterator::collect).unwrap_or_default()
}
