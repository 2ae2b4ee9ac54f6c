//! Does the work of an action: a command, an HTTP POST or a Rust function.

use std::collections::BTreeMap;
use std::error::Error;
use std::future::Future;
use std::io::Write;
use std::path::Path;
use std::pin::Pin;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use rustix::process::{Pid, Signal};
use serde::Serialize;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, BufReader};
use tokio::process::Command;
use tokio::time::timeout;

use crate::spec::{Action, Work};
use crate::transport::crypto_provider;

const POST_TIMEOUT: Duration = Duration::from_secs(60);
const LINE_BYTES: u64 = 8192;
/// A command's own children may keep its pipes open long after it has ended.
const OUTPUT_PATIENCE: Duration = Duration::from_millis(100);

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
    /// Counts from 1, and starts again when the node does.
    pub attempt: u32,
}

/// An error counts as a failed attempt, and its text shows in `lsga status`.
pub type ActionResult = Result<(), Box<dyn Error + Send + Sync>>;
pub type Function = Arc<dyn Fn(Firing) -> Pin<Box<dyn Future<Output = ActionResult> + Send>> + Send + Sync>;
/// By label.
pub type Functions = BTreeMap<String, Function>;

pub(super) async fn perform(
    action: Action,
    firing: Firing,
    function: Option<Function>,
) -> Result<(), String> {
    let work = async {
        match &action.work {
            Some(Work::Command { arguments, directory }) => {
                run(arguments, directory.as_deref(), &firing).await
            }
            Some(Work::Post { url, headers }) => {
                let (url, headers, limit) =
                    (url.clone(), headers.clone(), action.timeout.unwrap_or(POST_TIMEOUT));
                let posted = tokio::task::spawn_blocking(move || post(&url, &headers, &firing, limit));
                posted.await.map_err(|error| error.to_string())?
            }
            Some(Work::Function) => {
                let function = function.ok_or("this program binds no function to the label")?;
                function(firing).await.map_err(|error| error.to_string())
            }
            // The engine times delays itself.
            Some(Work::Delay(_)) | None => Ok(()),
        }
    };
    match action.timeout {
        Some(limit) => {
            timeout(limit, work).await.unwrap_or_else(|_| Err(format!("timed out after {limit:?}")))
        }
        None => work.await,
    }
}

/// Kills a command and its children if its attempt is abandoned.
struct ProcessGroup(Option<Pid>);

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        if let Some(leader) = self.0 {
            _ = rustix::process::kill_process_group(leader, Signal::KILL);
        }
    }
}

async fn run(arguments: &[String], directory: Option<&Path>, firing: &Firing) -> Result<(), String> {
    let (program, arguments) = arguments.split_first().ok_or("the command is empty")?;
    let mut command = Command::new(program);
    command
        .args(arguments)
        .env("LSGA_LABEL", &firing.label)
        .env("LSGA_TRANSITION", &firing.transition)
        .env("LSGA_KEY", &firing.key)
        .env("LSGA_NODE", &firing.node)
        .env("LSGA_ATTEMPT", firing.attempt.to_string())
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .process_group(0);
    if let Some(directory) = directory {
        command.current_dir(directory);
    }
    end_with_this_process(&mut command);
    let mut child = command.spawn().map_err(|error| format!("cannot start {program}: {error}"))?;
    let mut group = ProcessGroup(child.id().and_then(|id| Pid::from_raw(id.cast_signed())));
    let outputs = (tokio::spawn(forward(child.stdout.take())), tokio::spawn(forward(child.stderr.take())));
    let status = child.wait().await.map_err(|error| error.to_string())?;
    group.0 = None;
    let last_lines = timeout(OUTPUT_PATIENCE, async { (outputs.0.await, outputs.1.await) }).await;
    match last_lines {
        _ if status.success() => Ok(()),
        Ok((_, Ok(complaint))) if !complaint.is_empty() => {
            Err(format!("{program} failed ({status}): {complaint}"))
        }
        _ => Err(format!("{program} failed ({status})")),
    }
}

/// Otherwise a command would outlive a killed node, and run beside its own second attempt.
#[cfg(target_os = "linux")]
#[expect(unsafe_code)]
fn end_with_this_process(command: &mut Command) {
    // SAFETY: the closure makes one system call and allocates nothing, as code after a fork must.
    unsafe { command.pre_exec(|| Ok(rustix::process::set_parent_process_death_signal(Some(Signal::KILL))?)) };
}

#[cfg(not(target_os = "linux"))]
fn end_with_this_process(_: &mut Command) {}

/// Copies a command's output to standard error, and returns its last line.
async fn forward(pipe: Option<impl AsyncRead + Unpin>) -> String {
    let Some(mut pipe) = pipe.map(BufReader::new) else { return String::new() };
    let (mut line, mut last) = (Vec::new(), String::new());
    while (&mut pipe).take(LINE_BYTES).read_until(b'\n', &mut line).await.is_ok_and(|read| read > 0) {
        _ = std::io::stderr().write_all(&line);
        if !line.trim_ascii().is_empty() {
            last = String::from_utf8_lossy(line.trim_ascii()).into_owned();
        }
        line.clear();
    }
    last
}

/// An HTTP client that follows no redirects and takes any status as an answer.
pub fn http_client(limit: Duration, use_proxy: bool) -> ureq::Agent {
    let tls = ureq::tls::TlsConfig::builder().unversioned_rustls_crypto_provider(crypto_provider()).build();
    let config = ureq::Agent::config_builder()
        .tls_config(tls)
        .timeout_global(Some(limit))
        .max_redirects(0)
        .http_status_as_error(false)
        .proxy(ureq::Proxy::try_from_env().filter(|_| use_proxy));
    config.build().into()
}

fn post(
    url: &str,
    headers: &BTreeMap<String, String>,
    firing: &Firing,
    limit: Duration,
) -> Result<(), String> {
    let mut request = http_client(limit, true).post(url).content_type("application/json");
    for (name, value) in headers {
        request = request.header(name, value);
    }
    let body = serde_json::to_vec(firing).map_err(|error| error.to_string())?;
    let sent = request.header("Idempotency-Key", &firing.key).send(body);
    // The URL stays out of the message, since it may hold a secret.
    match sent.map_err(|error| format!("the POST failed: {error}"))?.status() {
        status if status.is_success() => Ok(()),
        status => Err(format!("the POST was answered with {status}")),
    }
}
