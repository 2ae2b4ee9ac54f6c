//! Fits an export to a net, before that net is planned.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use lsga_net::{Bag, InputError, Net, PlaceId, Tokens, Transition, TransitionId};
use lsga_node::case::Data;
use lsga_node::spec::Actions;
use lsga_planner::cases::CaseNet;
use sha2::{Digest, Sha256};

use super::file::{Case, ExportFile, Group, Held};
use super::matching::Matching;
use crate::run::{config, hex};
use crate::wording::some_of;

/// An export that fits a net. All its tokens have places there, and all its held actions have transitions.
#[derive(Debug)]
pub struct Import {
    pub(super) file: ExportFile,
    pub(super) matching: Matching,
    /// Tokens of the initial marking that the run starts without.
    pub(super) withdrawn: Bag,
    /// Tells this import from any other.
    pub digest: String,
    /// What the user should know.
    pub notices: Vec<String>,
}

impl Import {
    /// Reads the export at `path`, and makes its plain tokens the initial marking of `net`. Each of `moves`
    /// is `OLD=NEW`.
    pub fn read(path: &Path, moves: &[String], net: &mut Net, actions: &Actions) -> Result<Self, InputError> {
        let refuse = |cause: String| InputError::new(path.display(), None, cause);
        let (file, json) = ExportFile::read(path)?;
        let cases = config::case_net(actions, net).map_err(refuse)?;
        if cases.is_none() && !file.cases.is_empty() {
            return Err(refuse("it has cases, so the run needs a --config with a [cases] table".into()));
        }
        let mut import = Self {
            matching: Matching::new(&file, net, cases.as_ref(), moves).map_err(refuse)?,
            notices: vec![format!("the run goes on from {}", file.describe())],
            withdrawn: Bag::new(),
            digest: Self::digest_of(&json, moves),
            file,
        };
        import.return_orphaned_tokens(net).map_err(refuse)?;
        import.check(net, actions).map_err(refuse)?;
        import.mark(net, cases.as_ref()).map_err(refuse)?;
        import.check_tested_places(net).map_err(refuse)?;
        Ok(import)
    }

    /// The [`Import::digest`] for an export with this text.
    pub fn digest_of(json: &str, moves: &[String]) -> String {
        let mut digest = Sha256::new_with_prefix(json);
        for text in moves.iter().collect::<BTreeSet<_>>() {
            digest.update(format!("\0{text}"));
        }
        hex(&digest.finalize())
    }

    /// The transitions that have held actions. The plan must keep their clusters whole.
    pub fn held_transitions(&self) -> BTreeSet<TransitionId> {
        self.held().filter_map(|held| self.matching.transition(&held.transition)).collect()
    }

    fn held(&self) -> impl Iterator<Item = &Held> {
        self.file.held.iter().chain(self.file.cases.iter().flat_map(|case| &case.held))
    }

    /// An action whose transition is gone, or takes other tokens now, has not fired. Its tokens go back.
    fn return_orphaned_tokens(&mut self, net: &Net) -> Result<(), String> {
        let ExportFile { marking, held, cases, .. } = &mut self.file;
        let is_orphan = |held: &mut Held| {
            let inputs = self.matching.transition(&held.transition).map(|id| &net.transition(id).pre);
            inputs.is_none() || inputs != self.matching.bag(&held.inputs).as_ref()
        };
        let mut orphans = BTreeSet::new();
        let mut no_tokens = Vec::new();
        let of_cases = cases.iter_mut().map(|case| (&mut case.held, &mut case.tokens));
        for (held, case_tokens) in of_cases.chain([(held, &mut no_tokens)]) {
            for Held { transition, inputs, carries, .. } in held.extract_if(.., is_orphan) {
                for (place, count) in inputs {
                    match (marking.get_mut(&place), &carries) {
                        (Some(tokens), _) => *tokens = add(*tokens, count, &place)?,
                        (None, Some(carries)) => {
                            case_tokens.push(Group { place, count, carries: carries.clone() })
                        }
                        (None, None) => {
                            return Err(format!("{transition:?} holds tokens of an unknown place"));
                        }
                    }
                }
                orphans.insert(format!("{transition:?}"));
            }
        }
        if !no_tokens.is_empty() {
            return Err("an action that belongs to no case holds tokens of a case".into());
        }
        if !orphans.is_empty() {
            self.notices.push(format!(
                "the held actions of {} give their tokens back, since the net has no such transition with the \
                 same inputs",
                some_of(orphans, 5)
            ));
        }
        Ok(())
    }

    fn check(&self, net: &Net, actions: &Actions) -> Result<(), String> {
        for held in &self.file.held {
            self.check_held(held, false, net, actions)?;
        }
        let mut keys = BTreeSet::new();
        for case in &self.file.cases {
            let checked = match keys.insert(&case.case) {
                true => self.check_case(case, net, actions),
                false => Err("it is there twice".into()),
            };
            checked.map_err(|cause| format!("the case {:?}: {cause}", case.case.as_str()))?;
        }
        Ok(())
    }

    fn check_case(&self, case: &Case, net: &Net, actions: &Actions) -> Result<(), String> {
        Data::parse(case.submitted.get()).map_err(|error| error.to_string())?;
        let is_under_way = !case.tokens.is_empty() || !case.held.is_empty();
        if case.state.has_ended() != case.result.is_some() || case.result.is_some() == is_under_way {
            return Err("an ended case has a `result` alone, and any other has `tokens` or `held`".into());
        }
        for group in &case.tokens {
            self.matching.place_for(&group.place, true)?;
            if group.count == 0 {
                return Err(format!("its `count` for {:?} is zero", group.place));
            }
        }
        case.held.iter().try_for_each(|held| self.check_held(held, true, net, actions))
    }

