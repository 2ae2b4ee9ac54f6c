//! Limits on long computations, counted in work and bytes so that they need no clock.

use std::ops::ControlFlow;

/// Units of work between two calls of the watcher.
const WATCH_INTERVAL: u64 = 1 << 18;

/// The limit that ended a computation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Exhausted {
    /// The units of work are used up.
    #[error("the budget of work ran out")]
    Work,
    /// The watcher asked to stop.
    #[error("the time ran out")]
    Time,
    /// The tables would outgrow the limit on bytes.
    #[error("the memory budget ran out")]
    Memory,
}

/// How far a computation has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Progress {
    /// What `count` counts, such as "markings".
    pub unit: &'static str,
    /// How many of the `unit` there are so far.
    pub count: u64,
    /// What the computation's own tables hold.
    pub memory_bytes: usize,
}

type Watcher = Box<dyn FnMut(Progress) -> ControlFlow<()> + Send>;

/// A unit of work is a few nanoseconds: about one arc, or one place of a marking, looked at.
pub struct Budget {
    spent: u64,
    work_limit: u64,
    memory_limit_bytes: usize,
    /// Held by others than the running task.
    bytes_beside: usize,
    /// `spend` takes its slow path once `spent` passes this.
    next_review: u64,
    progress: Progress,
    watcher: Option<Watcher>,
    stopped: bool,
}

impl Budget {
    /// A budget that never runs out, to which limits can be added.
    pub fn unlimited() -> Self {
        Self {
            spent: 0,
            work_limit: u64::MAX,
            memory_limit_bytes: usize::MAX,
            bytes_beside: 0,
            next_review: 0,
            progress: Progress::default(),
            watcher: None,
            stopped: false,
        }
    }

    /// Limits the work. One computation always spends the same units, on any machine.
    pub fn with_work(self, units: u64) -> Self {
        Self { work_limit: units, next_review: 0, ..self }
    }

    /// Limits what the computation's own tables may hold.
    pub fn with_memory(self, bytes: usize) -> Self {
        Self { memory_limit_bytes: bytes, ..self }
    }

    /// The watcher is called every millisecond or so. Once it breaks, all spending fails.
    pub fn with_watcher(self, watcher: impl FnMut(Progress) -> ControlFlow<()> + Send + 'static) -> Self {
        Self { watcher: Some(Box::new(watcher)), ..self }
    }

    /// Cheap enough for inner loops.
    #[inline]
    pub fn spend(&mut self, units: usize) -> Result<(), Exhausted> {
        self.spent = self.spent.saturating_add(units as u64);
        if self.spent > self.next_review { self.review() } else { Ok(()) }
    }

    /// States the memory that the computation holds now, in all. Failing does not bar later, smaller claims.
    #[inline]
    pub fn hold(&mut self, bytes: usize) -> Result<(), Exhausted> {
        let bytes = bytes.saturating_add(self.bytes_beside);
        self.progress.memory_bytes = bytes;
        if bytes > self.memory_limit_bytes { Err(Exhausted::Memory) } else { Ok(()) }
    }

    /// Sets what the watcher is told, as in `report(1200, "markings")`.
    #[inline]
    pub fn report(&mut self, count: usize, unit: &'static str) {
        self.progress.count = count as u64;
        self.progress.unit = unit;
    }

    /// The units of work done so far.
    pub fn spent(&self) -> u64 {
        self.spent
    }

    /// Runs `task` with at most `units` of what is left.
    pub fn slice<T>(&mut self, units: u64, task: impl FnOnce(&mut Self) -> T) -> T {
        let outer_limit = self.work_limit;
        self.work_limit = outer_limit.min(self.spent.saturating_add(units));
        self.next_review = self.next_review.min(self.work_limit);
        let outcome = task(self);
        self.work_limit = outer_limit;
        outcome
    }

    /// Runs `task`, whose claims of memory come on top of `bytes`.
    pub(crate) fn beside(&mut self, bytes: usize, task: impl FnOnce(&mut Self)) {
        let outer_bytes = std::mem::replace(&mut self.bytes_beside, bytes);
        task(self);
        self.bytes_beside = outer_bytes;
    }

    /// Pays in advance for work that cannot be broken off. A refusal costs nothing.
    pub(crate) fn spend_if_affordable(&mut self, units: usize) -> Result<(), Exhausted> {
        if self.spent.saturating_add(units as u64) > self.work_limit {
            Err(Exhausted::Work)
        } else {
            self.spend(units)
        }
    }

    #[cold]
    fn review(&mut self) -> Result<(), Exhausted> {
        if !self.stopped
            && let Some(watcher) = &mut self.watcher
        {
            self.stopped = watcher(self.progress).is_break();
        }
        if self.stopped {
            return Err(Exhausted::Time);
        }
        if self.spent > self.work_limit {
            return Err(Exhausted::Work);
        }
        self.next_review = self.work_limit.min(self.spent.saturating_add(WATCH_INTERVAL));
        Ok(())
    }
}
