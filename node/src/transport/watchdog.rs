//! Notices a link that has stopped acknowledging.
//!
//! QUIC waits twice as long before each resend, so by itself it takes about as long to notice the end of a
//! partition as the partition lasted. Frequent keep-alives would mend that, but keep an idle cluster busy.
//! This looks only after something was sent. If the link is silent, it says so, and has a new one dialled
//! beside it. A heartbeat that goes unanswered is only reported, so that watching changes nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Waker;
use std::time::Duration;

use quinn::{Connection, ConnectionStats};
use tokio::sync::{Notify, watch};
use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::CLOSED;
use super::connect::Target;

const LOOK_INTERVAL: Duration = Duration::from_millis(250);
/// After this long without an acknowledgement, and a few round trips, a peer is reported as silent.
pub const SILENCE_NOTICE: Duration = Duration::from_millis(750);
/// After this much silence, and a few round trips, the link counts as down.
pub const SILENCE_LIMIT: Duration = Duration::from_secs(3);
const ROUND_TRIPS: u32 = 4;
/// On a busy machine, QUIC may wait this much longer than a few round trips before it probes for a lost packet.
const RESEND_SLACK: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Shared {
    sent: Notify,
    /// Something was sent since the last look.
    is_fresh: AtomicBool,
    /// More than heartbeats was.
    has_frames: AtomicBool,
    is_silent: AtomicBool,
}

/// Ends when it is dropped.
pub(super) struct Watchdog {
    shared: Arc<Shared>,
    task: JoinHandle<()>,
}

impl Watchdog {
    /// Wakes `on_change` whenever [`Watchdog::is_silent`] changes.
    pub fn start(connection: Connection, target: watch::Sender<Target>, on_change: Waker) -> Self {
        let shared = Arc::<Shared>::default();
        Self { task: tokio::spawn(watch_over(connection, target, shared.clone(), on_change)), shared }
    }

    pub fn note_send(&self, is_heartbeat: bool) {
        if !is_heartbeat {
            self.shared.has_frames.store(true, Ordering::Relaxed);
        }
        self.shared.is_fresh.store(true, Ordering::Relaxed);
        self.shared.sent.notify_one();
    }

    pub fn is_silent(&self) -> bool {
        self.shared.is_silent.load(Ordering::Relaxed)
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// How many whole looks fit into `duration`.
fn looks_in(duration: Duration) -> u128 {
    duration.as_millis() / LOOK_INTERVAL.as_millis()
}

/// The frames that were sent and need an acknowledgement. QUIC probes for a lost packet with `IMMEDIATE_ACK`.
fn eliciting_frames(stats: &ConnectionStats) -> u64 {
    stats.frame_tx.stream + stats.frame_tx.ping + stats.frame_tx.immediate_ack
}

/// It counts looks and reads no clock, so that a pause of this process is not held against the peer.
async fn watch_over(
    connection: Connection,
    target: watch::Sender<Target>,
    shared: Arc<Shared>,
    on_change: Waker,
) {
    loop {
        shared.sent.notified().await;
        if !shared.is_fresh.load(Ordering::Relaxed) {
            continue;
        }
        let mut is_in_use = false;
        let mut unanswered = 0;
        let mut unanswered_in_use = 0;
        let mut quiet = 0;
        let mut before = connection.stats();
        loop {
            sleep(LOOK_INTERVAL).await;
            let stats = connection.stats();
            let has_sent = shared.is_fresh.swap(false, Ordering::Relaxed)
                || eliciting_frames(&stats) > eliciting_frames(&before);
            let has_heard = stats.frame_rx.acks > before.frame_rx.acks;
            before = stats;
            let resend_looks = 1 + looks_in(stats.path.rtt * ROUND_TRIPS);
            is_in_use |= shared.has_frames.swap(false, Ordering::Relaxed);
            if has_heard {
                unanswered = 0;
                unanswered_in_use = 0;
            } else if has_sent || unanswered > 0 {
                unanswered += 1;
                unanswered_in_use += u128::from(is_in_use);
            }
            quiet = if has_heard || unanswered > 0 { 0 } else { quiet + 1 };

            let is_silent = unanswered >= looks_in(SILENCE_NOTICE + stats.path.rtt * 2);
            if shared.is_silent.swap(is_silent, Ordering::Relaxed) != is_silent {
                on_change.wake_by_ref();
            }
            if unanswered_in_use >= looks_in(SILENCE_LIMIT) + resend_looks {
                return connection.close(CLOSED, b"silent");
            }
            let is_trusted = unanswered_in_use < 2 * resend_looks;
            target.send_if_modified(|target| std::mem::replace(&mut target.linked, is_trusted) != is_trusted);
            // A loss is followed by probes, so a while without sending means that all arrived. A lost heartbeat
            // is followed by the next.
            if unanswered == 0 && (!is_in_use || quiet >= resend_looks + looks_in(RESEND_SLACK)) {
                break;
            }
        }
    }
}
