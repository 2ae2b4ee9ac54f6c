//! Puts the members' states together, in the terms of the user's net.

use std::collections::BTreeMap;

use lsga_net::{PlaceId, Tokens, Transition};
use lsga_node::case::CaseId;
use lsga_node::handover::{HeldAction, KeySource, NodeExport, Phase};
use lsga_node::journal::Disk;
use lsga_node::program::LocalTransition;
use lsga_node::{NodeId, WallTime};
use serde_json::value::RawValue;

use super::file::{Case, CaseEnd, ExportFile, FORMAT, Group, Held, Stamped, Time, VERSION};
use crate::RunError;
use crate::run::Layout;
use crate::supervisor::{StoredCase, Supervisor};

/// The state of a run whose nodes have these states. It is refused if anything is on its way between members.
pub(crate) fn export<D: Disk>(
    supervisor: &Supervisor<D>,
    nodes: &[NodeExport],
    now: WallTime,
) -> Result<ExportFile, RunError> {
    let layout = supervisor.layout();
    let net = &layout.plan.source;
    if !supervisor.is_nothing_in_flight(nodes) {
        return Err(RunError::Usage(
            "tokens are still in flight, since the run was cut short. Resume it with --paused, let `lsga stop` \
             drain it, and export then"
                .into(),
        ));
    }
    let mut cases = BTreeMap::new();
    for stored in supervisor.stored_cases() {
        let (id, stored) = stored?;
        cases.insert(id, exported_case(layout, stored)?);
    }
    let mut file = ExportFile {
        format: FORMAT.into(),
        version: VERSION,
        net: net.name.clone(),
        run: supervisor.run_id().to_owned(),
        exported_at: Time(now),
        marking: free_tokens(layout, nodes).map_err(RunError::Unsound)?,
        case_places: layout.per_case_places().map(|place| net.place(place).id.clone()).collect(),
        enabled_since: BTreeMap::new(),
        held: Vec::new(),
        cases: Vec::new(),
    };
    for (node, state) in layout.nodes().zip(nodes) {
        let unsound = |cause| RunError::Unsound(format!("{} has {cause}", layout.name(node)));
        Node { layout, node }.add_to(&mut file, &mut cases, state).map_err(unsound)?;
    }
    file.cases = cases.into_values().collect();
    Ok(file)
}

/// The plan's marking is decoded with the tokens of held actions put back, since only then is it a marking.
fn free_tokens(layout: &Layout, nodes: &[NodeExport]) -> Result<BTreeMap<String, Tokens>, String> {
    let plan = &layout.plan;
    let mut tokens: Vec<Tokens> = vec![0; plan.net.places.len()];
    let mut held: Vec<Tokens> = vec![0; plan.source.places.len()];
    let add = |marking: &mut [Tokens], arcs: &[(PlaceId, Tokens)]| {
        for &(place, count) in arcs {
            marking[place.index()] = marking[place.index()].saturating_add(count);
        }
    };
    for ((node, share), state) in layout.nodes().zip(&layout.shares).zip(nodes) {
        for &(local, count) in &state.tokens {
            add(
                &mut tokens,
                &[(*share.places.get(local.index()).ok_or("a node has an unknown place")?, count)],
            );
        }
        for action in &state.handover.actions {
            add(&mut held, &Node { layout, node }.transition(action.transition)?.pre);
            add(&mut tokens, &plan.net.transition(share.transitions[action.transition.index()]).pre);
        }
    }
    let marking = plan.decode(&tokens)?;
    let free = |place: PlaceId| {
        let tokens = marking[place.index()].checked_sub(held[place.index()]);
        Ok((plan.source.place(place).id.clone(), tokens.ok_or("actions hold more tokens than there are")?))
    };
    plan.source.place_ids().filter(|&place| !layout.is_per_case(place)).map(free).collect()
}

