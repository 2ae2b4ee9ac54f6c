//! A log for ShiViz, with vector clocks. Each node's own count must rise by exactly one from line to line,
//! so hidden firings are not counted.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::rc::Rc;

use lsga_net::text::printable;

use super::format::{Entry, Export, ExportError};

/// An uploaded file starts with the pattern that parses it, and an empty one for several executions.
const HEAD: &str = "(?<host>\\S+) (?<clock>{.*})\\n(?<event>.*)\n\n";

type VectorClock = BTreeMap<Rc<str>, u64>;

#[derive(Default)]
pub(super) struct Shiviz {
    has_cases: bool,
    clocks: BTreeMap<Rc<str>, Rc<VectorClock>>,
}

impl Export for Shiviz {
    type Origin = Rc<VectorClock>;

    fn begin(&mut self, has_cases: bool, out: &mut dyn Write) -> io::Result<()> {
        self.has_cases = has_cases;
        out.write_all(HEAD.as_bytes())
    }

    fn entry(
        &mut self,
        entry: Entry<'_, Self::Origin>,
        out: &mut dyn Write,
    ) -> Result<Self::Origin, ExportError> {
        let host = printable(&entry.record.node).replace(char::is_whitespace, "_");
        let host: Rc<str> = if host.is_empty() { "unknown".into() } else { host.into() };
        // Through its node's clock, a hidden firing would pass its causes on to other cases.
        let mut detached = Rc::default();
        let is_detached = self.has_cases && !entry.is_shown;
        let shared = if is_detached { &mut detached } else { self.clocks.entry(host.clone()).or_default() };
        let clock = Rc::make_mut(shared);
        for (other, &count) in entry.makers.iter().flat_map(|maker| maker.iter()) {
            clock.entry(other.clone()).and_modify(|known| *known = count.max(*known)).or_insert(count);
        }
        if entry.is_shown {
            *clock.entry(host.clone()).or_default() += 1;
            let counts: BTreeMap<&str, u64> = clock.iter().map(|(host, &count)| (&**host, count)).collect();
            let mut name = entry.record.name().to_owned();
            if let Some(key) = entry.record.case() {
                name = format!("{name} (case {key})");
            }
            // JavaScript ends a line at these two as well.
            let name = printable(&name).replace(['\u{2028}', '\u{2029}'], " ");
            writeln!(out, "{host} {}\n{name}", serde_json::json!(counts))?;
        }
        Ok(shared.clone())
    }
}
