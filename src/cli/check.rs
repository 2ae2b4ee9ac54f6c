//! `lsga check`

use std::io::{self, Write};
use std::path::PathBuf;

use clap::builder::{PathBufValueParser, TypedValueParser};
use lsga_coordinator::run::config;
use lsga_net::{Condition, Net};
use lsga_node::spec::Actions;
use lsga_planner::analysis::{self, Invariance, Report, Verdict};
use lsga_planner::cases::{self, CaseReport};
use lsga_planner::explore::Exhausted;
use lsga_planner::plan::Restrictions;

use super::budget::BudgetArgs;
use super::exit::{Exit, Failure, Outcome};
use super::files::{NetArgs, print_notices, write_output};
use super::notes;
use super::outputs::protect;
use super::plan::{ConfigArgs, StrategyArgs};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    net: NetArgs,
    #[command(flatten)]
    config: ConfigArgs,
    /// Decide whether a linear condition holds in every reachable marking, as in "a_busy + b_busy <= 1"
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    always: Option<String>,
    /// Also print the paper's properties, the obstacles with their firing sequences, and the other strategies
    #[arg(long)]
    theory: bool,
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

/// The answers to what was asked. The first that is present decides the exit code.
struct Answers<'a> {
    always: Option<Always<'a>>,
    cases: Option<CaseReport>,
    distribution: Option<Report>,
}

struct Always<'a> {
    text: &'a str,
    condition: Condition,
    answer: Invariance,
}

pub fn run(args: Args) -> Outcome {
    let drawing = args.draw.as_ref().map(|drawing| drawing.path.as_path());
    protect(&[Some(&args.net.path), args.config.config.as_deref()], &[drawing], None)?;
    let net = args.net.load()?;
    let actions = args.config.actions(&net)?;
    let restrictions = config::restrictions(&actions, &net);
    notes::print_warnings(&net, &actions);
    let answers = args.answer(&net, &restrictions)?;
    if args.json {
        write_output(None, |out| answers.write_json(&net, out))?;
    } else {
        let lead = args.lead(&net, &actions, &restrictions, &answers)?;
        write_output(None, |out| {
            write!(out, "{lead}")?;
            answers.write_distribution(&net, args.theory, out)
        })?;
    }
    if let (Some(Drawing { path, is_svg }), Some(report)) = (&args.draw, &answers.distribution) {
        write_output(Some(path), |out| {
            report.with_figure(
                &net,
                |figure| if *is_svg { figure.write_svg(out) } else { figure.write_dot(out) },
            )
        })?;
    }
    print_notices(&answers.advice(&args.budget));
    Ok(answers.decisive().map_or(Exit::Undecided, |yes| if yes { Exit::Yes } else { Exit::No }))
}

impl Args {
    fn answer(&self, net: &Net, restrictions: &Restrictions) -> Result<Answers<'_>, Failure> {
        let always = self.always.as_deref().map(|text| self.decide(text, net, restrictions)).transpose()?;
        let cases =
            restrictions.cases.as_ref().map(|cases| cases::check(net, cases, &mut self.budget.start()));
        let is_asked =
            self.json || self.theory || self.draw.is_some() || (always.is_none() && cases.is_none());
        let distribution = is_asked.then(|| analysis::check(net, &mut self.budget.start()));
        Ok(Answers { always, cases, distribution })
    }

    fn decide<'a>(
        &self,
        text: &'a str,
        net: &Net,
        restrictions: &Restrictions,
    ) -> Result<Always<'a>, Failure> {
        if restrictions.cases.is_some() {
            let cause = "--always is about the net as its file marks it, and cannot speak of any number of cases: \
                         leave out --config, or test the condition with `lsga simulate --expect`";
            return Err(Failure::new(Exit::BadInput, cause));
        }
        let condition = Condition::parse(text, net)
            .map_err(|error| Failure::new(Exit::BadInput, format!("--always: {error}")))?;
        let answer = analysis::always(net, &condition, &mut self.budget.start());
        Ok(Always { text, condition, answer })
    }

    /// The answer to the user's own question, or else what `lsga run` would make of the net.
    fn lead(
        &self,
        net: &Net,
        actions: &Actions,
        restrictions: &Restrictions,
        answers: &Answers,
    ) -> Result<String, Failure> {
        if let Some(Always { text, condition, answer }) = &answers.always {
            return Ok(answer.describe(net, condition, text).to_string());
        }
        let plan =
            StrategyArgs { strategy: None, strict: false }.plan_restricted(net.clone(), restrictions)?;
        let losses = if self.config.config.is_some() { notes::losses(&plan, actions) } else { plan.losses() };
        let outline = plan.outline(&losses);
        Ok(match &answers.cases {
            Some(cases) => format!("{}\n{outline}", cases.describe(net)),
            None => outline.to_string(),
        })
    }
}

impl Answers<'_> {
    fn write_json(&self, net: &Net, out: &mut dyn Write) -> io::Result<()> {
        let mut object = self.distribution.as_ref().map(|report| report.to_json(net)).unwrap_or_default();
        if let Some(cases) = &self.cases {
            object["cases"] = cases.to_json(net);
        }
        if let Some(Always { answer, .. }) = &self.always {
            object["always"] = answer.holds().into();
            object["counterexample"] = answer.counterexample_json(net);
        }
        writeln!(out, "{object}")
    }

    fn write_distribution(&self, net: &Net, in_full: bool, out: &mut dyn Write) -> io::Result<()> {
        let Some(report) = &self.distribution else { return Ok(()) };
        if in_full {
            if self.cases.is_some() {
                writeln!(out, "\nThe rest is about the net without cases, as its file marks it.")?;
            }
            write!(out, "\n{}", report.describe(net))
        } else if self.always.is_none() && self.cases.is_none() {
            writeln!(out, "{} --theory says more.", report.verdict_line())
        } else {
            Ok(())
        }
    }

    /// The limits that were met, with the flags that raise them.
    fn advice(&self, budget: &BudgetArgs) -> Vec<String> {
        let mut advice = Vec::new();
        if let Some(Always { answer: Invariance::Undecided(limit), .. }) = self.always {
            advice.push(format!("for --always, {}", budget.advice(limit)));
        }
        if let Some(limit) = self.cases.as_ref().and_then(CaseReport::exhausted) {
            advice.push(format!("in the check of cases, {}", budget.advice(limit)));
        }
        if let Some(Report { exhausted: Some(limit), lacked_memory, .. }) = self.distribution {
            advice.push(budget.advice(limit));
            if lacked_memory && limit != Exhausted::Memory {
                advice.push(budget.advice(Exhausted::Memory));
            }
        }
        advice
    }

    fn decisive(&self) -> Option<bool> {
        if let Some(always) = &self.always {
            return always.answer.holds();
        }
        if let Some(cases) = &self.cases {
            return cases.can_finish;
        }
        match self.distribution.as_ref()?.verdict {
            Verdict::Distributed | Verdict::Distributable => Some(true),
            Verdict::NotDistributable | Verdict::OutsideTheorem => Some(false),
            Verdict::Unknown => None,
        }
    }
}
