//! What the commands that start a member or a run have in common.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;

use tokio::runtime::Runtime;

use super::exit::{Exit, Failure};

#[derive(Debug, clap::Args)]
pub struct GsoArgs {
    /// Send each datagram by itself, for network cards and tunnels that drop segmented ones
    #[arg(long, env = "LSGA_NO_GSO", value_parser = clap::builder::FalseyValueParser::new())]
    pub no_gso: bool,
}

/// A bare port is on the loopback.
pub fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let bare_port =
        text.trim_start_matches(':').parse().ok().map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
    let address = bare_port.or_else(|| text.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6));
    address.ok_or_else(|| format!("{text:?} is not a port or a host:port"))
}

/// The value of `--nodes`.
pub fn parse_node_count(text: &str) -> Result<NonZeroUsize, &'static str> {
    let count = text.parse().map_err(|_| "give a whole number of nodes, such as 3")?;
    NonZeroUsize::new(count).ok_or("a run needs at least one node; --nodes 1 puts every component on one")
}

/// One thread, since a hand-off between threads costs more than a whole hop.
pub fn runtime() -> Result<Runtime, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(|error| Failure::new(Exit::RunFailed, format!("cannot start the runtime: {error}")))
}

/// Runs `work` to its end on a runtime of its own.
pub fn block_on<T>(work: impl Future<Output = T>) -> Result<T, Failure> {
    let runtime = runtime()?;
    let result = runtime.block_on(work);
    // A name lookup or a POST may still be blocked.
    runtime.shutdown_background();
    Ok(result)
}
