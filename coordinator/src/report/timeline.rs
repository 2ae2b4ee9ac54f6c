//! The chart of a run over time: its throughput, a row for each action, and the faults as bands behind both.

use std::fmt;

use super::html::{Text, shortened};
use crate::measure::{Activity, Measures};
use crate::supervisor::Summary;
use crate::wording::{rate, seconds};

const WIDTH: f64 = 900.0;
const LEFT: f64 = 140.0;
const PLOT_WIDTH: f64 = 735.0;
/// Room for the faults' numbers.
const TOP: f64 = 20.0;
const PLOT_HEIGHT: f64 = 170.0;
const ROWS_TOP: f64 = TOP + PLOT_HEIGHT + 14.0;
const ROW: f64 = 17.0;
/// Intervals are joined until they have so many firings on average, since fewer draw only noise.
const FIRINGS_IN_AN_INTERVAL: f64 = 8.0;
const FEWEST_INTERVALS: usize = 40;
/// How many shades a row has.
const SHADES: f64 = 4.0;

struct Axis {
    seconds: f64,
    /// How many of the measured intervals make one of the chart's.
    joined: usize,
    interval: f64,
}

impl Axis {
    fn of(measures: &Measures) -> Self {
        let intervals = measures.all.series.len();
        let wanted = (FIRINGS_IN_AN_INTERVAL * intervals as f64 / measures.all.firings.max(1) as f64).ceil();
        let joined = (wanted as usize).min(intervals / FEWEST_INTERVALS).max(1);
        let interval = measures.interval.as_secs_f64() * joined as f64;
        Self { seconds: measures.seconds.max(interval), joined, interval }
    }

    fn x(&self, time: f64) -> f64 {
        LEFT + (time / self.seconds).min(1.0) * PLOT_WIDTH
    }

    /// Firings a second. A short last interval counts together with the one before.
    fn rates(&self, activity: &Activity) -> Vec<f64> {
        let counts: Vec<f64> = activity.series.chunks(self.joined).map(|part| part.iter().sum()).collect();
        let mut rates: Vec<f64> = counts.iter().map(|count| count / self.interval).collect();
        if let ([.., before, last], [.., rate_before, last_rate]) = (&counts[..], &mut rates[..]) {
            let span = self.seconds - self.interval * (counts.len() - 2) as f64;
            *last_rate = (before + last) / span;
            *rate_before = *last_rate;
        }
        rates
    }

    fn start_of(&self, interval: usize) -> f64 {
        self.x(self.interval * interval as f64)
    }
}

/// 1, 2 or 5 times a power of ten, such that about `count` of them reach `greatest`.
fn tick_step(greatest: f64, count: f64) -> f64 {
    let least = greatest / count;
    let power = 10_f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|factor| factor * power)
        .find(|&step| step >= least)
        .unwrap_or(power * 10.0)
}

pub(super) fn write(
    f: &mut fmt::Formatter<'_>,
    summary: &Summary,
    measures: &Measures,
    actions: &[&(String, Activity)],
) -> fmt::Result {
    let axis = Axis::of(measures);
    let bottom = ROWS_TOP + ROW * actions.len() as f64;
    writeln!(
        f,
        "<div class=\"wide\"><svg id=\"timeline\" viewBox=\"0 0 {WIDTH} {}\" role=\"img\" \
         aria-label=\"Firings over time\">",
        bottom + 26.0
    )?;
    let injected = summary.experiment.as_ref().map_or(0, |report| report.injected);
    write_bands(f, &axis, measures, injected, bottom)?;
    write_throughput(f, &axis, &measures.all)?;
    for (row, (name, activity)) in actions.iter().enumerate() {
        write_row(f, &axis, name, activity, ROWS_TOP + ROW * row as f64)?;
    }
    let step = tick_step(axis.seconds, 8.0);
    for time in (0..=8).map(|tick| f64::from(tick) * step).filter(|&time| time <= axis.seconds * 1.001) {
        let x = axis.x(time);
        let label = if time == 0.0 { "0".to_owned() } else { seconds(time) };
        writeln!(
            f,
            "<path class=\"axis\" d=\"M{x:.1} {bottom}v5\"/><text class=\"middle\" x=\"{x:.1}\" y=\"{}\">{label}</text>",
            bottom + 16.0
        )?;
    }
    for verdict in &summary.expectations {
        if let Some(breach) = &verdict.breach {
            let x = axis.x(breach.at);
            let title = Text(&verdict.expect);
            writeln!(f, "<path class=\"breach\" d=\"M{x:.1} {TOP}V{bottom}\"><title>{title}</title></path>")?;
        }
    }
    writeln!(f, "</svg></div>")
}

