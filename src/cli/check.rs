//! `lsga check`

use lsga_planner::analysis::{self, Verdict};
use lsga_planner::explore::Exhausted;

use super::budget::BudgetArgs;
use super::exit::{Exit, Outcome};
use super::files::{NetArgs, print_notices, write_output};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    net: NetArgs,
    /// Print one JSON object, with every obstacle and its whole firing sequence
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    budget: BudgetArgs,
}

pub fn run(args: Args) -> Outcome {
    let net = args.net.load()?;
    let report = analysis::check(&net, &mut args.budget.start());
    write_output(None, |out| match args.json {
        true => writeln!(out, "{}", report.to_json(&net)),
        false => write!(out, "{}", report.describe(&net)),
    })?;
    if let Some(limit) = report.exhausted {
        let also = (report.lacked_memory && limit != Exhausted::Memory).then_some(Exhausted::Memory);
        print_notices(&Vec::from_iter(
            [limit].into_iter().chain(also).map(|limit| args.budget.advice(limit)),
        ));
    }
    Ok(match report.verdict {
        Verdict::Distributed | Verdict::Distributable => Exit::Yes,
        Verdict::NotDistributable | Verdict::OutsideTheorem => Exit::No,
        Verdict::Unknown => Exit::Undecided,
    })
}
