//! Runs a Petri net as a distributed system.
//!
//! This library is the `lsga` command, with room for your own async functions as the actions of a net:
//!
//! ```no_run
//! fn main() -> std::process::ExitCode {
//!     lsga::App::new()
//!         .action("pack", |firing: lsga::Firing| async move {
//!             eprintln!("packing on {}, under the key {}", firing.node, firing.key);
//!             Ok(())
//!         })
//!         .main()
//! }
//! ```
//!
//! In a run with cases, [`App::action_with_data`] gives a function its case's data, and takes new fields back.
//!
//! Such a program has all of `lsga`'s commands. Its `run` starts the same program for each node, and it
//! can be the node binary of a deployed cluster.

mod app;
mod cli;

pub use app::App;
pub use lsga_node::shell::{ActionResult, Firing};