fn write_bands(
    f: &mut fmt::Formatter<'_>,
    axis: &Axis,
    measures: &Measures,
    injected: u64,
    bottom: f64,
) -> fmt::Result {
    let first_number = injected.saturating_sub(measures.faults.len() as u64) + 1;
    let mut last_label = f64::MIN;
    for (number, span) in (first_number..).zip(&measures.faults) {
        let x = axis.x(span.at);
        let width = (axis.x(span.at + span.lasts) - x).max(1.5);
        writeln!(
            f,
            "<rect class=\"band\" x=\"{x:.1}\" y=\"{TOP}\" width=\"{width:.1}\" height=\"{}\">\
             <title>{number}: {}</title></rect>",
            bottom - TOP,
            Text(&span.to_string()),
        )?;
        if x - last_label > 22.0 {
            last_label = x;
            writeln!(f, "<text class=\"number\" x=\"{x:.1}\" y=\"{}\">{number}</text>", TOP / 2.0)?;
        }
    }
    Ok(())
}

fn write_throughput(f: &mut fmt::Formatter<'_>, axis: &Axis, all: &Activity) -> fmt::Result {
    let rates = axis.rates(all);
    let greatest = rates.iter().copied().fold(0.001, f64::max);
    let step = tick_step(greatest, 4.0);
    let ticks = (greatest / step).ceil();
    let y = |rate: f64| TOP + PLOT_HEIGHT * (1.0 - rate / (ticks * step));
    for value in (0..=ticks as u32).map(|tick| f64::from(tick) * step) {
        writeln!(
            f,
            "<path class=\"grid\" d=\"M{LEFT} {0:.1}h{PLOT_WIDTH}\"/><text class=\"end\" x=\"{1}\" y=\"{0:.1}\">{2}/s</text>",
            y(value),
            LEFT - 8.0,
            rate(value),
        )?;
    }
    write!(f, "<path class=\"throughput\" d=\"M{LEFT} {:.1}", y(0.0))?;
    for (index, &rate) in rates.iter().enumerate() {
        write!(f, "V{:.1}H{:.1}", y(rate), axis.start_of(index + 1))?;
    }
    writeln!(f, "V{:.1}Z\"/>", y(0.0))
}

fn write_row(
    f: &mut fmt::Formatter<'_>,
    axis: &Axis,
    name: &str,
    activity: &Activity,
    top: f64,
) -> fmt::Result {
    let label = shortened(name, 18);
    write!(
        f,
        "<g class=\"action\"><title>{}</title><text class=\"end\" x=\"{}\" y=\"{}\">{}</text>",
        Text(name),
        LEFT - 8.0,
        top + ROW / 2.0,
        Text(&label),
    )?;
    let rates = axis.rates(activity);
    let greatest = rates.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let shades: Vec<f64> = rates.iter().map(|rate| (rate / greatest * SHADES).ceil() / SHADES).collect();
    let mut index = 0;
    for run in shades.chunk_by(|a, b| a == b) {
        let x = axis.start_of(index);
        index += run.len();
        if run[0] > 0.0 {
            let width = axis.start_of(index) - x;
            let opacity = 0.2 + 0.8 * run[0];
            write!(
                f,
                "<rect x=\"{x:.1}\" y=\"{}\" width=\"{width:.1}\" height=\"11\" opacity=\"{opacity:.1}\"/>",
                top + 3.0
            )?;
        }
    }
    writeln!(f, "</g>")
}
