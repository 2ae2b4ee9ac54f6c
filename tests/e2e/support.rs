use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use lsga_net::format;
use rustix::process::{Pid, Signal};
use serde_json::Value;
use tempfile::TempDir;

pub const LSGA: &str = env!("CARGO_BIN_EXE_lsga");
/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(120);

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub fn shared() -> PathBuf {
    let path = std::env::var_os("LSGA_SHARED").map_or_else(|| repository().join("../shared"), PathBuf::from);
    path.canonicalize().expect("the shared corpus is beside the repository, or named by LSGA_SHARED")
}

pub fn unique() -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(began.elapsed() < PATIENCE, "timed out waiting for {what}");
        std::thread::sleep(
            Duration::from_millis(5).max(began.elapsed() / 20).min(Duration::from_millis(250)),
        );
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

#[derive(Debug)]
pub struct Ended {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ended {
    /// For other tools than lsga, which may take long.
    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        let output =
            command.stdin(Stdio::null()).output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok().stdout).unwrap()
    }

    #[track_caller]
    pub fn fails(self, code: i32, words: &str) -> Self {
        assert!(
            self.code == Some(code) && self.stderr.contains(words),
            "wanted {code} and {words:?}: {self:#?}"
        );
        self
    }
}

/// Killed when dropped.
pub struct Process {
    child: Child,
    output: PathBuf,
}

pub fn signal(process: u32, signal: Signal) {
    rustix::process::kill_process(Pid::from_raw(process.cast_signed()).unwrap(), signal).unwrap();
}

/// The fields of `/proc/PID/stat` after the command's name.
pub fn process_facts(process: u32) -> Option<Vec<String>> {
    let stat = fs::read_to_string(format!("/proc/{process}/stat")).ok()?;
    Some(stat.rsplit_once(')')?.1.split_whitespace().map(str::to_owned).collect())
}

pub fn is_alive(process: u32) -> bool {
    process_facts(process).is_some_and(|facts| !["Z", "X"].contains(&facts[0].as_str()))
}

