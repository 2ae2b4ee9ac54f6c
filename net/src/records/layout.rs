//! Finds a table's delimiter and its header from its first rows, or says why that is ambiguous.

use super::Refusal;
use super::rows::{Cell, Row, Rows};

const DELIMITERS: [u8; 4] = *b",;\t|";
const SAMPLE_ROWS: usize = 60;
const MAX_TITLE_ROWS: usize = 10;

pub(super) struct Layout<'a> {
    pub header: Row<'a>,
    /// The rows below the header.
    pub rows: Rows<'a>,
}

pub(super) fn detect<'a>(text: &'a str, key_field: Option<&str>) -> Result<Layout<'a>, Refusal> {
    let sample = |rows| Sample::new(rows, key_field);
    let samples = match declared_delimiter(text) {
        Some(rows) => vec![sample(rows)],
        None => DELIMITERS.map(|delimiter| sample(Rows::new(text, 1, delimiter))).into(),
    };
    let (sample, title_rows) = match choose_table(&samples)? {
        Some((sample, title_rows)) => {
            sample.confirm_title(title_rows)?;
            (sample, title_rows)
        }
        None => {
            let is_padded = |sample: &&Sample| sample.rows.first().is_some_and(|row| row.cells.len() > 1);
            let sample = samples.iter().find(is_padded).unwrap_or(&samples[0]);
            (sample, sample.title_of_one_column()?)
        }
    };
    let mut rows = sample.all.clone();
    let Some(header) = rows.nth(title_rows).transpose()? else {
        return Err(Refusal::new(1, "the file is empty"));
    };
    if sample.is_data(title_rows) {
        let cause = "this row looks like data, but the first row must name the columns; add a header";
        return Err(Refusal::new(header.line, cause));
    }
    Ok(Layout { header, rows })
}

/// Excel's first line `sep=;`.
fn declared_delimiter(text: &str) -> Option<Rows<'_>> {
    let content = text.trim_start();
    let (first, rest) = content.split_once('\n')?;
    let (word, after) = first.trim_start_matches('"').split_once('=')?;
    let delimiter = after.bytes().next()?;
    let is_padding = |byte| [delimiter, b'"', b' '].contains(&byte);
    let is_declared = word.eq_ignore_ascii_case("sep")
        && delimiter.is_ascii()
        && delimiter != b'"'
        && after.bytes().all(is_padding);
    let next_line = crate::text::line_at(text, text.len() - rest.len());
    is_declared.then(|| Rows::new(rest, next_line, delimiter))
}

/// The sample that is best read as several columns, and how many rows are above its header.
fn choose_table<'s, 'a, 'k>(
    samples: &'s [Sample<'a, 'k>],
) -> Result<Option<(&'s Sample<'a, 'k>, usize)>, Refusal> {
    let mut tables: Vec<_> = samples.iter().filter_map(|sample| Some((sample, sample.header()?))).collect();
    let rank = |&(sample, header): &(&Sample, usize)| {
        (!sample.names_key(header), !sample.is_regular(header), !sample.is_mostly_split(header), header)
    };
    tables.sort_by_key(rank);
    if let [best, second, ..] = tables[..]
        && rank(&best) == rank(&second)
        && best.0.is_regular(best.1)
    {
        let [one, other] = [best, second].map(|(sample, _)| sample.all.delimiter());
        let cause = format!(
            "both `{one}` and `{other}` could separate the cells; \
             say which in a first line, `sep={one}` or `sep={other}`"
        );
        return Err(Refusal::new(best.0.rows[best.1].line, cause));
    }
    Ok(tables.first().copied())
}

/// The first rows of a file, as one delimiter splits them.
struct Sample<'a, 'k> {
    all: Rows<'a>,
    rows: Vec<Row<'a>>,
    /// Whether the rows were ended by a misplaced quote.
    is_broken: bool,
    key_field: Option<&'k str>,
}

impl<'a, 'k> Sample<'a, 'k> {
    fn new(all: Rows<'a>, key_field: Option<&'k str>) -> Self {
        let rows: Vec<_> = all.clone().take(SAMPLE_ROWS).collect();
        let is_broken = rows.last().is_some_and(Result::is_err);
        Self { all, rows: rows.into_iter().flatten().collect(), is_broken, key_field }
    }

    /// The row that would be the header of several columns.
    fn header(&self) -> Option<usize> {
        let top = &self.rows[..self.rows.len().min(MAX_TITLE_ROWS + 1)];
        let first = top.iter().position(|row| row.filled() > 1)?;
        // A title may have cells of its own, if it is narrower than the table and set off from it.
        let is_below_title = |&index: &usize| {
            top[index].follows_gap
                && (index == 1 || first > 0)
                && top[..index].iter().all(|above| above.filled() < top[index].filled())
                && !top[index].cells.iter().any(is_number)
                && self.rows.len() > index + 1
                && self.is_regular(index)
        };
        let header = (first + 1..top.len()).find(is_below_title).unwrap_or(first);
        // Otherwise it is one column, a few of whose cells have this character in them.
        (header == 0 || self.is_mostly_split(header)).then_some(header)
    }

