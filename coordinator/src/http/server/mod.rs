//! Serves HTTP within fixed limits on descriptors, memory and time.
//!
//! A newcomer is never turned away. When a limit is reached, the connection that has kept us waiting longest
//! is closed instead, so idle and stuck clients cannot lock out a real one.

mod admission;
mod connection;
mod limits;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

pub(super) use admission::limit_requests;
use axum::Router;
use axum::body::HttpBody;
use connection::{Meter, MeteredSocket, Usage};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
pub(super) use limits::Limits;
use limits::{HEAD_BYTES, SEND_BUFFER_BYTES};
use socket2::SockRef;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, oneshot, watch};
use tokio::task::{self, AbortHandle, JoinSet};

/// After a failed accept, which would most likely fail again at once.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(20);
/// Smaller answers go straight into the kernel's buffer, and are not worth a count of all that is unsent.
const LARGE_ANSWER_BYTES: usize = 16 << 10;

/// Serves until `stop` is sent or dropped, and then until the requests in hand are answered.
pub(super) async fn serve(
    listener: TcpListener,
    router: Router,
    limits: Limits,
    mut stop: oneshot::Receiver<()>,
) {
    let (stopping, _) = watch::channel(());
    let large_answer = Arc::new(Notify::new());
    let mut connections = Connections::default();
    loop {
        // An evicted connection keeps its descriptor until its task has ended. Waiting for each in turn would
        // let in only one client for each step of a busy coordinator.
        let has_room = connections.tasks.len() < limits.connections + limits.connections.div_ceil(8);
        tokio::select! {
            biased;
            _ = &mut stop => break,
            Some(ended) = connections.tasks.join_next_with_id() => {
                connections.open.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
            }
            () = large_answer.notified() => connections.limit_unsent(limits.unsent_bytes),
            accepted = listener.accept(), if has_room => {
                let Ok((socket, _)) = accepted else {
                    connections.evict_stalest(|usage| !usage.is_pending);
                    tokio::time::sleep(ACCEPT_BACKOFF).await;
                    continue;
                };
                if connections.open.len() >= limits.connections {
                    connections.evict_stalest(|usage| !usage.is_pending);
                }
                let meter = Meter::new();
                let task = connections.tasks.spawn(serve_connection(
                    socket, meter.clone(), router.clone(), limits, large_answer.clone(), stopping.subscribe(),
                ));
                connections.open.insert(task.id(), (task, meter));
            }
        }
    }
    drop(listener);
    drop(stopping);
    while connections.tasks.join_next().await.is_some() {}
}

#[derive(Default)]
struct Connections {
    tasks: JoinSet<()>,
    /// Those that have not been evicted.
    open: HashMap<task::Id, (AbortHandle, Meter)>,
}

impl Connections {
    fn usages(&self) -> impl Iterator<Item = (task::Id, Usage)> {
        self.open.iter().map(|(&id, (_, meter))| (id, *meter.usage()))
    }

    /// Closes the candidate that has been inactive longest, if there is one.
    fn evict_stalest(&mut self, is_candidate: impl Fn(&Usage) -> bool) {
        let candidates = self.usages().filter(|(_, usage)| is_candidate(usage));
        if let Some((id, _)) = candidates.min_by_key(|(_, usage)| usage.last_active) {
            self.evict(id);
        }
    }

    fn evict(&mut self, id: task::Id) {
        if let Some((task, _)) = self.open.remove(&id) {
            task.abort();
        }
    }

    /// Keeps the most active readers whose answers fit in `most_bytes`, and one at least.
    fn limit_unsent(&mut self, most_bytes: usize) {
        let is_reader = |usage: &Usage| usage.answer_bytes >= LARGE_ANSWER_BYTES && !usage.is_pending;
        let mut readers: Vec<_> = self.usages().filter(|(_, usage)| is_reader(usage)).collect();
        readers.sort_by_key(|(_, usage)| std::cmp::Reverse(usage.last_active));
        let mut bytes = 0;
        for (rank, (id, usage)) in readers.into_iter().enumerate() {
            bytes += usage.answer_bytes;
            if bytes > most_bytes && rank > 0 {
                self.evict(id);
            }
        }
    }
}

async fn serve_connection(
    socket: TcpStream,
    meter: Meter,
    router: Router,
    limits: Limits,
    large_answer: Arc<Notify>,
    mut stopping: watch::Receiver<()>,
) {
    _ = socket.set_nodelay(true);
    _ = SockRef::from(&socket).set_send_buffer_size(SEND_BUFFER_BYTES);
    let socket = TokioIo::new(MeteredSocket::new(socket, meter.clone(), limits.timeout));
    let routes = TowerToHyperService::new(router);
    let service = service_fn(|mut request| {
        request.extensions_mut().insert(meter.clone());
        let answering = routes.call(request);
        async {
            answering.await.inspect(|response| {
                let bytes = usize::try_from(response.body().size_hint().lower()).unwrap_or(usize::MAX);
                meter.note_answer(bytes);
                if bytes >= LARGE_ANSWER_BYTES {
                    large_answer.notify_one();
                }
            })
        }
    });
    let mut http = http1::Builder::new();
    // This timer starts when the previous answer has gone, so it also closes an idle connection.
    http.timer(TokioTimer::new()).header_read_timeout(limits.timeout).max_buf_size(HEAD_BYTES);
    let mut connection = std::pin::pin!(http.serve_connection(socket, service));
    tokio::select! {
        biased;
        _ = &mut connection => return,
        _ = stopping.changed() => connection.as_mut().graceful_shutdown(),
    }
    _ = connection.await;
}
