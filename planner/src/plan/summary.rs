//! A plan as a page for people.

use std::cmp::Reverse;
use std::fmt;
use std::io::{self, Write};

use lsga_net::text::printable;
use lsga_net::{Net, TransitionId};

use super::{ComponentId, Decision, Plan, Reason, Role, Treatment};
use crate::analysis::wording::{Names, paragraph};

/// How many entries of a list are shown, unless all are asked for.
const SHOWN: usize = 12;

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

fn size(net: &Net) -> String {
    let places = count(net.places.len(), "place");
    let transitions = count(net.transitions.len(), "transition");
    format!("{places}, {transitions}, {}", count(net.arc_count(), "arc"))
}

fn is_tested(decision: &Decision) -> bool {
    matches!(decision.reason, Reason::Tested(_))
}

impl Treatment {
    fn verb(self) -> &'static str {
        match self {
            Self::Kept => "unchanged",
            Self::Serialised => "serialised",
            Self::Replicated => "replicated",
            Self::Prechoice => "prechoice",
            Self::BusyWait => "busy-wait",
        }
    }
}

struct Summary<'a> {
    plan: &'a Plan,
    all: bool,
    out: &'a mut dyn Write,
}

impl Plan {
    /// The net's size, the number of components, and `losses`: all of [`Self::losses`], or those of one run.
    pub fn outline(&self, losses: &[String]) -> impl fmt::Display {
        fmt::from_fn(move |f| {
            writeln!(f, "{}", Names(&self.source).headline())?;
            let cost = match self.exact() {
                Some(true) => "keeps all of its behaviour.",
                _ if losses.is_empty() => "gives up nothing that this configuration would use.",
                Some(false) => "gives up this:",
                None => "may give up this:",
            };
            writeln!(f, "It runs as {}, and {cost}", count(self.components.len(), "component"))?;
            losses.iter().try_for_each(|loss| paragraph(f, "  - ", loss))
        })
    }

    /// Writes what was done to each cluster and why, the components, and what is kept.
    /// Long lists are cut short unless `all` is set.
    pub fn write_summary(&self, all: bool, out: &mut dyn Write) -> io::Result<()> {
        let name = if self.source.name.is_empty() { "The net".into() } else { printable(&self.source.name) };
        writeln!(out, "{name}: {}", size(&self.source))?;
        writeln!(
            out,
            "Plan ({}): {}; {}",
            self.strategy,
            count(self.components.len(), "component"),
            size(&self.net)
        )?;
        let mut summary = Summary { plan: self, all, out };
        summary.clusters()?;
        summary.components()?;
        summary.guarantee()
    }
}

