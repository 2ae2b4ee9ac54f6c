//! The TOML form of a fault schedule.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use lsga_net::{InputError, Transition};
use lsga_node::NodeId;
use lsga_node::wire::{ActionEffect, Effect};
use serde::{Deserialize, Serialize};
use toml::Spanned;
use wildmatch::WildMatch;

use super::{Fault, FaultKind, Trigger};
use crate::run::toml_file::Time;
use crate::run::{Layout, TomlFile, config, unknown};
use crate::wording;

const VERSION: u32 = 1;
const SHORTEST_REPEAT: Duration = Duration::from_millis(10);
const USUAL_REORDER_DELAY: Duration = Duration::from_millis(5);

/// Where a script is to run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// On processes and sockets.
    Real,
    /// In the simulator, which can also cut the power and kill the coordinator.
    Simulated,
}

/// The faults of one experiment.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Script {
    /// In the order of the file.
    pub faults: Vec<Fault>,
    /// The faults that have a time happen again at this interval.
    pub repeat: Option<Duration>,
    /// The simulator also shrinks its limits and skews the nodes' clocks.
    pub stress: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: Option<u32>,
    repeat: Option<Spanned<Time>>,
    stress: Option<bool>,
    fault: Option<Vec<Entry>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    Kill,
    Pause,
    Partition,
    Loss,
    Delay,
    Duplicate,
    Reorder,
    Fail,
    Hang,
}

type Names = Vec<Spanned<String>>;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    kind: Spanned<Kind>,
    nodes: Option<Names>,
    peers: Option<Names>,
    actions: Option<Names>,
    at: Option<Time>,
    after_firings: Option<u64>,
    #[serde(rename = "for")]
    lasts: Option<Time>,
    one_way: Option<bool>,
    rate: Option<f64>,
    delay: Option<Time>,
    jitter: Option<Time>,
    power_loss: Option<bool>,
}

impl Script {
    /// Reads TOML, which errors call `name`, and checks its names against the layout.
    pub fn parse(text: &str, name: &str, layout: &Layout, stage: Stage) -> Result<Self, InputError> {
        let source = TomlFile { name, text };
        let file: File = source.parse(VERSION)?;
        if let Some(repeat) = file.repeat.as_ref().filter(|repeat| repeat.get_ref().0 < SHORTEST_REPEAT) {
            return Err(source.error(repeat.span(), format!("`repeat` must be at least {SHORTEST_REPEAT:?}")));
        }
        // `fault = []` is what is left of a script whose seed fails without any.
        let entries = file.fault.ok_or_else(|| InputError::new(name, None, "the script has no [[fault]]"))?;
        let faults = entries.into_iter().map(|entry| entry.into_fault(source, layout, stage));
        Ok(Self {
            stress: file.stress.unwrap_or(false),
            faults: faults.collect::<Result<_, _>>()?,
            repeat: file.repeat.map(|repeat| repeat.into_inner().0),
        })
    }

    /// The text that [`Script::parse`] reads.
    pub fn to_toml(&self, layout: &Layout) -> String {
        let fault = Some(self.faults.iter().map(|fault| Entry::of(fault, layout)).collect());
        let file = File {
            version: Some(VERSION),
            stress: self.stress.then_some(true),
            repeat: self.repeat.map(|time| spanless(Time(time))),
            fault,
        };
        toml::to_string(&file).expect("a script is plain tables")
    }

    /// Writes that text to a file.
    pub fn save(&self, path: &Path, layout: &Layout) -> Result<(), InputError> {
        let refused =
            |error| InputError::new(path.display(), None, format!("cannot write the faults: {error}"));
        std::fs::write(path, self.to_toml(layout)).map_err(refused)
    }

    /// Each fault in words, with its time.
    pub fn describe(&self, layout: &Layout) -> Vec<String> {
        let in_words = |time: Duration| wording::seconds(time.as_secs_f64());
        let describe = |fault: &Fault| {
            let when = match (fault.trigger, self.repeat) {
                (Trigger::Firings(firings), _) => format!("after {}", wording::count(firings, "firing")),
                (Trigger::Time(time), None) => format!("at {}", in_words(time)),
                (Trigger::Time(time), Some(repeat)) => {
                    format!("at {} in every {}", in_words(time), in_words(repeat))
                }
            };
            let lasts = if fault.lasts.is_zero() {
                String::new()
            } else {
                format!(", for {}", in_words(fault.lasts))
            };
            format!("{}, {when}{lasts}", fault.describe(layout))
        };
        self.faults.iter().map(describe).collect()
    }

    /// Whether some fault makes actions fail or hang.
    pub fn strikes_actions(&self) -> bool {
        self.faults.iter().any(|fault| matches!(fault.kind, FaultKind::Action { .. }))
    }

