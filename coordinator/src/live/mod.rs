//! Drives the supervisor for real: for a local run, whose nodes are its children, or for a deployed one.

mod children;
mod console;
mod deployed;
mod directory;
mod driver;
mod line;
mod local;
mod resume;

pub use children::NodeCommand;
pub use console::{Console, RECOVERY_LOG_TARGET, Show};
pub use deployed::{COORDINATOR_FILE, CoordinatorFile, PLAN_FILE, Serve, serve};
pub use directory::{RunDirectory, open_ended_run, open_kept_trace, resume_command};
pub use line::LiveLine;
pub use local::{LocalRun, ResultWriter, describe, run_local};
pub use resume::{CaseFiles, FixedChoices, StoredRun};
