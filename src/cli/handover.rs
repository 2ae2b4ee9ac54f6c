//! `lsga export`, and the flags with which `run` and `deploy` go on from its file.

use std::io::{self, Write};
use std::path::PathBuf;

use lsga_coordinator::RunError;
use lsga_coordinator::handover::Import;
use lsga_coordinator::live::RunDirectory;
use lsga_net::{Net, text};
use lsga_node::journal::JournalError;
use lsga_node::spec::Actions;
use rustix::fs::Mode;

use super::control::TargetArgs;
use super::exit::{Exit, Failure, Outcome};
use super::files::{print_notices, write_output};
use super::outputs;

#[derive(Debug, clap::Args)]
pub struct ExportArgs {
    #[command(flatten)]
    target: TargetArgs,
    /// Where to write it [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Debug, clap::Args)]
pub struct ImportArgs {
    /// Go on from this file of `lsga export`, in place of the net's initial marking
    #[arg(long, value_name = "FILE")]
    pub from: Option<PathBuf>,
    /// Put the tokens that the export has in the place OLD into the place NEW
    #[arg(long = "move", value_name = "OLD=NEW", requires = "from")]
    moves: Vec<String>,
}

impl ImportArgs {
    /// Reads the export, if there is one, and marks `net` with its plain tokens.
    pub fn read(&self, net: &mut Net, actions: &Actions) -> Result<Option<Import>, Failure> {
        let Some(path) = &self.from else { return Ok(None) };
        let import = Import::read(path, &self.moves, net, actions)?;
        print_notices(&import.notices);
        Ok(Some(import))
    }

    /// What tells this import from any other, if there is one.
    pub fn digest(&self) -> Result<Option<String>, Failure> {
        let Some(path) = &self.from else { return Ok(None) };
        Ok(Some(Import::digest_of(&text::read_text(path)?, &self.moves)))
    }
}

pub fn export(ExportArgs { target, output }: ExportArgs) -> Outcome {
    outputs::protect(&[], &[output.as_deref()], target.dir.as_deref())?;
    // The file holds the cases' data.
    rustix::process::umask(Mode::RWXG | Mode::RWXO);
    match idle_directory(&target)? {
        Some(directory) => {
            let file = directory.export()?;
            write_output(output.as_deref(), |out| file.write(out))?;
            _ = writeln!(io::stderr(), "Exported {}.", file.describe());
        }
        None => {
            let file = target.client()?.export(|cause| _ = writeln!(io::stderr(), "Waiting for {cause}."))?;
            write_output(output.as_deref(), |out| out.write_all(&file))?;
        }
    }
    _ = writeln!(
        io::stderr(),
        "Go on with this run or from the export, never both: each would do the same work."
    );
    Ok(Exit::Yes)
}

/// The directory that is named, unless a coordinator is using it.
fn idle_directory(target: &TargetArgs) -> Result<Option<RunDirectory>, Failure> {
    let (Some(path), None) = (&target.dir, &target.url) else { return Ok(None) };
    if !path.is_dir() {
        return Err(Failure::new(Exit::BadInput, format!("{} is not a run's directory", path.display())));
    }
    match RunDirectory::open(Some(path)) {
        Err(RunError::Journal(JournalError::Locked { .. })) => Ok(None),
        opened => Ok(Some(opened?)),
    }
}
