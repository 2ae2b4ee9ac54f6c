//! The paper's transition systems of a net, written in the Aldebaran `.aut` format.

use std::fmt::{self, Write as _};
use std::io;

use hashbrown::HashMap;
use lsga_net::text::printable;
use lsga_net::{Net, Tokens, TransitionId};

use super::arcs::{Arcs, OMEGA};
use super::{Budget, Exhausted, MarkingId, Markings};

/// What one edge of a transition system stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Semantics {
    /// One transition at a time.
    Interleaving,
    /// Any multiset of visible transitions at once.
    Step,
    /// A visible transition starts, `a+`, and later ends, `a-`.
    Split,
    /// As `Split`, but `a-2` says that it is the second of the running transitions that ends.
    St,
}

/// Why a net's transition system cannot be built.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum SystemError {
    /// The budget ran out.
    #[error(transparent)]
    Exhausted(#[from] Exhausted),
    /// The visible transition with this id has no preplace, so any number of it can run at once.
    #[error("{} needs no tokens, so any number of it can run at once and the system is infinite", printable(.0))]
    Source(String),
    /// The paper defines no overlap of transitions with inhibitor or reset arcs.
    #[error("a net with inhibitor or reset arcs has only the interleaving semantics")]
    TestedPlaces,
    /// The net has infinitely many markings.
    #[error("the net is unbounded")]
    Unbounded,
    /// A place would hold more tokens than can be counted.
    #[error("a place outgrew the 64 bits that count its tokens")]
    Overflow,
}

#[derive(Clone, Copy)]
enum Action<'a> {
    Fire(TransitionId),
    Step(&'a [TransitionId]),
    Start(TransitionId),
    /// With its position among the running transitions.
    End(TransitionId, usize),
}

/// A system's states. Its edges are counted but not kept: writing finds them again.
pub struct TransitionSystem<'a> {
    net: &'a Net,
    arcs: Arcs,
    semantics: Semantics,
    /// Markings with one more entry, an index into `running`.
    states: Markings,
    running: Vec<Box<[TransitionId]>>,
    running_index: HashMap<Box<[TransitionId]>, Tokens>,
    running_bytes: usize,
    edges: u64,
}

impl<'a> TransitionSystem<'a> {
    /// Finds all the states. The edges are only counted, and are found again when they are written.
    pub fn build(net: &'a Net, semantics: Semantics, budget: &mut Budget) -> Result<Self, SystemError> {
        if semantics != Semantics::Interleaving && !net.is_place_transition() {
            return Err(SystemError::TestedPlaces);
        }
        let source = net.transitions.iter().find(|t| t.pre.is_empty() && t.label.is_some());
        if semantics != Semantics::Interleaving
            && let Some(source) = source
        {
            return Err(SystemError::Source(source.id.clone()));
        }
        let mut system = Self {
            net,
            arcs: Arcs::of(net),
            semantics,
            states: Markings::new(net.places.len() + 1),
            running: Vec::new(),
            running_index: HashMap::new(),
            running_bytes: 0,
            edges: 0,
        };
        system.intern(&mut [net.initial_marking(), vec![0]].concat(), &[], budget)?;
        let mut state = 0;
        let mut edges = 0;
        while state < system.states() {
            budget.report(system.states(), "states");
            system.successors(MarkingId::new(state), budget, &mut |_, _| edges += 1)?;
            state += 1;
        }
        Ok(Self { edges, ..system })
    }

    /// The number of states.
    pub fn states(&self) -> usize {
        self.states.len()
    }

    /// The number of edges.
    pub fn edges(&self) -> u64 {
        self.edges
    }

    /// `silent` spells the silent action: mCRL2 reads `tau`, and CADP and merc read `i`.
    pub fn write_aut(&mut self, out: &mut dyn io::Write, silent: &str) -> io::Result<()> {
        let spell =
            |label: Option<&str>| label.map_or_else(|| escape(silent, false), |l| escape(l, l == silent));
        let labels: Vec<_> = self.net.transitions.iter().map(|t| spell(t.label.as_deref())).collect();
        let semantics = self.semantics;
        let mut written = writeln!(out, "des (0,{},{})", self.edges, self.states());
        for state in 0..self.states() {
            let mut write = |action: Action, MarkingId(target)| {
                if written.is_ok() {
                    written = writeln!(out, "({state},\"{}\",{target})", action.spelled(&labels, semantics));
                }
            };
            self.successors(MarkingId::new(state), &mut Budget::unlimited(), &mut write)
                .map_err(io::Error::other)?;
            if written.is_err() {
                break;
            }
        }
        written
    }

    fn intern(
        &mut self,
        state: &mut [Tokens],
        running: &[TransitionId],
        budget: &mut Budget,
    ) -> Result<MarkingId, SystemError> {
        budget.spend(self.states.lookup_work() + state.len() + running.len())?;
        if state.contains(&OMEGA) {
            return Err(SystemError::Overflow);
        }
        state[self.arcs.places()] = self.running_index.get(running).copied().unwrap_or_else(|| {
            self.running_bytes += 2 * size_of_val(running) + 112;
            self.running_index.insert(running.into(), self.running.len() as Tokens);
            self.running.push(running.into());
            self.running.len() as Tokens - 1
        });
        let (id, _) = self.states.intern(state);
        budget.hold(self.states.bytes() + self.running_bytes)?;
        Ok(id)
    }

