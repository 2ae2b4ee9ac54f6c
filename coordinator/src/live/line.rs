use std::io::{self, IsTerminal, Write};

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

    pub fn show(&mut self, text: &str) {
        self.is_shown = true;
        // Progress that cannot be shown is no reason to stop.
        _ = write!(io::stderr(), "{WIPE}{text}");
    }

    pub fn wipe(&mut self) {
        if std::mem::take(&mut self.is_shown) {
            _ = write!(io::stderr(), "{WIPE}");
        }
    }
}

impl Drop for LiveLine {
    fn drop(&mut self) {
        self.wipe();
    }
}
