//! The task that reads one worker process, and sees to its end.

use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::process::ChildStdout;
use tokio::sync::{mpsc, oneshot};

use super::protocol::{Answer, Decoder};
use crate::shell::output::Forwarder;
use crate::shell::process_group::ProcessGroup;

/// What a pipe holds.
const READ_BYTES: usize = 64 << 10;
/// How long a process may take to exit once it has closed its output.
const EXIT_TIMEOUT: Duration = Duration::from_secs(1);

/// News of the process with this number.
pub enum Event {
    Answers(u64, Vec<Answer>),
    /// It takes no more jobs, and its `Ended` is to come.
    Ending(u64),
    /// Its group has been killed. The text says what it did, as in "ended (exit status: 1)".
    Ended(u64, String),
}

pub struct Reader {
    pub number: u64,
    pub stdout: ChildStdout,
    pub decoder: Decoder,
    pub events: mpsc::UnboundedSender<Event>,
}

impl Reader {
    /// Runs until the process ends or breaks the protocol, or until `stop` gives a cause to kill it.
    pub async fn run(mut self, mut group: ProcessGroup, stderr: Forwarder, stop: oneshot::Receiver<String>) {
        let ended = tokio::select! {
            biased;
            Ok(cause) = stop => Err(cause),
            ended = self.read_to_exit(&mut group) => ended,
        };
        _ = self.events.send(Event::Ending(self.number));
        group.kill();
        // Its successor may need what it holds, such as a port.
        _ = tokio::time::timeout(EXIT_TIMEOUT, group.leader.wait()).await;
        drop(group);
        stderr.stop_backpressure();
        let last_line = stderr.finish().await;
        let cause = match ended {
            Ok(exit) if last_line.is_empty() => exit,
            Ok(exit) => format!("{exit}: {last_line}"),
            Err(offence) => offence,
        };
        _ = self.events.send(Event::Ended(self.number, cause));
    }

    /// Says how the process ended by itself, or else what it printed wrongly.
    async fn read_to_exit(&mut self, group: &mut ProcessGroup) -> Result<String, String> {
        let mut buffer = Vec::with_capacity(READ_BYTES);
        let mut exit = std::pin::pin!(group.leader.wait());
        let status = loop {
            tokio::select! {
                biased;
                read = self.read(&mut buffer) => if read? == 0 {
                    break tokio::time::timeout(EXIT_TIMEOUT, exit).await.ok();
                },
                status = &mut exit => {
                    // A child of its own may keep the pipe open, so the end of the output may never come.
                    let mut unread = rustix::io::ioctl_fionread(&self.stdout).unwrap_or(0);
                    while unread > 0 && let read @ 1.. = self.read(&mut buffer).await? {
                        unread = unread.saturating_sub(read as u64);
                    }
                    break Some(status);
                }
            }
        };
        // A last answer may lack its newline. If it was cut short instead, the exit is the better cause.
        _ = self.decode(Decoder::end_line);
        Ok(match status {
            Some(Ok(status)) => format!("ended ({status})"),
            Some(Err(error)) => format!("was lost ({error})"),
            None => "closed its standard output".into(),
        })
    }

    /// Returns 0 at the end.
    async fn read(&mut self, buffer: &mut Vec<u8>) -> Result<usize, String> {
        buffer.clear();
        let read = self.stdout.read_buf(buffer).await.unwrap_or(0);
        self.decode(|decoder, answers| decoder.feed(buffer, answers))?;
        Ok(read)
    }

    fn decode(
        &mut self,
        step: impl FnOnce(&mut Decoder, &mut Vec<Answer>) -> Result<(), String>,
    ) -> Result<(), String> {
        let mut answers = Vec::new();
        let result = step(&mut self.decoder, &mut answers);
        if !answers.is_empty() {
            _ = self.events.send(Event::Answers(self.number, answers));
        }
        result
    }
}
