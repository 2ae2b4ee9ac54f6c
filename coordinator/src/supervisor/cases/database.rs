//! The SQLite database of a run's cases. Users may query its table `cases`; the rest is lsga's own.
//!
//! Changes gather in one transaction until [`CaseDatabase::commit`], which is the group commit.

use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use lsga_node::case::{CaseId, CaseKey, Item};
use lsga_node::journal::JournalError;
use lsga_node::{NodeId, WallTime, codec};
use rusqlite::{Connection, ErrorCode, OptionalExtension, Params, params};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::CaseState;

const VERSION: u32 = 2;
const SCHEMA: &str = "
    CREATE TABLE cases (
        id INTEGER PRIMARY KEY,
        key TEXT NOT NULL UNIQUE,
        state TEXT NOT NULL,
        submitted TEXT NOT NULL,
        data TEXT,
        marking TEXT,
        error TEXT,
        submitted_at INTEGER NOT NULL,
        ended_at INTEGER,
        first_batch INTEGER NOT NULL,
        progress BLOB
    );
    CREATE INDEX cases_by_state ON cases (state);
    CREATE INDEX cases_by_end ON cases (ended_at) WHERE ended_at IS NOT NULL;
    CREATE TABLE outbox (node INTEGER, until INTEGER, items BLOB NOT NULL, PRIMARY KEY (node, until));
    CREATE TABLE totals (id INTEGER PRIMARY KEY, value BLOB NOT NULL);";
const COLUMNS: &str =
    "id, key, state, submitted, data, marking, error, submitted_at, first_batch, progress, ended_at";

/// One row of `cases`.
#[derive(Debug, Clone)]
pub(super) struct Row {
    pub id: CaseId,
    pub key: CaseKey,
    pub state: CaseState,
    /// The data that it was submitted with.
    pub submitted: String,
    /// Its result, or what it carried where it failed.
    pub data: Option<String>,
    /// As JSON, once it has ended.
    pub marking: Option<String>,
    pub error: Option<String>,
    pub submitted_at: WallTime,
    pub ended_at: Option<WallTime>,
    /// How far the trace had got by then.
    pub first_batch: u64,
    /// What has come back of a case that has not ended.
    pub progress: Option<Vec<u8>>,
}

/// The file, or for the simulator a database in memory.
#[derive(Debug)]
pub struct CaseDatabase {
    connection: Connection,
    name: String,
}

type Result<T> = std::result::Result<T, JournalError>;

/// SQLite's integers are signed, and no count or time here comes near their end.
fn signed(number: u64) -> i64 {
    i64::try_from(number).unwrap_or(i64::MAX)
}

fn read_row(row: &rusqlite::Row<'_>) -> rusqlite::Result<Row> {
    let number = |index: usize| row.get(index).map(i64::unsigned_abs);
    let state = row.get_ref(2)?.as_str()?.parse();
    Ok(Row {
        id: CaseId(number(0)?),
        key: CaseKey::new(row.get_ref(1)?.as_str()?).map_err(|_| rusqlite::Error::InvalidQuery)?,
        state: state.map_err(|_| rusqlite::Error::InvalidQuery)?,
        submitted: row.get(3)?,
        data: row.get(4)?,
        marking: row.get(5)?,
        error: row.get(6)?,
        submitted_at: WallTime::from_nanos(number(7)?),
        ended_at: row.get::<_, Option<i64>>(10)?.map(|time| WallTime::from_nanos(time.unsigned_abs())),
        first_batch: number(8)?,
        progress: row.get(9)?,
    })
}

fn failure(name: &str, error: rusqlite::Error) -> JournalError {
    match error.sqlite_error_code() {
        Some(ErrorCode::DiskFull) => JournalError::DiskFull { file: name.to_owned() },
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => {
            JournalError::io(name, std::io::Error::new(std::io::ErrorKind::ResourceBusy, error))
        }
        _ => JournalError::io(name, std::io::Error::other(error)),
    }
}