    fn check_held(&self, held: &Held, is_of_case: bool, net: &Net, actions: &Actions) -> Result<(), String> {
        let id = &held.transition;
        let mut takes_case_tokens = false;
        for place in held.inputs.keys() {
            let are_per_case = !self.file.marking.contains_key(place);
            self.matching.place_for(place, are_per_case)?;
            takes_case_tokens |= are_per_case;
        }
        if takes_case_tokens != is_of_case || held.carries.is_some() != is_of_case {
            return Err(format!(
                "the action {id:?} must have per-case inputs and `carries` just if it is a case's"
            ));
        }
        if held.key.is_empty() || !held.key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-') {
            return Err(format!("the key of the action {id:?} must be letters, digits and hyphens"));
        }
        let label =
            self.matching.transition(id).and_then(|id| config::action_label(actions, net.transition(id)));
        if held.has_work && !label.is_some_and(|label| actions.has_work(label)) {
            return Err(format!(
                "an action {id:?} has begun and not ended, but the configuration gives it no work"
            ));
        }
        Ok(())
    }

    /// The held actions began without the net's new inhibitor and reset arcs, and may end in any order.
    fn check_tested_places(&self, net: &Net) -> Result<(), String> {
        let mut marking = net.initial_marking();
        for &(place, count) in &self.withdrawn {
            marking[place.index()] -= count;
        }
        let held: Vec<&Transition> = self
            .held()
            .filter_map(|held| Some(net.transition(self.matching.transition(&held.transition)?)))
            .collect();
        for (index, action) in held.iter().enumerate() {
            let is_touched_by_another = |place: &PlaceId| {
                let others = held[..index].iter().chain(&held[index + 1..]);
                others
                    .flat_map(|other| other.pre.iter().chain(&other.post))
                    .any(|(touched, _)| touched == place)
            };
            let mut tested =
                action.inhibitors.iter().map(|&(place, _)| place).chain(action.resets.iter().copied());
            if let Some(place) =
                action.rule().first_inhibitor(&marking).or_else(|| tested.find(is_touched_by_another))
            {
                return Err(format!(
                    "an action {:?} has begun and not ended, which its inhibitor or reset arc from {:?} would not \
                     have allowed; let it end in the old run first",
                    action.id,
                    net.place(place).id
                ));
            }
        }
        Ok(())
    }

    fn mark(&mut self, net: &mut Net, cases: Option<&CaseNet>) -> Result<(), String> {
        let mut marking: BTreeMap<PlaceId, Tokens> = BTreeMap::new();
        let held = self.held().flat_map(|held| &held.inputs);
        let held = held.filter(|(id, _)| self.file.marking.contains_key(*id));
        for (id, &count) in self.file.marking.iter().chain(held) {
            match self.matching.place_for(id, false) {
                Ok(place) => {
                    let tokens = marking.entry(place).or_default();
                    *tokens = add(*tokens, count, id)?;
                }
                Err(_) if count == 0 => {}
                Err(cause) => return Err(cause),
            }
        }
        // A place whose tokens were all moved away is empty, and not new.
        for place in net.place_ids().filter(|&place| self.file.marking.contains_key(&net.place(place).id)) {
            if !self.matching.is_per_case(place) {
                marking.entry(place).or_default();
            }
        }
        self.note_new_places(net, &marking);
        let case_steps = net.transition_ids().filter(|&id| cases.is_some_and(|cases| cases.is_per_case(id)));
        let pools: BTreeSet<PlaceId> =
            case_steps.flat_map(|id| &net.transition(id).pre).map(|arc| arc.0).collect();
        for (place, tokens) in marking {
            let initial = &mut net.places[place.index()].tokens;
            // Open cases will give their shared tokens back, so the plan must reckon with the full pool.
            if pools.contains(&place) && *initial > tokens {
                self.withdrawn.push((place, *initial - tokens));
            } else {
                *initial = tokens;
            }
        }
        Ok(())
    }

    fn note_new_places(&mut self, net: &Net, imported: &BTreeMap<PlaceId, Tokens>) {
        let old_case_places: BTreeSet<PlaceId> =
            self.file.case_places.iter().filter_map(|id| self.matching.find_place(id)).collect();
        let is_new = |place: &PlaceId| !imported.contains_key(place) && !old_case_places.contains(place);
        let marked = net.place_ids().filter(|&place| net.place(place).tokens > 0).filter(is_new);
        let (per_case, plain): (Vec<_>, Vec<_>) = marked.partition(|&place| self.matching.is_per_case(place));
        let name =
            |places: Vec<PlaceId>| some_of(places.iter().map(|&id| format!("{:?}", net.place(id).id)), 5);
        if !plain.is_empty() {
            self.notices
                .push(format!("these places are new, and keep their initial tokens: {}", name(plain)));
        }
        if !per_case.is_empty() {
            self.notices
                .push(format!("these places are new, and open cases get no token there: {}", name(per_case)));
        }
    }
}

fn add(tokens: Tokens, more: Tokens, place: &str) -> Result<Tokens, String> {
    tokens.checked_add(more).ok_or_else(|| format!("{place:?} has more than {} tokens", Tokens::MAX))
}
