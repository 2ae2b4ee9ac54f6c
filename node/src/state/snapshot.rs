//! The records that follow the head of a snapshot, with the parts of the state that can be large.

use super::{Record, State, StreamChange};
use crate::case::Item;

/// A record ends with the entry that brings it to this size.
const PART_BYTES: usize = 1 << 20;

fn parts<T>(
    entries: impl Iterator<Item = T>,
    size_bytes: impl Fn(&T) -> usize,
) -> impl Iterator<Item = Vec<T>> {
    let mut entries = entries.peekable();
    std::iter::from_fn(move || {
        entries.peek()?;
        let mut part = Vec::new();
        let mut bytes = 0;
        while bytes < PART_BYTES
            && let Some(entry) = entries.next()
        {
            bytes += size_bytes(&entry);
            part.push(entry);
        }
        Some(part)
    })
}

impl State {
    /// Replayed on the state's serialised fields, these give the whole state. The last one says that it is.
    pub fn snapshot_records(&self) -> impl Iterator<Item = Record> {
        let record = |fill: &mut dyn FnMut(&mut Record)| {
            let mut record = Record { clock: self.clock, ..Record::default() };
            fill(&mut record);
            record
        };
        let held = parts(self.held.iter(), |(_, action)| action.size_bytes()).map(move |part| {
            record(&mut |record| {
                record.held.extend(part.iter().map(|&(&serial, held)| (serial, Some(held.clone()))))
            })
        });
        let open = parts(self.cases.open.iter(), |(_, case)| case.size_bytes()).map(move |part| {
            record(&mut |record| {
                record.cases.open.extend(part.iter().map(|&(&id, case)| (id, Some(case.clone()))))
            })
        });
        let streams = self.cases.streams.iter().flat_map(move |(&peer, stream)| {
            // An empty outbox still needs its numbers.
            let items = parts(stream.outbox.iter().cloned(), Item::size_bytes).chain([Vec::new()]);
            items.map(move |mut appended| {
                record(&mut |record| {
                    record.cases.streams.push(StreamChange {
                        peer,
                        received: stream.received,
                        acknowledged: stream.acknowledged,
                        appended: std::mem::take(&mut appended),
                    });
                })
            })
        });
        let last = record(&mut |record| {
            record.cases.cancelled.extend(self.cases.cancelled.iter().map(|&id| (id, true)));
            record.ends_snapshot = true;
        });
        held.chain(open).chain(streams).chain([last])
    }
}
