//! Bare quinn: one message bouncing on one stream between two processes, with mutual TLS and no journal.

use std::sync::Arc;
use std::time::{Duration, Instant};

use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::{ClientConfig, Endpoint, RecvStream, SendStream, ServerConfig};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::{Outcome, Partner};

/// Both sides use one throwaway certificate, which is also their only root.
fn endpoint(pem: &str) -> Outcome<Endpoint> {
    let (certificate, key) =
        (CertificateDer::from_pem_slice(pem.as_bytes())?, PrivateKeyDer::from_pem_slice(pem.as_bytes())?);
    let mut roots = rustls::RootCertStore::empty();
    roots.add(certificate.clone())?;
    #[allow(deprecated, reason = "lsga uses this provider too")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier = rustls::server::WebPkiClientVerifier::builder_with_provider(
        Arc::new(roots.clone()),
        provider.clone(),
    )
    .build()?;
    let server = rustls::ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(verifier);
    let server = server.with_single_cert(vec![certificate.clone()], key.clone_key())?;
    let client = rustls::ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_client_auth_cert(vec![certificate], key)?;
    let server = ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(server)?));
    let mut endpoint = Endpoint::server(server, "127.0.0.1:0".parse()?)?;
    endpoint.set_default_client_config(ClientConfig::new(Arc::new(QuicClientConfig::try_from(client)?)));
    Ok(endpoint)
}

/// As a task of its own, as lsga's loop is, since waking the main future costs a trip through epoll.
async fn bounce((mut send, mut receive): (SendStream, RecvStream), time: Duration) -> Outcome<f64> {
    let bouncing = tokio::spawn(async move {
        let (began, mut hops, mut token) = (Instant::now(), 0u64, [0; 16]);
        while began.elapsed() < time {
            send.write_all(&token).await.ok()?;
            receive.read_exact(&mut token).await.ok()?;
            hops += 2;
        }
        Some(hops as f64 / began.elapsed().as_secs_f64())
    });
    Ok(bouncing.await?.ok_or("the stream broke")?)
}

#[tokio::main(flavor = "current_thread")]
pub async fn ping(time: Duration) -> Outcome<f64> {
    let made = rcgen::generate_simple_self_signed(["bench".to_owned()])?;
    let pem = made.cert.pem() + &made.signing_key.serialize_pem();
    let endpoint = endpoint(&pem)?;
    let _partner = Partner::start(["quinn-echo", &endpoint.local_addr()?.to_string(), &pem])?;
    let mut streams = endpoint.accept().await.ok_or("no partner came")?.await?.accept_bi().await?;
    // The partner has sent first, and only one message may be under way.
    streams.1.read_exact(&mut [0; 16]).await?;
    bounce(streams, time).await
}

#[tokio::main(flavor = "current_thread")]
pub async fn echo(address: &str, pem: &str) -> Outcome<()> {
    let connection = endpoint(pem)?.connect(address.parse()?, "bench")?.await?;
    bounce(connection.open_bi().await?, Duration::MAX).await.map(drop)
}
