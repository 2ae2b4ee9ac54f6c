//! Sweeps of one net under several strategies, node counts and latencies, side by side.

use std::fmt;

use serde::Serialize;

use super::Sweep;
use crate::wording::{rate, seconds};

/// One combination, and how it did.
#[derive(Debug, Clone, Serialize)]
pub struct Contender {
    /// The strategy's name.
    pub strategy: &'static str,
    /// The nodes that it used, which are no more than its components.
    pub nodes: usize,
    /// One way between two nodes, in seconds.
    pub latency: f64,
    /// Whether its plan keeps all of the net's behaviour, if that is known.
    pub exact: Option<bool>,
    /// Why it could not run. Its sweep is then empty.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refused: Option<String>,
    /// Its seeds.
    #[serde(flatten)]
    pub sweep: Sweep,
}

impl Contender {
    /// "auto, 4 nodes, 20 µs".
    pub fn name(&self) -> String {
        format!(
            "{}, {}, {}",
            self.strategy,
            crate::wording::count(self.nodes as u64, "node"),
            seconds(self.latency)
        )
    }

    /// Under [`Comparison::HEADINGS`].
    pub(crate) fn cells(&self) -> [String; 10] {
        let sweep = &self.sweep;
        let known = |text: Option<String>| text.unwrap_or_else(|| "-".to_owned());
        let exact = self.exact.map_or("unknown", |exact| if exact { "yes" } else { "no" });
        [
            self.strategy.to_owned(),
            self.nodes.to_string(),
            seconds(self.latency),
            exact.to_owned(),
            known(sweep.throughput.map(|throughput| rate(throughput.median))),
            known(sweep.latency.map(|latency| seconds(latency.p50))),
            known(sweep.latency.map(|latency| seconds(latency.p99))),
            known(
                (sweep.firings > 0).then(|| format!("{:.2}", sweep.messages as f64 / sweep.firings as f64)),
            ),
            known(sweep.longest_stall.map(|worst| seconds(worst.stall.seconds))),
            format!("{}/{}", sweep.failed.len(), sweep.seeds),
        ]
    }
}

/// Shows contenders as a table.
pub struct Comparison<'a>(pub &'a [Contender]);

impl Comparison<'_> {
    pub(crate) const HEADINGS: [&'static str; 10] =
        ["strategy", "nodes", "link", "exact", "firings/s", "p50", "p99", "messages", "stall", "failed"];
    pub(crate) const LEGEND: &'static str = "firings/s is the median of the seeds. p50 and p99 are a firing's latency,\n\
        messages are for each firing, and stall is the longest time with no firing.";
}

impl fmt::Display for Comparison<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ran = self.0.iter().filter(|contender| contender.refused.is_none());
        let rows: Vec<_> =
            [Self::HEADINGS.map(str::to_owned)].into_iter().chain(ran.map(Contender::cells)).collect();
        let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        for row in &rows {
            write!(f, "{:<1$}", row[0], width(0))?;
            for (column, cell) in row.iter().enumerate().skip(1) {
                write!(f, "  {cell:>0$}", width(column))?;
            }
            writeln!(f)?;
        }
        writeln!(f, "{}", Self::LEGEND)?;
        for contender in self.0 {
            if let Some(refusal) = &contender.refused {
                writeln!(f, "Not run ({}): {refusal}", contender.name())?;
            }
        }
        Ok(())
    }
}