    /// Whether some fault is a power loss.
    pub fn cuts_power(&self) -> bool {
        self.faults.iter().any(|fault| fault.kind == FaultKind::Kill { power_loss: true })
    }
}

fn spanless<T>(value: T) -> Spanned<T> {
    Spanned::new(0..0, value)
}

impl Entry {
    fn into_fault(
        mut self,
        source: TomlFile<'_>,
        layout: &Layout,
        stage: Stage,
    ) -> Result<Fault, InputError> {
        let (kind, span) = (*self.kind.get_ref(), self.kind.span());
        let refusal = |cause: &str| source.error(span.clone(), format!("this fault {cause}"));
        let trigger = match (self.at, self.after_firings) {
            (Some(_), Some(_)) => return Err(refusal("may have `at` or `after_firings`, but not both")),
            (None, Some(firings)) => Trigger::Firings(firings),
            (at, None) => Trigger::Time(at.map_or(Duration::ZERO, |time| time.0)),
        };
        let nodes = match self.nodes.take() {
            Some(names) => find_nodes(&names, source, layout)?,
            None if matches!(kind, Kind::Kill | Kind::Pause | Kind::Partition) => Vec::new(),
            None => layout.nodes().collect(),
        };
        if nodes.is_empty() {
            return Err(refusal("needs `nodes`, like [\"n0\"]"));
        }
        let fault_kind = match self.take_effect(kind).map_err(refusal)? {
            None if kind == Kind::Pause => FaultKind::Pause,
            None if matches!(kind, Kind::Fail | Kind::Hang) => {
                let names = self.actions.take().filter(|names| !names.is_empty());
                let names = names.ok_or_else(|| refusal("needs `actions`, like [\"pack\"]"))?;
                FaultKind::Action {
                    effect: if kind == Kind::Fail { ActionEffect::Fail } else { ActionEffect::Hang },
                    labels: find_actions(&names, source, layout)?,
                    rate: if self.rate.is_some() { self.take_rate().map_err(refusal)? } else { 1.0 },
                }
            }
            None => FaultKind::Kill { power_loss: self.power_loss.take().unwrap_or(false) },
            Some(effect) => {
                let peers = match self.peers.take() {
                    Some(names) => find_nodes(&names, source, layout)?,
                    None => layout
                        .nodes()
                        .filter(|node| kind != Kind::Partition || !nodes.contains(node))
                        .collect(),
                };
                if peers.is_empty() {
                    return Err(refusal("leaves no node on the other side"));
                }
                FaultKind::Network { effect, peers, one_way: self.one_way.take().unwrap_or(false) }
            }
        };
        if let Some(key) = self.unused_key() {
            return Err(refusal(&format!("takes no `{key}`")));
        }
        if stage == Stage::Real && nodes.contains(&NodeId::COORDINATOR) && fault_kind.stops_processes() {
            return Err(refusal(
                "would stop the coordinator, which runs the script; only `lsga simulate` can do that",
            ));
        }
        let lasts = self.lasts.map(|time| time.0).or((kind == Kind::Kill).then_some(Duration::ZERO));
        Ok(Fault {
            kind: fault_kind,
            nodes,
            trigger,
            lasts: lasts.ok_or_else(|| refusal("needs `for`, like \"2s\""))?,
        })
    }

