//! What a node says of one case when it is asked.

use serde::{Deserialize, Serialize};

use super::Data;
use crate::WallTime;
use crate::program::{CaseBag, LocalTransition};

/// The part of a case that is at one node.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CaseView {
    /// Its tokens, those that actions hold too.
    pub tokens: CaseBag,
    /// Their data, merged.
    pub data: Data,
    /// Why each transition that would take some of them has not.
    pub waits: Vec<(LocalTransition, Wait)>,
}

/// What stands between a case and a transition's firing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Wait {
    /// Its work is under way, in this attempt.
    Work(u32),
    /// Its last attempt failed with this error, and another comes at this time.
    Retry(WallTime, String),
    /// Its retries have run out, or its guard has an error.
    Failed(String),
    /// These tokens of the case are missing, from another branch.
    Tokens(CaseBag),
    /// Its guard is false.
    Guard,
    /// A shared place lacks tokens.
    SharedTokens,
    /// A shared place has too many tokens for its inhibitor arc.
    Inhibited,
    /// Its timer ends at this time.
    Timer(WallTime),
    /// It is manual.
    Request,
    /// Other cases go first, the case is busy in the same component, or the run is paused.
    Turn,
}
