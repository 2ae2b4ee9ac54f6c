//! Where a member is dialled, and where it listens.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

pub(super) const DEFAULT_PORT: u16 = 7400;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Address {
    /// `host:port`, as the others dial it.
    pub public: String,
    pub listen: SocketAddr,
}

impl Address {
    pub fn named(host: &str, port: u16) -> Self {
        Self { public: format!("{host}:{port}"), listen: (Ipv6Addr::UNSPECIFIED, port).into() }
    }

    /// Takes `host`, `host:port`, an IPv6 address, or that in brackets with a port.
    pub fn parse(text: &str) -> Option<Self> {
        let bare = text.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>();
        if let Ok(address) = text.parse().or(bare.map(|ip| SocketAddr::new(ip, DEFAULT_PORT))) {
            // Any other address may be one that only a router in front of the host has.
            let own = if address.ip().is_loopback() { address.ip() } else { Ipv6Addr::UNSPECIFIED.into() };
            let is_usable = address.port() > 0 && !address.ip().is_unspecified();
            return is_usable
                .then(|| Self { public: address.to_string(), listen: (own, address.port()).into() });
        }
        let (host, port) = match text.split_once(':') {
            Some((host, port)) => (host, port.parse().ok().filter(|&port| port > 0)?),
            None => (text, DEFAULT_PORT),
        };
        let is_name =
            !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
        is_name.then(|| Self::named(host, port))
    }
}
