//! The three steps of the benchmark's `cases` part, as Rust functions. Each only notes that it ran.

use std::process::ExitCode;

use lsga::App;
use serde::de::IgnoredAny;
use serde_json::json;

fn main() -> ExitCode {
    App::new()
        .action_with_data("a", |_, _: IgnoredAny| async { Ok(json!({ "a": 1 })) })
        .action_with_data("b", |_, _: IgnoredAny| async { Ok(json!({ "b": 1 })) })
        .action_with_data("c", |_, _: IgnoredAny| async { Ok(json!({ "c": 1 })) })
        .main()
}
