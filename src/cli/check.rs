//! `lsga check`

use std::path::PathBuf;

use clap::builder::{PathBufValueParser, TypedValueParser};
use lsga_planner::analysis::{self, Verdict};
use lsga_planner::cases::{self, CaseReport};
use lsga_planner::explore::Exhausted;

use super::budget::BudgetArgs;
use super::exit::{Exit, Outcome};
use super::files::{NetArgs, print_notices, write_output};
use super::outputs::protect;
use super::plan::ConfigArgs;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    net: NetArgs,
    #[command(flatten)]
    config: ConfigArgs,
    /// Print one JSON object, with every obstacle and its whole firing sequence
    #[arg(long)]
    json: bool,
    /// Draw the net with its pure M, or else its first obstacle, highlighted, as FILE.svg or FILE.dot
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(Drawing::named))]
    draw: Option<Drawing>,
    #[command(flatten)]
    budget: BudgetArgs,
}

#[derive(Debug, Clone)]
struct Drawing {
    path: PathBuf,
    is_svg: bool,
}

impl Drawing {
    fn named(path: PathBuf) -> Result<Self, &'static str> {
        match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("svg") => Ok(Self { path, is_svg: true }),
            Some("dot" | "gv") => Ok(Self { path, is_svg: false }),
            _ => Err("the name must end in .svg or .dot"),
        }
    }
}

pub fn run(args: Args) -> Outcome {
    let drawing = args.draw.as_ref().map(|drawing| drawing.path.as_path());
    protect(&[Some(&args.net.path), args.config.config.as_deref()], &[drawing], None)?;
    let net = args.net.load()?;
    let case_net = args.config.restrictions(&net)?.cases;
    let cases = case_net.map(|case_net| cases::check(&net, &case_net, &mut args.budget.start()));
    let report = analysis::check(&net, &mut args.budget.start());
    write_output(None, |out| {
        if args.json {
            let mut object = report.to_json(&net);
            if let Some(cases) = &cases {
                object["cases"] = cases.to_json(&net);
            }
            return writeln!(out, "{object}");
        }
        if let Some(cases) = &cases {
            writeln!(out, "{}", cases.describe(&net))?;
            writeln!(out, "The rest is about the net without cases, as its file marks it.\n")?;
        }
        write!(out, "{}", report.describe(&net))
    })?;
    if let Some(Drawing { path, is_svg }) = &args.draw {
        write_output(Some(path), |out| {
            report.with_figure(
                &net,
                |figure| if *is_svg { figure.write_svg(out) } else { figure.write_dot(out) },
            )
        })?;
    }
    if let Some(limit) = cases.as_ref().and_then(CaseReport::exhausted) {
        print_notices(&[format!("in the check of cases, {}", args.budget.advice(limit))]);
    }
    if let Some(limit) = report.exhausted {
        print_notices(&[args.budget.advice(limit)]);
        if report.lacked_memory && limit != Exhausted::Memory {
            print_notices(&[args.budget.advice(Exhausted::Memory)]);
        }
    }
    if let Some(cases) = cases {
        return Ok(cases.can_finish.map_or(Exit::Undecided, |yes| if yes { Exit::Yes } else { Exit::No }));
    }
    Ok(match report.verdict {
        Verdict::Distributed | Verdict::Distributable => Exit::Yes,
        Verdict::NotDistributable | Verdict::OutsideTheorem => Exit::No,
        Verdict::Unknown => Exit::Undecided,
    })
}
