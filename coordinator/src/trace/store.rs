//! The kept trace: chunks in numbered segment files, of which a tail drops the oldest.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::{fs, io};

use lsga_node::codec;
use lsga_node::journal::{FileDisk, Journal, JournalError, Kind};

use super::{Chunk, Position};
use crate::RunError;
use crate::run::Keep;

const SEGMENT: Kind = Kind { magic: *b"LSGATRCE", version: 2, name: "trace segment" };
const EXTENSION: &str = "segment";
const SEGMENT_BYTES: u64 = 2 << 20;
/// A tail is dropped in about this many pieces.
const SEGMENTS_PER_TAIL: u64 = 8;
/// Chunks held in memory for those who follow the run, whatever is kept on disk.
const RECENT_BYTES: usize = 512 << 10;
const PAGE_BYTES: usize = 128 << 10;

/// Where a reader wants to begin.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Start {
    /// Refused if that is no longer kept.
    Batch(u64),
    /// As early as the store can.
    OldestKept,
    /// At the present end.
    Now,
}

/// One read's worth of the trace.
#[derive(Debug, Default)]
pub struct Page {
    /// Empty when the reader has caught up.
    pub chunks: Vec<Chunk>,
    /// The batch to go on from.
    pub next: u64,
}

/// The kept part of the trace, in segment files and in memory.
pub struct TraceStore {
    directory: PathBuf,
    keep: Keep,
    fsync: bool,
    /// Each segment's first batch and its size in bytes.
    segments: VecDeque<(u64, u64)>,
    last: Option<Journal<FileDisk>>,
    recent: VecDeque<Chunk>,
    recent_bytes: usize,
    end: Position,
}

impl TraceStore {
    /// Changes nothing on the disk, so it also serves to read the trace of a run that is going on.
    pub fn open(directory: &Path, keep: Keep, fsync: bool) -> Result<Self, JournalError> {
        let segments =
            list_segments(directory).map_err(|error| JournalError::io(directory.display(), error))?;
        let (recent, end) = Default::default();
        let mut store = Self {
            directory: directory.to_owned(),
            keep,
            fsync,
            segments,
            last: None,
            recent,
            recent_bytes: 0,
            end,
        };
        if let Some(&(first, _)) = store.segments.back() {
            let (journal, chunks) = store.read_segment(first)?;
            store.last = Some(journal);
            store.end = chunks.last().map_or(end, |chunk| chunk.end);
        }
        Ok(store)
    }

    /// Prepares to take chunks from `merged` on, where the coordinator's journal stands.
    pub fn resume_at(&mut self, merged: Position) -> Result<(), RunError> {
        if self.keep == Keep::None {
            self.end = merged;
        } else if self.end.batches < merged.batches {
            return Err(RunError::Failed(format!(
                "{} was wiped or rolled back: it ends after {} firings, and the run has merged {}",
                self.directory.display(),
                self.end.firings,
                merged.firings
            )));
        }
        Ok(())
    }

    fn path(&self, first_batch: u64) -> PathBuf {
        self.directory.join(format!("{first_batch:020}.{EXTENSION}"))
    }

    fn read_segment(&self, first_batch: u64) -> Result<(Journal<FileDisk>, Vec<Chunk>), JournalError> {
        let (journal, contents) = Journal::open(FileDisk::new(self.path(first_batch)), SEGMENT, u64::MAX)?;
        let decode = |(offset, bytes)| codec::decode(bytes).map_err(|cause| journal.damaged(offset, cause));
        let chunks = contents.records().map(decode).collect::<Result<_, _>>()?;
        Ok((journal, chunks))
    }

    /// Stores the part of the chunk that is new, and returns it.
    pub fn append(&mut self, mut chunk: Chunk) -> Result<Option<&Chunk>, JournalError> {
        // Even a chunk that is here already may then be forgotten by the coordinator's journal.
        if let Some(segment) = &mut self.last {
            segment.rewrite_if_inherited()?;
        }
        chunk.skip_to(self.end);
        if chunk.is_empty() {
            return Ok(None);
        }
        match self.keep {
            Keep::All => self.write(&chunk, SEGMENT_BYTES)?,
            Keep::Tail { bytes } => {
                self.write(&chunk, SEGMENT_BYTES.min(bytes / SEGMENTS_PER_TAIL))?;
                self.drop_all_but(bytes)?;
            }
            Keep::None => {}
        }
        while self.recent_bytes > RECENT_BYTES
            && let Some(oldest) = self.recent.pop_front()
        {
            self.recent_bytes -= size_of::<Chunk>() + oldest.size_bytes();
        }
        self.end = chunk.end;
        self.recent_bytes += size_of::<Chunk>() + chunk.size_bytes();
        self.recent.push_back(chunk);
        Ok(self.recent.back())
    }

