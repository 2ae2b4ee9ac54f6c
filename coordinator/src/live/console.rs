//! Shows firings one by one while a person could read them, and a progress line while they come faster.

use std::sync::Arc;
use std::time::{Duration, Instant};

use lsga_net::text::printable;
use lsga_node::WallTime;
use lsga_node::shell::output::Stream;

use super::LiveLine;
use crate::health::News;
use crate::run::Layout;
use crate::supervisor::CaseCounts;
use crate::trace::{Chunk, Event};
use crate::wording::{count, grouped};

/// Of the line that ends an outage. It is no warning, but whoever sees the warning should see it too.
pub const RECOVERY_LOG_TARGET: &str = "lsga::recovery";
/// The most firings that are shown in one second.
const SHOWN_PER_SECOND: u64 = 20;
const BAR_WIDTH: u64 = 20;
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
    /// Notes and progress, in the log of a deployed coordinator. Its nodes log their own firings.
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

/// How far the cases have got.
struct CaseProgress {
    counts: CaseCounts,
    /// Those of the run's file that have not been submitted yet.
    to_come: u64,
    /// When the first count came, and how many had ended by then.
    began: Instant,
    ended_before: u64,
}

impl CaseProgress {
    fn line(&self) -> String {
        let CaseCounts { submitted, done, failed, cancelled, .. } = self.counts;
        let total = submitted + self.to_come;
        let filled = ((done + cancelled + failed) * BAR_WIDTH / total.max(1)) as usize;
        let rate = (done + cancelled - self.ended_before) as f64 / self.began.elapsed().as_secs_f64();
        let mut line = format!(
            "[{:<width$}] {} of {} done, {} a second",
            "#".repeat(filled),
            grouped(done),
            count(total, "case"),
            grouped(rate as u64),
            width = BAR_WIDTH as usize
        );
        if failed > 0 {
            line += &format!(", {} failed", grouped(failed));
        }
        line
    }
}

/// What a person sees of a run. It never holds up a live one.
pub struct Console {
    layout: Arc<Layout>,
    show: Show,
    line: Option<LiveLine>,
    /// Of the run, once its trace has begun.
    start: Option<WallTime>,
    firings: u64,
    window: Window,
    rate: Option<f64>,
    is_flooded: bool,
    last_progress: Instant,
    cases: Option<CaseProgress>,
}

impl Console {
    /// A console that has shown nothing yet.
    pub fn new(layout: Arc<Layout>, show: Show) -> Self {
        Self {
            layout,
            show,
            line: if show == Show::Log { None } else { LiveLine::on_terminal() },
            start: None,
            firings: 0,
            window: Window::after(0),
            rate: None,
            is_flooded: false,
            last_progress: Instant::now(),
            cases: None,
        }
    }

    /// Shows the next stretch of the trace, with its times counted from the run's `start`.
    pub fn take(&mut self, chunk: &Chunk, start: WallTime) {
        if self.start.replace(start).is_none() {
            self.window = Window::after(chunk.start.firings);
        }
        if self.window.began.elapsed() >= WINDOW {
            let firings = chunk.start.firings.saturating_sub(self.window.firings_before);
            self.rate = Some(firings as f64 / self.window.began.elapsed().as_secs_f64());
            self.is_flooded = self.rate > Some(SHOWN_PER_SECOND as f64);
            self.window = Window::after(chunk.start.firings);
        }
        self.firings = chunk.end.firings;
        if self.show == Show::Firings && !self.is_flooded && chunk.end.firings > chunk.start.firings {
            let layout = self.layout.clone();
            let last_shown = self.window.firings_before + SHOWN_PER_SECOND;
            let firings = chunk.events(&layout).filter(|event| event.fired.is_some());
            for event in firings.take_while(|event| event.sequence <= last_shown) {
                self.show_firing(&event);
            }
            self.is_flooded = self.firings > last_shown;
            if self.is_flooded {
                Stream::Stdout.print("      ...\n");
            }
        }
        if self.is_flooded || self.show != Show::Firings {
            self.show_progress();
        }
    }

    /// Takes in how far the cases have got. `to_come` are those of a file that have not been submitted.
    pub fn take_cases(&mut self, counts: CaseCounts, to_come: usize) {
        let ended_before = counts.done + counts.cancelled;
        let progress = self.cases.get_or_insert(CaseProgress {
            counts,
            to_come: 0,
            began: Instant::now(),
            ended_before,
        });
        progress.counts = counts;
        progress.to_come = to_come as u64;
        if self.show == Show::Progress {
            self.show_progress();
        }
    }

    fn show_firing(&mut self, event: &Event<'_>) {
        let Some(transition) = event.fired.map(|id| self.layout.plan.source.transition(id)) else { return };
        let name = match &transition.label {
            Some(label) if *label == transition.id => label.clone(),
            Some(label) => format!("{label} ({})", transition.id),
            None => format!("{} (silent)", transition.id),
        };
        let node = self.layout.name(event.node).to_owned();
        self.wipe();
        let seconds = event.clock.wall_time().since(self.start.unwrap_or(WallTime::MIN)).as_secs_f64();
        let case = event.case.map(|key| format!(" for {}", printable(key))).unwrap_or_default();
        Stream::Stdout.print(&format!("{seconds:8.3}s  {node:4} {}{case}\n", printable(&name)));
    }

    fn show_progress(&mut self) {
        if self.last_progress.elapsed()
            < if self.line.is_some() { REDRAW_INTERVAL } else { PROGRESS_LOG_INTERVAL }
        {
            return;
        }
        self.last_progress = Instant::now();
        let rate = self.rate.map(|rate| format!(", {} a second", grouped(rate as u64))).unwrap_or_default();
        let line = match &self.cases {
            Some(cases) => cases.line(),
            None => format!("{}{rate}", count(self.firings, "firing")),
        };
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

    /// Logs that an outage has begun or ended.
    pub(crate) fn tell(&mut self, news: News) {
        self.wipe();
        match news {
            News::Outage(text) => tracing::warn!("{text}"),
            News::Recovery(text) => tracing::info!(target: RECOVERY_LOG_TARGET, "{text}"),
        }
    }

    fn wipe(&mut self) {
        if let Some(line) = &mut self.line {
            line.wipe();
        }
    }
}
