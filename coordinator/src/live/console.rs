//! Shows firings one by one while a person could read them, and a progress line while they come faster.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use lsga_node::Clock;
use lsga_planner::text::printable;

use super::LiveLine;
use crate::layout::Layout;
use crate::trace::{Chunk, Event};
use crate::wording::{count, grouped};

/// The most firings that are shown in one second.
const READABLE: u64 = 20;
const WINDOW: Duration = Duration::from_secs(1);
const REDRAW: Duration = Duration::from_millis(100);
const LOGGED_PROGRESS: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Show {
    Firings,
    /// Standard output is taken, so there is only progress on a terminal.
    Progress,
    /// Only notes. A deployed coordinator logs its firings instead.
    Log,
}

pub struct Console {
    layout: Arc<Layout>,
    show: Show,
    line: Option<LiveLine>,
    first_clock: Option<Clock>,
    firings: u64,
    /// When the present second began, and the firings by then.
    window: (Instant, u64),
    rate: Option<f64>,
    is_flooded: bool,
    last_progress: Instant,
}

impl Console {
    pub fn new(layout: Arc<Layout>, show: Show) -> Self {
        Self {
            layout,
            show,
            line: LiveLine::on_terminal().filter(|_| show != Show::Log),
            first_clock: None,
            firings: 0,
            window: (Instant::now(), 0),
            rate: None,
            is_flooded: false,
            last_progress: Instant::now(),
        }
    }

    pub fn take(&mut self, chunk: &Chunk) {
        if self.first_clock.is_none() {
            self.first_clock = chunk.batches().next().map(|(_, batch)| batch.clock);
            self.window = (Instant::now(), chunk.start.firings);
        }
        if self.window.0.elapsed() >= WINDOW {
            let firings = chunk.start.firings.saturating_sub(self.window.1);
            self.rate = Some(firings as f64 / self.window.0.elapsed().as_secs_f64());
            self.is_flooded = self.rate > Some(READABLE as f64);
            self.window = (Instant::now(), chunk.start.firings);
        }
        self.firings = chunk.end.firings;
        if !self.is_flooded && chunk.end.firings > chunk.start.firings {
            let (layout, last_shown) = (self.layout.clone(), self.window.1 + READABLE);
            let firings = chunk.events(&layout).filter(|event| event.fired.is_some());
            firings
                .take_while(|event| event.sequence <= last_shown)
                .for_each(|event| self.show_firing(&event));
            self.is_flooded = self.firings > last_shown;
            if self.is_flooded && self.show == Show::Firings {
                _ = writeln!(io::stdout(), "{:>9}", "...");
            }
        }
        if self.is_flooded || self.show == Show::Progress {
            self.show_progress();
        }
    }

    fn show_firing(&mut self, event: &Event) {
        let Some(transition) = event.fired.map(|id| self.layout.plan.source.transition(id)) else { return };
        let name = match &transition.label {
            Some(label) if *label == transition.id => label.clone(),
            Some(label) => format!("{label} ({})", transition.id),
            None => format!("{} (silent)", transition.id),
        };
        let node = self.layout.name(event.node).to_owned();
        match self.show {
            Show::Progress => {}
            Show::Log => tracing::info!(transition = name, node, seq = event.sequence, "fired"),
            Show::Firings => {
                self.wipe();
                let seconds = event.clock.saturating_sub(self.first_clock.unwrap_or_default()) as f64 / 1e9;
                _ = writeln!(io::stdout(), "{seconds:8.3}s  {node:4} {}", printable(&name));
            }
        }
    }

    fn show_progress(&mut self) {
        if self.last_progress.elapsed() < if self.line.is_some() { REDRAW } else { LOGGED_PROGRESS } {
            return;
        }
        self.last_progress = Instant::now();
        let rate = self.rate.map(|rate| format!(", {} a second", grouped(rate as u64))).unwrap_or_default();
        let line = format!("{}{rate}", count(self.firings, "firing"));
        match self.show {
            _ if let Some(live) = &mut self.line => live.show(&format!("{line}. Ctrl-C stops. ")),
            Show::Firings => _ = writeln!(io::stderr(), "{line}"),
            Show::Log => tracing::info!("{line}"),
            Show::Progress => {}
        }
    }

    /// A line for the person, on standard error.
    pub fn note(&mut self, text: &str) {
        self.wipe();
        if self.show == Show::Log { tracing::info!("{text}") } else { _ = writeln!(io::stderr(), "{text}") }
    }

    fn wipe(&mut self) {
        self.line.iter_mut().for_each(LiveLine::wipe);
    }
}
