//! A file of cases, read and checked whole before any of them starts.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::Path;

use lsga_net::InputError;
use lsga_net::records::{self, Record};
use lsga_node::case::{CaseKey, Data};

/// A new case.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Submission {
    /// Submitting a known key changes nothing.
    pub key: CaseKey,
    /// What each of its first tokens carries.
    pub data: Data,
}

#[derive(Debug)]
struct Row {
    line: usize,
    key: CaseKey,
    /// As text, which takes less memory than [`Data`].
    json: Box<str>,
}

/// The cases of a file, each key once.
#[derive(Debug)]
pub struct CaseFile {
    name: String,
    rows: Vec<Row>,
}

impl CaseFile {
    /// Reads JSON Lines, a JSON array or CSV. A key is the value of `key_field`, or else the record's number.
    pub fn read(path: &Path, key_field: Option<&str>) -> Result<Self, InputError> {
        let mut file = Self { name: path.display().to_string(), rows: Vec::new() };
        let mut row_of_key = HashMap::new();
        records::read(path, key_field, |record| file.add(&record, &mut row_of_key))?;
        Ok(file)
    }

    fn add(&mut self, record: &Record, row_of_key: &mut HashMap<CaseKey, usize>) -> Result<(), String> {
        let key = CaseKey::new(&record.key).map_err(|error| error.to_string())?;
        let data = Data::parse(&record.json).map_err(|error| error.to_string())?;
        match row_of_key.entry(key.clone()) {
            Entry::Vacant(entry) => {
                entry.insert(self.rows.len());
                self.rows.push(Row { line: record.line, key, json: data.as_json().into() });
            }
            Entry::Occupied(entry) if self.get(*entry.get()).data.has_same_values(&data) => {}
            Entry::Occupied(entry) => {
                let line = self.rows[*entry.get()].line;
                return Err(format!("the key {:?} is on line {line} too, with other data", key.as_str()));
            }
        }
        Ok(())
    }

    /// Cases that come from no file. Their keys must differ.
    pub fn of(cases: impl IntoIterator<Item = Submission>) -> Self {
        let row =
            |(line, case): (usize, Submission)| Row { line, key: case.key, json: case.data.as_json().into() };
        Self { name: "the cases".into(), rows: (1..).zip(cases).map(row).collect() }
    }

    /// How many cases it has.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The case at this index, from 0.
    pub fn get(&self, index: usize) -> Submission {
        let row = &self.rows[index];
        Submission {
            key: row.key.clone(),
            data: Data::parse(&row.json).expect("it was parsed when it was read"),
        }
    }

    /// An error at the line of the case with this key.
    pub fn error(&self, key: &str, cause: impl std::fmt::Display) -> InputError {
        let line = self.rows.iter().find(|row| row.key.as_str() == key).map(|row| row.line);
        InputError::new(&self.name, line, cause)
    }
}
