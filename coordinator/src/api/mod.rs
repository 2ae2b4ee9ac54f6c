//! The HTTP API of a live coordinator, which the dashboard and the control commands share.

mod client;
mod discovery;
mod guard;
mod routes;
mod trace;

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

pub use client::{Client, ClientError, TracePage};
use discovery::Announcement;
pub(crate) use discovery::lasting_token;
pub use discovery::{Endpoint, private_directory};
pub(crate) use routes::{Answer, ask};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::RunError;
use crate::live::Handle;

/// The dashboard's port, unless it is taken or another is asked for.
pub const DEFAULT_UI_PORT: u16 = 7480;
/// How long the last answers get to leave when a run ends.
const FAREWELL: Duration = Duration::from_millis(500);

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
        let choices = match self.address {
            Some(address) if address.ip() == Ipv6Addr::UNSPECIFIED => {
                vec![address, (Ipv4Addr::UNSPECIFIED, address.port()).into()]
            }
            Some(address) => vec![address],
            None if self.is_public => vec![loopback(DEFAULT_UI_PORT), loopback(0)],
            None => vec![loopback(0)],
        };
        let socket = TcpListener::bind(choices.as_slice()).await;
        let socket = socket.map_err(|error| {
            RunError::Usage(format!("cannot serve the dashboard on {}: {error}", choices[0]))
        })?;
        Ok(Listener { socket, is_public: self.is_public })
    }
}

pub(crate) struct Server {
    endpoint: Endpoint,
    stop: oneshot::Sender<()>,
    task: JoinHandle<io::Result<()>>,
    _announcement: Announcement,
}

impl Server {
    /// `LSGA_TOKEN` takes the place of `token`.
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
        let endpoint = Endpoint::new(format!("http://{address}"), Some(token.clone()));
        let announcement = Announcement::make(&endpoint, directory)?;
        let router =
            guard::protect(routes::router().merge(crate::views::router()), token, listener.is_public)
                .with_state(handle);
        let (stop, stopped) = oneshot::channel();
        let serving =
            axum::serve(listener.socket, router).with_graceful_shutdown(async { drop(stopped.await) });
        Ok(Self { endpoint, stop, task: tokio::spawn(serving.into_future()), _announcement: announcement })
    }

    pub fn url(&self) -> &str {
        &self.endpoint.url
    }

    pub fn link(&self) -> String {
        self.endpoint.link()
    }

    pub async fn stop(self) {
        drop(self.stop);
        _ = tokio::time::timeout(FAREWELL, self.task).await;
    }
}
