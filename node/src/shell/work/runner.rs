//! Starts a node's jobs, ends those that are cancelled, and collects their outcomes.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::sync::Semaphore;
use tokio::task::{self, AbortHandle, JoinSet};

use super::executor::Executor;
use super::fields::Outcome;
use super::output_file::OutputFolder;
use super::worker::{self, Pool};
use super::{Attempt, Firing, Functions, names};
use crate::spec::NodeSpec;
use crate::{Job, Jobs, Serial};

/// Kept from actions, so that the journal and the links never lack one.
const RESERVED_DESCRIPTORS: usize = 64;

/// All the work that a node has under way. After each [`Runner::begin`], call [`Runner::poll`].
pub struct Runner {
    executor: Arc<Executor>,
    tasks: JoinSet<Outcome>,
    attempts: HashMap<task::Id, Attempt>,
    handles: HashMap<Serial, AbortHandle>,
    /// By label.
    pools: BTreeMap<String, Pool>,
    ended: Vec<(Attempt, Outcome)>,
}

impl Runner {
    pub fn new(
        spec: Arc<NodeSpec>,
        functions: Functions,
        directory: &Path,
        file_limit: usize,
    ) -> io::Result<Self> {
        let spare = file_limit.saturating_sub(RESERVED_DESCRIPTORS);
        let permits = spare.clamp(worker::DESCRIPTORS as usize, Semaphore::MAX_PERMITS);
        let descriptors = Arc::new(Semaphore::new(permits));
        let mut pools = BTreeMap::new();
        for (label, action) in &spec.actions.by_label {
            if let Some(settings) = worker::Settings::of(label, action, &spec.name) {
                pools.insert(label.clone(), Pool::new(settings, descriptors.clone()));
            }
        }
        Ok(Self {
            executor: Arc::new(Executor {
                spec,
                functions,
                descriptors,
                outputs: OutputFolder::new(directory)?,
            }),
            tasks: JoinSet::new(),
            attempts: HashMap::new(),
            handles: HashMap::new(),
            pools,
            ended: Vec::new(),
        })
    }

    pub fn begin(&mut self, jobs: Jobs) {
        for serial in jobs.abort {
            self.abort(serial);
        }
        for job in jobs.start {
            self.start(job);
        }
    }

    fn abort(&mut self, serial: Serial) {
        if let Some(handle) = self.handles.remove(&serial) {
            self.attempts.remove(&handle.id());
            handle.abort();
            return;
        }
        for pool in self.pools.values_mut() {
            pool.abort(serial);
        }
    }

    fn start(&mut self, job: Job) {
        let spec = &self.executor.spec;
        let Some((transition, label)) = names(spec, job.transition) else { return };
        let colour = spec.program.transition(job.transition).colour.as_ref();
        let colour = colour.map(|colour| colour.binding.clone()).unwrap_or_default();
        if let Some(pool) = self.pools.get_mut(label) {
            return pool.submit(job, transition, colour);
        }
        let attempt = Attempt::of(&job);
        let firing = Firing {
            label: label.to_owned(),
            transition: transition.to_owned(),
            key: job.key,
            node: spec.name.clone(),
            attempt: job.attempt,
            case: job.case.as_ref().map(|case| case.key.as_str().to_owned()),
            colour,
        };
        let data = job.case.map(|case| case.data);
        let executor = self.executor.clone();
        let handle = self.tasks.spawn(async move { executor.attempt(firing, data.as_ref()).await });
        self.attempts.insert(handle.id(), attempt);
        self.handles.insert(job.serial, handle);
    }

    /// Sends workers their jobs, and hands over each attempt that has ended. The task is woken for more.
    pub fn poll(&mut self, cx: &mut Context<'_>, mut on_end: impl FnMut(Serial, Outcome)) {
        for pool in self.pools.values_mut() {
            pool.poll(cx, &mut self.ended);
        }
        while !self.tasks.is_empty()
            && let Poll::Ready(Some(joined)) = self.tasks.poll_join_next_with_id(cx)
        {
            let (task, outcome) = joined.unwrap_or_else(|error| (error.id(), Err(error.to_string().into())));
            if let Some(attempt) = self.attempts.remove(&task) {
                self.handles.remove(&attempt.serial);
                self.ended.push((attempt, outcome));
            }
        }
        for (attempt, outcome) in self.ended.drain(..) {
            if let Err(failure) = &outcome {
                log_failure(&self.executor.spec, &attempt, &failure.error);
            }
            on_end(attempt.serial, outcome);
        }
    }

    /// Ends all work, and every worker.
    pub async fn shut_down(&mut self) {
        self.tasks.shutdown().await;
        let closing: Vec<_> = std::mem::take(&mut self.pools).into_values().map(Pool::close).collect();
        for closed in closing {
            closed.await;
        }
    }
}

fn log_failure(spec: &NodeSpec, failed: &Attempt, error: &str) {
    let label = names(spec, failed.transition).map(|(_, label)| label);
    let attempt = failed.number;
    match &failed.case {
        // The error may quote the case's data.
        Some(case) => {
            tracing::warn!(label, attempt, case = case.as_str(), "an action failed; the case keeps the error")
        }
        None => tracing::warn!(label, attempt, error, "an action failed"),
    }
}
