//! A plan's decisions in words. All text from here is printable, and short whatever the net's size.

use lsga_net::{Net, PlaceId, TransitionId};

use super::{Decision, Plan, Reason, Treatment};

/// Longer lists of transitions, and longer firing sequences, are cut short.
const SHOWN_NAMES: usize = 5;
const SHOWN_FIRINGS: usize = 10;

fn name(net: &Net, transition: TransitionId) -> String {
    format!("`{}`", net.transition(transition).shown())
}

fn place_name(net: &Net, place: PlaceId) -> String {
    format!("`{}`", net.place(place).shown())
}

fn first_of(names: impl ExactSizeIterator<Item = String>, shown: usize) -> String {
    let more = names.len().saturating_sub(shown);
    let first = names.take(shown).collect::<Vec<_>>().join(", ");
    if more == 0 { first } else { format!("{first} and {more} more") }
}

fn list(net: &Net, transitions: &[TransitionId], shown: usize) -> String {
    first_of(transitions.iter().map(|&transition| name(net, transition)), shown)
}

pub(super) fn few_names(net: &Net, transitions: &[TransitionId]) -> String {
    list(net, transitions, SHOWN_NAMES)
}

fn when(net: &Net, trace: &[TransitionId]) -> String {
    if trace.is_empty() {
        "at the start".to_owned()
    } else {
        format!("after {}", list(net, trace, SHOWN_FIRINGS))
    }
}

fn overlap(net: &Net, [t, u]: [TransitionId; 2]) -> String {
    if t == u {
        format!("{} can overlap with itself", name(net, t))
    } else {
        format!("{} and {} can overlap", name(net, t), name(net, u))
    }
}

impl Decision {
    /// Its first few transitions.
    pub fn names(&self, net: &Net) -> String {
        few_names(net, &self.transitions)
    }

    /// What the analysis found that bears on the treatment, as a clause.
    pub fn why(&self, net: &Net) -> String {
        let concurrent = self.concurrent.as_ref();
        let concurrent =
            concurrent.map(|pair| format!("{} {}", overlap(net, pair.transitions), when(net, &pair.trace)));
        let despite =
            |rest: &str| concurrent.as_ref().map_or(rest.to_owned(), |first| format!("{first}, and {rest}"));
        match &self.reason {
            Reason::Sequential => {
                "none of its actions can overlap with another of its transitions".to_owned()
            }
            Reason::Safe => despite("it has no pure M, so the replicating protocol is exact"),
            Reason::PureM(m) => {
                let [t, u, v] = m.transitions.map(|transition| name(net, transition));
                format!(
                    "{t} and {v} can overlap {}, while {u} competes with both (a pure M)",
                    when(net, &m.trace)
                )
            }
            Reason::SharedPlace(pair) => {
                let [t, u] = pair.transitions.map(|transition| &net.transition(transition).pre);
                let shared = t.iter().find(|(place, _)| u.binary_search_by_key(place, |arc| arc.0).is_ok());
                let place = shared.map_or("one place".into(), |&(p, _)| place_name(net, p));
                format!(
                    "{} {}, on tokens from {place}",
                    overlap(net, pair.transitions),
                    when(net, &pair.trace)
                )
            }
            Reason::Source => "it needs no token, so it can overlap with itself without limit".to_owned(),
            Reason::TooLarge => despite("the replicating protocol would be too large"),
            Reason::PerCase => despite("a cluster with a per-case place is one component for each case"),
            Reason::Cases => despite("with cases no cluster is replicated"),
            Reason::Whole => despite("a cluster with a timer or a failure branch stays one component"),
            Reason::Spread => "the topology pins its transitions apart".to_owned(),
            Reason::Tested(places) => {
                let places = first_of(places.iter().map(|&place| place_name(net, place)), SHOWN_NAMES);
                despite(&format!(
                    "inhibitor or reset arcs force all that touches {places} into one component"
                ))
            }
            Reason::Undecided if concurrent.is_some() || self.treatment == Treatment::Replicated => {
                despite("the analysis could not tell whether replication is safe")
            }
            Reason::Undecided => "the analysis could not tell whether its actions can overlap".to_owned(),
            Reason::Strategy => match concurrent {
                Some(clause) if self.treatment == Treatment::Serialised => clause,
                _ => "the strategy does this wherever transitions compete".to_owned(),
            },
        }
    }

