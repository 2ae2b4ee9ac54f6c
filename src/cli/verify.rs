//! `lsga verify`.

use std::io::{self, Write};
use std::path::PathBuf;

use lsga_planner::plan::Strategy;
use lsga_planner::verify::{Equivalence, Limit, Question, Report, Verdict, verify};
use serde_json::json;

use super::budget::BudgetArgs;
use super::exit::{Exit, Outcome};
use super::files::{NetArgs, write_output};
use super::outputs::protect;
use super::plan::{ConfigArgs, StrategyArgs, strategy_parser};

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum EquivalenceName {
    /// Branching ST-bisimilarity: the same choices at the same moments, and the same overlaps of actions
    St,
    /// The same refusals of simultaneous actions, after the same sequences of actions
    StepFailures,
    /// Branching bisimilarity: the same choices at the same moments, with one action at a time
    Interleaving,
}

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    net: NetArgs,
    /// The net to compare it with [default: its own plan, control places included]
    #[arg(value_name = "IMPL", conflicts_with_all = ["strategy", "config"])]
    implementation: Option<PathBuf>,
    /// The strategy whose plan is checked [default: auto]
    #[arg(long, value_parser = strategy_parser())]
    strategy: Option<Strategy>,
    #[command(flatten)]
    config: ConfigArgs,
    /// What counts as the same behaviour
    #[arg(long, value_enum, default_value = "st")]
    equivalence: EquivalenceName,
    /// Let endless silent work count as no difference
    #[arg(long)]
    ignore_divergence: bool,
    #[command(flatten)]
    budget: BudgetArgs,
    /// Write one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Outcome {
    protect(
        &[Some(&args.net.path), args.implementation.as_deref(), args.config.config.as_deref()],
        &[],
        None,
    )?;
    let net = args.net.load()?;
    let mut budget = args.budget.start();
    let (specification, implementation, names) = match &args.implementation {
        Some(path) => (net, args.net.reading.load(path, None)?, ["the specification", "the implementation"]),
        None => {
            let restrictions = args.config.restrictions(&net)?;
            // Without a case in it, a net that has no token would equal any plan.
            let (net, name) = match &restrictions.cases {
                Some(cases) => (cases.started(&net), "the net with one case"),
                None => (net, "the net"),
            };
            let strategy = StrategyArgs { strategy: args.strategy, strict: false };
            let plan = strategy.plan_restricted(net, &restrictions)?;
            let deployed = plan.lsga_net();
            (plan.source, deployed, [name, "the plan"])
        }
    };
    let equivalence = match args.equivalence {
        EquivalenceName::St => Equivalence::St,
        EquivalenceName::StepFailures => Equivalence::StepFailures,
        EquivalenceName::Interleaving => Equivalence::Interleaving,
    };
    let question = Question { equivalence, ignore_divergence: args.ignore_divergence, exhaustive: false };
    let report = verify(&specification, &implementation, question, &mut budget);
    drop(budget);
    let explanation = match &report.verdict {
        Verdict::Undecided(Limit::Budget(limit)) => {
            format!("No difference so far, but {}.", args.budget.advice(*limit))
        }
        _ => report.explanation(names),
    };
    write_output(None, |out| match args.json {
        true => write_json(&report, question, &explanation, out),
        false => {
            let answer = report
                .equivalent()
                .map_or("Undecided", |yes| if yes { "Equivalent" } else { "Not equivalent" });
            writeln!(
                out,
                "{answer}: {} and {}, under {}.\n{explanation}",
                names[0],
                names[1],
                question.name()
            )
        }
    })?;
    Ok(report.equivalent().map_or(Exit::Undecided, |yes| if yes { Exit::Yes } else { Exit::No }))
}

fn write_json(report: &Report, question: Question, explanation: &str, out: &mut dyn Write) -> io::Result<()> {
    let counterexample = match &report.verdict {
        Verdict::Different(counterexample) => counterexample.as_ref(),
        Verdict::Equivalent | Verdict::Undecided(_) => None,
    };
    let object = json!({
        "equivalent": report.equivalent(),
        "equivalence": question.equivalence,
        "ignore_divergence": question.ignore_divergence,
        "method": report.method,
        "states": { "specification": report.states[0], "implementation": report.states[1] },
        "counterexample": counterexample,
        "explanation": explanation,
    });
    writeln!(out, "{object}")
}
