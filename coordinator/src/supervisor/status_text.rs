//! A run's status, for a person.

use std::fmt;

use lsga_net::text::printable;

use super::{Health, LinkStatus, ManualStatus, RunState, RunStatus};
use crate::wording::{self, count, grouped, some_of};

const SHOWN_LINKS: usize = 24;

impl RunState {
    /// For a person, with the way on.
    pub fn describe(self, has_cases: bool) -> &'static str {
        match self {
            Self::Blocked if has_cases => "blocked: its open cases cannot go on (`lsga cases KEY` says why)",
            Self::Quiescent if has_cases => "waiting for cases (`lsga submit`)",
            Self::Starting => "starting",
            Self::Running => "running",
            Self::Stalled => "stalled",
            Self::Ended => "not going on",
            Self::Waiting => "waiting for a manual action (`lsga fire LABEL`)",
            Self::Blocked => "blocked: only failed actions remain (`lsga retry`)",
            Self::Quiescent => "quiescent: nothing more can fire",
            Self::Pausing => "pausing",
            Self::Paused => "paused",
            Self::Stopping => "stopping",
            Self::Stopped => "stopped",
        }
    }
}

impl fmt::Display for RunStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = self.state.describe(self.cases.is_some());
        writeln!(f, "{}, after {}: {state}", printable(&self.net), count(self.firings, "firing"))?;
        if let Some(cause) = &self.waiting_for {
            writeln!(f, "Waiting for {}", printable(cause))?;
        }
        if let Some(counts) = self.cases {
            writeln!(f, "{counts}")?;
        }
        writeln!(f, "Marking: {}", wording::marking(&self.marking, 40))?;
        if let Some(resume) = &self.resume {
            return match self.outcome {
                Some(_) => writeln!(f, "It has finished: nothing more can fire."),
                None => writeln!(f, "`{}` resumes it.", printable(resume)),
            };
        }
        if !self.held.is_empty() {
            writeln!(f, "Held by running actions: {}", wording::marking(&self.held, 40))?;
        }
        let width = self.nodes.iter().map(|node| node.name.len()).max().unwrap_or_default().max(4);
        writeln!(
            f,
            "\n{:width$}  {:11}  {:>10}  {:>13}  {:>8}  running",
            "node", "health", "components", "firings", "restarts"
        )?;
        for node in &self.nodes {
            let health = if !node.connected {
                "unreachable"
            } else if node.health == Health::Silent {
                "silent"
            } else if node.backlog_full {
                "backlogged"
            } else {
                "up"
            };
            let (name, firings) = (printable(&node.name), grouped(node.firings));
            let running = some_of(node.running.iter().map(String::as_str), 4);
            let row = format!(
                "{name:width$}  {health:11}  {:>10}  {firings:>13}  {:>8}  {running}",
                node.components, node.restarts
            );
            writeln!(f, "{}", row.trim_end())?;
        }
        if self.nodes.iter().any(|node| node.backlog_full) {
            writeln!(
                f,
                "A backlogged node fires nothing: the run keeps its whole trace, which waits for every node."
            )?;
        }
        self.write_links(f, width * 2 + 4)?;
        if !self.manual.is_empty() {
            let action = |manual: &ManualStatus| {
                format!("{}{}", manual.label, if manual.enabled { "" } else { " (not enabled)" })
            };
            writeln!(f, "\nManual actions: {}", some_of(self.manual.iter().map(action), 20))?;
        }
        for action in &self.failed {
            writeln!(f, "{}: {action}", if action.given_up { "Failed" } else { "Retrying" })?;
        }
        self.experiment.iter().try_for_each(|report| write!(f, "\n{report}"))
    }
}

impl RunStatus {
    /// Those in trouble come first, since the list may be cut.
    fn write_links(&self, f: &mut fmt::Formatter<'_>, width: usize) -> fmt::Result {
        let mut links: Vec<&LinkStatus> = self.links.iter().collect();
        links.sort_by_key(|link| (link.health != Health::Cut, link.health == Health::Up));
        if !links.is_empty() {
            writeln!(f, "\n{:width$}  {:6}  {:>13}  {:>9}", "link", "state", "tokens sent", "in flight")?;
        }
        for link in links.iter().take(SHOWN_LINKS) {
            let [sent, in_flight] =
                [link.sent, link.in_flight].map(|tokens| tokens.map_or("unknown".into(), grouped));
            let ends = format!("{} -> {}", printable(&link.from), printable(&link.to));
            writeln!(
                f,
                "{ends:width$}  {:6}  {sent:>13}  {in_flight:>9}",
                // The first release gives no health.
                if link.health == Health::Up && !link.up { "down" } else { link.health.name() }
            )?;
        }
        match links.len().saturating_sub(SHOWN_LINKS) {
            0 => Ok(()),
            more => writeln!(f, "and {more} more; --json lists all"),
        }
    }
}
