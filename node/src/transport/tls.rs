//! QUIC settings, and mutual TLS against the run's own authority. Nothing here can turn verification off.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use quinn::crypto::rustls::{HandshakeData, QuicClientConfig, QuicServerConfig};
use quinn::{ClientConfig, Connection, EndpointConfig, ServerConfig, TransportConfig, VarInt};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};

use super::MeshConfig;
use crate::NodeId;
use crate::credentials::certified_name;

/// The wire format that this build speaks.
const PROTOCOL: &str = "lsga/2";
/// The earlier one is offered only so that the handshake ends, and both sides can be told what is wrong.
pub(super) const OFFERED_PROTOCOLS: [&str; 2] = [PROTOCOL, "lsga/1"];
/// These two only find a dead peer on an idle link. The watchdog sees to one that has frames or heartbeats.
const KEEP_ALIVE: Duration = Duration::from_secs(5);
const IDLE_TIMEOUT: Duration = Duration::from_secs(12);
/// QUIC hands the kernel up to ten datagrams at once, which must stay below 64 KiB.
const LOOPBACK_MTU: u16 = 6000;
const INITIAL_RTT: Duration = Duration::from_millis(20);
/// Bounds what QUIC buffers for a peer that has stopped reading.
const WINDOW_BYTES: u32 = 1 << 20;

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but it is small and builds anywhere")]
pub(crate) fn crypto_provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub(super) fn configs(
    mesh: &MeshConfig<'_>,
    protocols: &[&str],
) -> Result<(EndpointConfig, ServerConfig, ClientConfig), Box<dyn Error + Send + Sync>> {
    let credentials = mesh.credentials;
    let mut provider = crypto_provider();
    // The provider would choose P-384, whose handshakes cost several times as much.
    Arc::make_mut(&mut provider).kx_groups.retain(|group| group.name() == rustls::NamedGroup::X25519);
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(credentials.authority.as_bytes())?)?;
    let roots = Arc::new(roots);
    let chain = vec![CertificateDer::from_pem_slice(credentials.certificate.as_bytes())?];
    // The parser's own error could quote a line of the key.
    let key =
        PrivateKeyDer::from_pem_slice(credentials.key.as_bytes()).map_err(|_| "the key is not valid PEM")?;

    let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build()?;
    let mut server = rustls::ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(verifier)
        .with_single_cert(chain.clone(), key.clone_key())?;
    server.alpn_protocols = protocols.iter().map(|name| name.as_bytes().to_vec()).collect();
    server.send_tls13_tickets = 0;
    let mut client = rustls::ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_root_certificates(roots)
        .with_client_auth_cert(chain, key)?;
    client.alpn_protocols = protocols.iter().map(|name| name.as_bytes().to_vec()).collect();

    let mut transport = TransportConfig::default();
    transport
        .keep_alive_interval(Some(KEEP_ALIVE))
        .max_idle_timeout(Some(IDLE_TIMEOUT.try_into()?))
        .initial_rtt(INITIAL_RTT)
        .max_concurrent_bidi_streams(VarInt::from_u32(1))
        .max_concurrent_uni_streams(VarInt::from_u32(0))
        .datagram_receive_buffer_size(None)
        .stream_receive_window(VarInt::from_u32(WINDOW_BYTES))
        .send_window(WINDOW_BYTES.into())
        .enable_segmentation_offload(mesh.gso);
    let mut endpoint = EndpointConfig::default();
    if mesh.listen.ip().is_loopback() {
        endpoint.max_udp_payload_size(LOOPBACK_MTU)?;
        transport.initial_mtu(LOOPBACK_MTU).mtu_discovery_config(None);
    }
    let transport = Arc::new(transport);
    let mut server = ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(server)?));
    server.transport_config(transport.clone());
    let mut client = ClientConfig::new(Arc::new(QuicClientConfig::try_from(client)?));
    client.transport_config(transport);
    Ok((endpoint, server, client))
}

/// Why the two sides of a connection cannot talk, if they have different wire formats.
pub(super) fn version_mismatch(connection: &Connection) -> Option<String> {
    let agreed = connection.handshake_data()?.downcast::<HandshakeData>().ok()?.protocol?;
    (agreed != PROTOCOL.as_bytes()).then(|| {
        let agreed = agreed.escape_ascii();
        format!("one side speaks the wire format {agreed} and the other {PROTOCOL}; upgrade every member")
    })
}

/// Which of `members` the verified certificate of a connection names.
pub(super) fn identify(connection: &Connection, members: &[NodeId]) -> Option<NodeId> {
    let chain = connection.peer_identity()?.downcast::<Vec<CertificateDer<'static>>>().ok()?;
    let certificate = ParsedCertificate::try_from(chain.first()?).ok()?;
    members.iter().copied().find(|&member| {
        let name = ServerName::try_from(certified_name(member));
        name.is_ok_and(|name| rustls::client::verify_server_name(&certificate, &name).is_ok())
    })
}
