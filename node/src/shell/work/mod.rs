//! Does the work of an action: a command, an HTTP POST or a Rust function.

mod command;
mod post;

use std::collections::BTreeMap;
use std::error::Error;
use std::future::Future;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::Failure;
use crate::spec::{Action, Work};

/// Kept from actions, so that the journal and the links never lack one.
const RESERVED_DESCRIPTORS: usize = 64;

/// One attempt at the work of one firing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Firing {
    /// The label that the action is bound to.
    pub label: String,
    /// The transition's id in the net.
    pub transition: String,
    /// The idempotency key: the same for every attempt at this firing, even after a crash, and for no
    /// other firing.
    pub key: String,
    /// The name of the node that runs it.
    pub node: String,
    /// Counts from 1.
    pub attempt: u32,
}

/// An error counts as a failed attempt, and its text shows in `lsga status`.
pub type ActionResult = Result<(), Box<dyn Error + Send + Sync>>;
/// A Rust function that does an action's work.
pub type Function = Arc<dyn Fn(Firing) -> Pin<Box<dyn Future<Output = ActionResult> + Send>> + Send + Sync>;
/// The functions that a program binds, by label.
pub type Functions = BTreeMap<String, Function>;

/// What a node's attempts share.
pub(super) struct Executor {
    functions: Functions,
    /// An attempt that would pass the limit on open files waits here, before its timeout begins.
    descriptors: Semaphore,
}

impl Executor {
    pub fn new(functions: Functions, file_limit: usize) -> Self {
        let spare = file_limit.saturating_sub(RESERVED_DESCRIPTORS);
        let permits = spare.clamp(command::DESCRIPTORS as usize, Semaphore::MAX_PERMITS);
        Self { functions, descriptors: Semaphore::new(permits) }
    }

    /// Makes one attempt. Dropping the future abandons it, and ends what it has started.
    pub async fn attempt(&self, action: &Action, firing: Firing) -> Result<(), Failure> {
        match &action.work {
            Some(Work::Command { arguments, directory }) => {
                let _reserved = self.reserve(command::DESCRIPTORS).await;
                Ok(command::run(arguments, directory.as_deref(), &firing, action.timeout).await?)
            }
            Some(Work::Post { url, headers, version }) => {
                let _reserved = self.reserve(post::DESCRIPTORS).await;
                let timeout = action.timeout.unwrap_or(post::DEFAULT_TIMEOUT);
                // Boxed, so that other kinds of attempt do not carry the state of TLS.
                within(Some(timeout), Box::pin(post::send(url, headers, *version, &firing))).await
            }
            Some(Work::Function) => within(action.timeout, self.call(firing)).await,
            Some(Work::Worker { .. }) => Err("this lsga has no workers".to_owned().into()),
            // The engine times delays itself.
            Some(Work::Delay(_)) | None => Ok(()),
        }
    }

    async fn reserve(&self, descriptors: u32) -> SemaphorePermit<'_> {
        self.descriptors.acquire_many(descriptors).await.expect("the semaphore is never closed")
    }

    async fn call(&self, firing: Firing) -> Result<(), Failure> {
        let Some(function) = self.functions.get(&firing.label) else {
            return Err("this program binds no function to the label".to_owned().into());
        };
        function(firing).await.map_err(|error| error.to_string().into())
    }
}

/// Drops `work` and fails if it takes longer than `timeout`.
async fn within<T, E: From<String>>(
    timeout: Option<Duration>,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    let Some(timeout) = timeout else { return work.await };
    match tokio::time::timeout(timeout, work).await {
        Ok(result) => result,
        Err(_) => Err(format!("timed out after {timeout:?}").into()),
    }
}
