//! A report in plain words, for someone who has not read the paper.

use std::fmt::{self, Formatter};

use lsga_net::Net;

use super::report::{Obstacle, ObstacleKind, Report, Standing, Verdict};
use super::wording::{Names, abridged, count, paragraph};

/// Of each kind. The rest are only counted.
const OBSTACLES_SHOWN: usize = 3;

impl Report {
    /// The verdict in one line, without the paper's terms.
    pub fn verdict_line(&self) -> &'static str {
        match self.verdict {
            Verdict::Distributed => "Verdict: distributed. It needs no protocol.",
            Verdict::Distributable => "Verdict: distributable. There is a plan that keeps everything.",
            Verdict::NotDistributable => {
                "Verdict: not-distributable. No distributed system can keep everything."
            }
            Verdict::OutsideTheorem => "Verdict: outside-theorem. No plan of lsga's keeps everything.",
            Verdict::Unknown => "Verdict: unknown. The budget ran out.",
        }
    }

    /// The paper's properties, the obstacles and the verdict, ready for a terminal.
    pub fn describe(&self, net: &Net) -> impl fmt::Display {
        let names = Names(net);
        fmt::from_fn(move |f| {
            self.describe_properties(f)?;
            if let Some((trace, place)) = &self.overfull {
                let text = format!(
                    "Not one-safe: {} holds more than one token {}.",
                    names.place(*place),
                    names.moment(trace)
                );
                writeln!(f)?;
                paragraph(f, "", &text)?;
            }
            self.describe_obstacles(names, f)?;
            writeln!(f)?;
            paragraph(f, "", &self.conclusion())?;
            self.describe_remedies(f)
        })
    }

    fn describe_properties(&self, f: &mut Formatter) -> fmt::Result {
        let rows = [
            ("plain", Some(self.plain), "Does each transition have a label of its own?"),
            ("one-safe", self.one_safe, "Does each place always hold one token at most?"),
            (
                "structural conflict net",
                self.structural_conflict,
                "Do rivals for a place always exclude each other?",
            ),
            ("distributed", self.distributed, "Does each cluster fire one transition at a time?"),
            ("essentially distributed", self.essentially_distributed, "The same, unless both are silent?"),
            ("externally distributed", self.externally_distributed, "The same, unless either is silent?"),
            ("fully reachable pure M", self.pure_m, "Does a transition compete with two independent ones?"),
        ];
        writeln!(
            f,
            "{:<24} {:<10} Groups of transitions that must share a machine",
            "clusters",
            self.standings.len()
        )?;
        for (name, answer, meaning) in rows {
            let answer = answer.map_or("undecided", |holds| if holds { "yes" } else { "no" });
            writeln!(f, "{name:<24} {answer:<10} {meaning}")?;
        }
        Ok(())
    }

    fn describe_obstacles(&self, names: Names, f: &mut Formatter) -> fmt::Result {
        let group_of = |obstacle: &Obstacle| (self.standings[obstacle.cluster.index()], obstacle.kind);
        let mut groups: Vec<(_, Vec<&Obstacle>)> = Vec::new();
        for obstacle in &self.obstacles {
            match groups.iter_mut().find(|group| group.0 == group_of(obstacle)) {
                Some(group) => group.1.push(obstacle),
                None => groups.push((group_of(obstacle), vec![obstacle])),
            }
        }
        for ((standing, kind), obstacles) in groups {
            writeln!(f)?;
            paragraph(f, "", &format!("{} {}", title(kind), meaning(kind, standing)))?;
            for obstacle in obstacles.iter().take(OBSTACLES_SHOWN) {
                paragraph(f, "  - ", &sighting(names, obstacle))?;
                if kind == ObstacleKind::LongM {
                    paragraph(f, "    ", &chain(names, obstacle))?;
                }
            }
            if let Some(more @ 1..) = obstacles.len().checked_sub(OBSTACLES_SHOWN) {
                writeln!(f, "  - And {more} more like these; --json lists them all.")?;
            }
        }
        Ok(())
    }

    fn conclusion(&self) -> String {
        let clusters =
            |standing| count(self.standings.iter().filter(|&&s| s == standing).count() as u64, "cluster");
        match self.verdict {
            Verdict::Distributed => "Verdict: distributed. Each cluster runs as one component, \
                with no protocol, and all behaviour is kept."
                .into(),
            Verdict::Distributable if self.standings.contains(&Standing::Replicable) => format!(
                "Verdict: distributable. `lsga run` replicates the conflicts of {}, at the cost of extra messages, and \
                 all behaviour is kept.",
                clusters(Standing::Replicable)
            ),
            Verdict::Distributable => {
                "Verdict: distributable. Each cluster runs as one component, with no protocol, and \
                all visible behaviour is kept."
                    .into()
            }
            Verdict::NotDistributable => format!(
                "Verdict: not-distributable. It is proved that no distributed system behaves exactly like this net. The \
                 cause lies in {}.",
                clusters(Standing::Inexact)
            ),
            Verdict::OutsideTheorem => format!(
                "Verdict: outside-theorem. There is no exact plan for {}. That none could exist is not proved, since \
                 the theorem does not cover a net that {}.",
                clusters(Standing::Inexact),
                self.reason_outside_theorem()
            ),
            Verdict::Unknown => match self.exact() {
                Some(true) => {
                    "Verdict: unknown. There is an exact plan, but whether the net needs one is undecided."
                        .into()
                }
                Some(false) => format!(
                    "Verdict: unknown. There is no exact plan for {}, but whether the theorem covers the net is undecided.",
                    clusters(Standing::Inexact)
                ),
                None => format!(
                    "Verdict: unknown. It is undecided whether there is an exact plan for {}.",
                    clusters(Standing::Undecided)
                ),
            },
        }
    }

    fn reason_outside_theorem(&self) -> &'static str {
        if !self.place_transition {
            "has inhibitor or reset arcs"
        } else if self.has_source() {
            "has a transition without preplaces"
        } else if self.plain {
            "is not a structural conflict net"
        } else {
            "is not plain"
        }
    }

    fn describe_remedies(&self, f: &mut Formatter) -> fmt::Result {
        if self.exact() == Some(true) {
            return Ok(());
        }
        writeln!(f, "\nThe net still runs. Choose what to give up:")?;
        let remedies = [
            ("lsga run", "Such clusters fire one transition at a time; the others stay exact."),
            ("--strategy serialise", "Every cluster does, with no protocol. Sequences and choices are kept."),
            (
                "--strategy prechoice",
                "Different actions can overlap, but choices are made silently beforehand.",
            ),
            (
                "--strategy busy-wait",
                "Choices stay open across machines, but tokens circulate even when idle.",
            ),
        ];
        remedies.iter().try_for_each(|(command, effect)| paragraph(f, &format!("  {command:<22}"), effect))
    }
}

