//! What the routes act on. The live shell owns it, and runs their calls between its steps.

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use lsga_node::WallTime;
use lsga_node::journal::FileDisk;
use lsga_node::shell::RealClock;
use lsga_node::transport::Mesh;
use serde_json::Value;
use tokio::sync::{mpsc, oneshot, watch};

use crate::RunError;
use crate::health::{Monitor, News};
use crate::run::Fault;
use crate::supervisor::{
    CaseResult, FireRequest, FireResult, Mode, RunState, RunStatus, Summary, Supervisor, Ticket,
};
use crate::trace::TraceStore;
use lsga_node::case::CaseId;

const QUEUED_CALLS: usize = 64;
const CALLER_PATIENCE: Duration = Duration::from_millis(400);

struct CaseWatcher {
    reply: oneshot::Sender<CaseResult>,
    /// Whether a failure is news enough.
    wants_failure: bool,
}

/// The running coordinator, as a route sees it.
pub struct Core {
    /// The state machine.
    pub supervisor: Supervisor<FileDisk>,
    /// The kept trace.
    pub store: TraceStore,
    /// The time that the supervisor is given.
    pub clock: RealClock,
    pub(crate) mesh: Mesh,
    pub(crate) monitor: Monitor,
    /// What open dashboards are to show once a local run is over.
    pub(super) last_view: watch::Sender<Option<Value>>,
    /// When someone last read the trace, and the batch that they got to.
    pub(crate) reader: Option<(WallTime, u64)>,
    fire_replies: HashMap<Ticket, oneshot::Sender<FireResult>>,
    stop_replies: Vec<oneshot::Sender<Summary>>,
    /// When a caller was last told that its stop is under way, unless it has asked again since.
    pub(crate) stop_put_off_at: Option<WallTime>,
    pause_replies: Vec<oneshot::Sender<()>>,
    commit_replies: Vec<oneshot::Sender<()>>,
    case_watchers: HashMap<CaseId, Vec<CaseWatcher>>,
    /// At this many watched cases, those whose callers have left are dropped.
    watchers_to_prune: usize,
    inspection_replies: HashMap<Ticket, oneshot::Sender<Option<CaseResult>>>,
}

impl Core {
    pub(crate) fn new(
        supervisor: Supervisor<FileDisk>,
        store: TraceStore,
        mesh: Mesh,
        directory: &Path,
    ) -> Self {
        Self {
            monitor: Monitor::open(supervisor.layout(), directory),
            last_view: watch::Sender::default(),
            supervisor,
            store,
            clock: RealClock::start(),
            mesh,
            reader: None,
            fire_replies: HashMap::new(),
            stop_replies: Vec::new(),
            stop_put_off_at: None,
            pause_replies: Vec::new(),
            commit_replies: Vec::new(),
            case_watchers: HashMap::new(),
            watchers_to_prune: 0,
            inspection_replies: HashMap::new(),
        }
    }

    /// All that an operator can see of the run.
    pub(crate) fn status(&self) -> RunStatus {
        self.monitor.status(&self.supervisor, &self.mesh)
    }

    /// For after each step of the supervisor, with the faults that it began. Returns what there is to tell.
    pub(crate) fn watch(&mut self, begun: &[Fault], now: WallTime) -> Vec<News> {
        for fault in begun {
            self.monitor.handle_injected(self.supervisor.layout(), fault, now);
        }
        self.monitor.step(&self.supervisor, &mut self.mesh, now)
    }

    pub(crate) fn set_mode(&mut self, mode: Mode) -> Result<(), RunError> {
        self.supervisor.set_mode(mode, self.clock.now())
    }

    pub(crate) fn fire(&mut self, wanted: FireRequest, request_id: &str) -> oneshot::Receiver<FireResult> {
        let (reply, result) = oneshot::channel();
        match self.supervisor.request_firing(wanted, request_id, self.clock.now()) {
            Ok(ticket) => drop(self.fire_replies.insert(ticket, reply)),
            Err(refusal) => drop(reply.send(refusal)),
        }
        result
    }

    /// The answer comes when every node has confirmed the pause, and never if the run goes on or stops first.
    pub(crate) fn pause(&mut self) -> Result<oneshot::Receiver<()>, RunError> {
        self.set_mode(Mode::Paused)?;
        let (reply, confirmed) = oneshot::channel();
        self.pause_replies.push(reply);
        Ok(confirmed)
    }

    /// The answer comes when the run has drained, and never if it is resumed first.
    pub(crate) fn stop(&mut self) -> Result<oneshot::Receiver<Summary>, RunError> {
        self.set_mode(Mode::Stopped)?;
        self.stop_put_off_at = None;
        let (reply, summary) = oneshot::channel();
        self.stop_replies.push(reply);
        Ok(summary)
    }

