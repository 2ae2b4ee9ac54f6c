//! The worker processes of one label: which gets a job, when one is started, and when one has hung.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::{Instant, Sleep};

use super::process::{Process, Request};
use super::reader::Event;
use super::{DESCRIPTORS, Settings};
use crate::shell::work::Attempt;
use crate::shell::work::fields::Outcome;
use crate::{Job, Serial};

/// After a process has failed, none starts for a while. The pause doubles until some job is answered.
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);
/// How long an idle process has to exit, once the node has closed its input.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

type Ended = Vec<(Attempt, Outcome)>;

pub struct Pool {
    settings: Settings,
    /// By number, with those that are ending.
    processes: BTreeMap<u64, Process>,
    /// Those that have jobs still to be written.
    writing: BTreeSet<u64>,
    /// Jobs that no process has yet.
    waiting: VecDeque<Request>,
    last_process: u64,
    last_job: u64,
    readers: JoinSet<()>,
    events: mpsc::UnboundedReceiver<Event>,
    event_sender: mpsc::UnboundedSender<Event>,
    descriptors: Arc<Semaphore>,
    /// Workers keep their descriptors for good, so they leave this many to commands and POSTs.
    spared_descriptors: usize,
    pause: Duration,
    paused_until: Instant,
    /// Never later than the next deadline. It is moved only to be earlier, so a job costs no timer.
    alarm: Option<Pin<Box<Sleep>>>,
}

impl Pool {
    pub fn new(settings: Settings, descriptors: Arc<Semaphore>) -> Self {
        let (event_sender, events) = mpsc::unbounded_channel();
        Self {
            settings,
            processes: BTreeMap::new(),
            writing: BTreeSet::new(),
            waiting: VecDeque::new(),
            last_process: 0,
            last_job: 0,
            readers: JoinSet::new(),
            events,
            event_sender,
            spared_descriptors: descriptors.available_permits() / 2,
            descriptors,
            pause: FIRST_PAUSE,
            paused_until: Instant::now(),
            alarm: None,
        }
    }

    /// Queues a job. The next [`Pool::poll`] sends all that are queued, with one write for each process.
    pub fn submit(&mut self, job: Job, transition: &str, colour: BTreeMap<String, String>) {
        self.waiting.push_back(Request { job, transition: transition.to_owned(), colour });
    }

    /// No outcome of this attempt will be reported.
    pub fn abort(&mut self, serial: Serial) {
        self.waiting.retain(|request| request.job.serial != serial);
        for process in self.processes.values_mut() {
            process.cancel(serial);
        }
    }

    /// Does what can be done, and adds the attempts that have ended to `ended`.
    pub fn poll(&mut self, cx: &mut Context<'_>, ended: &mut Ended) {
        while let Poll::Ready(Some(event)) = self.events.poll_recv(cx) {
            self.handle(event, ended);
        }
        self.assign(ended);
        while self.alarm.as_mut().is_some_and(|alarm| alarm.as_mut().poll(cx).is_ready()) {
            self.alarm = None;
            self.kill_hung_processes();
            self.assign(ended);
        }
        self.writing.retain(|number| {
            let process = self.processes.get_mut(number);
            process.is_some_and(|process| process.poll_write(&self.settings.label, cx).is_pending())
        });
    }

    fn handle(&mut self, event: Event, ended: &mut Ended) {
        let now = Instant::now();
        match event {
            Event::Answers(number, answers) => {
                let Some(process) = self.processes.get_mut(&number) else { return };
                for answer in answers {
                    if let Some(attempt) = process.take(answer.id, now) {
                        self.pause = FIRST_PAUSE;
                        ended.push((attempt, answer.outcome));
                    }
                }
                process.kill_if_unwanted();
            }
            Event::Ending(number) => {
                if let Some(process) = self.processes.get_mut(&number) {
                    process.kill(String::new());
                }
            }
            Event::Ended(number, cause) => {
                let Some(process) = self.processes.remove(&number) else { return };
                let error = format!("the worker {} {cause}", self.settings.arguments[0]);
                ended.extend(process.into_attempts().map(|attempt| (attempt, Err(error.clone().into()))));
                self.paused_until = now + self.pause;
                self.pause = LONGEST_PAUSE.min(2 * self.pause);
                while self.readers.try_join_next().is_some() {}
            }
        }
    }

    fn assign(&mut self, ended: &mut Ended) {
        if self.waiting.is_empty() {
            return;
        }
        let now = Instant::now();
        while let Some(request) = self.waiting.pop_front() {
            match self.choose(now) {
                Ok(Some(number)) => {
                    self.last_job += 1;
                    let process = self.processes.get_mut(&number).expect("it was just chosen");
                    process.give(self.last_job, request, now);
                    self.writing.insert(number);
                    self.wake_by(now + self.settings.timeout);
                }
                Ok(None) => {
                    self.waiting.push_front(request);
                    break;
                }
                Err(error) => ended.push((Attempt::of(&request.job), Err(error.into()))),
            }
        }
    }

    /// An idle process, or else a new one, or else the least busy. `None` if the job must wait.
    fn choose(&mut self, now: Instant) -> Result<Option<u64>, String> {
        let live = self.processes.iter().filter(|(_, process)| !process.is_ending());
        let least_busy = live.map(|(&number, process)| (process.load(), number)).min();
        let has_descriptors =
            self.descriptors.available_permits() >= self.spared_descriptors + DESCRIPTORS as usize;
        let may_grow = self.processes.len() < self.settings.most_processes
            && (has_descriptors || self.processes.is_empty());
        if !may_grow || least_busy.is_some_and(|(load, _)| load == 0) {
            return Ok(least_busy.map(|(_, number)| number));
        }
        if now < self.paused_until {
            self.wake_by(self.paused_until);
            return Ok(None);
        }
        let mut descriptors = None;
        if has_descriptors {
            descriptors = self.descriptors.clone().try_acquire_many_owned(DESCRIPTORS).ok();
        }
        self.last_process += 1;
        let number = self.last_process;
        let events = self.event_sender.clone();
        let process = Process::spawn(&self.settings, number, descriptors, events, &mut self.readers)?;
        self.processes.insert(number, process);
        Ok(Some(number))
    }

    fn kill_hung_processes(&mut self) {
        let now = Instant::now();
        let timeout = self.settings.timeout;
        for process in self.processes.values_mut() {
            if process.busy_since().is_some_and(|since| since + timeout <= now) {
                process.kill(format!("timed out after {timeout:?}"));
            }
        }
        if let Some(since) = self.processes.values().filter_map(Process::busy_since).min() {
            self.wake_by(since + timeout);
        }
    }

    fn wake_by(&mut self, deadline: Instant) {
        if self.alarm.as_ref().is_none_or(|alarm| deadline < alarm.deadline()) {
            self.alarm = Some(Box::pin(tokio::time::sleep_until(deadline)));
        }
    }

    /// Kills the busy processes, and closes the input of the others at once. The future waits briefly for
    /// them to exit, and then kills what is left.
    pub fn close(self) -> impl Future<Output = ()> {
        let Self { processes, mut readers, .. } = self;
        for mut process in processes.into_values().filter(|process| process.load() > 0) {
            process.kill(String::new());
        }
        let deadline = Instant::now() + CLOSE_TIMEOUT;
        async move {
            _ = tokio::time::timeout_at(deadline, async { while readers.join_next().await.is_some() {} })
                .await;
            readers.shutdown().await;
        }
    }
}