fn title(kind: ObstacleKind) -> &'static str {
    match kind {
        ObstacleKind::PureM => "Pure M.",
        ObstacleKind::SharedPreplace => "Concurrency on a shared place.",
        ObstacleKind::Source => "Source transition.",
        ObstacleKind::LongM => "Long M.",
        ObstacleKind::TestedPlace => "Tested place.",
    }
}

fn meaning(kind: ObstacleKind, standing: Standing) -> String {
    let cause = match kind {
        ObstacleKind::PureM => {
            "Two independent transitions both compete with a third, which ties all three to one machine."
        }
        ObstacleKind::SharedPreplace => {
            "A place has tokens for two firings at once, but it lives on one machine."
        }
        ObstacleKind::Source => "A transition that needs no tokens can fire any number of times at once.",
        ObstacleKind::LongM => {
            "Two independent transitions are tied to one machine by a chain of shared preplaces."
        }
        ObstacleKind::TestedPlace => {
            "An inhibitor or reset arc ties all transitions that touch its place to one machine."
        }
    };
    let effect = match (standing, kind) {
        (Standing::Sequential, _) => {
            "Only silent transitions are affected, so nothing that can be seen is lost."
        }
        (Standing::Replicable, _) => {
            "A protocol can settle their conflicts across machines, and loses nothing."
        }
        (Standing::Undecided, _) => "Whether that costs anything here is undecided.",
        (Standing::Inexact, ObstacleKind::PureM) => {
            "There they take turns. Letting the middle one take its tokens one place at a time would part them, but \
             changes the net and can deadlock it."
        }
        (Standing::Inexact, ObstacleKind::SharedPreplace) => {
            "There the firings take turns. To say that this is fine, give them a one-token place to take and put back."
        }
        (Standing::Inexact, ObstacleKind::Source) => {
            "A machine fires it once at a time. To say that this is fine, give it a one-token place to take and put back."
        }
        (Standing::Inexact, ObstacleKind::LongM) => {
            "Another obstacle in their cluster rules out the protocol that would part them."
        }
        (Standing::Inexact, ObstacleKind::TestedPlace) => "There they take turns, under every strategy.",
    };
    format!("{cause} {effect}")
}

fn sighting(names: Names, Obstacle { kind, trace, transitions, places, .. }: &Obstacle) -> String {
    let name = |index: usize| names.transition(transitions[index]);
    let place = |index: usize| names.place(places[index]);
    let moment = names.moment(trace);
    match kind {
        ObstacleKind::PureM => format!(
            "{} competes with {} for {} and with {} for {}. All three are enabled {moment}.",
            name(1),
            name(0),
            place(0),
            name(2),
            place(1)
        ),
        ObstacleKind::SharedPreplace if transitions[0] == transitions[1] => {
            format!("{} can fire twice at once, taking from {}, {moment}.", name(0), place(0))
        }
        ObstacleKind::SharedPreplace => {
            format!("{} and {} can fire at once, both taking from {}, {moment}.", name(0), name(1), place(0))
        }
        ObstacleKind::Source => format!("{} has no preplace.", name(0)),
        ObstacleKind::LongM => {
            format!("{} and {} can fire at once {moment}. Their chain:", name(0), name(places.len()))
        }
        ObstacleKind::TestedPlace => {
            let who = match transitions[0] == transitions[1] {
                true => format!("{} can fire twice", name(0)),
                false => format!("{} and {} can fire", name(0), name(1)),
            };
            format!("{who} at once {moment}, in the cluster of {}.", names.places(places))
        }
    }
}

fn chain(names: Names, Obstacle { transitions, places, .. }: &Obstacle) -> String {
    let links: Vec<_> = transitions.iter().zip(places).collect();
    let links =
        abridged(&links, " ", |&(&t, &place)| format!("{} -[{}]-", names.transition(t), names.place(place)));
    format!("{links} {}", names.transition(transitions[places.len()]))
}
