//! Escaped text and tables.

use std::fmt;

use lsga_net::text::xml_escape;

/// Any text, shown as it is in an element or a quoted attribute.
pub(super) struct Text<'a>(pub &'a str);

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&xml_escape(self.0))
    }
}

/// A name for a chart's margin, cut to so many characters.
pub(super) fn shortened(name: &str, most: usize) -> String {
    match name.char_indices().nth(most) {
        Some((cut, _)) => format!("{}…", &name[..cut]),
        None => name.to_owned(),
    }
}

/// Writes nothing if there are no rows. All cells are text.
pub(super) fn table<const COLUMNS: usize>(
    f: &mut fmt::Formatter<'_>,
    id: &str,
    headings: [&str; COLUMNS],
    rows: impl IntoIterator<Item = [String; COLUMNS]>,
) -> fmt::Result {
    let mut rows = rows.into_iter().peekable();
    if rows.peek().is_none() {
        return Ok(());
    }
    write!(f, "<div class=\"wide\"><table id=\"{id}\">\n<tr>")?;
    headings.iter().try_for_each(|heading| write!(f, "<th>{}</th>", Text(heading)))?;
    writeln!(f, "</tr>")?;
    for row in rows {
        write!(f, "<tr>")?;
        row.iter().try_for_each(|cell| write!(f, "<td>{}</td>", Text(cell)))?;
        writeln!(f, "</tr>")?;
    }
    writeln!(f, "</table></div>")
}

/// One expectation in a list, with further lines below it.
pub(super) fn expectation(
    f: &mut fmt::Formatter<'_>,
    held: Option<bool>,
    expect: &str,
    lines: &[String],
) -> fmt::Result {
    let word = held.map_or("unknown", |held| if held { "held" } else { "broken" });
    write!(f, "<div class=\"expectation {word}\"><b>{word}</b><div><code>{}</code>", Text(expect))?;
    lines.iter().try_for_each(|line| write!(f, "<p>{}</p>", Text(line)))?;
    writeln!(f, "</div></div>")
}

/// A few figures in a row, each with its caption.
pub(super) fn figures(f: &mut fmt::Formatter<'_>, figures: &[(&str, Option<String>)]) -> fmt::Result {
    write!(f, "<dl>")?;
    for (caption, figure) in figures {
        if let Some(figure) = figure {
            write!(f, "<div><dt>{caption}</dt><dd>{}</dd></div>", Text(figure))?;
        }
    }
    writeln!(f, "</dl>")
}
