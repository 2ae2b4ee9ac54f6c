//! Draws a fault schedule from a seed.

use std::time::Duration;

use lsga_node::NodeId;
use lsga_node::wire::Effect;

use super::{Fault, FaultKind, Script, Stage, Trigger};
use crate::run::Layout;

const FAULTS: u64 = 12;
const ROUND: Duration = Duration::from_secs(6);

/// The limits of the run, so that the faults fall within it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Horizon {
    /// Its limit on firings.
    pub firings: Option<u64>,
    /// Its limit on time.
    pub duration: Option<Duration>,
}

pub(super) fn draw_chaos(layout: &Layout, horizon: Horizon, stage: Stage) -> Script {
    let rng = &mut fastrand::Rng::with_seed(layout.setup.seed).fork();
    let round = horizon.duration.map_or(ROUND, |duration| duration.clamp(Duration::from_millis(100), ROUND));
    let may_cut_power = stage == Stage::Simulated && rng.bool();
    let fault = |index: u64| {
        let trigger = match horizon.firings {
            // Two come early whatever the limit, since the net may end long before it.
            firings if index < 2 => Trigger::Firings(rng.u64(..firings.unwrap_or(u64::MAX).clamp(1, 8))),
            Some(firings) if horizon.duration.is_none() || index.is_multiple_of(2) => {
                Trigger::Firings(rng.u64(..firings.max(1)))
            }
            _ => Trigger::Time(Duration::from_millis(rng.u64(..round.as_millis() as u64 * 9 / 10))),
        };
        let mut nodes = vec![NodeId(rng.u32(..layout.shares.len() as u32))];
        let others: Vec<NodeId> = layout.nodes().filter(|node| !nodes.contains(node)).collect();
        let mut lasts = Duration::from_millis(rng.u64(10..=(round.as_millis() as u64 / 20).max(10)));
        // Every schedule has a kill.
        let kind = match if index == 0 { 0 } else { rng.u8(..if others.is_empty() { 4 } else { 11 }) } {
            0..3 => {
                lasts *= rng.u32(..2);
                if stage == Stage::Simulated && index > 0 && rng.u8(..4) == 0 {
                    nodes.truncate(rng.usize(..2));
                    nodes.push(NodeId::COORDINATOR);
                }
                FaultKind::Kill { power_loss: may_cut_power && rng.bool() }
            }
            3 => FaultKind::Pause,
            4 => FaultKind::Network {
                effect: Effect::Block,
                peers: vec![NodeId::COORDINATOR],
                one_way: rng.bool(),
            },
            5 | 6 => FaultKind::Network { effect: Effect::Block, peers: others, one_way: rng.bool() },
            _ => FaultKind::Network { effect: draw_noise(rng), peers: others, one_way: false },
        };
        Fault { kind, nodes, trigger, lasts }
    };
    let faults: Vec<Fault> = (0..FAULTS).map(fault).collect();
    let has_times = faults.iter().any(|fault| matches!(fault.trigger, Trigger::Time(_)));
    Script { faults, repeat: has_times.then_some(round), stress: stage == Stage::Simulated }
}

fn draw_noise(rng: &mut fastrand::Rng) -> Effect {
    let (rate, delay) = (f64::from(rng.u8(1..=5)) / 10.0, Duration::from_millis(rng.u64(1..=20)));
    match rng.u8(..4) {
        0 => Effect::Lose { rate },
        1 => Effect::Duplicate { rate },
        2 => Effect::Reorder { rate, delay },
        _ => Effect::Delay { delay, jitter: delay },
    }
}