fn exported_case(layout: &Layout, stored: StoredCase) -> Result<Case, RunError> {
    let damaged = |error| RunError::Failed(format!("the stored case {:?}: {error}", stored.key.as_str()));
    let mut result = None;
    if let Some(end) = stored.end {
        result = Some(CaseEnd {
            ended_at: Time(end.time),
            marking: serde_json::from_str(&end.marking).map_err(damaged)?,
            data: RawValue::from_string(end.data).map_err(damaged)?,
        });
    }
    let end_token = |&(place, count): &(PlaceId, Tokens)| Group {
        place: layout.plan.source.place(place).id.clone(),
        count,
        carries: Stamped(stored.end_data.clone().unwrap_or_default()),
    };
    Ok(Case {
        state: stored.state,
        submitted: RawValue::from_string(stored.submitted).map_err(damaged)?,
        submitted_at: Time(stored.submitted_at),
        result,
        tokens: stored.end_tokens.iter().map(end_token).collect(),
        enabled_since: BTreeMap::new(),
        held: Vec::new(),
        consumed: stored.consumed_data.map(Stamped),
        case: stored.key,
    })
}

/// Names what one node numbers. The numbers may have come over the network, so each is checked.
#[derive(Clone, Copy)]
struct Node<'a> {
    layout: &'a Layout,
    node: NodeId,
}

impl<'a> Node<'a> {
    fn transition(self, local: LocalTransition) -> Result<&'a Transition, &'static str> {
        let step = self.layout.shares[self.node.index()].transitions.get(local.index());
        let users = step.and_then(|&step| self.layout.users_transition(step));
        Ok(self.layout.plan.source.transition(users.ok_or("an unknown transition")?))
    }

    fn place_id(self, place: PlaceId) -> Result<String, &'static str> {
        Ok(self.layout.plan.source.places.get(place.index()).ok_or("an unknown place")?.id.clone())
    }

    fn add_to(
        self,
        file: &mut ExportFile,
        cases: &mut BTreeMap<CaseId, Case>,
        state: &NodeExport,
    ) -> Result<(), &'static str> {
        const NOT_OPEN: &str = "a case that is not open";
        for &(local, since) in &state.handover.enabled_since {
            file.enabled_since.insert(self.transition(local)?.id.clone(), Time(since));
        }
        for share in &state.handover.cases {
            let case = cases.get_mut(&share.id).filter(|case| case.result.is_none()).ok_or(NOT_OPEN)?;
            for group in &share.tokens {
                let place = self.place_id(PlaceId(group.place.0))?;
                case.tokens.push(Group { place, count: group.count, carries: Stamped(group.data.clone()) });
            }
            for &(local, since) in &share.enabled_since {
                case.enabled_since.insert(self.transition(local)?.id.clone(), Time(since));
            }
        }
        for action in &state.handover.actions {
            let list = match &action.case {
                Some((id, _)) => &mut cases.get_mut(id).ok_or(NOT_OPEN)?.held,
                None => &mut file.held,
            };
            list.push(self.held(action)?);
        }
        Ok(())
    }

    fn held(self, action: &HeldAction) -> Result<Held, &'static str> {
        let KeySource::Inherited(key) = &action.key else { return Err("an action without its key") };
        let transition = self.transition(action.transition)?;
        let inputs = transition.pre.iter().map(|&(place, count)| Ok((self.place_id(place)?, count)));
        Ok(Held {
            transition: transition.id.clone(),
            inputs: inputs.collect::<Result<_, &str>>()?,
            key: key.to_string(),
            has_work: action.has_own_work,
            since: Time(action.since),
            failures: action.failures,
            failures_in_a_row: action.failures_in_a_row,
            retry_at: match action.phase {
                Phase::BackingOff(wait) => Some(Time(action.since + wait)),
                Phase::Working | Phase::GivenUp => None,
            },
            given_up: action.phase == Phase::GivenUp,
            error: action.error.clone(),
            carries: action.case.as_ref().map(|(_, data)| Stamped(data.clone())),
        })
    }
}
