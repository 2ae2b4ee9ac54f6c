//! `lsga explore`

use std::path::{Path, PathBuf};

use clap::builder::NonEmptyStringValueParser;
use lsga_planner::explore::{self, Ending, SystemError, TransitionSystem};

use super::budget::BudgetArgs;
use super::exit::{Exit, Failure, Outcome};
use super::files::{NetArgs, print_notices, write_output};
use super::outputs::protect;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    net: NetArgs,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Also write the transition system in the Aldebaran .aut format; with -, write only that, to standard output
    #[arg(long, value_name = "FILE")]
    export: Option<PathBuf>,
    /// Which transition system to export
    #[arg(long, value_enum, default_value = "interleaving", requires = "export")]
    semantics: Semantics,
    /// How the export spells the silent action: tau for mCRL2, i for CADP and merc
    #[arg(long, value_name = "LABEL", default_value = "tau", requires = "export")]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    silent_label: String,
    #[command(flatten)]
    budget: BudgetArgs,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Semantics {
    /// One transition at a time
    Interleaving,
    /// Any multiset of visible transitions at once, as in a|b
    Step,
    /// A visible transition starts, a+, and later ends, a-
    Split,
    /// As split, but a-2 says that the second of the running transitions ends
    St,
}

pub fn run(args: Args) -> Outcome {
    protect(&[Some(&args.net.path)], &[args.export.as_deref()], None)?;
    let exports_to_stdout = args.export.as_deref() == Some(Path::new("-"));
    if exports_to_stdout && args.json {
        return Err(Failure::new(Exit::BadInput, "--json and --export - cannot share standard output"));
    }
    let semantics = match args.semantics {
        Semantics::Interleaving => explore::Semantics::Interleaving,
        Semantics::Step => explore::Semantics::Step,
        Semantics::Split => explore::Semantics::Split,
        Semantics::St => explore::Semantics::St,
    };
    let net = args.net.load()?;
    let mut budget = args.budget.start();
    let space = explore::explore(&net, &mut budget);
    let system = args.export.as_ref().map(|_| match space.ending {
        Ending::Complete => TransitionSystem::build(&net, semantics, &mut budget),
        Ending::Unbounded(_) => Err(SystemError::Unbounded),
        Ending::Overflow => Err(SystemError::Overflow),
        Ending::Exhausted(limit) => Err(limit.into()),
    });
    drop(budget);

    let exported = system.map(|system| match system {
        Ok(mut system) => {
            write_output(args.export.as_deref(), |out| system.write_aut(out, &args.silent_label))
        }
        Err(SystemError::Exhausted(limit)) => Err(not_exported(args.budget.advice(limit))),
        Err(cause) => Err(not_exported(cause)),
    });
    if !exports_to_stdout {
        write_output(None, |out| match args.json {
            true => writeln!(out, "{}", space.to_json(&net)),
            false => write!(out, "{}", space.describe(&net)),
        })?;
    }
    exported.transpose()?;
    if let Ending::Exhausted(limit) = space.ending {
        print_notices(&[args.budget.advice(limit)]);
    }
    Ok(if space.ending == Ending::Complete { Exit::Yes } else { Exit::Undecided })
}

fn not_exported(cause: impl std::fmt::Display) -> Failure {
    Failure::new(Exit::Undecided, format!("nothing was exported: {cause}"))
}