impl Process {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, kind: Signal) {
        signal(self.id(), kind);
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.output.with_extension("err")).unwrap()).into_owned()
    }

    pub fn stdout(&self) -> String {
        fs::read_to_string(self.output.with_extension("out")).unwrap()
    }

    #[track_caller]
    pub fn wait_to_say(&self, words: &str) {
        wait_until(words, || self.stderr().contains(words));
    }

    /// The live node processes of a run, by name.
    pub fn nodes(&self) -> BTreeMap<String, u32> {
        let processes =
            fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        let is_child = |&id: &u32| {
            is_alive(id) && process_facts(id).is_some_and(|facts| facts[1] == self.id().to_string())
        };
        let name = |id| {
            Some(
                fs::read_to_string(format!("/proc/{id}/cmdline"))
                    .ok()?
                    .split_once("--child\0")?
                    .1
                    .replace('\0', ""),
            )
        };
        processes.filter(is_child).filter_map(|id| Some((name(id)?, id))).collect()
    }

    #[track_caller]
    pub fn wait(mut self) -> Ended {
        let status = wait_for("a process to end", || self.child.try_wait().unwrap());
        Ended { code: status.code(), stdout: self.stdout(), stderr: self.stderr() }
    }

    /// Ctrl-C.
    #[track_caller]
    pub fn interrupt(self) -> Ended {
        self.signal(Signal::INT);
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("standard error of process {}:\n{}", self.id(), self.stderr());
        }
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// A directory that is all that its processes see of each other. It starts with the examples in `configs`.
pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        let sandbox = Self(TempDir::new().unwrap());
        sandbox.lsga("examples -o configs").ok();
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        if !text.starts_with("#!") {
            return fs::write(self.path(name), text).unwrap();
        }
        // A script that this process had open for writing could still be open in another test's child.
        let mut writer = Command::new("sh")
            .args(["-c", "cat > \"$0\""])
            .arg(self.path(name))
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        writer.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
        assert!(writer.wait().unwrap().success());
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(0o755)).unwrap();
    }

    /// Empty if the file is not there.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).env("XDG_RUNTIME_DIR", self.0.path()).env("TMPDIR", self.0.path());
        command.env("NO_PROXY", "*").env("no_proxy", "*");
        command
    }

    pub fn spawn(&self, command: &mut Command) -> Process {
        let output = self.path(&format!("process-{}", unique()));
        let file = |extension| File::create(output.with_extension(extension)).unwrap();
        Process {
            child: command.stdin(Stdio::null()).stdout(file("out")).stderr(file("err")).spawn().unwrap(),
            output,
        }
    }

    /// The arguments are split at spaces.
    pub fn start(&self, arguments: &str) -> Process {
        self.spawn(self.command(LSGA).args(arguments.split_whitespace()))
    }

    #[track_caller]
    pub fn lsga(&self, arguments: &str) -> Ended {
        self.start(arguments).wait()
    }

    /// Waits for the only run here to be in a state for which `holds`.
    #[track_caller]
    pub fn status_when(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        wait_for(what, || serde_json::from_str(&self.lsga("status --json").stdout).ok().filter(&holds))
    }

    #[track_caller]
    pub fn wait_for_firings(&self, more: u64) {
        let firings = |status: &Value| status["firings"].as_u64().unwrap();
        let wanted = firings(&self.status_when("the run", |_| true)) + more;
        self.status_when("more firings", |status| firings(status) >= wanted);
    }

    pub fn lines(&self, trace: &str) -> Vec<Value> {
        self.read(trace).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Replays a trace by the firing rule alone, and compares its end with the summary.
    #[track_caller]
    pub fn assert_whole(&self, net: &str, trace: &str, summary: &Value) {
        let net = format::read_file(&self.path(net), None).unwrap().net;
        let (mut marking, lines) = (net.initial_marking(), self.lines(trace));
        for (index, line) in lines.iter().enumerate() {
            let transition =
                net.transitions.iter().find(|transition| line["transition"] == transition.id).unwrap();
            assert!(
                transition.is_enabled(&marking) && line["seq"] == index + 1,
                "line {} is illegal: {line}",
                index + 1
            );
            transition.pre.iter().for_each(|&(place, weight)| marking[place.index()] -= weight);
            transition.resets.iter().for_each(|place| marking[place.index()] = 0);
            transition.post.iter().for_each(|&(place, weight)| marking[place.index()] += weight);
        }
        assert!(lines.is_sorted_by_key(|line| line["time"].as_str().unwrap().to_owned()));
        assert_eq!(summary["firings"], lines.len());
        let marked = net.places.iter().zip(&marking).filter(|(_, tokens)| **tokens > 0);
        assert_eq!(
            summary["marking"],
            marked.map(|(place, &tokens)| (place.id.clone(), tokens)).collect::<Value>()
        );
        assert_eq!(
            summary["outcome"] == "quiescent",
            !net.transitions.iter().any(|t| t.is_enabled(&marking))
        );
    }

    /// Asks the independent judge of the shared corpus.
    #[track_caller]
    pub fn judge(&self, pnml: &Path, trace: &str, summary: &Value) {
        self.write("summary.json", &summary.to_string());
        let mut judge = self.command("python3");
        Ended::of(
            judge.arg(shared().join("judge/judge")).arg("trace").arg(pnml).args([trace, "summary.json"]),
        )
        .ok();
    }

    /// Runs a script of `tests/tools`.
    #[track_caller]
    pub fn python(&self, script: &str, arguments: &[&str]) -> Ended {
        let mut python = self.command("python3");
        Ended::of(python.arg("-B").arg(repository().join("tests/tools").join(script)).args(arguments)).ok()
    }
}

/// Every file below a directory, with its bytes.
pub fn files_in(directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| {
            if path.is_dir() { files_in(&path) } else { [(path.clone(), fs::read(path).unwrap())].into() }
        })
        .collect()
}

/// Returns the status and the body. A request with a body is a POST.
pub fn http(url: &str, headers: &[(&str, &str)], body: Option<&str>) -> (u16, String) {
    let request = ureq::http::Request::builder().method(if body.is_some() { "POST" } else { "GET" }).uri(url);
    let request = headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
    let client = lsga_node::shell::http_client(PATIENCE, false);
    let mut response = client.run(request.body(body.unwrap_or_default()).unwrap()).unwrap();
    (response.status().as_u16(), response.body_mut().read_to_string().unwrap())
}

/// The address and token of the only run in the sandbox.
pub fn endpoint(sandbox: &Sandbox) -> (String, String) {
    sandbox.status_when("the run", |status| status["state"] != "starting");
    let link = sandbox.lsga("status --link").ok().stdout;
    link.trim().split_once("/#token=").map(|(url, token)| (url.to_owned(), token.to_owned())).unwrap()
}
