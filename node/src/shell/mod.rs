//! The tokio shell: drives a [`Node`] with QUIC, a real journal, real time and real work.

mod alarm;
mod child;
mod clock;
pub mod descriptors;
pub mod health;
mod http_client;
mod launch;
pub mod listen;
pub mod output;
mod process_group;
mod work;

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};

pub use child::{EXIT_MARKER, run_as_child};
pub use clock::{RealClock, system_time};
pub use http_client::http_client;
pub use launch::{Contact, Launch, NODE_FILE, NodeFile, read_versioned};
use tokio::signal::unix::{SignalKind, signal};
use work::Runner;
pub use work::{ActionResult, Firing, Function, Functions};

use crate::events::Step;
use crate::journal::{DirectoryLock, FileDisk};
use crate::program::Kind;
use crate::spec::{NodeSpec, Work};
use crate::transport::{Mesh, MeshConfig, MeshEvent};
use crate::wire::ShellOrder;
use crate::{Node, NodeError, WallTime};

/// The name of the journal in a member's directory.
pub const JOURNAL_FILE: &str = "journal";
/// What a shell reports for a process that SIGKILL ended.
const KILLED_EXIT: i32 = 137;
/// The most inputs that one batch takes in, so that a flood cannot hold up firing.
const INPUTS_PER_BATCH: usize = 128;
const LOGGED_FIRINGS_PER_SECOND: u32 = 10;

/// Why a node could not start, or could not go on.
#[derive(Debug, thiserror::Error)]
pub enum ShellError {
    /// Its journal or its spec is at fault.
    #[error(transparent)]
    Node(#[from] NodeError),
    /// The system refused something, such as its port.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The configuration has `function = true` for this label, and the program has no such function.
    #[error("the action {0:?} is a Rust function, but this program binds none to it")]
    UnboundFunction(String),
}

/// Runs a node until SIGTERM or SIGINT, or until `parent_gone` is ready. All that matters is in the
/// journal at any moment, so ending needs no more than stopping the commands that are running.
pub async fn run(
    launch: Launch,
    functions: Functions,
    parent_gone: impl Future<Output = ()>,
) -> Result<(), ShellError> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let _lock = DirectoryLock::acquire(&launch.directory).map_err(NodeError::from)?;
    let mut shell = Shell::start(launch, functions)?;
    // As a task of its own, the loop is woken without polling the signals, and without a trip through epoll.
    let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
    let mut driver = tokio::spawn(async move {
        let ended = tokio::select! {
            biased;
            ended = shell.drive() => ended.map(|never| match never {}),
            _ = stopped => Ok(()),
        };
        shell.runner.shut_down().await;
        // A parent sees its child end, and needs no goodbye.
        if !shell.spec.supervised {
            shell.mesh.shut_down(ended.as_ref().err().map(NodeError::to_string).as_deref()).await;
        }
        ended
    });
    let ended = tokio::select! {
        ended = &mut driver => Some(ended),
        _ = terminate.recv() => None,
        _ = interrupt.recv() => None,
        () = parent_gone => None,
    };
    drop(stop);
    let ended = match ended {
        Some(ended) => ended,
        None => driver.await,
    };
    Ok(ended.map_err(io::Error::other)??)
}

struct Shell {
    spec: Arc<NodeSpec>,
    node: Node<FileDisk>,
    mesh: Mesh,
    clock: RealClock,
    runner: Runner,
    /// The second in which a firing was last logged.
    log_second: u64,
    /// How many were logged in that second.
    logged_firings: u32,
    /// Whether a full backlog has paused firing, which the health check shows.
    is_held_up: Arc<AtomicBool>,
}

impl Shell {
    fn start(launch: Launch, functions: Functions) -> Result<Self, ShellError> {
        let Launch { file, credentials, directory, skip_held } = launch;
        let spec = Arc::new(file.spec);
        for (label, action) in &spec.actions.by_label {
            if action.work == Some(Work::Function) && !functions.contains_key(label) {
                return Err(ShellError::UnboundFunction(label.clone()));
            }
        }
        let clock = if spec.program.is_timed() { RealClock::start_precise()? } else { RealClock::start() };
        let disk = FileDisk::reserving(directory.join(JOURNAL_FILE));
        let nonce = RandomState::new().hash_one(clock.now().as_nanos());
        let mut node = Node::recover(spec.clone(), &credentials.run, disk, nonce, clock.now())?;
        node.skip_held(skip_held);
        let mut mesh = Mesh::bind(MeshConfig {
            id: spec.id,
            name: &spec.name,
            credentials: &credentials,
            listen: file.listen,
            peers: file.contacts.iter().map(|contact| (contact.id, contact.name.clone())).collect(),
            frame_bytes: spec.tuning.frame_bytes,
            gso: file.gso,
        })?;
        for contact in file.contacts {
            if let Some(address) = contact.address {
                mesh.set_address(contact.id, address, true);
            }
        }
        let runner = Runner::new(spec.clone(), functions, &directory, descriptors::raise_limit())?;
        let is_held_up = Arc::<AtomicBool>::default();
        if !spec.supervised {
            tokio::spawn(health::keep_alive(directory, is_held_up.clone()));
        }
        tracing::info!(node = spec.name, address = %mesh.local_address()?, "started");
        Ok(Self { spec, node, mesh, clock, runner, log_second: 0, logged_firings: 0, is_held_up })
    }

