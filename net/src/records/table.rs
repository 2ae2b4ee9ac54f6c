//! A table's rows as JSON objects whose values are text.

use hashbrown::HashSet;

use super::layout::{Layout, is_number};
use super::rows::{Cell, Row};
use super::{Refusal, Sink, no_such_key};

enum Column {
    /// With its name as a JSON string.
    Named(String),
    /// It must stay empty, and this says what is wrong with its header.
    Unusable(String),
}

struct Table<'a> {
    header: &'a Row<'a>,
    columns: Vec<Column>,
    /// A row has at least this many cells.
    width: usize,
    /// Whether the header has a space after each delimiter, which shows that such spaces are no data.
    is_spaced: bool,
    delimiter: char,
}

pub(super) fn read(Layout { header, rows }: Layout, sink: &mut Sink) -> Result<(), Refusal> {
    let names: Vec<_> = header.cells.iter().map(|cell| cell.text.trim()).collect();
    if names.iter().any(|name| name.contains(|c: char| c.is_control() && !c.is_whitespace())) {
        return Err(Refusal::new(
            header.line,
            "there are control characters here, so this is not a text file",
        ));
    }
    let find_key = |field| {
        let column = names.iter().position(|&name| name == field);
        column.ok_or_else(|| Refusal::new(header.line, no_such_key("the header", field, &names)))
    };
    let key_column = sink.key_field.map(find_key).transpose()?;
    let width = header.width();
    let is_spaced = width > 1 && header.cells[1..width].iter().all(|cell| cell.is_indented);
    let table =
        Table { header: &header, columns: columns(&names), width, is_spaced, delimiter: rows.delimiter() };
    let mut rows = rows.peekable();
    while let Some(row) = rows.next() {
        let row = row?;
        if rows.peek().is_none() && sink.count > 1 && is_total(&row) {
            let cause =
                "this last row looks like a total; remove it, or quote its first word if it is a record";
            return Err(Refusal::new(row.line, cause));
        }
        let json = table.object(&row).map_err(|cause| Refusal::new(row.line, cause))?;
        let key =
            key_column.map(|column| row.cells.get(column).map_or("", |cell| table.value(cell)).to_owned());
        sink.push(row.line, key, json)?;
    }
    Ok(())
}

/// Whether the row is a word such as `Total`, and then only numbers.
fn is_total(row: &Row) -> bool {
    let mut filled = row.cells.iter().filter(|cell| !cell.is_blank());
    let is_label = |cell: &Cell| {
        let word = cell.text.trim().trim_end_matches(':').to_lowercase();
        !cell.is_quoted && matches!(&*word, "total" | "totals" | "grand total" | "sum")
    };
    row.filled() > 1 && filled.next().is_some_and(is_label) && filled.all(is_number)
}

fn columns(names: &[&str]) -> Vec<Column> {
    let mut seen = HashSet::new();
    let column = |&name: &_| match name {
        "" => Column::Unusable("gives it no name".to_owned()),
        _ if !seen.insert(name) => Column::Unusable(format!("repeats the name `{name:.40}` for it")),
        _ => Column::Named(json_string(name)),
    };
    names.iter().map(column).collect()
}

fn json_string(text: &str) -> String {
    serde_json::to_string(text).expect("any text can be written as JSON")
}

impl Table<'_> {
    fn value<'c>(&self, cell: &'c Cell) -> &'c str {
        if self.is_spaced && !cell.is_quoted { cell.text.trim_matches(' ') } else { &cell.text }
    }

    fn object(&self, row: &Row) -> Result<String, String> {
        self.check_shape(row)?;
        let mut json = String::from("{");
        for (index, (column, cell)) in self.columns.iter().zip(&row.cells).enumerate() {
            match column {
                Column::Named(name) => {
                    if json.len() > 1 {
                        json.push(',');
                    }
                    json.push_str(name);
                    json.push(':');
                    json.push_str(&json_string(self.value(cell)));
                }
                Column::Unusable(_) if cell.is_blank() => {}
                Column::Unusable(fault) => {
                    let line = self.header.line;
                    return Err(format!(
                        "column {} has data, but the header on line {line} {fault}",
                        index + 1
                    ));
                }
            }
        }
        json.push('}');
        Ok(json)
    }

    fn check_shape(&self, row: &Row) -> Result<(), String> {
        let Self { header, width, delimiter, .. } = self;
        let line = header.line;
        if row.cells.len() < *width {
            let count = row.cells.len();
            return Err(format!(
                "this row has only {count} of the {width} cells that the header on line {line} has"
            ));
        }
        if row.width() > self.columns.len() {
            return Err(format!(
                "this row has {} cells, and the header on line {line} has {width}; \
                 quote a cell that contains `{delimiter}`",
                row.width()
            ));
        }
        if *width > 1 && header.cells.iter().zip(&row.cells).all(|(name, cell)| name.text == cell.text) {
            return Err(format!("this row repeats the header on line {line}; remove it"));
        }
        Ok(())
    }
}
