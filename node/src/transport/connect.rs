//! Making connections. Both sides dial while they have none, so whichever restarts, or moves to a new
//! address, restores the link at once.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use quinn::{Connecting, Connection, ConnectionError, Endpoint, RecvStream, SendStream, TransportErrorCode};
use rustls::AlertDescription;
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::faults::Faults;
use super::inbox::{Inbox, Input};
use super::tls;
use crate::NodeId;
use crate::credentials::certified_name;

/// QUIC backs off between its own retries, so fresh attempts are what ends a partition promptly.
const ATTEMPT_INTERVAL: Duration = Duration::from_millis(400);
/// Older attempts go on meanwhile, for links whose round trip is longer than the interval.
const ATTEMPT_LIFE: Duration = Duration::from_secs(4);
const HANDSHAKE_LIFE: Duration = Duration::from_secs(10);
/// How long to leave the first move to a peer that is expected to dial.
const PEERS_HEAD_START: Duration = Duration::from_secs(1);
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
        let members = members.clone();
        let inbox = inbox.clone();
        let address = incoming.remote_address();
        let handshake = async move {
            let connection = incoming.await?;
            let Some(peer) = tls::identify(&connection, &members) else {
                tracing::warn!(%address, "refused a member of the run that has no channel to this one");
                connection.close(super::REFUSED, b"the plan has no channel between the two sides");
                return Ok(());
            };
            if let Some(mismatch) = tls::version_mismatch(&connection) {
                // This side dials too, and warns then.
                connection.close(super::REFUSED, mismatch.as_bytes());
                return Ok(());
            }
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
                if is_stray_packet(error.code, &error.reason) {
                    tracing::debug!(%address, "dropped a packet of a dial that was given up");
                } else {
                    tracing::info!(%address, "refused a connection: {error}");
                }
            }
        });
    }
}

/// A late packet of an abandoned dial looks like a new dial, whose keys then do not fit. Those keys are
/// public, so quinn's words for this say nothing of anyone's certificate.
fn is_stray_packet(code: TransportErrorCode, reason: &str) -> bool {
    code == TransportErrorCode::PROTOCOL_VIOLATION && reason == "authentication failed"
}

enum DialError {
    /// The peer speaks another wire format, which a person has to mend.
    Version(String),
    Other(ConnectionError),
}

impl From<ConnectionError> for DialError {
    fn from(error: ConnectionError) -> Self {
        let no_common_protocol = TransportErrorCode::crypto(AlertDescription::NoApplicationProtocol.into());
        match error {
            ConnectionError::ConnectionClosed(close) if close.error_code == no_common_protocol => {
                Self::Version(
                    "it speaks a wire format that this lsga does not know; upgrade every member".into(),
                )
            }
            error => Self::Other(error),
        }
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
                    sleep(PEERS_HEAD_START).await;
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
                    let peer = &self.peer_name;
                    match error {
                        DialError::Version(cause) => tracing::warn!(peer, address, "cannot connect: {cause}"),
                        DialError::Other(cause) => tracing::info!(peer, address, "cannot connect: {cause}"),
                    }
                }
                _ => {}
            }
            // Paces a peer that keeps refusing, and parts two sides that keep crossing.
            sleep(ATTEMPT_INTERVAL.mul_f64(0.25 + fastrand::f64() / 2.0)).await;
        }
    }

    async fn finish(&self, answer: Result<Connecting, ConnectionError>) -> Result<Established, DialError> {
        let connection = answer?.await?;
        if let Some(mismatch) = tls::version_mismatch(&connection) {
            connection.close(super::REFUSED, mismatch.as_bytes());
            return Err(DialError::Version(mismatch));
        }
        let streams = connection.open_bi().await?;
        Ok(Established { peer: self.peer, dialled: true, connection, streams })
    }

    /// Looks the name up afresh for every attempt, since the peer may have moved.
    async fn first_answer(&self, address: &str) -> Result<Connecting, ConnectionError> {
        let mut attempts = JoinSet::new();
        let mut lookup: Option<JoinHandle<_>> = None;
        let mut found: Vec<SocketAddr> = Vec::new();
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::credentials::{Authority, Credentials};
    use crate::transport::MeshConfig;

    fn endpoint(id: NodeId, credentials: &Credentials, protocols: &[&str]) -> Endpoint {
        let listen = "127.0.0.1:0".parse().unwrap();
        let config =
            MeshConfig { id, name: "", credentials, listen, peers: Vec::new(), frame_bytes: 0, gso: true };
        let (_, server, client) = tls::configs(&config, protocols).unwrap();
        let mut endpoint = Endpoint::server(server, listen).unwrap();
        endpoint.set_default_client_config(client);
        endpoint
    }

    #[tokio::test]
    async fn a_member_of_another_wire_version_is_refused_by_name() {
        let authority = Authority::new("run").unwrap();
        let [own, other] = [0, 1].map(|id| authority.issue(NodeId(id)).unwrap());
        for (protocol, words) in [("lsga/1", "lsga/1 and the other lsga/2"), ("lsga/99", "does not know")] {
            let peer = endpoint(NodeId(1), &other, &[protocol]);
            let address = peer.local_addr().unwrap().to_string();
            tokio::spawn(async move {
                while let Some(incoming) = peer.accept().await {
                    if let Ok(connection) = incoming.await {
                        connection.closed().await;
                    }
                }
            });
            let dialler = Dialler {
                endpoint: endpoint(NodeId(0), &own, &tls::OFFERED_PROTOCOLS),
                peer: NodeId(1),
                peer_name: String::new(),
                faults: Arc::default(),
                inbox: Inbox::default(),
            };
            let refusal = dialler.finish(dialler.first_answer(&address).await).await.err();
            assert!(
                matches!(refusal, Some(DialError::Version(cause)) if cause.contains(words)),
                "{protocol}"
            );
        }
    }
}