    async fn drive(&mut self) -> Result<std::convert::Infallible, NodeError> {
        loop {
            let now = self.clock.now();
            self.runner.begin(self.node.step(now, &mut self.mesh)?);
            self.log_firings(now);
            self.note_backlog();
            let due = self.node.next_due(&self.mesh);
            let is_busy = due.is_some_and(|due| due <= now);
            if is_busy {
                // Lets QUIC send and receive between batches.
                tokio::task::yield_now().await;
            }
            std::future::poll_fn(|cx| match self.take_inputs(cx) {
                Ok(false) if !is_busy && !self.clock.poll_due(due, cx) => Poll::Pending,
                taken => Poll::Ready(taken),
            })
            .await?;
        }
    }

    /// Hands the node whatever has come, and says whether anything had.
    fn take_inputs(&mut self, cx: &mut Context<'_>) -> Result<bool, NodeError> {
        let mut now = None;
        // First, so that workers have their jobs while the frames are read.
        self.runner.poll(cx, |serial, outcome| {
            self.node.handle_result(serial, outcome, *now.get_or_insert_with(|| self.clock.now()));
        });
        for _ in 0..INPUTS_PER_BATCH {
            let Poll::Ready(event) = self.mesh.poll_event(cx) else { break };
            let now = *now.get_or_insert_with(|| self.clock.now());
            match event {
                MeshEvent::Connected(peer, _) => self.node.handle_connected(peer, now, &mut self.mesh),
                MeshEvent::Disconnected(peer) => self.node.handle_disconnected(peer, now),
                MeshEvent::Frame(peer, frame) => {
                    if let Some(order) = self.node.handle_frame(peer, &frame, now, &mut self.mesh)? {
                        self.obey(order);
                    }
                }
                MeshEvent::Silence(peer) => self.node.handle_silence(peer, self.mesh.is_silent(peer), now),
                MeshEvent::Room => {}
            }
        }
        Ok(now.is_some())
    }

    fn obey(&mut self, order: ShellOrder) {
        match order {
            ShellOrder::Addresses { peers, dial_now } => {
                for (peer, address) in peers {
                    self.mesh.set_address(peer, address.to_string(), dial_now);
                }
            }
            ShellOrder::Faults(faults) => self.mesh.set_faults(faults),
            // The first process of a container cannot send itself SIGKILL. This runs no destructor either.
            ShellOrder::Die => std::process::exit(KILLED_EXIT),
            ShellOrder::Freeze(duration) => std::thread::sleep(duration),
        }
    }

    fn note_backlog(&self) {
        let is_full = self.node.backlog_is_full();
        if is_full == self.is_held_up.load(Ordering::Relaxed) {
            return;
        }
        self.is_held_up.store(is_full, Ordering::Relaxed);
        if is_full {
            tracing::warn!(node = self.spec.name, "{}", health::HELD_UP);
        } else {
            tracing::info!(node = self.spec.name, "firing goes on");
        }
    }

    fn log_firings(&mut self, now: WallTime) {
        if !tracing::enabled!(tracing::Level::INFO) {
            return;
        }
        let second = now.as_nanos() / 1_000_000_000;
        if second != self.log_second {
            self.log_second = second;
            self.logged_firings = 0;
        }
        let mut next_case = None;
        for step in self.node.last_steps() {
            let case = next_case.take();
            if let Step::Case { key, .. } = step {
                next_case = Some(key);
            }
            if self.logged_firings == LOGGED_FIRINGS_PER_SECOND {
                return;
            }
            let (Step::Fire(transition) | Step::Finish { transition, .. }) = step else { continue };
            if let Kind::User { id, label } = &self.spec.program.transitions[transition.index()].kind {
                tracing::info!(
                    transition = label.as_ref().unwrap_or(id),
                    node = self.spec.name,
                    case,
                    "fired"
                );
                self.logged_firings += 1;
            }
        }
    }
}
