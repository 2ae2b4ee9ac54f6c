//! Finds the new net's places and transitions for the ids of an export.

use std::collections::BTreeMap;

use lsga_net::{Bag, Net, PlaceId, Tokens, TransitionId};
use lsga_planner::cases::CaseNet;

use super::file::ExportFile;

#[derive(Debug)]
pub(super) struct Matching {
    /// By the export's id, with `--move` applied.
    places: BTreeMap<String, PlaceId>,
    transitions: BTreeMap<String, TransitionId>,
    /// By the new net's place.
    per_case: Vec<bool>,
}

impl Matching {
    /// Each of `moves` is `OLD=NEW`.
    pub fn new(
        file: &ExportFile,
        net: &Net,
        cases: Option<&CaseNet>,
        moves: &[String],
    ) -> Result<Self, String> {
        let by_id: BTreeMap<&str, PlaceId> =
            net.place_ids().map(|id| (net.place(id).id.as_str(), id)).collect();
        let is_exported =
            |id: &str| file.marking.contains_key(id) || file.case_places.iter().any(|old| old == id);
        let mut moved = BTreeMap::new();
        for text in moves {
            // An id may itself hold an equals sign.
            let mut splits = text.match_indices('=').map(|(at, _)| (&text[..at], &text[at + 1..]));
            let (old, new) = splits.find(|&(old, _)| is_exported(old)).ok_or_else(|| {
                format!("--move {text:?} must be OLD=NEW, where OLD is the id of a place in the export")
            })?;
            let target =
                by_id.get(new).ok_or_else(|| format!("--move {text:?}: the net has no place {new:?}"))?;
            if moved.insert(old.to_owned(), *target).is_some() {
                return Err(format!("--move names {old:?} twice"));
            }
        }
        Ok(Self {
            places: by_id.into_iter().map(|(id, place)| (id.to_owned(), place)).chain(moved).collect(),
            transitions: net.transition_ids().map(|id| (net.transition(id).id.clone(), id)).collect(),
            per_case: net
                .place_ids()
                .map(|place| cases.is_some_and(|cases| !cases.is_shared(place)))
                .collect(),
        })
    }

    pub fn find_place(&self, id: &str) -> Option<PlaceId> {
        self.places.get(id).copied()
    }

    pub fn transition(&self, id: &str) -> Option<TransitionId> {
        self.transitions.get(id).copied()
    }

    pub fn is_per_case(&self, place: PlaceId) -> bool {
        self.per_case[place.index()]
    }

    /// Where the tokens go that lie in the export's place `id`.
    pub fn place_for(&self, id: &str, are_per_case: bool) -> Result<PlaceId, String> {
        let remedy = format!("Say where they go, with --move {:?}", format!("{id}=NEW"));
        match self.find_place(id) {
            None => Err(format!("{id:?} has tokens, and the net has no such place. {remedy}")),
            Some(place) if self.is_per_case(place) == are_per_case => Ok(place),
            Some(_) if are_per_case => {
                Err(format!("{id:?} has tokens of a case, which cannot go to a shared place. {remedy}"))
            }
            Some(_) => Err(format!("{id:?} has plain tokens, which cannot go to a per-case place. {remedy}")),
        }
    }

    /// The same tokens in the new net, if it has all their places.
    pub fn bag(&self, tokens: &BTreeMap<String, Tokens>) -> Option<Bag> {
        let arcs = tokens.iter().map(|(id, &count)| Some((self.find_place(id)?, count)));
        Some(lsga_net::bag(arcs.collect::<Option<Vec<_>>>()?))
    }
}
