//! Binds the sockets that members listen on.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket};

use socket2::{Domain, Socket, Type};

/// The system may grant less.
const BACKLOG: i32 = 4096;

/// Binds a UDP socket. `[::]` takes in IPv4 as well, and means `0.0.0.0` on a host without IPv6.
pub fn udp(address: SocketAddr) -> io::Result<UdpSocket> {
    bind(address, Type::DGRAM).map(UdpSocket::from)
}

/// Binds a non-blocking TCP listener. `[::]` is treated as by [`udp`].
pub fn tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = bind(address, Type::STREAM)?;
    socket.listen(BACKLOG)?;
    socket.set_nonblocking(true)?;
    Ok(socket.into())
}

fn bind(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    match bind_exactly(address, kind) {
        Err(error) if address.ip() == Ipv6Addr::UNSPECIFIED && error.kind() != io::ErrorKind::AddrInUse => {
            bind_exactly((Ipv4Addr::UNSPECIFIED, address.port()).into(), kind)
        }
        bound => bound,
    }
}

fn bind_exactly(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        // The default is the host's choice: `net.ipv6.bindv6only` on Linux.
        socket.set_only_v6(false)?;
    }
    if kind == Type::STREAM {
        // The closed connections of an earlier life must not keep the port.
        socket.set_reuse_address(true)?;
    }
    socket.bind(&address.into())?;
    Ok(socket)
}
