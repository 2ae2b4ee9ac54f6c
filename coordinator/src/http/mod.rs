//! The HTTP API of a live coordinator, which the dashboard and the control commands share.

mod cases;
mod client;
mod core;
mod dashboard;
mod discovery;
mod export;
mod guard;
pub mod messages;
mod metrics;
mod routes;
mod server;
mod trace;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

pub(crate) use self::core::{Call, Core, Handle};
pub use client::{Client, ClientError, TracePage};
use discovery::Announcement;
pub(crate) use discovery::lasting_token;
pub use discovery::{Endpoint, private_directory};
use lsga_node::shell::{descriptors, listen};
pub(crate) use routes::{Answer, ask};
use server::Limits;
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::RunError;

/// The dashboard's port, unless it is taken or another is asked for.
pub const DEFAULT_UI_PORT: u16 = 7480;
/// How long the last answers get to leave when a run ends.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_millis(500);

/// Where the API listens, and for whom.
#[derive(Debug, Clone, Copy, Default)]
pub struct Listen {
    /// Loopback if absent.
    pub address: Option<SocketAddr>,
    /// Reading needs no token. Changing anything always does.
    pub is_public: bool,
}

pub(crate) struct Listener {
    socket: TcpListener,
    is_public: bool,
}

impl Listen {
    pub(crate) async fn bind(self) -> Result<Listener, RunError> {
        let loopback = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        let address = self.address.unwrap_or(loopback(if self.is_public { DEFAULT_UI_PORT } else { 0 }));
        let socket = match listen::tcp(address) {
            Err(_) if self.address.is_none() => listen::tcp(loopback(0)),
            bound => bound,
        };
        let socket = socket.and_then(TcpListener::from_std);
        let socket = socket
            .map_err(|error| RunError::Usage(format!("cannot serve the dashboard on {address}: {error}")))?;
        Ok(Listener { socket, is_public: self.is_public })
    }
}

pub(crate) struct Server {
    endpoint: Endpoint,
    stop: oneshot::Sender<()>,
    task: JoinHandle<()>,
    _announcement: Announcement,
}

impl Server {
    /// `LSGA_TOKEN` takes the place of `token`, and `LSGA_PUBLIC_URL` that of the address in links.
    pub fn start(
        listener: Listener,
        handle: Handle,
        token: String,
        directory: &Path,
    ) -> Result<Self, RunError> {
        let token = std::env::var("LSGA_TOKEN").ok().filter(|token| !token.is_empty()).unwrap_or(token);
        let mut address = listener.socket.local_addr()?;
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        let endpoint = Endpoint::new(format!("http://{address}"), Some(token.clone()))
            .published_at(std::env::var("LSGA_PUBLIC_URL").ok());
        let announcement = Announcement::make(&endpoint, directory)?;
        let limits = Limits::for_file_limit(descriptors::raise_limit());
        let router = server::limit_requests(
            routes::router().merge(cases::router()).merge(dashboard::router()),
            limits,
        );
        let router = guard::protect(router, token, listener.is_public).with_state(handle);
        let (stop, stopped) = oneshot::channel();
        let task = tokio::spawn(server::serve(listener.socket, router, limits, stopped));
        Ok(Self { endpoint, stop, task, _announcement: announcement })
    }

    pub fn url(&self) -> &str {
        self.endpoint.public_url()
    }

    pub fn link(&self) -> String {
        self.endpoint.link()
    }

    pub async fn stop(self) {
        drop(self.stop);
        _ = tokio::time::timeout(SHUTDOWN_TIMEOUT, self.task).await;
    }
}
