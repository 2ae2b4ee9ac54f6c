//! Standard output and error whose reader is slow, or has stopped.

use std::io::{PipeReader, PipeWriter, Read, Write};
use std::process::{Child, Stdio};
use std::time::Duration;

use rustix::fs::{OFlags, fcntl_setfl};

use crate::support::{LSGA, Sandbox, wait_for};

const NET: &str = "pl p (1)\ntr talk p -> q\n";

/// Killed when dropped.
struct Run(Child);

impl Run {
    fn start(sandbox: &Sandbox, arguments: &str, stdout: impl Into<Stdio>, stderr: impl Into<Stdio>) -> Self {
        let mut command = sandbox.command(LSGA);
        Self(command.args(arguments.split(' ')).stdout(stdout).stderr(stderr).spawn().unwrap())
    }

    fn succeeds(mut self) {
        assert!(wait_for("the run to end", || self.0.try_wait().unwrap()).success());
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

fn full_pipe() -> (PipeReader, PipeWriter) {
    let (reader, mut writer) = std::io::pipe().unwrap();
    fcntl_setfl(&writer, OFlags::NONBLOCK).unwrap();
    while writer.write(&[b'\n'; 4096]).is_ok() {}
    fcntl_setfl(&writer, OFlags::empty()).unwrap();
    (reader, writer)
}

#[test]
fn a_run_goes_on_and_ends_while_nobody_reads() {
    let sandbox = Sandbox::new();
    sandbox.write("n.net", &format!("{NET}pl r (1)\ntr tick r -> r\n"));
    let talk = "command = ['sh', '-c', 'seq 100000; sleep 300']\ntimeout = '1s'";
    sandbox.write("run.toml", &format!("[actions.talk]\n{talk}\n[actions.tick]\ndelay = '10ms'\n"));
    let (mut stdout, stdout_writer) = full_pipe();
    let (_stderr, stderr_writer) = full_pipe();
    let run = Run::start(
        &sandbox,
        "run n.net --nodes 1 --config run.toml --log info",
        stdout_writer,
        stderr_writer,
    );
    sandbox.status_when("the timeout", |status| status["failed"].to_string().contains("timed out"));
    sandbox.wait_for_firings(10);
    sandbox.lsga("stop").ok();
    let mut shown = String::new();
    stdout.read_to_string(&mut shown).unwrap();
    assert!(shown.rfind(" tick\n").unwrap() < shown.find("Final marking").unwrap(), "{}", shown.trim());
    run.succeeds();
}

#[test]
fn what_is_dropped_is_counted() {
    const BYTES: usize = 5_000_000;
    let sandbox = Sandbox::new();
    sandbox.write("n.net", NET);
    sandbox.write("run.toml", &format!("[actions.talk]\ncommand = ['head', '-c', '{BYTES}', '/dev/zero']\n"));
    let (mut stderr, writer) = full_pipe();
    let run = Run::start(&sandbox, "run n.net --config run.toml --stay --json", Stdio::null(), writer);
    sandbox.status_when("the command to end", |status| status["firings"] == 1);
    let reader = std::thread::spawn(move || std::io::read_to_string(&mut stderr).unwrap());
    sandbox.lsga("stop").ok();
    run.succeeds();
    let text = reader.join().unwrap();
    let counts =
        text.split("dropped ").skip(1).map(|rest| rest.split(' ').next().unwrap().parse::<usize>().unwrap());
    let dropped: usize = counts.sum();
    assert!(dropped > BYTES - (2 << 20));
    assert_eq!(text.matches('\0').count() + dropped, BYTES);
}

#[test]
fn a_slow_reader_gets_everything() {
    let sandbox = Sandbox::new();
    sandbox.write("n.net", NET);
    sandbox.write("run.toml", "[actions.talk]\ncommand = ['seq', '400000']\n");
    let (mut stderr, writer) = std::io::pipe().unwrap();
    let run = Run::start(&sandbox, "run n.net --config run.toml --json", Stdio::null(), writer);
    let mut bytes = Vec::new();
    while (&mut stderr).take(16 << 10).read_to_end(&mut bytes).unwrap() > 0 {
        std::thread::sleep(Duration::from_millis(10));
    }
    run.succeeds();
    let text = String::from_utf8(bytes).unwrap();
    assert!(text.lines().filter_map(|line| line.parse::<u32>().ok()).eq(1..=400_000));
}

#[test]
fn a_node_that_logs_to_a_file_has_one_thread() {
    let sandbox = Sandbox::new();
    let run = sandbox.start("run example:ring --nodes 2 --log info");
    sandbox.wait_for_firings(10);
    let threads = run
        .nodes()
        .into_values()
        .map(|node| std::fs::read_dir(format!("/proc/{node}/task")).unwrap().count());
    assert_eq!(threads.collect::<Vec<_>>(), [1, 1]);
}
