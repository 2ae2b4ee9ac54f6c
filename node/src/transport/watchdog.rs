//! Notices a link that has stopped acknowledging.
//!
//! QUIC waits twice as long before each resend, so by itself it takes about as long to notice the end of a
//! partition as the partition lasted. Frequent keep-alives would mend that, but keep an idle cluster busy.
//! This looks only after something was sent. If the link is silent, it has a new one dialled beside it.

use std::sync::Arc;
use std::time::Duration;

use quinn::Connection;
use tokio::sync::{Notify, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

use super::CLOSED;
use super::connect::Target;

const LOOK_INTERVAL: Duration = Duration::from_millis(250);
/// After this much silence, and a few round trips, the link counts as down.
pub const SILENCE_LIMIT: Duration = Duration::from_secs(3);
const ROUND_TRIPS: u32 = 4;

/// Ends when it is dropped.
pub(super) struct Watchdog {
    sent: Arc<Notify>,
    task: JoinHandle<()>,
}

impl Watchdog {
    pub fn start(connection: Connection, target: watch::Sender<Target>) -> Self {
        let sent = Arc::new(Notify::new());
        Self { task: tokio::spawn(watch_over(connection, target, sent.clone())), sent }
    }

    pub fn note_send(&self) {
        self.sent.notify_one();
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn watch_over(connection: Connection, target: watch::Sender<Target>, sent: Arc<Notify>) {
    let counts = || {
        let stats = connection.stats();
        (stats.frame_tx.stream + stats.frame_tx.ping, stats.frame_rx.acks)
    };
    let mut silent_since: Option<Instant> = None;
    loop {
        sent.notified().await;
        // Whatever is lost is sent again within an interval, so one without sending means that all arrived.
        let mut is_active = true;
        while is_active {
            let before = counts();
            sleep(LOOK_INTERVAL + connection.rtt() * ROUND_TRIPS).await;
            let (has_sent, has_heard) = (counts().0 > before.0, counts().1 > before.1);
            if has_heard {
                silent_since = None;
            } else if has_sent {
                silent_since.get_or_insert_with(Instant::now);
            }
            is_active = has_sent || has_heard || silent_since.is_some();
            let silence = silent_since.map_or(Duration::ZERO, |since| since.elapsed());
            if silence > SILENCE_LIMIT {
                return connection.close(CLOSED, b"silent");
            }
            let is_trusted = silence < LOOK_INTERVAL;
            target.send_if_modified(|target| std::mem::replace(&mut target.linked, is_trusted) != is_trusted);
        }
    }
}
