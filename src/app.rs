use std::error::Error;
use std::ffi::OsString;
use std::fmt;
use std::process::ExitCode;

use lsga_node::shell::{ActionResult, Firing, Function, Functions};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::cli;

/// The `lsga` command, with Rust functions bound to labels.
#[derive(Clone, Default)]
pub struct App {
    functions: Functions,
}

impl App {
    /// An app with no functions bound, which is plain `lsga`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes `function` the work of every transition with this label, unless the run's configuration gives
    /// the label other work. The configuration can add a timeout, retries, concurrency or `manual`.
    ///
    /// It runs in the node's process, at least once for each firing: after a crash or a failure it is called
    /// again with the same [`Firing::key`]. It shares a single-threaded tokio runtime with the node, so
    /// blocking work belongs in `tokio::task::spawn_blocking`.
    #[must_use]
    pub fn action<F, Work>(mut self, label: impl Into<String>, function: F) -> Self
    where
        F: Fn(Firing) -> Work + Send + Sync + 'static,
        Work: Future<Output = ActionResult> + Send + 'static,
    {
        self.functions.insert(label.into(), Function::plain(function));
        self
    }

    /// Like [`App::action`], for a function that reads its case's data and returns the fields to set.
    /// [`Firing::case`] has the case's key. Without a case, the data is `{}`.
    ///
    /// `Input` is read from the whole data, so a struct need name only the fields that it uses. `Output` must
    /// serialise as a JSON object, or as `null` to set nothing, as `()` and `None` do. Data that does not
    /// fit `Input` fails the action without a retry.
    ///
    /// ```no_run
    /// #[derive(serde::Deserialize)]
    /// struct Order {
    ///     quantity: u64,
    /// }
    ///
    /// fn main() -> std::process::ExitCode {
    ///     lsga::App::new()
    ///         .action_with_data("price", |_, order: Order| async move {
    ///             Ok(serde_json::json!({ "total": 12 * order.quantity }))
    ///         })
    ///         .main()
    /// }
    /// ```
    #[must_use]
    pub fn action_with_data<F, Work, Input, Output>(mut self, label: impl Into<String>, function: F) -> Self
    where
        F: Fn(Firing, Input) -> Work + Send + Sync + 'static,
        Work: Future<Output = Result<Output, Box<dyn Error + Send + Sync>>> + Send + 'static,
        Input: DeserializeOwned,
        Output: Serialize,
    {
        self.functions.insert(label.into(), Function::with_data(function));
        self
    }

    /// Runs the command that this process's arguments name. Call it from the main thread, outside any
    /// async runtime.
    pub fn main(self) -> ExitCode {
        cli::main(std::env::args_os().collect(), self.functions)
    }

    /// Like [`App::main`], but runs `arguments`, such as `["run", "order.net"]`, when the process was given
    /// none. The nodes that it starts do get arguments, so they do not start runs of their own.
    pub fn main_or(self, arguments: impl IntoIterator<Item = impl Into<OsString>>) -> ExitCode {
        let mut given: Vec<OsString> = std::env::args_os().collect();
        if given.len() == 1 {
            given.extend(arguments.into_iter().map(Into::into));
        }
        cli::main(given, self.functions)
    }
}

impl fmt::Debug for App {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("App").field("actions", &self.functions.keys()).finish()
    }
}
