//! The `[cases]` table, and guards.

use std::collections::BTreeSet;
use std::time::Duration;

use lsga_net::{InputError, Net, PlaceId, Timing, TransitionId};
use lsga_node::case::Guard;
use lsga_node::spec::{Actions, CaseSettings};
use lsga_planner::cases::CaseNet;
use serde::Deserialize;
use toml::Spanned;

use crate::run::toml_file::Time;
use crate::run::{TomlFile, unknown};

const USUAL_MAX_OPEN: u64 = 100_000;
const MOST_MAX_OPEN: u64 = 10_000_000;
const USUAL_KEEP: Duration = Duration::from_secs(7 * 24 * 60 * 60);

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a `[cases]` table")]
pub(super) struct Table {
    #[serde(default)]
    shared: Vec<Spanned<String>>,
    max_open: Option<Spanned<u64>>,
    keep: Option<Time>,
}

impl Table {
    pub fn settings(&self, net: &Net, source: TomlFile<'_>) -> Result<CaseSettings, InputError> {
        let mut shared = BTreeSet::new();
        for name in &self.shared {
            shared
                .extend(find_places(name.get_ref(), net).map_err(|cause| source.error(name.span(), cause))?);
        }
        if let Some(number) = &self.max_open
            && !(1..=MOST_MAX_OPEN).contains(number.get_ref())
        {
            return Err(source.error(number.span(), format!("`max_open` must be from 1 to {MOST_MAX_OPEN}")));
        }
        Ok(CaseSettings {
            shared: shared.into_iter().map(|place| net.place(place).id.clone()).collect(),
            max_open: self.max_open.as_ref().map_or(USUAL_MAX_OPEN, |number| *number.get_ref()),
            keep: self.keep.map_or(USUAL_KEEP, |time| time.0),
        })
    }
}

fn with_id(id: &str, net: &Net) -> Option<PlaceId> {
    net.place_ids().find(|&place| net.place(place).id == id)
}

/// One place by its id, or else every colour `name(..)` of a coloured one, or else one by its caption.
fn find_places(name: &str, net: &Net) -> Result<Vec<PlaceId>, String> {
    if let Some(place) = with_id(name, net) {
        return Ok(vec![place]);
    }
    let is_colour =
        |id: &str| id.strip_prefix(name).is_some_and(|rest| rest.starts_with('(') && rest.ends_with(')'));
    let colours: Vec<_> = net.place_ids().filter(|&place| is_colour(&net.place(place).id)).collect();
    if !colours.is_empty() {
        return Ok(colours);
    }
    let mut captioned = net.place_ids().filter(|&place| net.place(place).name.as_deref() == Some(name));
    let Some(first) = captioned.next() else {
        let ids = net.places.iter().map(|place| place.id.as_str());
        let captions = net.places.iter().filter_map(|place| place.name.as_deref());
        return Err(unknown("place", name, ids.chain(captions)));
    };
    match captioned.next() {
        None => Ok(vec![first]),
        Some(second) => Err(format!(
            "several places have the caption {name:?}; give an id, like {:?} or {:?}",
            net.place(first).id,
            net.place(second).id
        )),
    }
}

/// The net read as one case, or `None` for a run without cases. An error says why it cannot be read so.
pub fn case_net(actions: &Actions, net: &Net) -> Result<Option<CaseNet>, String> {
    let Some(settings) = &actions.cases else { return Ok(None) };
    let find = |id: &String| with_id(id, net).ok_or_else(|| format!("there is no place {id:?} to share"));
    let shared = settings.shared.iter().map(find).collect::<Result<Vec<_>, _>>()?;
    CaseNet::new(net, &shared).map(Some).map_err(|error| error.to_string())
}

pub(super) fn check_guard(
    guard: &str,
    mut bound: impl Iterator<Item = TransitionId>,
    net: &Net,
    cases: Option<&CaseNet>,
) -> Result<(), String> {
    let cases = cases.ok_or("`when` looks at a case's data, so it needs a `[cases]` table")?;
    if let Some(plain) = bound.find(|&id| !cases.is_per_case(id)) {
        let id = &net.transition(plain).id;
        return Err(format!("transition {id:?} has no per-case input, so `when` has no case to look at"));
    }
    Guard::compile(guard).map(drop).map_err(|error| error.to_string())
}

/// A shared place that breaks a random time would have every waiting case draw a new one.
pub(super) fn check_times(actions: &Actions, net: &Net, cases: &CaseNet) -> Result<(), String> {
    for id in net.transition_ids().filter(|&id| cases.is_per_case(id)) {
        let transition = net.transition(id);
        let is_random = match transition.timing {
            Some(Timing::Uniform { earliest, latest }) => earliest < latest,
            Some(Timing::Exponential { .. }) => true,
            Some(Timing::Immediate { .. }) | None => false,
        };
        let mut conditions = transition.pre.iter().chain(&transition.inhibitors);
        if is_random
            && let Some(&(shared, _)) = conditions.find(|&&(place, _)| cases.is_shared(place))
            && super::action_of(actions, transition).is_none_or(|action| action.after.is_none())
            && !super::is_failure_branch(actions, net, id)
        {
            return Err(format!(
                "transition {:?} has a random time and depends on the shared place {:?}, which cannot be done for \
                 each case: take or test that place in a transition before it, or give it a fixed `after`",
                transition.id,
                net.place(shared).id
            ));
        }
    }
    Ok(())
}