    fn write(&mut self, chunk: &Chunk, segment_bytes: u64) -> Result<(), JournalError> {
        if let (Some(journal), Some((_, size))) = (&mut self.last, self.segments.back_mut())
            && journal.size_bytes() < segment_bytes
        {
            journal.append(chunk, self.fsync)?;
            *size = journal.size_bytes();
            return Ok(());
        }
        fs::create_dir_all(&self.directory)
            .map_err(|error| JournalError::io(self.directory.display(), error))?;
        let (mut journal, _) = self.read_segment(chunk.start.batches)?;
        journal.replace(chunk, self.fsync)?;
        self.segments.push_back((chunk.start.batches, journal.size_bytes()));
        self.last = Some(journal);
        Ok(())
    }

    fn drop_all_but(&mut self, bytes: u64) -> Result<(), JournalError> {
        while self.segments.iter().skip(1).map(|(_, size)| size).sum::<u64>() >= bytes
            && let Some((first, _)) = self.segments.pop_front()
        {
            fs::remove_file(self.path(first))
                .map_err(|error| JournalError::io(self.path(first).display(), error))?;
        }
        Ok(())
    }

    /// The latest chunks, oldest first.
    pub fn recent(&self) -> impl DoubleEndedIterator<Item = &Chunk> {
        self.recent.iter()
    }

    /// Where the next chunk will begin.
    pub fn end(&self) -> Position {
        self.end
    }

    fn oldest_batch(&self) -> u64 {
        let firsts = [
            self.segments.front().map(|&(first, _)| first),
            self.recent.front().map(|chunk| chunk.start.batches),
        ];
        firsts.into_iter().flatten().min().unwrap_or(self.end.batches)
    }

    /// The next few chunks.
    pub fn read(&self, start: Start) -> Result<Page, RunError> {
        let from = match start {
            Start::Batch(batch) => batch,
            Start::OldestKept => self.oldest_batch(),
            Start::Now => self.end.batches,
        };
        if from >= self.end.batches {
            return Ok(Page { chunks: Vec::new(), next: from });
        }
        if from < self.oldest_batch() {
            return Err(RunError::Usage(format!(
                "that part of the trace is gone: this run was created to keep {} of it",
                if let Keep::Tail { .. } = self.keep {
                    format!("the last {}", self.keep)
                } else {
                    self.keep.to_string()
                }
            )));
        }
        let stored;
        let chunks: Box<dyn Iterator<Item = &Chunk>> =
            match self.segments.iter().rfind(|(first, _)| *first <= from) {
                Some(&(first, _)) if self.recent.front().is_none_or(|chunk| chunk.start.batches > from) => {
                    stored = self.read_segment(first)?.1;
                    Box::new(stored.iter())
                }
                _ => Box::new(self.recent.iter()),
            };
        let (mut page, mut bytes) = (Page::default(), 0);
        for chunk in chunks.skip_while(|chunk| chunk.end.batches <= from) {
            if bytes >= PAGE_BYTES {
                break;
            }
            bytes += chunk.size_bytes();
            page.next = chunk.end.batches;
            page.chunks.push(chunk.clone());
        }
        if page.chunks.is_empty() {
            return Err(RunError::Failed(format!(
                "batch {from} is missing from {}: it was damaged, or dropped from the tail meanwhile",
                self.directory.display()
            )));
        }
        Ok(page)
    }

    /// Hands over every chunk from `start` to the end.
    pub fn read_all<E: From<RunError>>(
        &self,
        mut start: Start,
        mut take: impl FnMut(&Chunk) -> Result<(), E>,
    ) -> Result<(), E> {
        loop {
            let page = self.read(start)?;
            if page.chunks.is_empty() {
                return Ok(());
            }
            page.chunks.iter().try_for_each(&mut take)?;
            start = Start::Batch(page.next);
        }
    }
}

fn list_segments(directory: &Path) -> io::Result<VecDeque<(u64, u64)>> {
    let entries = match fs::read_dir(directory) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(VecDeque::new()),
        entries => entries?,
    };
    let mut segments = Vec::new();
    for entry in entries {
        let path = entry?.path();
        let first = path.file_stem().and_then(|stem| stem.to_str()?.parse().ok());
        if path.extension() == Some(EXTENSION.as_ref())
            && let Some(first) = first
            && let Ok(file) = path.metadata()
        {
            segments.push((first, file.len()));
        }
    }
    segments.sort_unstable();
    Ok(segments.into())
}
