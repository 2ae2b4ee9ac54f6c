//! Cuts an import into the part that each member starts with.

use std::collections::BTreeMap;
use std::path::Path;

use lsga_net::{Bag, PlaceId, TransitionId};
use lsga_node::case::{CaseId, CaseKey, Credit, Data, TokenGroup};
use lsga_node::handover::{HandedCase, HeldAction, KeySource, NodeImport, Phase};
use lsga_node::journal::{DirectoryLock, FileDisk};
use lsga_node::program::{CasePlace, LocalPlace, LocalTransition};
use lsga_node::shell::{JOURNAL_FILE, read_versioned, system_time};
use lsga_node::spec::NodeSpec;
use lsga_node::{Clock, NodeError, NodeId};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Import;
use super::file::{Case, Held, VERSION};
use crate::RunError;
use crate::run::Layout;
use crate::supervisor::{CaseState, CoordinatorImport, StoredCase, StoredEnd, name_bag};

/// In a deployed member's folder, its part.
pub const IMPORT_FILE: &str = "import.json";

/// What each member of a new run starts with.
#[derive(Debug)]
pub struct Parts {
    pub(crate) nodes: Vec<NodeImport>,
    pub(crate) coordinator: CoordinatorImport,
}

/// The contents of an [`IMPORT_FILE`].
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct PartFile<T> {
    version: u32,
    part: T,
}

impl<T> PartFile<T> {
    pub fn new(part: T) -> Self {
        Self { version: VERSION, part }
    }
}

pub(crate) fn read_part<T: DeserializeOwned>(folder: &Path) -> Result<T, RunError> {
    let file: PartFile<T> = read_versioned(&folder.join(IMPORT_FILE), VERSION).map_err(RunError::Usage)?;
    Ok(file.part)
}

/// Gives a deployed node its first journal in `directory`, from the part in its `folder`, unless it has one.
pub fn import_node(spec: &NodeSpec, run: &str, folder: &Path, directory: &Path) -> Result<(), RunError> {
    let _lock = DirectoryLock::acquire(directory)?;
    let journal = directory.join(JOURNAL_FILE);
    if journal.try_exists()? {
        return Ok(());
    }
    write_journal(read_part(folder)?, spec, run, &journal)
}

fn write_journal(part: NodeImport, spec: &NodeSpec, run: &str, journal: &Path) -> Result<(), RunError> {
    let disk = FileDisk::new(journal.to_owned());
    part.write_journal(spec, run, disk, system_time()).map_err(|error| match error {
        NodeError::Journal(error) => error.into(),
        error => RunError::Failed(error.to_string()),
    })
}

impl Parts {
    /// For a local run: writes each node's first journal, and returns what is left.
    pub(crate) fn write_journals(
        self,
        layout: &Layout,
        run: &str,
        directory_of: impl Fn(&str) -> std::path::PathBuf,
    ) -> Result<CoordinatorImport, RunError> {
        for (part, spec) in self.nodes.into_iter().zip(layout.specs(true)) {
            let directory = directory_of(&spec.name);
            let _lock = DirectoryLock::acquire(&directory)?;
            write_journal(part, &spec, run, &directory.join(JOURNAL_FILE))?;
        }
        Ok(self.coordinator)
    }
}

impl Import {
    /// `layout` is that of the net that [`Import::read`] marked, with [`Import::held_transitions`] kept whole.
    pub fn cut(&self, layout: &Layout) -> Parts {
        let steps = layout.plan.net.transition_ids();
        let mut cutter = Cutter {
            import: self,
            layout,
            steps: steps.filter_map(|step| Some((layout.users_transition(step)?, step))).collect(),
            nodes: vec![NodeImport::default(); layout.shares.len()],
        };
        for &(place, count) in &self.withdrawn {
            cutter.withdraw(place, count);
        }
        for (id, since) in &self.file.enabled_since {
            if let Some((node, local)) = cutter.locate(id, None) {
                cutter.nodes[node.index()].handover.enabled_since.push((local, since.0));
            }
        }
        for held in &self.file.held {
            cutter.add_action(held, None);
        }
        let cases = (1..).map(CaseId).zip(&self.file.cases).map(|(id, case)| cutter.add_case(id, case));
        let coordinator = CoordinatorImport { cases: cases.collect(), withdrawn: self.withdrawn.clone() };
        Parts { nodes: cutter.nodes, coordinator }
    }
}

struct Cutter<'a> {
    import: &'a Import,
    layout: &'a Layout,
    /// For each of the user's transitions, one of the plan's that fires it.
    steps: BTreeMap<TransitionId, TransitionId>,
    nodes: Vec<NodeImport>,
}

