//! Makes one attempt at a command, a POST or a function.

use std::sync::Arc;

use tokio::sync::{Semaphore, SemaphorePermit};

use super::fields::Outcome;
use super::output_file::OutputFolder;
use super::{Firing, Functions, command, post, within};
use crate::case::Data;
use crate::spec::{NodeSpec, Work};

/// What a node's attempts share.
pub(super) struct Executor {
    pub spec: Arc<NodeSpec>,
    pub functions: Functions,
    /// An attempt that would pass the limit on open files waits here, before its timeout begins.
    pub descriptors: Arc<Semaphore>,
    pub outputs: OutputFolder,
}

impl Executor {
    /// Dropping the future abandons the attempt, and ends what it has started.
    pub async fn attempt(&self, firing: Firing, data: Option<&Data>) -> Outcome {
        let Some(action) = self.spec.actions.by_label.get(&firing.label) else { return Ok(None) };
        // The large futures are boxed, so that a function's attempt does not carry their state.
        match &action.work {
            Some(Work::Command { arguments, directory }) => {
                let _reserved = self.reserve(command::DESCRIPTORS + u32::from(data.is_some())).await;
                let command = command::prepare(arguments, directory.as_deref())?;
                Box::pin(command::run(command, &firing, data, &self.outputs, action.timeout)).await
            }
            Some(Work::Post { url, headers, version }) => {
                let _reserved = self.reserve(post::DESCRIPTORS).await;
                let timeout = action.timeout.unwrap_or(post::DEFAULT_TIMEOUT);
                within(Some(timeout), Box::pin(post::send(url, headers, *version, &firing, data))).await
            }
            Some(Work::Function) => match self.functions.get(&firing.label) {
                Some(function) => within(action.timeout, function.call(firing, data)).await,
                None => Err("this program binds no function to the label".to_owned().into()),
            },
            Some(Work::Worker { .. }) => unreachable!("a worker's jobs go to its pool"),
            // The engine times delays itself.
            Some(Work::Delay(_)) | None => Ok(None),
        }
    }

    async fn reserve(&self, descriptors: u32) -> SemaphorePermit<'_> {
        self.descriptors.acquire_many(descriptors).await.expect("the semaphore is never closed")
    }
}