    fn successors(
        &mut self,
        id: MarkingId,
        budget: &mut Budget,
        emit: &mut dyn FnMut(Action, MarkingId),
    ) -> Result<(), SystemError> {
        budget.spend(self.arcs.size())?;
        let mut state = vec![0; self.arcs.places() + 1];
        self.states.read(id, &mut state);
        let running = self.running[state[self.arcs.places()] as usize].to_vec();
        let mut after = state.clone();
        let mut steppers = Vec::new();
        for t in self.arcs.transition_ids() {
            if !self.arcs.rule(t).is_enabled(&state) {
                continue;
            }
            after.copy_from_slice(&state);
            self.take(&mut after, t);
            if self.semantics == Semantics::Interleaving || self.net.transition(t).label.is_none() {
                self.give(&mut after, t);
                emit(Action::Fire(t), self.intern(&mut after, &running, budget)?);
            } else if self.semantics == Semantics::Step {
                steppers.push(t);
            } else {
                let mut running = [&running[..], &[t]].concat();
                if self.semantics == Semantics::Split {
                    running.sort();
                }
                emit(Action::Start(t), self.intern(&mut after, &running, budget)?);
            }
        }
        for (position, &t) in running.iter().enumerate() {
            if self.semantics == Semantics::St || position == 0 || running[position - 1] != t {
                after.copy_from_slice(&state);
                self.give(&mut after, t);
                let rest = [&running[..position], &running[position + 1..]].concat();
                emit(Action::End(t, position), self.intern(&mut after, &rest, budget)?);
            }
        }
        self.steps(state, steppers, budget, emit)
    }

    /// Every non-empty multiset of `enabled` that the marking `rest` has the tokens for.
    fn steps(
        &mut self,
        mut rest: Vec<Tokens>,
        mut enabled: Vec<TransitionId>,
        budget: &mut Budget,
        emit: &mut dyn FnMut(Action, MarkingId),
    ) -> Result<(), SystemError> {
        // So that one multiset of actions has one spelling.
        enabled.sort_by_key(|&t| &self.net.transition(t).label);
        let mut step = Vec::new();
        let mut choices = Vec::new();
        let mut next = 0;
        loop {
            budget.spend(1 + enabled.len() - next + step.len())?;
            if let Some(choice) =
                (next..enabled.len()).find(|&k| self.arcs.rule(enabled[k]).is_enabled(&rest))
            {
                self.take(&mut rest, enabled[choice]);
                step.push(enabled[choice]);
                choices.push(choice);
                let mut after = rest.clone();
                step.iter().for_each(|&t| self.give(&mut after, t));
                emit(Action::Step(&step), self.intern(&mut after, &[], budget)?);
                next = choice;
            } else if let Some((t, choice)) = step.pop().zip(choices.pop()) {
                self.arcs.rule(t).restore(&mut rest);
                next = choice + 1;
            } else {
                return Ok(());
            }
        }
    }

    fn take(&self, marking: &mut [Tokens], t: TransitionId) {
        self.arcs.rule(t).consume(marking).expect("only enabled transitions are started");
    }

    /// Saturates, so that interning the marking finds the overflow.
    fn give(&self, marking: &mut [Tokens], t: TransitionId) {
        for &(place, weight) in self.arcs.post(t) {
            marking[place.index()] = marking[place.index()].saturating_add(weight);
        }
    }
}

impl Action<'_> {
    fn spelled(self, labels: &[String], semantics: Semantics) -> impl fmt::Display {
        let label = |t: TransitionId| labels[t.index()].as_str();
        fmt::from_fn(move |f| match self {
            Self::Fire(t) => f.write_str(label(t)),
            Self::Step(step) => f.write_str(&step.iter().map(|&t| label(t)).collect::<Vec<_>>().join("|")),
            Self::Start(t) => write!(f, "{}+", label(t)),
            Self::End(t, position) if semantics == Semantics::St => {
                write!(f, "{}-{}", label(t), position + 1)
            }
            Self::End(t, _) => write!(f, "{}-", label(t)),
        })
    }
}

/// The format has no escapes of its own, so this percent-encodes, which keeps distinct labels distinct.
fn escape(label: &str, looks_silent: bool) -> String {
    let mut escaped = String::new();
    for (offset, c) in label.char_indices() {
        let text = &label[offset..offset + c.len_utf8()];
        if matches!(c, '"' | '%' | '|' | '\\') || printable(text) != text || (looks_silent && offset == 0) {
            text.bytes().for_each(|byte| write!(escaped, "%{byte:02X}").expect("a string takes any text"));
        } else {
            escaped.push(c);
        }
    }
    escaped
}
