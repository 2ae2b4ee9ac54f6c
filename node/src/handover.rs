//! What a node hands over from one run to the next: its cases, its held actions and its timers.
//!
//! Plain tokens need no handing over, since they become the next plan's initial marking.

use serde::{Deserialize, Serialize};

use crate::case::{CaseId, CaseKey, Credit, TokenGroup};
use crate::codec::{self, Malformed};
use crate::events::Step;
use crate::journal::Disk;
use crate::links::{Links, stream_status};
use crate::program::{Bag, LocalPlace, LocalTransition, NodeId, Program, Tokens};
use crate::spec::{NodeSpec, Reporting};
use crate::state::{Case, Record, State};
pub use crate::state::{HeldAction, KeySource, Phase};
use crate::store::Store;
use crate::wire::{ChannelStatus, Notice};
use crate::{NodeError, WallTime};

/// The starts of imported actions are reported in batches of this many.
const STARTS_PER_BATCH: usize = 4096;
/// An export goes to the coordinator in parts of this size.
const PART_BYTES: usize = 512 << 10;

/// A case's share of one node.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct HandedCase {
    /// Its number in the run.
    pub id: CaseId,
    /// Its key.
    pub key: CaseKey,
    /// This node's part of its credit.
    pub credit: Credit,
    /// Its tokens, without those that actions hold.
    pub tokens: Vec<TokenGroup>,
    /// Since when it has enabled each transition.
    pub enabled_since: Vec<(LocalTransition, WallTime)>,
}

/// All that a node has beside its plain tokens.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Handover {
    /// Since when each transition with a timer has had its plain tokens.
    pub enabled_since: Vec<(LocalTransition, WallTime)>,
    /// Each with its whole key.
    pub actions: Vec<HeldAction>,
    /// The cases that have tokens or held actions here.
    pub cases: Vec<HandedCase>,
}

/// A node's state at the end of a run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct NodeExport {
    /// The free tokens of its own plain places.
    pub tokens: Bag,
    /// By channel. Unless both ends of each agree, tokens are in flight.
    pub channels: Vec<ChannelStatus>,
    /// The same for the stream with the coordinator.
    pub intake: ChannelStatus,
    /// The rest.
    pub handover: Handover,
}

/// What a node starts with, if its run goes on from an export.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct NodeImport {
    /// Tokens of the initial marking that are not there, because open cases have taken them.
    pub withdrawn: Bag,
    /// The rest.
    pub handover: Handover,
}

impl NodeExport {
    /// Reads the journal of a node that is not running.
    pub fn read(spec: &NodeSpec, run: &str, disk: impl Disk) -> Result<Self, NodeError> {
        let (_, state) = Store::open(spec, run, disk)?;
        Ok(Self::of(&state, &spec.program))
    }

    pub(crate) fn of(state: &State, program: &Program) -> Self {
        let places = (0..).map(LocalPlace).zip(&state.marking).zip(program.output_flags());
        let own_places = places.filter(|&(_, is_output)| !is_output);
        let tokens = own_places.map(|((place, &count), _)| (place, count.try_into().unwrap_or(Tokens::MAX)));
        let actions = state.held.iter().map(|(&serial, held)| HeldAction {
            key: KeySource::Inherited(state.key_of(serial).into()),
            ..held.clone()
        });
        let cases = state.cases.open.iter().map(|(&id, case)| HandedCase {
            id,
            key: case.key.clone(),
            credit: case.credit.clone(),
            tokens: case.tokens.clone(),
            enabled_since: case.enabled.clone(),
        });
        Self {
            tokens: tokens.collect(),
            channels: Links::new(program).status(state, program),
            intake: stream_status(state, NodeId::COORDINATOR),
            handover: Handover {
                enabled_since: state.enabled_since.clone().into_iter().collect(),
                actions: actions.collect(),
                cases: cases.collect(),
            },
        }
    }
}

/// A running node's export, while the coordinator fetches it.
#[derive(Debug, Default)]
pub(crate) struct ExportSender(Vec<u8>);

impl ExportSender {
    pub fn begin(export: &NodeExport) -> Self {
        Self(codec::encode(export))
    }

    /// The part at `offset`. After the last one, the export is dropped.
    pub fn part(&mut self, offset: u64) -> Notice {
        let rest = usize::try_from(offset).ok().and_then(|offset| self.0.get(offset..)).unwrap_or_default();
        let bytes = rest[..rest.len().min(PART_BYTES)].to_vec();
        let is_last = bytes.len() == rest.len();
        if is_last {
            self.0 = Vec::new();
        }
        Notice::ExportPart { offset, bytes, is_last }
    }
}

impl NodeImport {
    /// Writes a node's first journal, to a disk that has none.
    pub fn write_journal(
        self,
        spec: &NodeSpec,
        run: &str,
        disk: impl Disk,
        now: WallTime,
    ) -> Result<(), NodeError> {
        let (mut store, mut state) = Store::open(spec, run, disk)?;
        self.apply(&mut state, spec, now).map_err(|cause| NodeError::Import(cause.0))?;
        store.write_snapshot(&state, true)
    }

    /// The actions begin anew, as steps of this run, so that its trace has a start for each end.
    fn apply(self, state: &mut State, spec: &NodeSpec, now: WallTime) -> Result<(), Malformed> {
        let misfit = || Malformed::new("it does not fit the node's program");
        for (place, count) in self.withdrawn {
            let tokens = state.marking.get_mut(place.index()).ok_or_else(misfit)?;
            *tokens = tokens.checked_sub(count.into()).ok_or_else(misfit)?;
        }
        let Handover { enabled_since, actions, cases } = self.handover;
        state.enabled_since.extend(enabled_since);
        for HandedCase { id, key, credit, tokens, enabled_since } in cases {
            let case = Case { credit, tokens, enabled: enabled_since, ..Case::new(key) };
            state.cases.open.insert(id, Box::new(case));
        }
        for actions in actions.chunks(STARTS_PER_BATCH) {
            let clock = state.clock.tick(now);
            let mut record =
                Record { clock, folds: spec.reporting == Reporting::Counts, ..Record::default() };
            let mut serial = state.next_serial;
            for action in actions {
                if let Some((id, _)) = &action.case {
                    state.cases.open.get_mut(id).ok_or_else(misfit)?.held.push(serial);
                }
                Step::Start(action.transition).write(&mut record.steps);
                record.held.push((serial, Some(HeldAction { started: clock, ..action.clone() })));
                serial = serial.next();
            }
            state.replay(record, &spec.program)?;
        }
        if state.fits(&spec.program) { Ok(()) } else { Err(misfit()) }
    }
}