    /// The answer comes when the cases that were submitted or cancelled so far are durable.
    pub(crate) fn when_committed(&mut self) -> oneshot::Receiver<()> {
        let (reply, committed) = oneshot::channel();
        self.commit_replies.push(reply);
        committed
    }

    /// The answer comes when the case ends or fails.
    pub(crate) fn when_settled(&mut self, id: CaseId) -> oneshot::Receiver<CaseResult> {
        self.watch_case(id, true)
    }

    pub(crate) fn when_ended(&mut self, id: CaseId) -> oneshot::Receiver<CaseResult> {
        self.watch_case(id, false)
    }

    fn watch_case(&mut self, id: CaseId, wants_failure: bool) -> oneshot::Receiver<CaseResult> {
        if self.case_watchers.len() >= self.watchers_to_prune {
            self.case_watchers
                .retain(|_, watchers| watchers.iter().any(|watcher| !watcher.reply.is_closed()));
            self.watchers_to_prune = 2 * self.case_watchers.len() + 64;
        }
        let (reply, result) = oneshot::channel();
        let watchers = self.case_watchers.entry(id).or_default();
        watchers.retain(|watcher| !watcher.reply.is_closed());
        watchers.push(CaseWatcher { reply, wants_failure });
        result
    }

    pub(crate) fn inspect(&mut self, id: CaseId) -> Result<oneshot::Receiver<Option<CaseResult>>, RunError> {
        let ticket = self.supervisor.inspect(id, self.clock.now(), &mut self.mesh)?;
        let (reply, result) = oneshot::channel();
        self.inspection_replies.insert(ticket, reply);
        Ok(result)
    }

    fn send_case_replies(&mut self, now: WallTime) -> Result<(), RunError> {
        if !self.supervisor.awaits_commit() {
            self.commit_replies.drain(..).for_each(|reply| _ = reply.send(()));
        }
        for id in self.supervisor.take_settled_cases() {
            let Some(watchers) = self.case_watchers.get_mut(&id) else { continue };
            let Some(result) = self.supervisor.case(id)? else { continue };
            for watcher in
                watchers.extract_if(.., |watcher| watcher.wants_failure || result.state.has_ended())
            {
                _ = watcher.reply.send(result.clone());
            }
            if watchers.is_empty() {
                self.case_watchers.remove(&id);
            }
        }
        for (ticket, result) in self.supervisor.take_inspections(now)? {
            if let Some(reply) = self.inspection_replies.remove(&ticket) {
                _ = reply.send(result);
            }
        }
        Ok(())
    }

    /// Whether someone is about to call for the trace's last lines, or for the summary.
    pub(crate) fn expects_caller(&self, now: WallTime) -> bool {
        let is_reader_behind =
            |(time, batch)| now < time + CALLER_PATIENCE && batch < self.store.end().batches;
        self.reader.is_some_and(is_reader_behind)
            || self.stop_put_off_at.is_some_and(|time| now < time + CALLER_PATIENCE * 5)
    }

    /// For after each step of the supervisor.
    pub(crate) fn send_replies(&mut self, now: WallTime) -> Result<(), RunError> {
        for (ticket, result) in self.supervisor.take_fire_results() {
            if let Some(reply) = self.fire_replies.remove(&ticket) {
                _ = reply.send(result);
            }
        }
        if let Some(summary) = self.supervisor.summary() {
            self.stop_replies.drain(..).for_each(|reply| drop(reply.send(summary.clone())));
        }
        if self.supervisor.is_over() && !self.last_view.is_closed() {
            self.last_view.send_replace(Some(super::dashboard::view(self, None)));
        }
        if !self.pause_replies.is_empty() && self.supervisor.state() == RunState::Paused {
            self.pause_replies.drain(..).for_each(|reply| _ = reply.send(()));
        }
        self.pause_replies.retain(|reply| !reply.is_closed() && self.supervisor.mode() == Mode::Paused);
        self.stop_replies.retain(|reply| !reply.is_closed() && self.supervisor.mode() == Mode::Stopped);
        self.send_case_replies(now)
    }
}

pub(crate) type Call = Box<dyn FnOnce(&mut Core) + Send>;

/// How a route reaches the [`Core`].
#[derive(Clone)]
pub struct Handle(mpsc::Sender<Call>);

impl Handle {
    pub(crate) fn new() -> (Self, mpsc::Receiver<Call>) {
        let (sender, calls) = mpsc::channel(QUEUED_CALLS);
        (Self(sender), calls)
    }

    /// Runs `call` between two steps of the coordinator, so it must be quick. `None` once the run is over.
    pub async fn with<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Core) -> T + Send + 'static,
    ) -> Option<T> {
        let (reply, result) = oneshot::channel();
        self.0.send(Box::new(move |core| drop(reply.send(call(core))))).await.ok()?;
        result.await.ok()
    }
}
