//! Shows firings one by one while a person could read them, and a progress line while they come faster.

use std::sync::Arc;
use std::time::{Duration, Instant};

use lsga_net::text::printable;
use lsga_node::Clock;
use lsga_node::shell::output::Stream;

use super::LiveLine;
use crate::run::Layout;
use crate::trace::{Chunk, Event};
use crate::wording::{count, grouped};

/// The most firings that are shown in one second.
const SHOWN_PER_SECOND: u64 = 20;
const WINDOW: Duration = Duration::from_secs(1);
const REDRAW_INTERVAL: Duration = Duration::from_millis(100);
const PROGRESS_LOG_INTERVAL: Duration = Duration::from_secs(10);

/// How much the console shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Show {
    /// Firings on standard output, and progress on standard error.
    Firings,
    /// Standard output is taken, so there is only progress on a terminal.
    Progress,
    /// Only notes. A deployed coordinator logs its firings instead.
    Log,
}

/// The second over which the rate is being measured.
struct Window {
    began: Instant,
    firings_before: u64,
}

impl Window {
    fn after(firings_before: u64) -> Self {
        Self { began: Instant::now(), firings_before }
    }
}

/// What a person sees of a run. It never holds up a live one.
pub struct Console {
    layout: Arc<Layout>,
    show: Show,
    line: Option<LiveLine>,
    first_clock: Option<Clock>,
    firings: u64,
    window: Window,
    rate: Option<f64>,
    is_flooded: bool,
    last_progress: Instant,
}

impl Console {
    /// A console that has shown nothing yet.
    pub fn new(layout: Arc<Layout>, show: Show) -> Self {
        Self {
            layout,
            show,
            line: if show == Show::Log { None } else { LiveLine::on_terminal() },
            first_clock: None,
            firings: 0,
            window: Window::after(0),
            rate: None,
            is_flooded: false,
            last_progress: Instant::now(),
        }
    }

    /// Shows the next stretch of the trace.
    pub fn take(&mut self, chunk: &Chunk) {
        if self.first_clock.is_none() {
            self.first_clock = chunk.batches().next().map(|(_, batch)| batch.clock);
            self.window = Window::after(chunk.start.firings);
        }
        if self.window.began.elapsed() >= WINDOW {
            let firings = chunk.start.firings.saturating_sub(self.window.firings_before);
            self.rate = Some(firings as f64 / self.window.began.elapsed().as_secs_f64());
            self.is_flooded = self.rate > Some(SHOWN_PER_SECOND as f64);
            self.window = Window::after(chunk.start.firings);
        }
        self.firings = chunk.end.firings;
        if !self.is_flooded && chunk.end.firings > chunk.start.firings {
            let layout = self.layout.clone();
            let last_shown = self.window.firings_before + SHOWN_PER_SECOND;
            let firings = chunk.events(&layout).filter(|event| event.fired.is_some());
            for event in firings.take_while(|event| event.sequence <= last_shown) {
                self.show_firing(&event);
            }
            self.is_flooded = self.firings > last_shown;
            if self.is_flooded && self.show == Show::Firings {
                Stream::Stdout.print("      ...\n");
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
                let seconds = event
                    .clock
                    .wall_time()
                    .since(self.first_clock.unwrap_or_default().wall_time())
                    .as_secs_f64();
                Stream::Stdout.print(&format!("{seconds:8.3}s  {node:4} {}\n", printable(&name)));
            }
        }
    }

    fn show_progress(&mut self) {
        if self.last_progress.elapsed()
            < if self.line.is_some() { REDRAW_INTERVAL } else { PROGRESS_LOG_INTERVAL }
        {
            return;
        }
        self.last_progress = Instant::now();
        let rate = self.rate.map(|rate| format!(", {} a second", grouped(rate as u64))).unwrap_or_default();
        let line = format!("{}{rate}", count(self.firings, "firing"));
        match self.show {
            _ if let Some(live) = &mut self.line => live.show(&format!("{line}. Ctrl-C stops. ")),
            Show::Firings => Stream::Stderr.print(&format!("{line}\n")),
            Show::Log => tracing::info!("{line}"),
            Show::Progress => {}
        }
    }

    /// A line for the person, on standard error.
    pub fn note(&mut self, text: &str) {
        self.wipe();
        if self.show == Show::Log {
            tracing::info!("{text}");
        } else {
            Stream::Stderr.print(&format!("{text}\n"));
        }
    }

    fn wipe(&mut self) {
        if let Some(line) = &mut self.line {
            line.wipe();
        }
    }
}