    fn take_rate(&mut self) -> Result<f64, &'static str> {
        self.rate.take().filter(|rate| (0.0..=1.0).contains(rate)).ok_or("needs a `rate` from 0 to 1")
    }

    /// `None` for a kind that leaves datagrams alone.
    fn take_effect(&mut self, kind: Kind) -> Result<Option<Effect>, &'static str> {
        Ok(Some(match kind {
            Kind::Kill | Kind::Pause | Kind::Fail | Kind::Hang => return Ok(None),
            Kind::Partition => Effect::Block,
            Kind::Loss => Effect::Lose { rate: self.take_rate()? },
            Kind::Duplicate => Effect::Duplicate { rate: self.take_rate()? },
            Kind::Reorder => Effect::Reorder {
                rate: self.take_rate()?,
                delay: self.delay.take().map_or(USUAL_REORDER_DELAY, |time| time.0),
            },
            Kind::Delay => Effect::Delay {
                delay: self.delay.take().ok_or("needs a `delay`, like \"40ms\"")?.0,
                jitter: self.jitter.take().map_or(Duration::ZERO, |time| time.0),
            },
        }))
    }

    fn unused_key(&self) -> Option<&'static str> {
        let keys = [
            ("peers", self.peers.is_some()),
            ("actions", self.actions.is_some()),
            ("one_way", self.one_way.is_some()),
            ("rate", self.rate.is_some()),
            ("delay", self.delay.is_some()),
            ("jitter", self.jitter.is_some()),
            ("power_loss", self.power_loss.is_some()),
        ];
        keys.into_iter().find_map(|(key, is_left)| is_left.then_some(key))
    }

    fn of(fault: &Fault, layout: &Layout) -> Self {
        let names = |nodes: &[NodeId]| {
            Some(nodes.iter().map(|&node| spanless(layout.name(node).to_owned())).collect())
        };
        let (kind, rate, delay, jitter) = match fault.kind {
            FaultKind::Kill { .. } => (Kind::Kill, None, None, None),
            FaultKind::Pause => (Kind::Pause, None, None, None),
            FaultKind::Action { effect: ActionEffect::Fail, rate, .. } => {
                (Kind::Fail, Some(rate), None, None)
            }
            FaultKind::Action { effect: ActionEffect::Hang, rate, .. } => {
                (Kind::Hang, Some(rate), None, None)
            }
            FaultKind::Network { effect, .. } => match effect {
                Effect::Block | Effect::DropIncoming => (Kind::Partition, None, None, None),
                Effect::Lose { rate } => (Kind::Loss, Some(rate), None, None),
                Effect::Duplicate { rate } => (Kind::Duplicate, Some(rate), None, None),
                Effect::Reorder { rate, delay } => (Kind::Reorder, Some(rate), Some(delay), None),
                Effect::Delay { delay, jitter } => (Kind::Delay, None, Some(delay), Some(jitter)),
            },
        };
        let (peers, one_way) = match &fault.kind {
            FaultKind::Network { peers, one_way, .. } => (names(peers), one_way.then_some(true)),
            _ => (None, None),
        };
        let (at, after_firings) = match fault.trigger {
            Trigger::Time(time) => (Some(Time(time)), None),
            Trigger::Firings(firings) => (None, Some(firings)),
        };
        let actions = match &fault.kind {
            FaultKind::Action { labels, .. } => Some(labels.iter().cloned().map(spanless).collect()),
            _ => None,
        };
        Self {
            actions,
            kind: spanless(kind),
            nodes: names(&fault.nodes),
            lasts: Some(Time(fault.lasts)),
            delay: delay.map(Time),
            jitter: jitter.map(Time),
            power_loss: (fault.kind == FaultKind::Kill { power_loss: true }).then_some(true),
            peers,
            at,
            after_firings,
            one_way,
            rate,
        }
    }
}

/// Patterns match nodes. The coordinator must be named in full.
fn find_nodes(names: &Names, source: TomlFile<'_>, layout: &Layout) -> Result<Vec<NodeId>, InputError> {
    let mut found = Vec::new();
    for name in names {
        let (pattern, before) = (WildMatch::new(name.get_ref()), found.len());
        found.extend(layout.nodes().filter(|&node| pattern.matches(layout.name(node))));
        found.extend((name.get_ref() == layout.name(NodeId::COORDINATOR)).then_some(NodeId::COORDINATOR));
        if found.len() == before {
            let known = layout.nodes().map(|node| layout.name(node));
            let cause = unknown("node named", name.get_ref(), known.clone());
            return Err(
                source.error(name.span(), format!("{cause} (this run has {})", wording::some_of(known, 8)))
            );
        }
    }
    found.sort_unstable();
    found.dedup();
    Ok(found)
}

/// Only an action with work has attempts to strike.
fn find_actions(names: &Names, source: TomlFile<'_>, layout: &Layout) -> Result<Vec<String>, InputError> {
    let actions = &layout.setup.actions;
    let net = &layout.plan.source;
    let mut found = BTreeSet::new();
    for name in names {
        let pattern = WildMatch::new(name.get_ref());
        let is_meant =
            |transition: &&Transition| config::labels_of(transition).any(|label| pattern.matches(label));
        let mut matching = net.transitions.iter().filter(is_meant).peekable();
        if matching.peek().is_none() {
            let labels = net.transitions.iter().flat_map(config::labels_of);
            return Err(source.error(name.span(), unknown("action", name.get_ref(), labels)));
        }
        let has_work = |transition: &&Transition| {
            actions.pace.is_some()
                || config::action_of(actions, transition).is_some_and(|action| action.work.is_some())
        };
        let working: Vec<_> =
            matching.filter(has_work).filter_map(|transition| transition.label.as_deref()).collect();
        if working.is_empty() {
            let cause = format!(
                "{:?} has no work that could fail or hang; give it some in --config, such as a `delay`, or use --pace",
                name.get_ref()
            );
            return Err(source.error(name.span(), cause));
        }
        found.extend(working);
    }
    Ok(found.into_iter().map(str::to_owned).collect())
}
