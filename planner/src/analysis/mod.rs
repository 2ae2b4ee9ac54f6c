//! What can happen in a net: concurrency, structural conflict and the pure M.
//!
//! Each question asks whether some multiset of places can be covered. A yes is a firing sequence that has
//! been replayed, and a no is a proof. `schedule` shares the work between the methods that look for either.
//!
//! With inhibitor or reset arcs, more tokens can disable. Enumeration and walks then follow those arcs. The
//! other methods drop them, which keeps their proofs valid, and their witnesses are replayed on the real net.

mod always;
mod answer;
mod backward;
mod candidates;
mod context;
mod cover;
mod enumerate;
mod explain;
mod figure;
mod findings;
mod guided;
mod invariants;
mod method;
mod observe;
mod part;
mod pattern;
mod place_pairs;
mod proofs;
mod replay;
mod report;
mod samples;
mod schedule;
mod simplex;
mod state_equation;
mod tasks;
mod upward_closed;
mod walk;
mod warnings;
pub(crate) mod wording;

use lsga_net::Net;

pub use always::{Invariance, Proof, always, always_with};
pub use answer::{Answer, ClusterFacts, Need, Witness};
pub use method::Method;
pub use report::{Obstacle, ObstacleKind, Report, Standing, Verdict, check, check_with};
pub use warnings::warnings;

use crate::cluster::{ClusterId, Clusters};
use crate::explore::Budget;
use findings::{Goal, Questions};
use schedule::Analysis;

/// A survey gets this much work and memory, and some more for each place, transition and arc.
const SURVEY_WORK: u64 = 100_000_000;
const SURVEY_WORK_PER_ELEMENT: u64 = 75;
const SURVEY_BYTES: usize = 200_000_000;
const SURVEY_BYTES_PER_ELEMENT: usize = 100;

/// The facts of each cluster, within a fixed budget of work, so that one net always gives one answer.
pub fn survey(net: &Net, clusters: &Clusters, need: Need) -> Vec<ClusterFacts> {
    let elements = net.places.len() + net.transitions.len() + net.arc_count();
    let memory = SURVEY_BYTES + SURVEY_BYTES_PER_ELEMENT * elements;
    let work = SURVEY_WORK + SURVEY_WORK_PER_ELEMENT * elements as u64;
    let mut budget = Budget::unlimited().with_work(work).with_memory(memory);
    let mut analysis = Analysis::new(net, clusters, Goal::Plan(need), Method::ALL);
    // What the budget leaves open is undecided.
    let _ = analysis.run(&mut budget);
    analysis.shorten_traces(SURVEY_WORK / 20, &mut budget);
    let findings = analysis.into_findings();
    let facts = |cluster| ClusterFacts {
        visibly_concurrent: findings.answer(cluster, Questions::VISIBLE),
        shared_concurrent: findings.answer(cluster, Questions::SHARED),
        pure_m: findings.answer(cluster, Questions::PURE_M),
    };
    (0..clusters.list.len()).map(ClusterId::new).map(facts).collect()
}
