//! A difference between two nets, as data and in words.

use lsga_net::text::printable;
use serde::Serialize;

/// A longer list is shown with its middle left out. The data has all of it.
const SHOWN: usize = 60;

/// One of the two nets that are compared.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Side {
    /// The net that says what should happen.
    Specification,
    /// The net that is held against it.
    Implementation,
}

impl Side {
    /// Its position in a pair: 0 for the specification, and 1 for the implementation.
    pub fn index(self) -> usize {
        self as usize
    }

    /// The side that this is not.
    pub fn other(self) -> Self {
        match self {
            Self::Specification => Self::Implementation,
            Self::Implementation => Self::Specification,
        }
    }
}

/// What an observer sees of one move.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "phase", rename_all = "kebab-case")]
pub enum Action {
    /// Silent steps that decide something.
    Silent,
    /// An action that takes no time.
    Whole {
        /// Its label.
        label: String,
    },
    /// The start of an action that takes time.
    Start {
        /// Its label.
        label: String,
    },
    /// The end of a running action.
    End {
        /// Its label.
        label: String,
        /// Which of the running actions with this label ends, counted from 1 for the oldest.
        #[serde(skip_serializing_if = "Option::is_none")]
        rank: Option<usize>,
    },
}

/// One move on the way to a difference.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Move {
    /// What is done.
    #[serde(flatten)]
    pub action: Action,
    /// Where it matters who goes first: this side moves, and the other follows as well as it can.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub led_by: Option<Side>,
}

/// What one side does after the moves, and the other does not.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Finding {
    /// It can do this, perhaps after silent steps.
    Offers {
        /// What the other side cannot do.
        action: Action,
    },
    /// It can come to rest where it refuses each of these sets of simultaneous actions.
    Refuses {
        /// Each is a multiset of simultaneous actions.
        steps: Vec<Vec<Action>>,
    },
    /// It can repeat these silent transitions for ever.
    Diverges {
        /// The ids of the silent transitions that repeat.
        cycle: Vec<String>,
    },
    /// It is bound to take silent steps for ever, such as these.
    NeverRests {
        /// The ids of the silent transitions that repeat.
        cycle: Vec<String>,
    },
}

/// A way to tell two nets apart.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Counterexample {
    /// What both nets do first, from their initial markings.
    pub moves: Vec<Move>,
    /// The net that then does what `finding` says.
    pub side: Side,
    /// What the other net cannot match.
    #[serde(flatten)]
    pub finding: Finding,
}

fn quoted(name: &str) -> String {
    format!("`{}`", printable(name))
}

fn abridged(mut items: Vec<String>) -> Vec<String> {
    if items.len() > SHOWN + 1 {
        let left_out = items.len() - SHOWN;
        items.splice(SHOWN / 2..SHOWN / 2 + left_out, [format!("({left_out} more)")]);
    }
    items
}

impl Action {
    fn label(&self) -> &str {
        match self {
            Self::Silent => "tau",
            Self::Whole { label } | Self::Start { label } | Self::End { label, .. } => label,
        }
    }

    /// As a verb phrase.
    fn words(&self) -> String {
        match self {
            Self::Silent => "decide silently".to_owned(),
            Self::Whole { label } => format!("do {}", quoted(label)),
            Self::Start { label } => format!("start {}", quoted(label)),
            Self::End { label, rank: None | Some(1) } => format!("finish {}", quoted(label)),
            Self::End { label, rank: Some(rank) } => {
                format!("finish running {} number {rank}", quoted(label))
            }
        }
    }
}

impl Counterexample {
    /// The moves as lines. An action that ends as soon as it starts takes one line.
    fn script(&self, names: [&str; 2]) -> (Vec<String>, Vec<&str>) {
        let mut lines = Vec::new();
        let mut running = Vec::<&str>::new();
        let mut previous: Option<&Move> = None;
        for step in &self.moves {
            let mut words = step.action.words();
            match &step.action {
                Action::Start { label } => running.push(label),
                Action::End { label, rank } => {
                    let copies: Vec<_> = (0..running.len()).filter(|&at| running[at] == label).collect();
                    let ended = rank.map_or(copies.last(), |rank| copies.get(rank.wrapping_sub(1)));
                    let start = Move { action: Action::Start { label: label.clone() }, led_by: step.led_by };
                    if ended == copies.last() && previous == Some(&start) {
                        lines.pop();
                        words = format!("do {}", quoted(label));
                    } else if copies.len() > 1 && *rank == Some(1) {
                        words = format!("finish the oldest running {}", quoted(label));
                    }
                    ended.map(|&at| running.remove(at));
                }
                Action::Silent | Action::Whole { .. } => {}
            }
            lines.push(match step.led_by {
                Some(side) => format!("let {} {words}", names[side.index()]),
                None => words,
            });
            previous = Some(step);
        }
        (lines, running)
    }

    /// A few printable lines. `names` are those of the specification and the implementation, such as "the plan".
    pub fn words(&self, names: [&str; 2]) -> String {
        let ours = names[self.side.index()];
        let theirs = names[self.side.other().index()];
        let list = |ids: &mut dyn Iterator<Item = &str>| abridged(ids.map(quoted).collect()).join(", ");
        let finding = match &self.finding {
            Finding::Offers { action } => format!("{ours} can {}, but {theirs} cannot", action.words()),
            Finding::Refuses { steps } if steps.is_empty() => {
                format!("{ours} can come to rest, but {theirs} has no such run that does")
            }
            Finding::Refuses { steps } => {
                let step = |step: &Vec<Action>| match &step[..] {
                    [action] => action.words(),
                    _ => format!(
                        "do {} at once",
                        abridged(step.iter().map(|a| quoted(a.label())).collect()).join(" and ")
                    ),
                };
                let refused = abridged(steps.iter().map(step).collect()).join(", or to ");
                let rest = if steps.len() == 1 { "never refuses that" } else { "never refuses all of that" };
                format!("{ours} can settle where it refuses to {refused}, but {theirs} {rest}")
            }
            Finding::Diverges { cycle } => {
                let cycle = list(&mut cycle.iter().map(String::as_str));
                format!("{ours} can repeat the silent steps {cycle} for ever, but {theirs} has no such loop")
            }
            Finding::NeverRests { cycle } => {
                let cycle = list(&mut cycle.iter().map(String::as_str));
                format!(
                    "{theirs} can come to rest, but the silent steps of {ours} never end (it can repeat {cycle})"
                )
            }
        };
        let (lines, running) = self.script(names);
        if lines.is_empty() {
            return format!("At the start, {finding}.");
        }
        let opening = match self.moves[0].led_by {
            Some(_) => {
                "They make their choices at different moments. With the other side following as well as it can:"
            }
            None => "From the start:",
        };
        let numbered = lines.iter().zip(1..).map(|(line, number)| format!("{number}. {line}")).collect();
        let now = match running[..] {
            [] => "Now".to_owned(),
            _ => format!("Now, with {} still running,", list(&mut running.into_iter())),
        };
        format!("{opening}\n  {}\n{now} {finding}.", abridged(numbered).join("\n  "))
    }
}
