use super::exit::{Exit, Failure, Outcome};

#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Outcome {
    Err(Failure::new(Exit::BadInput, "`lsga plan` is not built yet"))
}
