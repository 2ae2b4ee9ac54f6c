//! The part of the page about many seeds.

use std::fmt;

use super::bars::{self, Bar};
use super::html::{self, Text};
use crate::measure::Percentiles;
use crate::simulation::{Comparison, Contender, Spread, Sweep};
use crate::wording::{grouped, rate, seconds};

const SHOWN_FAILURES: usize = 20;

pub(super) fn write(f: &mut fmt::Formatter<'_>, contenders: &[Contender]) -> fmt::Result {
    match contenders {
        [] => Ok(()),
        [only] => write_sweep(f, only),
        all => write_comparison(f, all),
    }
}

fn write_sweep(f: &mut fmt::Formatter<'_>, contender: &Contender) -> fmt::Result {
    let sweep = &contender.sweep;
    writeln!(f, "<h2>All seeds</h2>\n<p class=\"note\">{} between nodes.</p>", Text(&contender.name()))?;
    html::figures(
        f,
        &[
            ("seeds", Some(grouped(sweep.seeds))),
            ("faults", Some(grouped(sweep.faults))),
            ("firings a second, median", sweep.throughput.map(|throughput| rate(throughput.median))),
            ("firing latency, p99", sweep.latency.map(|latency| seconds(latency.p99))),
            ("case latency, p99", sweep.case_latency.map(|latency| seconds(latency.p99))),
            ("longest stall", sweep.longest_stall.map(|worst| seconds(worst.stall.seconds))),
        ],
    )?;
    for totals in &sweep.expectations {
        html::expectation(f, totals.held, &totals.expect, &[totals.describe(sweep.seeds)])?;
    }
    write_failures(f, sweep)
}

fn write_failures(f: &mut fmt::Formatter<'_>, sweep: &Sweep) -> fmt::Result {
    if sweep.failed.is_empty() {
        return Ok(());
    }
    writeln!(f, "<details><summary>The first seeds that failed</summary>")?;
    let failures = sweep.errors().chain(sweep.failed.iter().filter(|failure| failure.broke_expectation));
    let rows = failures.take(SHOWN_FAILURES).map(|failure| [failure.seed.to_string(), failure.error.clone()]);
    html::table(f, "failures", ["seed", "failure"], rows)?;
    writeln!(f, "</details>")
}

fn throughput_bar(contender: &Contender) -> Option<Bar> {
    let Spread { min, median, max } = contender.sweep.throughput?;
    let has_failed = !contender.sweep.failed.is_empty();
    Some(Bar { name: contender.name(), value: median, range: [min, max], figure: rate(median), has_failed })
}

fn latency_bar(contender: &Contender) -> Option<Bar> {
    let Percentiles { p50, p99, .. } = contender.sweep.case_latency.or(contender.sweep.latency)?;
    let figure = format!("{}, p99 {}", seconds(p50), seconds(p99));
    let has_failed = !contender.sweep.failed.is_empty();
    Some(Bar { name: contender.name(), value: p50, range: [p50, p99], figure, has_failed })
}

fn write_comparison(f: &mut fmt::Formatter<'_>, contenders: &[Contender]) -> fmt::Result {
    writeln!(f, "<h2>Comparison</h2>")?;
    let throughputs: Vec<_> = contenders.iter().filter_map(throughput_bar).collect();
    bars::write(f, "throughputs", "Firings a second: the median seed, and the range of all", &throughputs)?;
    let latencies: Vec<_> = contenders.iter().filter_map(latency_bar).collect();
    let has_cases = contenders.iter().any(|contender| contender.sweep.case_latency.is_some());
    let title =
        format!("Latency of {}: the median, and on to p99", if has_cases { "a case" } else { "a firing" });
    bars::write(f, "latency-bars", &title, &latencies)?;

    let ran = contenders.iter().filter(|contender| contender.refused.is_none());
    html::table(f, "comparison", Comparison::HEADINGS, ran.clone().map(Contender::cells))?;
    writeln!(f, "<p class=\"note\">{} A red bar has seeds that failed.</p>", Text(Comparison::LEGEND))?;
    for contender in contenders {
        if let Some(refusal) = &contender.refused {
            writeln!(f, "<p class=\"note\">Not run ({}): {}</p>", Text(&contender.name()), Text(refusal))?;
        }
    }
    let rows = ran.flat_map(|contender| {
        let sweep = &contender.sweep;
        sweep
            .expectations
            .iter()
            .map(|totals| [totals.expect.clone(), contender.name(), totals.describe(sweep.seeds)])
    });
    let mut rows: Vec<_> = rows.collect();
    rows.sort_by(|a, b| a[0].cmp(&b[0]));
    html::table(f, "expectations", ["expectation", "under", "outcome"], rows)
}
