//! Logs, on standard error. Logging never blocks.

use std::ffi::OsString;

use clap::ValueEnum;
use lsga_coordinator::live::RECOVERY_LOG_TARGET;
use lsga_node::shell::output::Stream;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Logging")]
pub struct LogArgs {
    /// error, warn, info, debug or trace [default: warn; info for a deployed node or coordinator]
    #[arg(long, global = true, env = "LSGA_LOG", value_name = "LEVEL", hide_env_values = true)]
    log: Option<Level>,
    /// How to write logs
    #[arg(
        long,
        global = true,
        env = "LSGA_LOG_FORMAT",
        value_enum,
        value_name = "FORMAT",
        default_value = "text",
        hide_env_values = true
    )]
    log_format: Format,
}

impl LogArgs {
    /// Sets up logging for this process. `usual` is the level if none was asked for.
    pub fn install(&self, usual: Level) {
        let level = self.log.unwrap_or(usual);
        // QUIC warns of each datagram that it cannot send, which in a partition is all of them.
        let filter = Targets::new()
            .with_default(level)
            .with_target(RECOVERY_LOG_TARGET, if level == Level::WARN { Level::INFO } else { level })
            .with_target("quinn", if level >= Level::DEBUG { level } else { Level::ERROR });
        let layer = tracing_subscriber::fmt::layer().with_writer(|| Stream::Stderr).with_target(false);
        let layer = if self.log_format == Format::Json {
            layer.json().flatten_event(true).boxed()
        } else {
            layer.boxed()
        };
        // A program that embeds lsga may have set up its own.
        _ = tracing_subscriber::registry().with(layer).with(filter).try_init();
    }

    /// The same choices, for a child process.
    pub fn arguments(&self) -> Vec<OsString> {
        let level = self.log.map(|level| format!("--log={level}"));
        let format = (self.log_format == Format::Json).then(|| "--log-format=json".to_owned());
        level.into_iter().chain(format).map(OsString::from).collect()
    }
}