impl Summary<'_> {
    fn limit(&self) -> usize {
        if self.all { usize::MAX } else { SHOWN }
    }

    fn more(&mut self, indent: &str, total: usize) -> io::Result<()> {
        match total.saturating_sub(self.limit()) {
            0 => Ok(()),
            more => writeln!(self.out, "{indent}... and {more} more (--all lists them)"),
        }
    }

    fn joined(&self, names: impl ExactSizeIterator<Item = String>) -> String {
        let more = names.len().saturating_sub(self.limit());
        let names: Vec<_> = names.take(self.limit()).collect();
        if more == 0 { names.join(", ") } else { format!("{} and {more} more", names.join(", ")) }
    }

    fn transitions(&self, transitions: &[TransitionId]) -> String {
        self.joined(transitions.iter().map(|&transition| self.plan.source.transition(transition).shown()))
    }

    fn clusters(&mut self) -> io::Result<()> {
        let plan = self.plan;
        let mut decisions: Vec<_> = plan.decisions.iter().collect();
        decisions.sort_by_key(|d| Reverse((d.treatment, is_tested(d), d.transitions.len())));
        let groups: Vec<_> = decisions.chunk_by(|a, b| a.treatment == b.treatment).collect();
        if groups.is_empty() {
            return Ok(());
        }
        let tally: Vec<_> =
            groups.iter().map(|group| format!("{} {}", group.len(), group[0].treatment.verb())).collect();
        writeln!(
            self.out,
            "\nClusters (transitions linked by competition for tokens): {}",
            tally.join(", ")
        )?;
        let firing = plan.components_firing();
        for group in groups {
            if group[0].treatment == Treatment::Kept && !self.all && group.len() > SHOWN / 2 {
                let tested = group.iter().take(SHOWN).take_while(|decision| is_tested(decision)).count();
                group[..tested].iter().try_for_each(|decision| self.cluster(decision, &firing))?;
                if tested < group.len() {
                    let rest =
                        count(group.len() - tested, if tested == 0 { "cluster" } else { "other cluster" });
                    writeln!(self.out, "  unchanged   {rest}, each one component")?;
                }
                continue;
            }
            group.iter().take(self.limit()).try_for_each(|decision| self.cluster(decision, &firing))?;
            self.more("  ", group.len())?;
        }
        Ok(())
    }

    fn cluster(&mut self, decision: &Decision, firing: &[Vec<ComponentId>]) -> io::Result<()> {
        const INDENT: &str = "              ";
        let Plan { source, components, .. } = self.plan;
        let members = self.transitions(&decision.transitions);
        writeln!(self.out, "  {:<12}{members}", decision.treatment.verb())?;
        let is_forced = decision.reason == Reason::Spread || is_tested(decision);
        if is_forced || matches!(decision.treatment, Treatment::Serialised | Treatment::Replicated) {
            writeln!(self.out, "{INDENT}why: {}", decision.why(source))?;
        }
        let replicated: Vec<_> =
            decision.transitions.iter().filter(|t| firing[t.index()].len() > 1).collect();
        for &&transition in replicated.iter().take(self.limit()) {
            let locations = self.joined(
                firing[transition.index()]
                    .iter()
                    .map(|at| printable(&components[at.index()].name).into_owned()),
            );
            writeln!(
                self.out,
                "{INDENT}`{}` fires at one of {locations}",
                source.transition(transition).shown()
            )?;
        }
        self.more(INDENT, replicated.len())
    }

    fn components(&mut self) -> io::Result<()> {
        let plan = self.plan;
        let mut fired = vec![Vec::new(); plan.components.len()];
        let mut steps = vec![0; plan.components.len()];
        for (role, at) in plan.roles.iter().zip(&plan.component_of_transition) {
            match *role {
                Role::Fires(transition) => fired[at.index()].push(transition),
                Role::Protocol | Role::Pass { .. } => steps[at.index()] += 1,
            }
        }
        let is_listed = |&at: &usize| self.all || !fired[at].is_empty() || steps[at] == 0;
        let listed: Vec<_> = (0..fired.len()).filter(is_listed).collect();
        let shown = &listed[..listed.len().min(self.limit())];
        let name = |at: usize| printable(&plan.components[at].name);
        let width = shown.iter().map(|&at| name(at).chars().count()).max().unwrap_or(0).min(40);
        writeln!(self.out, "\nComponents (each does one thing at a time):")?;
        for &at in shown {
            let fires = || format!("fires {}", self.transitions(&fired[at]));
            let work = match (fired[at].len(), steps[at]) {
                (0, 0) => "only holds tokens".to_owned(),
                (0, steps) => count(steps, "protocol step"),
                (_, 0) => fires(),
                (_, steps) => format!("{}; {}", fires(), count(steps, "protocol step")),
            };
            writeln!(self.out, "  {:<width$}  {work}", name(at))?;
        }
        self.more("  ", listed.len())?;
        match fired.len() - listed.len() {
            0 => Ok(()),
            silent => writeln!(self.out, "  and {silent} with protocol steps only"),
        }
    }

    fn guarantee(&mut self) -> io::Result<()> {
        let plan = self.plan;
        let has = |treatment| plan.decisions.iter().any(|decision| decision.treatment == treatment);
        let verdict = match plan.exact() {
            Some(true) => "Exact",
            Some(false) => "Not exact",
            None => "Not proved exact",
        };
        let kept = if plan.exact() == Some(true) && !plan.source.is_place_transition() {
            "It keeps everything: the firing sequences, the choices and the concurrency, and adds no endless \
             silent work."
        } else if plan.exact() == Some(true) {
            "It keeps everything: the firing sequences, the choices and the concurrency, and adds no endless \
             silent work (branching ST-bisimilarity with explicit divergence)."
        } else if plan.unproved_replication().is_some() {
            "Nothing is promised, and `lsga run` refuses this plan."
        } else if plan.decisions.iter().any(|decision| decision.reason == Reason::Spread) {
            "It keeps the firing sequences, and gives up only this:"
        } else if has(Treatment::Prechoice) {
            "It keeps the firing sequences and the deadlocks, and adds no endless silent work."
        } else if has(Treatment::BusyWait) {
            "It keeps the firing sequences and the choices, and competing actions get components of their own."
        } else {
            "It keeps the firing sequences, the choices, and all concurrency outside the serialised clusters."
        };
        writeln!(self.out, "\n{verdict}. {kept}")?;
        plan.losses().iter().try_for_each(|loss| writeln!(self.out, "  - {loss}"))
    }
}