impl CaseDatabase {
    /// Makes the file if it is missing. Without `fsync`, a commit survives the process but not a power loss.
    pub fn open(path: &Path, fsync: bool) -> Result<Self> {
        let name = path.display().to_string();
        // SQLite gives its other files the permissions of this one.
        let created = std::fs::File::options().append(true).create(true).mode(0o600).open(path);
        created.map_err(|error| JournalError::io(&name, error))?;
        let connection = Connection::open(path).map_err(|error| failure(&name, error))?;
        // The checkpoint writes anew whatever a failed sync may have left only in the cache.
        let settings = format!(
            "PRAGMA journal_mode = WAL; PRAGMA wal_checkpoint(TRUNCATE); PRAGMA synchronous = {};
             PRAGMA cache_size = -16000; PRAGMA temp_store = MEMORY; PRAGMA journal_size_limit = 33554432;",
            if fsync { "FULL" } else { "OFF" }
        );
        Self::prepare(connection, name, &settings)
    }

    /// Lasts as long as the value does.
    pub fn in_memory() -> Result<Self> {
        let name = "the database of cases".to_owned();
        Self::prepare(Connection::open_in_memory().map_err(|error| failure(&name, error))?, name, "")
    }

    fn prepare(connection: Connection, name: String, settings: &str) -> Result<Self> {
        let database = Self { connection, name };
        let found: u32 = database.query("PRAGMA user_version", [], |row| row.get(0))?.unwrap_or_default();
        if found > VERSION {
            return Err(JournalError::Newer { file: database.name, found, known: VERSION });
        }
        database.batch(settings)?;
        if found == 0 {
            database.batch(&format!("BEGIN; {SCHEMA} PRAGMA user_version = {VERSION}; COMMIT;"))?;
        }
        database.connection.set_prepared_statement_cache_capacity(32);
        Ok(database)
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    fn batch(&self, sql: &str) -> Result<()> {
        self.connection.execute_batch(sql).map_err(|error| failure(&self.name, error))
    }

    fn run(&self, sql: &str, values: impl Params) -> Result<usize> {
        let done = self.connection.prepare_cached(sql).and_then(|mut statement| statement.execute(values));
        done.map_err(|error| failure(&self.name, error))
    }

    fn change(&self, sql: &str, values: impl Params) -> Result<usize> {
        self.touch()?;
        self.run(sql, values)
    }

    /// Makes a commit due, for a change that is only in the totals.
    pub(super) fn touch(&self) -> Result<()> {
        if !self.is_dirty() {
            self.run("BEGIN IMMEDIATE", [])?;
        }
        Ok(())
    }

    fn query<T>(
        &self,
        sql: &str,
        values: impl Params,
        read: impl FnOnce(&rusqlite::Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Option<T>> {
        let found = self.connection.prepare_cached(sql).and_then(|mut query| query.query_row(values, read));
        found.optional().map_err(|error| failure(&self.name, error))
    }

    pub(super) fn decode<T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<T> {
        codec::decode(bytes).map_err(|cause| JournalError::damaged(&self.name, 0, cause))
    }

    pub(super) fn is_dirty(&self) -> bool {
        !self.connection.is_autocommit()
    }

    /// Makes all changes durable, together with `totals`.
    pub(super) fn commit(&self, totals: &impl Serialize) -> Result<()> {
        self.change("REPLACE INTO totals VALUES (0, ?)", [codec::encode(totals)])?;
        self.run("COMMIT", []).map(drop)
    }

    /// Loses what a crash would.
    pub(super) fn roll_back(&self) -> Result<()> {
        if self.is_dirty() { self.batch("ROLLBACK") } else { Ok(()) }
    }

    pub(super) fn totals<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        let bytes: Option<Vec<u8>> = self.query("SELECT value FROM totals", [], |row| row.get(0))?;
        bytes.map(|bytes| self.decode(&bytes)).transpose()
    }

    pub(super) fn by_key(&self, key: &str) -> Result<Option<Row>> {
        self.query(&format!("SELECT {COLUMNS} FROM cases WHERE key = ?"), [key], read_row)
    }

    pub(super) fn by_id(&self, id: CaseId) -> Result<Option<Row>> {
        self.query(&format!("SELECT {COLUMNS} FROM cases WHERE id = ?"), [signed(id.0)], read_row)
    }

    /// The first case after `id`, of those in `state` or of all.
    pub(super) fn after(&self, id: CaseId, state: Option<CaseState>) -> Result<Option<Row>> {
        let sql = |filter| format!("SELECT {COLUMNS} FROM cases WHERE {filter} id > ? ORDER BY id LIMIT 1");
        match state {
            Some(state) => self.query(&sql("state = ? AND"), params![state.name(), signed(id.0)], read_row),
            None => self.query(&sql(""), [signed(id.0)], read_row),
        }
    }

    pub(super) fn insert(&self, row: &Row) -> Result<()> {
        let sql = "INSERT INTO cases (id, key, state, submitted, submitted_at, first_batch, progress)
                   VALUES (?, ?, 'open', ?, ?, ?, ?)";
        let [id, time, batch] = [row.id.0, row.submitted_at.as_nanos(), row.first_batch].map(signed);
        self.change(sql, params![id, row.key.as_str(), row.submitted, time, batch, row.progress]).map(drop)
    }

    pub(super) fn update(&self, row: &Row) -> Result<()> {
        let sql = "UPDATE cases SET state = ?, data = ?, marking = ?, error = ?, ended_at = ?, progress = ? WHERE id = ?";
        let ended_at = row.ended_at.map(|time| signed(time.as_nanos()));
        let values = params![
            row.state.name(),
            row.data,
            row.marking,
            row.error,
            ended_at,
            row.progress,
            signed(row.id.0)
        ];
        self.change(sql, values).map(drop)
    }

    /// When the case ended that ended first.
    pub(super) fn first_end(&self) -> Result<Option<WallTime>> {
        let sql = "SELECT ended_at FROM cases WHERE ended_at IS NOT NULL ORDER BY ended_at LIMIT 1";
        self.query(sql, [], |row| Ok(WallTime::from_nanos(row.get::<_, i64>(0)?.unsigned_abs())))
    }

    /// Forgets up to `most` of the cases that ended by `time`, and returns how many.
    pub(super) fn forget_ended(&self, time: WallTime, most: u32) -> Result<usize> {
        let sql = "DELETE FROM cases WHERE id IN (SELECT id FROM cases WHERE ended_at <= ? LIMIT ?)";
        self.change(sql, params![signed(time.as_nanos()), most])
    }

    /// Stores items for `node`, the last of which is the one before number `until`.
    pub(super) fn push_items(&self, node: NodeId, until: u64, items: &[&Item]) -> Result<()> {
        self.change(
            "INSERT INTO outbox VALUES (?, ?, ?)",
            params![node.0, signed(until), codec::encode(&items)],
        )
        .map(drop)
    }

    pub(super) fn release_items(&self, node: NodeId, acknowledged: u64) -> Result<()> {
        self.change("DELETE FROM outbox WHERE node = ? AND until <= ?", params![node.0, signed(acknowledged)])
            .map(drop)
    }

    /// The first stored stretch for `node` that goes past `number`, with its `until`.
    pub(super) fn items_after(&self, node: NodeId, number: u64) -> Result<Option<(u64, Vec<Item>)>> {
        let sql = "SELECT until, items FROM outbox WHERE node = ? AND until > ? ORDER BY until LIMIT 1";
        let found: Option<(i64, Vec<u8>)> =
            self.query(sql, params![node.0, signed(number)], |row| Ok((row.get(0)?, row.get(1)?)))?;
        found.map(|(until, bytes)| Ok((until.unsigned_abs(), self.decode(&bytes)?))).transpose()
    }
}
