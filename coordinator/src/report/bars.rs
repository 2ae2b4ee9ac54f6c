//! A chart with one horizontal bar for each contender.

use std::fmt;

use super::html::Text;

const WIDTH: f64 = 900.0;
const LEFT: f64 = 220.0;
/// Room for the longest bar's figure.
const RIGHT: f64 = 190.0;
const ROW: f64 = 24.0;

pub(super) struct Bar {
    pub name: String,
    pub value: f64,
    /// Drawn as a line over the bar.
    pub range: [f64; 2],
    /// The value, in words.
    pub figure: String,
    pub has_failed: bool,
}

pub(super) fn write(f: &mut fmt::Formatter<'_>, id: &str, title: &str, bars: &[Bar]) -> fmt::Result {
    if bars.is_empty() {
        return Ok(());
    }
    let greatest = bars.iter().map(|bar| bar.range[1]).fold(f64::MIN_POSITIVE, f64::max);
    let x = |value: f64| LEFT + value / greatest * (WIDTH - LEFT - RIGHT);
    let height = ROW * bars.len() as f64;
    writeln!(
        f,
        "<h3>{title}</h3>\n<div class=\"wide\"><svg id=\"{id}\" viewBox=\"0 0 {WIDTH} {height}\" role=\"img\" \
         aria-label=\"{title}\">"
    )?;
    for (row, bar) in bars.iter().enumerate() {
        let middle = ROW * (row as f64 + 0.5);
        let [from, to] = bar.range.map(x);
        writeln!(
            f,
            "<text class=\"end\" x=\"{}\" y=\"{middle}\">{}</text>\
             <rect class=\"{}\" x=\"{LEFT}\" y=\"{}\" width=\"{:.1}\" height=\"16\"/>\
             <path class=\"range\" d=\"M{from:.1} {middle}H{to:.1}v-4v8\"/>\
             <text x=\"{:.1}\" y=\"{middle}\">{}</text>",
            LEFT - 8.0,
            Text(&bar.name),
            if bar.has_failed { "bar failed" } else { "bar" },
            middle - 8.0,
            x(bar.value) - LEFT,
            to + 8.0,
            Text(&bar.figure),
        )?;
    }
    writeln!(f, "</svg></div>")
}
