//! Prices orders with a Rust function that reads each case's data and adds to it.
//!
//! `cargo run --example prices` runs the cases in `orders.jsonl`, and writes
//! `prices.jsonl`. The order for nothing takes the failure branch.

use std::error::Error;
use std::process::ExitCode;

use lsga::{App, Firing};
use serde::{Deserialize, Serialize};

#[derive(Deserialize)]
struct Order {
    quantity: u64,
    unit_cents: u64,
}

#[derive(Serialize)]
struct Price {
    total_cents: u64,
    invoice: String,
}

async fn price(firing: Firing, order: Order) -> Result<Price, Box<dyn Error + Send + Sync>> {
    if order.quantity == 0 {
        return Err("the order is empty".into());
    }
    let total_cents = order.quantity.checked_mul(order.unit_cents).ok_or("the total is too large")?;
    Ok(Price { total_cents, invoice: format!("invoice-{}", firing.case.unwrap_or_default()) })
}

fn main() -> ExitCode {
    let file = |name: &str| format!("{}/examples/prices/{name}", env!("CARGO_MANIFEST_DIR"));
    App::new().action_with_data("price", price).main_or([
        "run",
        &file("prices.net"),
        "--config",
        &file("run.toml"),
        "--cases",
        &file("orders.jsonl"),
        "--key",
        "order",
        "--results",
        "prices.jsonl",
    ])
}