    /// The kind of loss, as the start of a sentence. `None` if nothing is lost.
    fn loss(&self) -> Option<&'static str> {
        Some(match (self.treatment, self.exact()) {
            (_, Some(true)) | (Treatment::Kept, _) => return None,
            (Treatment::Serialised, Some(false)) if self.reason == Reason::PerCase => {
                "Actions of one case that could overlap take turns"
            }
            (Treatment::Serialised, _) if self.concurrent.is_some() => {
                "Actions that could overlap take turns"
            }
            (Treatment::Serialised, _) => "Actions take turns, which may lose concurrency,",
            (Treatment::Replicated, _) => "Replication is not proved safe, and may spend a token twice,",
            (Treatment::Prechoice, _) => {
                "Choices are made silently before their actions start, and no action overlaps with itself,"
            }
            (Treatment::BusyWait, _) => {
                "Tokens may circulate for ever with no action firing, and wait while their holder runs an action,"
            }
        })
    }
}

impl Plan {
    /// One sentence for each kind of thing that the plan gives up. Empty for an exact plan.
    pub fn losses(&self) -> Vec<String> {
        self.losses_of(self.decisions.iter())
    }

    /// Like [`Self::losses`], but without the taking of turns where that changes nothing in one run.
    ///
    /// `concurrency` says how many firings of a transition of the user's net the run lets overlap, or `None` if
    /// they take no time.
    pub fn losses_in_run(&self, concurrency: impl Fn(TransitionId) -> Option<u32>) -> Vec<String> {
        let is_felt = |decision: &&Decision| {
            if decision.treatment != Treatment::Serialised {
                return true;
            }
            // A component overlaps as many actions as its highest `concurrency`, with these two exceptions.
            let highest = decision.transitions.iter().filter_map(|&transition| concurrency(transition)).max();
            let never_overlaps = matches!(decision.reason, Reason::PerCase | Reason::Tested(_));
            highest.is_some_and(|highest| highest <= 1 || never_overlaps)
        };
        self.losses_of(self.decisions.iter().filter(is_felt))
    }

    fn losses_of<'a>(&self, decisions: impl Iterator<Item = &'a Decision>) -> Vec<String> {
        let mut kinds: Vec<(&str, &Decision, usize)> = Vec::new();
        for (loss, decision) in decisions.filter_map(|decision| Some((decision.loss()?, decision))) {
            match kinds.iter_mut().find(|kind| kind.0 == loss) {
                Some(kind) => kind.2 += 1,
                None => kinds.push((loss, decision, 1)),
            }
        }
        let sentence = |(loss, first, count): (&str, &Decision, usize)| {
            let place = match count {
                1 => format!("in the cluster of {}", first.names(&self.source)),
                _ => format!("in {count} clusters, such as that of {}", first.names(&self.source)),
            };
            match first.treatment {
                Treatment::Prechoice | Treatment::BusyWait => format!("{loss} {place}."),
                _ => format!("{loss} {place}: {}.", first.why(&self.source)),
            }
        };
        kinds.into_iter().map(sentence).collect()
    }

    /// Why the plan must not be run, if a cluster was replicated without proof that this is safe.
    pub fn unproved_replication(&self) -> Option<String> {
        let is_unproved = |d: &&Decision| d.treatment == Treatment::Replicated && d.reason != Reason::Safe;
        let decision = self.decisions.iter().find(is_unproved)?;
        Some(format!(
            "replicating the cluster of {} could spend a token twice: {}. The strategy `auto` runs every net safely",
            decision.names(&self.source),
            decision.why(&self.source)
        ))
    }
}
