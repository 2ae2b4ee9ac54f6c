//! The node's journal: recovery from it, and the commit that comes before anything is sent.

use crate::engine::{Engine, Outputs};
use crate::journal::{Disk, Journal, Kind};
use crate::spec::{NodeSpec, RunIdentity};
use crate::state::{Record, State, format1};
use crate::{NodeError, codec};

const JOURNAL: Kind = Kind { magic: *b"LSGANODE", version: 2, name: "node journal" };

pub(crate) struct Store<D> {
    journal: Journal<D>,
    fsync: bool,
}

/// Proof that all that the engine has done is in the journal. Whatever leaves the node is taken from this,
/// and the engine cannot fire while it exists.
pub(crate) struct Committed<'a>(&'a mut Engine);

/// Only this module can make one, so only a [`Committed`] reaches the engine's outputs.
pub(crate) struct Proof(());

impl Committed<'_> {
    pub fn state(&self) -> &State {
        self.0.state()
    }

    pub fn outputs(&mut self) -> &mut Outputs {
        self.0.outputs(Proof(()))
    }
}

impl<D: Disk> Store<D> {
    /// Reads the journal, in any format up to the present one. Changes nothing on the disk.
    pub fn open(spec: &NodeSpec, run: &str, disk: D) -> Result<(Self, State), NodeError> {
        spec.validate().map_err(NodeError::Program)?;
        let identity = RunIdentity { run: run.to_owned(), plan: spec.plan.clone() };
        let (journal, contents) = Journal::open(disk, JOURNAL, spec.tuning.compact_bytes)?;
        let mut records = contents.records();
        let mut state = match records.next() {
            None => State::initial(identity.clone(), spec.id, &spec.program),
            Some((offset, bytes)) => {
                let decoded = match contents.version() {
                    1 => format1::decode_snapshot(bytes, spec),
                    _ => codec::decode(bytes),
                };
                decoded.map_err(|cause| journal.damaged(offset, cause))?
            }
        };
        let foreign = |what| Err(NodeError::Foreign { journal: journal.name(), what });
        if state.identity.plan != identity.plan || !state.fits(&spec.program) && state.node == spec.id {
            return foreign("plan");
        } else if state.identity.run != identity.run {
            return foreign("run");
        } else if state.node != spec.id {
            return foreign("node");
        }
        let mut is_snapshot_whole = contents.version() < 2;
        for (offset, bytes) in records {
            let replayed = match contents.version() {
                1 => format1::replay(&mut state, bytes, spec),
                _ => codec::decode(bytes).and_then(|record: Record| {
                    is_snapshot_whole |= record.ends_snapshot;
                    state.replay(record, &spec.program)
                }),
            };
            replayed.map_err(|cause| journal.damaged(offset, cause))?;
        }
        if !is_snapshot_whole {
            return Err(journal.damaged(journal.size_bytes() as usize, "its snapshot is cut short").into());
        }
        if !state.fits(&spec.program) {
            return foreign("plan");
        }
        #[cfg(feature = "sabotage")]
        crate::sabotage::forget(&mut state);
        Ok((Self { journal, fsync: spec.fsync }, state))
    }

    pub fn name(&self) -> String {
        self.journal.name()
    }

    /// Journals the batch that the engine has sealed, with one write. The first write of a life is a
    /// snapshot in the present format, which is also how an older journal is upgraded.
    pub fn commit<'a>(&mut self, engine: &'a mut Engine) -> Result<Committed<'a>, NodeError> {
        if engine.is_sealed() {
            if self.journal.wants_snapshot() {
                self.write_snapshot(engine.snapshot(), self.fsync)?;
            } else {
                self.journal.append(engine.record(), self.fsync)?;
            }
            engine.clear_record();
        }
        Ok(Committed(engine))
    }

    pub fn write_snapshot(&mut self, state: &State, sync: bool) -> Result<(), NodeError> {
        let began = std::time::Instant::now();
        self.journal.replace_with_parts(state, state.snapshot_records(), sync)?;
        tracing::debug!(
            bytes = self.journal.size_bytes(),
            ms = began.elapsed().as_millis(),
            "wrote a snapshot"
        );
        Ok(())
    }
}

#[cfg(feature = "sabotage")]
impl<'a> Committed<'a> {
    pub fn forged(engine: &'a mut Engine) -> Self {
        Self(engine)
    }
}
