//! `baselines NAME ARGUMENT SECONDS` prints hops or firings a second.

mod engines;
mod nats;
mod quic;

use std::error::Error;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

type Outcome<T> = Result<T, Box<dyn Error>>;

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [name, argument, rest] = arguments.as_slice() else {
        return Err("usage: baselines NAME ARGUMENT SECONDS".into());
    };
    let time = || rest.parse().map(Duration::from_secs_f64);
    let rate = match name.as_str() {
        "pns" => engines::pns(argument.parse()?, time()?)?,
        "libpetri" => engines::libpetri(argument.parse()?, time()?)?,
        "nats" => nats::ping(argument, time()?)?,
        "nats-echo" => return nats::echo(argument),
        "quinn" => quic::ping(time()?)?,
        "quinn-echo" => return quic::echo(argument, rest),
        _ => return Err(format!("there is no baseline {name}").into()),
    };
    println!("{rate}");
    Ok(())
}

/// Repeats `round`, which makes `per_round` hops or firings.
fn rate(time: Duration, per_round: u64, mut round: impl FnMut() -> Outcome<()>) -> Outcome<f64> {
    let (began, mut count) = (Instant::now(), 0);
    while began.elapsed() < time {
        round()?;
        count += per_round;
    }
    Ok(count as f64 / began.elapsed().as_secs_f64())
}

/// The other process of a ping-pong.
struct Partner(Child);

impl Partner {
    fn start(arguments: [&str; 3]) -> Outcome<Self> {
        Ok(Self(
            Command::new(std::env::current_exe()?)
                .args(arguments)
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()?,
        ))
    }
}

impl Drop for Partner {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}