    fn is_regular(&self, header: usize) -> bool {
        let width = self.rows[header].width();
        !self.is_broken
            && self.rows[header..].iter().all(|row| row.width() <= width && width <= row.cells.len())
    }

    fn is_mostly_split(&self, header: usize) -> bool {
        let split = self.rows[header..].iter().filter(|row| row.cells.len() > 1).count();
        let is_lone_last_row = header > 0 && split == 1 && !self.rows[header].follows_gap;
        2 * split > self.rows.len() - header && !is_lone_last_row
    }

    fn names_key(&self, row: usize) -> bool {
        self.rows[row].cells.iter().any(|cell| Some(cell.text.trim()) == self.key_field)
    }

    /// Skipping rows loses records if they are no title, so it takes evidence.
    fn confirm_title(&self, header: usize) -> Result<(), Refusal> {
        let Some(above) = header.checked_sub(1).map(|index| &self.rows[index]) else { return Ok(()) };
        let row = &self.rows[header];
        let is_set_off = row.follows_gap || above.cells[0].text.starts_with('#');
        let is_padded = above.cells.len() >= row.width() && row.width() > 2;
        let is_title = (is_set_off || is_padded || self.stands_over_figures(header))
            && !self.names_key(0)
            && !row.cells.iter().all(|cell| cell.is_blank() || has_digit(cell));
        if is_title || self.names_key(header) {
            return Ok(());
        }
        let cause = format!(
            "this row has {} cells, and line {} has {}; if that line is a title, remove it, \
             and if it is the header, name every column and quote the cells that contain `{}`",
            row.width(),
            self.rows[0].line,
            self.rows[0].filled(),
            self.all.delimiter()
        );
        Err(Refusal::new(row.line, cause))
    }

    /// Whether the row has no number, and a cell without digits above a column with digits all through.
    fn stands_over_figures(&self, header: usize) -> bool {
        let cells = &self.rows[header].cells;
        let below = &self.rows[header + 1..];
        let has_figures = |column| below.iter().all(|row| row.cells.get(column).is_some_and(has_digit));
        !below.is_empty()
            && !cells.iter().any(is_number)
            && cells.iter().enumerate().any(|(column, cell)| !has_digit(cell) && has_figures(column))
    }

    /// How many rows are above the header of a single column.
    fn title_of_one_column(&self) -> Result<usize, Refusal> {
        let is_comment = |row: &&Row| !row.cells[0].is_quoted && row.cells[0].text.starts_with("# ");
        let comments = self.rows.iter().take_while(is_comment).count();
        if 0 < comments && comments < self.rows.len() && !self.names_key(0) {
            if comments > 1 || self.rows[1].follows_gap || self.names_key(1) {
                return Ok(comments);
            }
            // It could as well be a header such as `# of items`.
            let cause = "this line could be a comment or the header; remove it, or else quote it";
            return Err(Refusal::new(self.rows[0].line, cause));
        }
        let [first, second, rest @ ..] = &self.rows[..] else { return Ok(0) };
        if self.key_field.is_some() {
            let is_header =
                |&index: &usize| self.names_key(index) && (index == 0 || self.rows[index].follows_gap);
            return Ok((0..self.rows.len().min(MAX_TITLE_ROWS + 1)).find(is_header).unwrap_or(0));
        }
        let is_double_spaced = rest.iter().all(|row| row.follows_gap);
        if !second.follows_gap || is_double_spaced || second.cells.iter().any(has_digit) {
            return Ok(0);
        }
        let cause = "this line could be a title or the header; remove it, or else the empty row below it";
        Err(Refusal::new(first.line, cause))
    }

    /// Whether the row is only numbers, or the first of a list of paths or addresses. Quotes make it a header.
    fn is_data(&self, header: usize) -> bool {
        let row = &self.rows[header];
        if self.names_key(header) || row.cells.iter().any(|cell| cell.is_quoted) {
            return false;
        }
        let is_path = |row: &Row| {
            let text = row.cells[0].text.trim();
            row.width() == 1
                && !text.contains(' ')
                && text.trim_end_matches('.').contains(['.', '/', '\\', '@'])
        };
        let is_list = is_path(row) && self.rows.get(header + 1).is_none_or(is_path);
        is_list || row.cells.iter().all(|cell| cell.is_blank() || is_number(cell))
    }
}

fn has_digit(cell: &Cell) -> bool {
    cell.text.contains(|c: char| c.is_ascii_digit())
}

/// Dates and times count too.
pub(super) fn is_number(cell: &Cell) -> bool {
    has_digit(cell) && !cell.text.contains(char::is_alphabetic)
}
