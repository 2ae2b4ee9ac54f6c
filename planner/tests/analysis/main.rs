//! The analysis and the state spaces, against the paper, published figures and brute force.

mod always;
mod brute_force;
mod cases;
mod corpus;
mod generate;
mod paper;
mod random;
mod scale;
mod spaces;
mod tested;
mod warnings;
mod wording;

use lsga_net::{Net, format};
use lsga_planner::analysis::{Report, check};
use lsga_planner::explore::Budget;

fn net(text: &str) -> Net {
    format::read_bytes(text.as_bytes(), "test.net", None).unwrap().net
}

/// Far more than any test needs, so that a bug ends in a failure and not in a hang.
fn ample() -> Budget {
    Budget::unlimited().with_work(4_000_000_000).with_memory(1 << 30)
}

/// Checks a net, and replays every witness in the report.
fn checked(net: &Net) -> Report {
    let report = check(net, &mut ample());
    brute_force::assert_witnesses_hold(net, &report);
    assert_eq!(report.exhausted, None, "{}", net.name);
    report
}
