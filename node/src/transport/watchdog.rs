//! Notices a link that has stopped acknowledging.
//!
//! QUIC waits twice as long before each resend, so by itself it takes about as long to notice the end of a
//! partition as the partition lasted. Frequent keep-alives would mend that, but keep an idle cluster busy.
//! This looks only after something was sent. If the link is silent, it says so, and has a new one dialled
//! beside it.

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

    pub fn note_send(&self) {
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

/// How a link has done at the latest looks. It counts looks and reads no clock, so that a pause of this process
/// is not held against the peer.
#[derive(Debug, Default)]
struct Looks {
    /// Since something was sent, with no acknowledgement after it.
    unanswered: u128,
    /// Since anything was sent or awaited.
    quiet: u128,
    round_trip: Duration,
}

impl Looks {
    fn add(&mut self, has_sent: bool, has_heard: bool, round_trip: Duration) {
        self.round_trip = round_trip;
        if has_heard {
            self.unanswered = 0;
        } else if has_sent || self.unanswered > 0 {
            self.unanswered += 1;
        }
        // What is heard does not count, since the coordinator's heartbeats would keep every node looking.
        self.quiet = if has_sent || self.unanswered > 0 { 0 } else { self.quiet + 1 };
    }

    /// The looks that a lost packet and its resend may take.
    fn for_resend(&self) -> u128 {
        1 + looks_in(self.round_trip * ROUND_TRIPS)
    }

    fn is_trusted(&self) -> bool {
        self.unanswered < 2 * self.for_resend()
    }

    fn is_silent(&self) -> bool {
        self.unanswered >= looks_in(SILENCE_NOTICE + self.round_trip * 2)
    }

    fn is_down(&self) -> bool {
        self.unanswered >= looks_in(SILENCE_LIMIT) + self.for_resend()
    }

    /// A loss is followed by probes, so a while without sending means that all has arrived.
    fn is_settled(&self) -> bool {
        self.quiet >= self.for_resend() + looks_in(RESEND_SLACK)
    }
}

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
        let mut looks = Looks::default();
        let mut before = connection.stats();
        while !looks.is_settled() {
            sleep(LOOK_INTERVAL).await;
            let stats = connection.stats();
            let has_sent = shared.is_fresh.swap(false, Ordering::Relaxed)
                || eliciting_frames(&stats) > eliciting_frames(&before);
            looks.add(has_sent, stats.frame_rx.acks > before.frame_rx.acks, stats.path.rtt);
            before = stats;

            if shared.is_silent.swap(looks.is_silent(), Ordering::Relaxed) != looks.is_silent() {
                on_change.wake_by_ref();
            }
            if looks.is_down() {
                return connection.close(CLOSED, b"silent");
            }
            let is_trusted = looks.is_trusted();
            target.send_if_modified(|target| std::mem::replace(&mut target.linked, is_trusted) != is_trusted);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROUND_TRIP: Duration = Duration::from_millis(1);

    #[test]
    fn a_link_that_only_hears_is_left_alone() {
        let mut looks = Looks::default();
        looks.add(true, true, ROUND_TRIP);
        for _ in 0..5 {
            assert!(!looks.is_settled());
            looks.add(false, true, ROUND_TRIP);
        }
        assert!(looks.is_settled());
    }

    #[test]
    fn an_unanswered_link_is_dialled_again_then_reported_and_then_closed() {
        let mut looks = Looks::default();
        let mut stages = Vec::new();
        for look in 1..=13 {
            looks.add(look == 1, false, ROUND_TRIP);
            assert!(!looks.is_settled());
            stages.push([!looks.is_trusted(), looks.is_silent(), looks.is_down()]);
        }
        let first = |stage: usize| stages.iter().position(|stages| stages[stage]).unwrap() + 1;
        assert_eq!([0, 1, 2].map(first), [2, 3, 13]);
        looks.add(false, true, ROUND_TRIP);
        assert!(looks.is_trusted() && !looks.is_silent());
    }
}
