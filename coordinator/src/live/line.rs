//! A progress line on a terminal.

use std::io::{self, IsTerminal};

use lsga_node::shell::output::Stream;

const WIPE: &str = "\r\x1b[K";

/// A line of progress on standard error that is written over and over, and wiped when it is dropped.
#[derive(Debug)]
pub struct LiveLine {
    is_shown: bool,
}

impl LiveLine {
    /// `None` unless standard error is a terminal that can wipe a line.
    pub fn on_terminal() -> Option<Self> {
        let can_wipe =
            io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        can_wipe.then_some(Self { is_shown: false })
    }

    /// Replaces the line with `text`.
    pub fn show(&mut self, text: &str) {
        self.is_shown = true;
        Stream::Stderr.print(&format!("{WIPE}{text}"));
    }

    /// Clears the line, so that something else can be printed.
    pub fn wipe(&mut self) {
        if std::mem::take(&mut self.is_shown) {
            Stream::Stderr.print(WIPE);
        }
    }
}

impl Drop for LiveLine {
    fn drop(&mut self) {
        self.wipe();
    }
}