impl Cutter<'_> {
    fn withdraw(&mut self, place: PlaceId, count: u64) {
        let node = self.layout.node_of_place(place);
        let local = self.layout.shares[node.index()].places.partition_point(|&other| other < place);
        self.nodes[node.index()].withdrawn.push((LocalPlace(local as u32), count));
    }

    /// Where the transition with this id fires, for the case with this key.
    fn locate(&self, id: &str, key: Option<&CaseKey>) -> Option<(NodeId, LocalTransition)> {
        let step = *self.steps.get(&self.import.matching.transition(id)?)?;
        let first = self.layout.node_of_transition(step);
        let node = key.map_or(first, |key| self.layout.shard_for(first, key));
        let local = self.layout.shares[node.index()].transitions.binary_search(&step).ok()?;
        Some((node, LocalTransition(local as u32)))
    }

    /// Returns the node that has it.
    fn add_action(&mut self, held: &Held, case: Option<(CaseId, &CaseKey)>) -> Option<NodeId> {
        let (node, transition) = self.locate(&held.transition, case.map(|(_, key)| key))?;
        self.nodes[node.index()].handover.actions.push(HeldAction {
            transition,
            started: Clock::default(),
            key: KeySource::Inherited(held.key.as_str().into()),
            has_own_work: held.has_work,
            phase: match held.retry_at {
                _ if held.given_up => Phase::GivenUp,
                Some(time) => Phase::BackingOff(time.0.since(held.since.0)),
                None => Phase::Working,
            },
            since: held.since.0,
            failures: held.failures,
            failures_in_a_row: held.failures_in_a_row,
            error: held.error.clone(),
            case: case.zip(held.carries.as_ref()).map(|((id, _), carries)| (id, carries.0.clone())),
        });
        Some(node)
    }

    /// Returns the coordinator's record of the case, and all the case's tokens.
    fn add_case(&mut self, id: CaseId, case: &Case) -> (StoredCase, Bag) {
        let matching = &self.import.matching;
        let mut stored = StoredCase {
            key: case.case.clone(),
            state: CaseState::Open,
            submitted: one_line(case.submitted.get()),
            submitted_at: case.submitted_at.0,
            end: None,
            end_tokens: Bag::new(),
            end_data: None,
            consumed_data: case.consumed.clone().map(|consumed| consumed.0),
        };
        if let Some(result) = &case.result {
            let tokens =
                result.marking.iter().filter_map(|(id, &count)| Some((matching.find_place(id)?, count)));
            stored.state = case.state;
            stored.end_tokens = lsga_net::bag(tokens.filter(|&(place, _)| self.is_end(place)));
            stored.end = Some(StoredEnd {
                time: result.ended_at.0,
                marking: serde_json::to_string(&result.marking).unwrap_or_default(),
                data: one_line(result.data.get()),
            });
            let tokens = stored.end_tokens.clone();
            return (stored, tokens);
        }

        let mut shares: BTreeMap<NodeId, Vec<TokenGroup>> = BTreeMap::new();
        let mut all_tokens = Vec::new();
        for group in &case.tokens {
            let Some(place) = matching.find_place(&group.place) else { continue };
            let data = group.carries.0.clone();
            all_tokens.push((place, group.count));
            if self.is_end(place) {
                stored.end_tokens =
                    lsga_net::bag(stored.end_tokens.into_iter().chain([(place, group.count)]));
                stored.end_data = Some(stored.end_data.map_or(data.clone(), |earlier| earlier.merge(&data)));
            } else {
                let node = self.layout.shard_for(self.layout.destination(place), &case.case);
                let tokens = TokenGroup { place: CasePlace(place.0), count: group.count, data };
                shares.entry(node).or_default().push(tokens);
            }
        }
        for held in &case.held {
            if let Some(node) = self.add_action(held, Some((id, &case.case))) {
                shares.entry(node).or_default();
                let inputs = matching.bag(&held.inputs).unwrap_or_default();
                all_tokens.extend(inputs.into_iter().filter(|&(place, _)| matching.is_per_case(place)));
            }
        }
        if shares.is_empty() {
            self.end_now(&mut stored);
        }
        self.add_shares(id, case, shares);
        (stored, lsga_net::bag(all_tokens))
    }

    fn is_end(&self, place: PlaceId) -> bool {
        self.layout.destination(place) == NodeId::COORDINATOR
    }

    /// For an open case whose tokens all lie in what are now end places.
    fn end_now(&self, stored: &mut StoredCase) {
        let marking = name_bag(&self.layout.plan.source, &stored.end_tokens);
        stored.state = CaseState::Done;
        stored.end = Some(StoredEnd {
            time: self.import.file.exported_at.0,
            marking: serde_json::to_string(&marking).unwrap_or_default(),
            data: stored.end_data.take().unwrap_or_default().as_json().to_owned(),
        });
    }

    /// The nodes that have something of the case share all its credit.
    fn add_shares(&mut self, id: CaseId, case: &Case, mut shares: BTreeMap<NodeId, Vec<TokenGroup>>) {
        let mut rest = Credit::whole();
        while let Some((node, tokens)) = shares.pop_first() {
            // The node looks again at every transition that takes one of these tokens.
            let clock = |(id, since): (&String, &super::file::Time)| {
                let inputs = &self.layout.plan.source.transition(self.import.matching.transition(id)?).pre;
                let takes_one =
                    inputs.iter().any(|&(place, _)| tokens.iter().any(|group| group.place.0 == place.0));
                let (_, local) = self.locate(id, Some(&case.case))?;
                takes_one.then_some((local, since.0))
            };
            let enabled_since = case.enabled_since.iter().filter_map(clock).collect();
            let credit = if shares.is_empty() { std::mem::take(&mut rest) } else { rest.split() };
            let share = HandedCase { id, key: case.case.clone(), credit, tokens, enabled_since };
            self.nodes[node.index()].handover.cases.push(share);
        }
    }
}

/// An editor may have spread the JSON over lines. A result that is over the limit for data stays as it is.
fn one_line(json: &str) -> String {
    Data::parse(json).map_or_else(|_| json.replace(['\n', '\r'], ""), |data| data.as_json().to_owned())
}
