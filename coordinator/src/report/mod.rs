//! One HTML page about a run, a sweep or a comparison. It has no script, and loads nothing.

mod bars;
mod html;
mod run;
mod sweeps;
mod timeline;

use std::fmt;

use html::Text;

use crate::simulation::Contender;
use crate::supervisor::Summary;

const STYLE: &str = include_str!("style.css");

/// A run that the page shows in detail.
#[derive(Debug)]
pub struct ShownRun {
    /// Which run it is, in words.
    pub heading: String,
    /// With its measures.
    pub summary: Summary,
    /// Its faults, as the text of a script.
    pub script: Option<String>,
}

/// Its `Display` is the page.
#[derive(Debug)]
pub struct Report<'a> {
    /// The net's name.
    pub net: &'a str,
    /// Whether its times are virtual.
    pub is_simulated: bool,
    /// The command that repeats the experiment, for a shell.
    pub command: &'a str,
    /// One for a sweep, several for a comparison, and none for a single run.
    pub contenders: &'a [Contender],
    /// The single run, or the worst of the others.
    pub run: Option<&'a ShownRun>,
}

impl Report<'_> {
    /// The answer in one sentence, and whether it is bad news.
    fn headline(&self) -> (String, bool) {
        let sweeps = || self.contenders.iter().map(|contender| &contender.sweep);
        if let (Some(run), []) = (self.run, self.contenders) {
            return run::headline(&run.summary);
        }
        let seeds = crate::wording::count(sweeps().map(|sweep| sweep.seeds).sum(), "simulation");
        match sweeps().map(|sweep| sweep.failed.len()).sum::<usize>() {
            0 => (format!("None of {seeds} failed."), false),
            failed => (format!("{failed} of {seeds} failed."), true),
        }
    }
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (headline, is_bad) = self.headline();
        let kind = if self.is_simulated { "Simulated, in virtual time" } else { "Run as real processes" };
        write!(
            f,
            "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{net}: an lsga experiment</title>\n<style>\n{STYLE}</style></head><body><main>\n\
             <h1>{net}</h1>\n<p class=\"note\">{kind}, by lsga {version}.</p>\n\
             <p id=\"headline\" class=\"{class}\">{headline}</p>\n",
            net = Text(self.net),
            version = env!("CARGO_PKG_VERSION"),
            class = if is_bad { "broken" } else { "held" },
            headline = Text(&headline),
        )?;
        sweeps::write(f, self.contenders)?;
        if let Some(run) = self.run {
            run::write(f, run)?;
        }
        writeln!(f, "<h2>To repeat it</h2>\n<pre id=\"command\">{}</pre>", Text(self.command))?;
        if !self.is_simulated {
            writeln!(
                f,
                "<p class=\"note\">A real run meets the same faults again, but its timing differs.</p>"
            )?;
        }
        writeln!(f, "</main></body></html>")
    }
}
