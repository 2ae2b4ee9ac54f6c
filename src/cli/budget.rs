//! The flags that bound long work, and the progress that it shows.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use lsga_coordinator::live::LiveLine;
use lsga_coordinator::run::{parse_bytes, parse_duration};
use lsga_planner::explore::{Budget, Exhausted, Progress};

#[derive(Debug, clap::Args)]
pub struct BudgetArgs {
    /// Give up after this long, as in 90s or 10m
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = parse_duration)]
    timeout: Duration,
    /// Give up when the search holds this much, as in 500MB or 8GiB
    #[arg(long, value_name = "SIZE", default_value = "2GB", value_parser = parse_bytes)]
    memory: usize,
}

impl BudgetArgs {
    /// Starts the clock. Drop the budget before printing: that wipes its progress line.
    pub fn start(&self) -> Budget {
        let mut line = ProgressLine::new();
        let started = Instant::now();
        let timeout = self.timeout;
        Budget::unlimited().with_memory(self.memory).with_watcher(move |progress| {
            let elapsed = started.elapsed();
            line.update(elapsed, progress);
            if elapsed < timeout { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })
    }

    /// Which limit was met, and the flag that raises it.
    pub fn advice(&self, limit: Exhausted) -> String {
        match limit {
            Exhausted::Time => {
                format!("{limit} after {}; raise --timeout", humantime::format_duration(self.timeout))
            }
            Exhausted::Memory => format!("{limit} at {} MB; raise --memory", self.memory as f64 / 1e6),
            Exhausted::Work => limit.to_string(),
        }
    }
}

/// One live line on a terminal, and an occasional line in a log.
struct ProgressLine {
    live: Option<LiveLine>,
    due: Duration,
}

impl ProgressLine {
    fn new() -> Self {
        let live = LiveLine::on_terminal();
        Self { due: Duration::from_secs(if live.is_some() { 1 } else { 5 }), live }
    }

    fn update(&mut self, elapsed: Duration, Progress { unit, count, memory_bytes }: Progress) {
        if elapsed < self.due {
            return;
        }
        self.due = elapsed + Duration::from_millis(if self.live.is_some() { 200 } else { 10_000 });
        let text = format!("{} s: {count} {unit}, {} MB", elapsed.as_secs(), memory_bytes / 1_000_000);
        match &mut self.live {
            Some(line) => line.show(&text),
            None => _ = writeln!(io::stderr(), "{text}"),
        }
    }
}
