//! Makes the stream that a request is written to: TCP, then a proxy's tunnel, then TLS, as they apply.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, lookup_host};
use tokio_rustls::TlsConnector;

use super::proxy::Proxy;
use super::{AnyError, Server, roots};

/// How long one of a host's addresses is tried while others are left.
const ADDRESS_TIMEOUT: Duration = Duration::from_secs(2);
const TUNNEL_HEAD_BYTES: usize = 16 << 10;

pub(super) trait Duplex: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Duplex for T {}
type Stream<'a> = Box<dyn Duplex + 'a>;

/// Connects to the proxy if there is one, and else to the target.
pub(super) async fn open(target: &Server, proxy: Option<&Proxy>) -> Result<TcpStream, AnyError> {
    match proxy {
        Some(proxy) => {
            dial(proxy.server()).await.map_err(|error| format!("cannot reach the proxy: {error}").into())
        }
        None => Ok(dial(target).await?),
    }
}

async fn resolve(server: &Server) -> io::Result<Vec<SocketAddr>> {
    Ok(lookup_host((server.host.as_str(), server.port)).await?.collect())
}

async fn dial(server: &Server) -> io::Result<TcpStream> {
    let addresses = resolve(server).await?;
    let mut slow = Vec::new();
    let mut result = Err(io::Error::other("the host has no address"));
    for &address in &addresses {
        match tokio::time::timeout(ADDRESS_TIMEOUT, TcpStream::connect(address)).await {
            Ok(connected) => result = connected,
            Err(_) => slow.push(address),
        }
        if result.is_ok() {
            break;
        }
    }
    // A busy server may only need more time.
    let socket =
        if result.is_err() && !slow.is_empty() { TcpStream::connect(&*slow).await? } else { result? };
    socket.set_nodelay(true)?;
    Ok(socket)
}

/// Takes a socket from [`open`] to the point where the request can be sent.
pub(super) async fn negotiate<'a>(
    socket: &'a mut TcpStream,
    target: &Server,
    proxy: Option<&Proxy>,
) -> Result<Stream<'a>, AnyError> {
    let mut stream: Stream<'a> = Box::new(socket);
    match proxy {
        Some(Proxy::Http(proxy)) => {
            stream = secure(stream, proxy).await?;
            if target.uses_tls {
                http_tunnel(&mut stream, proxy, target).await?;
            }
        }
        Some(Proxy::Socks5 { server, resolves_names }) => {
            socks_log_in(&mut stream, server).await?;
            socks_tunnel(&mut stream, target, *resolves_names).await?;
        }
        None => {}
    }
    secure(stream, target).await
}

/// Adds TLS, if the server's URL asks for it.
async fn secure<'a>(stream: Stream<'a>, server: &Server) -> Result<Stream<'a>, AnyError> {
    if !server.uses_tls {
        return Ok(stream);
    }
    let name = ServerName::try_from(server.host.clone())?;
    let connector = TlsConnector::from(roots::client_config().await?);
    Ok(Box::new(connector.connect(name, stream).await?))
}

async fn http_tunnel(stream: &mut Stream<'_>, proxy: &Server, target: &Server) -> Result<(), AnyError> {
    let Server { host, port, .. } = target;
    let address = if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") };
    let mut request = format!("CONNECT {address} HTTP/1.1\r\nHost: {address}\r\n");
    if let Some(credentials) = proxy.basic_credentials() {
        request += &format!("Proxy-Authorization: {credentials}\r\n");
    }
    request += "\r\n";
    stream.write_all(request.as_bytes()).await?;
    stream.flush().await?;
    // Byte by byte, since what follows the head is the target's.
    let mut head = Vec::new();
    while !head.ends_with(b"\n\r\n") && !head.ends_with(b"\n\n") {
        if head.len() == TUNNEL_HEAD_BYTES {
            return Err("the proxy's answer is too long".into());
        }
        head.push(stream.read_u8().await.map_err(|error| format!("the proxy gave no answer: {error}"))?);
    }
    let status = String::from_utf8_lossy(&head).split_whitespace().nth(1).and_then(|code| code.parse().ok());
    match status {
        Some(200..300u16) => Ok(()),
        Some(status) => Err(format!("the proxy refused the tunnel with {status}").into()),
        None => Err("the proxy's answer is not HTTP".into()),
    }
}

// RFC 1928, and RFC 1929 for the password.
const SOCKS_VERSION: u8 = 5;
const NO_LOGIN: u8 = 0;
const PASSWORD_LOGIN: u8 = 2;
const PASSWORD_VERSION: u8 = 1;
const CONNECT: u8 = 1;
const IPV4: u8 = 1;
const NAME: u8 = 3;
const IPV6: u8 = 4;
const SUCCEEDED: u8 = 0;

async fn socks_log_in(stream: &mut Stream<'_>, proxy: &Server) -> Result<(), AnyError> {
    let methods: &[u8] = if proxy.login.is_some() { &[NO_LOGIN, PASSWORD_LOGIN] } else { &[NO_LOGIN] };
    stream.write_all(&[vec![SOCKS_VERSION], with_length(methods)?].concat()).await?;
    let is_in = match (stream.read_u16().await?.to_be_bytes(), &proxy.login) {
        ([SOCKS_VERSION, NO_LOGIN], _) => true,
        ([SOCKS_VERSION, PASSWORD_LOGIN], Some((user, password))) => {
            stream
                .write_all(&[vec![PASSWORD_VERSION], with_length(user)?, with_length(password)?].concat())
                .await?;
            stream.read_u16().await?.to_be_bytes()[1] == SUCCEEDED
        }
        _ => false,
    };
    if is_in { Ok(()) } else { Err("the SOCKS proxy refused the login".into()) }
}

async fn socks_tunnel(
    stream: &mut Stream<'_>,
    target: &Server,
    resolves_names: bool,
) -> Result<(), AnyError> {
    let address = match target.host.parse() {
        Ok(address) => Some(address),
        Err(_) if resolves_names => None,
        Err(_) => resolve(target).await?.iter().map(SocketAddr::ip).min_by_key(IpAddr::is_ipv6),
    };
    let destination = match address {
        Some(IpAddr::V4(address)) => [&[IPV4][..], &address.octets()].concat(),
        Some(IpAddr::V6(address)) => [&[IPV6][..], &address.octets()].concat(),
        None => [vec![NAME], with_length(target.host.as_bytes())?].concat(),
    };
    let request = [&[SOCKS_VERSION, CONNECT, 0][..], &destination, &target.port.to_be_bytes()].concat();
    stream.write_all(&request).await?;
    let [_, reply, _, kind] = stream.read_u32().await?.to_be_bytes();
    if reply != SUCCEEDED {
        return Err(format!("the SOCKS proxy refused the tunnel with code {reply}").into());
    }
    let bound_address_bytes = match kind {
        IPV4 => 4,
        IPV6 => 16,
        _ => usize::from(stream.read_u8().await?),
    };
    stream.read_exact(&mut vec![0; bound_address_bytes + size_of::<u16>()]).await?;
    Ok(())
}

fn with_length(bytes: &[u8]) -> Result<Vec<u8>, AnyError> {
    let length = u8::try_from(bytes.len()).map_err(|_| "a name or password is too long for SOCKS")?;
    Ok([&[length], bytes].concat())
}
