//! Binds two labels of the order net to async Rust functions.
//!
//! `cargo run --example receipts` runs the net. The program takes every `lsga` command too, so
//! `cargo run --example receipts -- deploy example:order --topology ...` makes it a cluster's node binary.

use std::process::ExitCode;
use std::time::Duration;

use lsga::{ActionResult, App, Firing};

async fn pack(firing: Firing) -> ActionResult {
    tokio::time::sleep(Duration::from_millis(200)).await;
    println!("packed on {}", firing.node);
    Ok(())
}

/// A crash can make this run twice. Naming the receipt by the key leaves one receipt all the same.
async fn bill(firing: Firing) -> ActionResult {
    let receipt = std::env::temp_dir().join(format!("receipt-{}.txt", firing.key));
    let path = receipt.clone();
    tokio::task::spawn_blocking(move || std::fs::write(path, "one order, paid\n")).await??;
    println!("billed on {}: {}", firing.node, receipt.display());
    Ok(())
}

fn main() -> ExitCode {
    App::new().action("pack", pack).action("bill", bill).main_or(["run", "example:order"])
}
