//! The flags that make a run an experiment: what it should do, and the page about what it did.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use lsga_coordinator::expect::{Expectations, Verdict};
use lsga_coordinator::report::{Report, ShownRun};
use lsga_coordinator::run::{Layout, Script};
use lsga_coordinator::simulation::Contender;
use lsga_coordinator::supervisor::{self, Summary};

use super::exit::{Exit, Failure, Outcome};
use super::files::{print_answer, write_output};
use super::outputs;

#[derive(Debug, clap::Args)]
pub struct ExperimentArgs {
    /// Judge the expectations of this TOML file, and exit with 1 if one is broken
    #[arg(long, value_name = "FILE")]
    pub expect: Option<PathBuf>,
    /// Write one HTML page about the experiment, with charts
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
}

/// What the page and the terminal say of a single run, beside its summary.
pub struct Setting {
    net: String,
    is_simulated: bool,
    script: Option<String>,
    /// It went on with a stored run, so it cannot be repeated without that run's directory.
    pub is_resumed: bool,
}

impl Setting {
    pub fn of(layout: &Layout, script: Option<&Script>, is_simulated: bool) -> Self {
        let script = script.map(|script| script.to_toml(layout));
        Self { net: layout.plan.source.name.clone(), is_simulated, script, is_resumed: false }
    }
}

/// The exit code of a run that ended so.
pub fn exit_of(summary: &Summary) -> Exit {
    if summary.expectations.iter().any(Verdict::is_broken) {
        Exit::No
    } else if summary.outcome == supervisor::Outcome::Blocked {
        Exit::RunFailed
    } else {
        Exit::Yes
    }
}

impl ExperimentArgs {
    /// Refuses now what would fail after the run.
    pub fn expectations(&self, layout: &Layout) -> Result<Option<Arc<Expectations>>, Failure> {
        if let Some(report) = &self.report {
            outputs::check_page(report)?;
        }
        let Some(path) = &self.expect else { return Ok(None) };
        Ok(Some(Arc::new(Expectations::read(path, &layout.plan.source, layout.cases.as_ref())?)))
    }

    /// Prints the summary of a single run, writes its page, and gives the exit code.
    pub fn conclude(&self, summary: Summary, setting: Setting, json: bool) -> Outcome {
        let exit = exit_of(&summary);
        let printed = print_answer(&summary, json);
        let seed = summary.seed;
        let run = ShownRun { heading: format!("The run, with seed {seed}"), summary, script: setting.script };
        let mut command = CommandLine::of_this_process();
        command.set("--seed", seed);
        if !setting.is_resumed {
            // With it, the command would resume this run and not repeat it.
            command.remove("--dir");
        }
        self.write_report(&setting.net, setting.is_simulated, &command, &[], Some(&run))?;
        printed.map(|()| exit)
    }

    /// `command` is shown as the way to repeat the experiment.
    pub fn write_report(
        &self,
        net: &str,
        is_simulated: bool,
        command: &CommandLine,
        contenders: &[Contender],
        run: Option<&ShownRun>,
    ) -> Result<(), Failure> {
        let Some(path) = &self.report else { return Ok(()) };
        let report = Report { net, is_simulated, command: &command.to_string(), contenders, run };
        write_output(Some(path), |out| write!(out, "{report}"))
    }
}

/// The words of a command, which can be changed and shown for a shell.
#[derive(Debug, Clone)]
pub struct CommandLine(Vec<String>);

impl CommandLine {
    /// The program is named without its folder, which means nothing to a colleague.
    pub fn of_this_process() -> Self {
        let mut words: Vec<String> =
            std::env::args_os().map(|word| word.to_string_lossy().into_owned()).collect();
        if let Some(program) = words.first_mut() {
            *program = Path::new(program).file_name().unwrap_or_default().to_string_lossy().into_owned();
        }
        Self(words)
    }

    /// Removes a flag that takes no value.
    pub fn remove_switch(&mut self, flag: &str) {
        self.0.retain(|word| word != flag);
    }

    /// Removes a flag and its value.
    pub fn remove(&mut self, flag: &str) {
        while let Some(index) = self.0.iter().position(|word| word == flag) {
            self.0.drain(index..self.0.len().min(index + 2));
        }
        self.0.retain(|word| word.strip_prefix(flag).is_none_or(|rest| !rest.starts_with('=')));
    }

    pub fn set(&mut self, flag: &str, value: impl ToString) {
        self.remove(flag);
        // What follows `--` is no flag.
        let end = self.0.iter().position(|word| word == "--").unwrap_or(self.0.len());
        self.0.splice(end..end, [flag.to_owned(), value.to_string()]);
    }
}

impl std::fmt::Display for CommandLine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let quote = |word: &String| {
            let is_plain = |c: char| c.is_alphanumeric() || "-_./:=,+@".contains(c);
            if !word.is_empty() && word.chars().all(is_plain) {
                word.clone()
            } else {
                format!("'{}'", word.replace('\'', r"'\''"))
            }
        };
        f.write_str(&self.0.iter().map(quote).collect::<Vec<_>>().join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::CommandLine;

    #[test]
    fn a_changed_command_is_quoted_for_a_shell() {
        let words = ["lsga", "--seed=3", "--seeds", "9", "--chaos", "--", "it's $HOME.net"];
        let mut command = CommandLine(words.map(str::to_owned).into());
        command.remove("--seeds");
        command.remove_switch("--chaos");
        command.set("--seed", 7);
        assert_eq!(command.to_string(), r"lsga --seed 7 -- 'it'\''s $HOME.net'");
    }
}
