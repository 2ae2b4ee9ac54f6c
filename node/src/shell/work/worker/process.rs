//! One worker process, and the jobs that it has been given.

use std::collections::{BTreeMap, VecDeque};
use std::pin::Pin;
use std::process::Stdio;
use std::task::{Context, Poll};

use tokio::io::AsyncWrite;
use tokio::process::ChildStdin;
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::Settings;
use super::protocol::{self, Decoder};
use super::reader::{Event, Reader};
use crate::shell::output::Forwarder;
use crate::shell::process_group::ProcessGroup;
use crate::shell::work::{Attempt, command, environment};
use crate::{Job, Serial};

/// Lines are made only so far ahead of the pipe, since until then a job's data is shared and not copied.
const WRITE_BYTES: usize = 64 << 10;

/// A job, with the id of its transition in the net, and that transition's colour.
pub struct Request {
    pub job: Job,
    pub transition: String,
    pub colour: BTreeMap<String, String>,
}

pub struct Process {
    stdin: ChildStdin,
    /// Gone once the process is ending.
    stop: Option<oneshot::Sender<String>>,
    /// The jobs without an answer, by id and so by age. A cancelled one is `None`.
    jobs: BTreeMap<u64, Option<Attempt>>,
    /// When the oldest of them became the oldest. Until then it may only have waited for its turn.
    oldest_since: Instant,
    unsent: VecDeque<(u64, Request)>,
    lines: Vec<u8>,
    written: usize,
    _descriptors: Option<OwnedSemaphorePermit>,
}

impl Process {
    pub fn spawn(
        settings: &Settings,
        number: u64,
        descriptors: Option<OwnedSemaphorePermit>,
        events: mpsc::UnboundedSender<Event>,
        readers: &mut JoinSet<()>,
    ) -> Result<Self, String> {
        let mut command = command::prepare(&settings.arguments, settings.directory.as_deref())?;
        environment::forget_inherited_case(&mut command);
        command
            .env("LSGA_LABEL", &settings.label)
            .env("LSGA_NODE", &settings.node)
            .env("PYTHONUNBUFFERED", "1")
            .stdin(Stdio::piped());
        let mut group = ProcessGroup::spawn(command)
            .map_err(|error| format!("cannot start {}: {error}", settings.arguments[0]))?;
        let stdin = group.leader.stdin.take().expect("it was piped");
        let stdout = group.leader.stdout.take().expect("it was piped");
        let stderr = Forwarder::start(group.leader.stderr.take().expect("it was piped"), <[u8]>::len);
        let (stop, stopped) = oneshot::channel();
        readers.spawn(
            Reader { number, stdout, decoder: Decoder::default(), events }.run(group, stderr, stopped),
        );
        Ok(Self {
            stdin,
            stop: Some(stop),
            jobs: BTreeMap::new(),
            oldest_since: Instant::now(),
            unsent: VecDeque::new(),
            lines: Vec::new(),
            written: 0,
            _descriptors: descriptors,
        })
    }

    pub fn is_ending(&self) -> bool {
        self.stop.is_none()
    }

    /// How many jobs it has not answered.
    pub fn load(&self) -> usize {
        self.jobs.len()
    }

    /// When the timeout of its oldest job began.
    pub fn busy_since(&self) -> Option<Instant> {
        (!self.jobs.is_empty() && !self.is_ending()).then_some(self.oldest_since)
    }

    /// Has its reader kill it, and then report `cause`.
    pub fn kill(&mut self, cause: String) {
        if let Some(stop) = self.stop.take() {
            _ = stop.send(cause);
        }
    }

    /// Queues a job for [`Process::poll_write`]. Ids must rise.
    pub fn give(&mut self, id: u64, request: Request, now: Instant) {
        if self.jobs.is_empty() {
            self.oldest_since = now;
        }
        self.jobs.insert(id, Some(Attempt::of(&request.job)));
        self.unsent.push_back((id, request));
    }

    /// Ready once every job is written.
    pub fn poll_write(&mut self, label: &str, cx: &mut Context<'_>) -> Poll<()> {
        while self.written < self.lines.len() || self.make_lines(label) {
            match std::task::ready!(Pin::new(&mut self.stdin).poll_write(cx, &self.lines[self.written..])) {
                Ok(bytes) => self.written += bytes,
                // It is dying, which its reader will see, or else its jobs will time out.
                Err(_) => self.written = self.lines.len(),
            }
        }
        Poll::Ready(())
    }

    fn make_lines(&mut self, label: &str) -> bool {
        self.lines.clear();
        self.lines.shrink_to(2 * WRITE_BYTES);
        self.written = 0;
        while self.lines.len() < WRITE_BYTES
            && let Some((id, request)) = self.unsent.pop_front()
        {
            protocol::write_job(&mut self.lines, id, label, &request);
        }
        !self.lines.is_empty()
    }

    /// Takes out the job that an answer names, unless it was cancelled. An unknown id kills the process.
    pub fn take(&mut self, id: u64, now: Instant) -> Option<Attempt> {
        if self.jobs.first_key_value().is_some_and(|(&oldest, _)| oldest == id) {
            self.oldest_since = now;
        }
        let Some(attempt) = self.jobs.remove(&id) else {
            self.kill(format!("answered with the id {id}, which none of its open jobs has"));
            return None;
        };
        attempt
    }

    /// Forgets the attempt, if it is here.
    pub fn cancel(&mut self, serial: Serial) {
        let is_it = |attempt: &Attempt| attempt.serial == serial;
        let Some((&id, job)) = self.jobs.iter_mut().find(|(_, job)| job.as_ref().is_some_and(is_it)) else {
            return;
        };
        *job = None;
        if let Some(position) = self.unsent.iter().position(|(unsent, _)| *unsent == id) {
            self.unsent.remove(position);
            self.jobs.remove(&id);
        }
        self.kill_if_unwanted();
    }

    /// Kills it if all that it works on is cancelled.
    pub fn kill_if_unwanted(&mut self) {
        if !self.jobs.is_empty() && self.jobs.values().all(Option::is_none) {
            self.kill("had only cancelled jobs".into());
        }
    }

    /// The attempts that still wait for an answer.
    pub fn into_attempts(self) -> impl Iterator<Item = Attempt> {
        self.jobs.into_values().flatten()
    }
}
