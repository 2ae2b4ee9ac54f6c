//! Picks one of the nets in a file.

use super::Loaded;
use super::error::{ParseError, Quoted, Result, some_of};

/// Keeps only the net that is wanted, so that an error in another does no harm.
pub(super) struct Choice<'a> {
    wanted: Option<&'a str>,
    /// What `--net` may call each net.
    titles: Vec<String>,
    /// A match by id (0) beats one by name (1), which beats one by number (2).
    best: Option<(usize, Result<Loaded>)>,
    is_tied: bool,
}

impl<'a> Choice<'a> {
    pub fn new(wanted: Option<&'a str>) -> Self {
        Self { wanted, titles: Vec::new(), best: None, is_tied: false }
    }

    pub fn is_empty(&self) -> bool {
        self.titles.is_empty()
    }

    pub fn offer(&mut self, id: &str, name: &str, finish: impl FnOnce() -> Result<Loaded>) {
        let number = (self.titles.len() + 1).to_string();
        let keys = [id, name, &number];
        let rank = self.wanted.map_or(Some(0), |wanted| keys.iter().position(|&key| key == wanted));
        self.titles.push(keys.into_iter().find(|key| !key.is_empty()).unwrap_or_default().to_owned());
        match (rank, &self.best) {
            (None, _) => {}
            (Some(rank), Some((best, _))) if rank >= *best => self.is_tied |= rank == *best,
            (Some(rank), _) => {
                self.best = Some((rank, finish()));
                self.is_tied = false;
            }
        }
    }

    pub fn finish(self) -> Result<Loaded> {
        let count = self.titles.len();
        let titles = some_of(self.titles.iter().map(String::as_str), 20);
        let cause = match (self.best, self.wanted) {
            (Some((_, net)), _) if !self.is_tied => return net,
            _ if count == 0 => "the file holds no net".to_owned(),
            (None, Some(wanted)) => format!("no net is called {}; the file holds {titles}", Quoted(wanted)),
            (_, Some(wanted)) => {
                format!("several nets are called {}; give --net a number from 1 to {count}", Quoted(wanted))
            }
            (_, None) => format!("the file holds {count} nets; choose one with --net: {titles}"),
        };
        Err(ParseError::in_file(cause))
    }
}
