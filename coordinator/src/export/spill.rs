//! What an export must remember of every case goes to a temporary file, so that its memory stays bounded.

use std::io;

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension};

/// SQLite keeps a database with no name in a small cache and a file that vanishes with it.
pub(super) fn temporary_database(schema: &str) -> rusqlite::Result<Connection> {
    let database = Connection::open("")?;
    database.execute_batch(&format!("PRAGMA journal_mode = OFF; {schema}; BEGIN"))?;
    Ok(database)
}

pub(super) fn spill_error(error: rusqlite::Error) -> io::Error {
    io::Error::other(format!("cannot keep the cases in a temporary file: {error}"))
}

/// When each case ended, to the millisecond.
pub(super) struct EndedCases(Connection);

impl EndedCases {
    pub fn new() -> io::Result<Self> {
        let schema = "CREATE TABLE ended (key TEXT PRIMARY KEY, time INTEGER NOT NULL) WITHOUT ROWID";
        temporary_database(schema).map(Self).map_err(spill_error)
    }

    pub fn insert(&self, key: &str, time: Timestamp) -> io::Result<()> {
        let mut insert = self.0.prepare_cached("REPLACE INTO ended VALUES (?, ?)").map_err(spill_error)?;
        insert.execute((key, time.as_millisecond())).map(drop).map_err(spill_error)
    }

    pub fn get(&self, key: &str) -> io::Result<Option<Timestamp>> {
        let mut select =
            self.0.prepare_cached("SELECT time FROM ended WHERE key = ?").map_err(spill_error)?;
        let time = select.query_row([key], |row| row.get(0)).optional().map_err(spill_error)?;
        Ok(time.map(|time| Timestamp::from_millisecond(time).unwrap_or(Timestamp::MAX)))
    }
}
