use super::exit::{Exit, Failure, Outcome};

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Write the files that run a net on Compose, plain hosts or Kubernetes
    Deploy,
}

pub fn run(_command: Command, _functions: &[&str]) -> Outcome {
    Err(Failure::new(Exit::BadInput, "`lsga deploy` is not built yet"))
}
