//! The flags that bound long work, and the progress that it shows.

use std::io::{self, IsTerminal, Write};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use lsga_planner::explore::{Budget, Exhausted, Progress};

#[derive(Debug, clap::Args)]
pub struct BudgetArgs {
    /// Give up after this long, as in 90s or 10m
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = humantime::parse_duration)]
    timeout: Duration,
    /// Give up when the search holds this much, as in 500MB or 8GiB
    #[arg(long, value_name = "SIZE", default_value = "2GB", value_parser = parse_bytes)]
    memory: usize,
}

impl BudgetArgs {
    /// Starts the clock. Drop the budget before printing: that wipes its progress line.
    pub fn start(&self) -> Budget {
        let mut line = ProgressLine::new();
        let (started, timeout) = (Instant::now(), self.timeout);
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
    is_live: bool,
    due: Duration,
    needs_wiping: bool,
}

impl ProgressLine {
    const WIPE: &str = "\r\x1b[K";

    fn new() -> Self {
        let is_live =
            io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        Self { is_live, due: Duration::from_secs(if is_live { 1 } else { 5 }), needs_wiping: false }
    }

    fn update(&mut self, elapsed: Duration, Progress { unit, count, memory_bytes }: Progress) {
        if elapsed < self.due {
            return;
        }
        self.due = elapsed + Duration::from_millis(if self.is_live { 200 } else { 10_000 });
        self.needs_wiping = self.is_live;
        let (start, end) = if self.is_live { (Self::WIPE, "") } else { ("", "\n") };
        let (seconds, megabytes) = (elapsed.as_secs(), memory_bytes / 1_000_000);
        // Progress that cannot be shown is no reason to stop.
        let _ = write!(io::stderr(), "{start}{seconds} s: {count} {unit}, {megabytes} MB{end}");
    }
}

impl Drop for ProgressLine {
    fn drop(&mut self) {
        if self.needs_wiping {
            let _ = write!(io::stderr(), "{}", Self::WIPE);
        }
    }
}

fn parse_bytes(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let scale = match unit.trim().to_ascii_lowercase().as_str() {
        "b" => Some(1.0),
        "k" | "kb" => Some(1e3),
        "m" | "mb" => Some(1e6),
        "g" | "gb" => Some(1e9),
        "t" | "tb" => Some(1e12),
        "kib" => Some(1024f64),
        "mib" => Some(1024f64.powi(2)),
        "gib" => Some(1024f64.powi(3)),
        "tib" => Some(1024f64.powi(4)),
        _ => None,
    };
    match (number.trim().parse::<f64>(), scale) {
        (Ok(number), Some(scale)) if number > 0.0 => Ok((number * scale) as usize),
        _ => Err("expected a size above zero with its unit, as in 500MB or 2GB".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::parse_bytes;

    #[test]
    fn sizes_need_a_unit_and_a_positive_number() {
        assert_eq!(parse_bytes("2GB"), Ok(2_000_000_000));
        assert_eq!(parse_bytes("1.5 MiB"), Ok(3 << 19));
        for bad in ["", "2", "GB", "-1GB", "0MB", "2 parsecs", "NaN"] {
            assert!(parse_bytes(bad).is_err(), "{bad}");
        }
    }
}
