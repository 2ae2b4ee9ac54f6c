//! The part of the page about one run.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;

use super::html::{self, Text};
use super::{ShownRun, timeline};
use crate::expect::Breach;
use crate::measure::{Activity, Latencies, Measures};
use crate::supervisor::{FaultOutcome, Outcome, Summary};
use crate::trace::Averages;
use crate::wording::{count, grouped, rate, seconds};

const SHOWN_ACTIONS: usize = 40;
const SHOWN_AVERAGES: usize = 500;

pub(super) fn headline(summary: &Summary) -> (String, bool) {
    let verdicts = &summary.expectations;
    let all = count(verdicts.len() as u64, "expectation");
    let with = |held| verdicts.iter().filter(|verdict| verdict.held == held).count();
    if with(Some(false)) > 0 {
        (format!("{} of {all} broke.", with(Some(false))), true)
    } else if summary.outcome == Outcome::Blocked {
        ("The run was blocked by failed actions or unfinished cases.".to_owned(), true)
    } else if with(None) > 0 {
        (format!("Nothing broke, but {} of {all} could not be judged.", with(None)), false)
    } else if verdicts.is_empty() {
        ("No token was lost or doubled.".to_owned(), false)
    } else {
        ("Every expectation held, and no token was lost or doubled.".to_owned(), false)
    }
}

pub(super) fn write(f: &mut fmt::Formatter<'_>, run: &ShownRun) -> fmt::Result {
    let summary = &run.summary;
    let measures = summary.measures.as_deref();
    writeln!(f, "<h2>{}</h2>", Text(&run.heading))?;
    html::figures(
        f,
        &[
            ("firings", Some(grouped(summary.firings))),
            ("time", measures.map(|measures| seconds(measures.seconds))),
            ("nodes", Some(summary.nodes.to_string())),
            ("faults", summary.experiment.as_ref().map(|report| grouped(report.injected))),
            ("restarts", Some(grouped(summary.restarts))),
            (
                "cases done",
                summary.cases.map(|cases| format!("{} of {}", grouped(cases.done), grouped(cases.submitted))),
            ),
            ("longest stall", measures.and_then(|measures| stall(&measures.all))),
        ],
    )?;
    for verdict in &summary.expectations {
        let mut lines = vec![verdict.detail.clone()];
        lines.extend(verdict.breach.iter().flat_map(Breach::lines));
        html::expectation(f, verdict.held, &verdict.expect, &lines)?;
    }
    if let Some(measures) = measures {
        write_measures(f, summary, measures)?;
    }
    if let Some(averages) = &summary.averages {
        write_averages(f, averages)?;
    }
    write_faults(f, run)?;
    writeln!(f, "<h3>Final marking</h3>\n<p>{}</p>", Text(&summary.shown(&summary.marking)))
}

fn stall(activity: &Activity) -> Option<String> {
    activity.longest_stall.map(|stall| seconds(stall.seconds))
}

fn write_measures(f: &mut fmt::Formatter<'_>, summary: &Summary, measures: &Measures) -> fmt::Result {
    let mut actions: Vec<_> = measures.actions.iter().collect();
    actions.sort_by_key(|(_, activity)| Reverse(activity.firings));
    actions.truncate(SHOWN_ACTIONS);
    actions.sort_by_key(|(name, _)| name);
    writeln!(f, "<h3>Throughput, and which actions stalled</h3>")?;
    timeline::write(f, summary, measures, &actions)?;
    write!(
        f,
        "<p class=\"note\">Numbered bands are faults, and a red line is where an expectation broke. An action's \
         row is blank where it did not fire."
    )?;
    if actions.len() < measures.actions.len() {
        write!(f, " Only the {SHOWN_ACTIONS} busiest actions are shown.")?;
    }
    if measures.unordered_firings > 0 {
        let firings = count(measures.unordered_firings, "firing");
        write!(f, " The trace has gaps, over which {firings} are spread evenly.")?;
    }
    writeln!(f, "</p>\n<h3>Latency</h3>")?;

    let row = |name: &str, firings: u64, stall: Option<String>, latencies: &Latencies| {
        let percentiles =
            latencies.percentiles().map(|all| [all.p50, all.p90, all.p99, all.max].map(seconds));
        let [p50, p90, p99, max] = percentiles.unwrap_or_default();
        let throughput =
            if measures.seconds > 0.0 { rate(firings as f64 / measures.seconds) } else { String::new() };
        [name.to_owned(), grouped(firings), throughput, p50, p90, p99, max, stall.unwrap_or_default()]
    };
    let of_activity =
        |name: &str, activity: &Activity| row(name, activity.firings, stall(activity), &activity.latencies);
    let cases = summary
        .cases
        .map(|_| row("whole cases", measures.case_latencies.count(), None, &measures.case_latencies));
    let rows = cases.into_iter().chain([of_activity("all firings", &measures.all)]);
    let rows = rows.chain(actions.iter().map(|(name, activity)| of_activity(name, activity)));
    let headings = ["", "count", "a second", "p50", "p90", "p99", "longest", "longest stall"];
    html::table(f, "latencies", headings, rows)?;
    writeln!(
        f,
        "<p class=\"note\">A firing's latency runs from the making of the last token that it takes to its own end. \
         So it has the network, any queue, and the work in it.</p>"
    )
}

fn write_averages(f: &mut fmt::Formatter<'_>, averages: &Averages) -> fmt::Result {
    fn rows(values: &BTreeMap<String, f64>) -> impl Iterator<Item = [String; 2]> {
        values.iter().take(SHOWN_AVERAGES).map(|(id, &value)| [id.clone(), rate(value)])
    }
    writeln!(f, "<h3>Averages over {}</h3>\n<div class=\"beside\">", seconds(averages.seconds))?;
    html::table(f, "throughput", ["transition", "firings a second"], rows(&averages.throughput))?;
    html::table(f, "mean-tokens", ["place", "mean tokens"], averages.mean_tokens.iter().flat_map(rows))?;
    writeln!(f, "</div>")?;
    if averages.mean_tokens.is_none() {
        writeln!(f, "<p class=\"note\">Mean tokens are not known, since the trace has gaps.</p>")?;
    }
    if averages.mean_tokens.iter().chain([&averages.throughput]).any(|values| values.len() > SHOWN_AVERAGES) {
        writeln!(
            f,
            "<p class=\"note\">The first {SHOWN_AVERAGES} are shown. The JSON summary has them all.</p>"
        )?;
    }
    Ok(())
}

fn write_faults(f: &mut fmt::Formatter<'_>, run: &ShownRun) -> fmt::Result {
    let Some(report) = run.summary.experiment.as_ref().filter(|report| report.injected > 0) else {
        return Ok(());
    };
    writeln!(f, "<h3>Faults</h3>")?;
    let first_number = report.injected - report.faults.len() as u64 + 1;
    let row = |(number, outcome): (u64, &FaultOutcome)| {
        [
            number.to_string(),
            outcome.fault.clone(),
            format!("{:.3} s", outcome.at),
            outcome.lasted.map(seconds).unwrap_or_default(),
            outcome.describe_stalled(12),
            outcome.recovery.map(seconds).unwrap_or_default(),
        ]
    };
    let headings = ["", "fault", "at", "lasted", "stalled", "recovered in"];
    html::table(f, "faults", headings, (first_number..).zip(&report.faults).map(row))?;
    if let Some(script) = &run.script {
        writeln!(f, "<details><summary>As a script</summary><pre>{}</pre></details>", Text(script))?;
    }
    Ok(())
}
