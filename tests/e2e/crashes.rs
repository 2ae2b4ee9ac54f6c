//! SIGKILL at any moment loses no token.

use rustix::process::Signal;

use crate::support::{Sandbox, is_alive, signal, wait_for, wait_until};

/// Half of the kills hit a run that is firing, and half one that is still recovering from the last.
fn kill_nodes_at_random(net: &str, flags: &str, kills: u64) -> serde_json::Value {
    let sandbox = Sandbox::new();
    let run = sandbox.start(&format!("run example:{net} {flags} --trace trace --json"));
    let mut rng = fastrand::Rng::with_seed(kills);
    for kill in 0..kills {
        if kill % 2 == 0 {
            sandbox.wait_for_firings(rng.u64(1..20));
        }
        let name = format!("n{}", rng.u8(..3));
        let victim = wait_for("the node", || run.nodes().get(&name).copied());
        signal(victim, Signal::KILL);
        wait_until("the node to die", || !is_alive(victim));
    }
    sandbox.wait_for_firings(50);
    let summary = run.interrupt().json();
    sandbox.assert_whole(&format!("configs/{net}.net"), "trace", &summary);
    assert_eq!(summary["restarts"], kills);
    summary
}

#[test]
fn a_ring_keeps_its_one_token_through_sixty_kills() {
    let summary = kill_nodes_at_random("ring", "", 60);
    assert_eq!(summary["marking"].as_object().unwrap().values().collect::<Vec<_>>(), [1]);
}

#[test]
fn a_replicated_long_m_keeps_its_tools_through_fifty_kills() {
    let summary = kill_nodes_at_random("kitchen", "--nodes 3 --fsync", 50);
    assert!(summary["protocol_steps"].as_u64() > summary["firings"].as_u64());
    assert_eq!(["oven", "hob", "mixer"].map(|tool| &summary["marking"][tool]), [1, 1, 1]);
}

#[test]
fn a_run_resumes_after_everything_was_killed_and_its_trace_comes_out_whole() {
    let sandbox = Sandbox::new();
    let mut earlier_lines = String::new();
    for arguments in ["example:kitchen --nodes 3 --trace trace", "", "configs/kitchen.net", "", ""] {
        let run = sandbox.start(&format!("run {arguments} --dir run"));
        sandbox.status_when("the start", |status| status["state"] == "running");
        sandbox.wait_for_firings(100);
        run.signal(Signal::KILL);
        run.wait();
        let trace = sandbox.read("trace");
        assert!(trace.starts_with(&earlier_lines), "a resumed run keeps the lines that it had written");
        earlier_lines = trace[..trace.rfind('\n').unwrap()].to_owned();
        sandbox.write("trace", &trace[..trace.len() - 7]);
    }
    let summary = sandbox.lsga("run --dir run --firings 50 --json").json();
    assert!(summary["firings"].as_u64() > Some(550));
    sandbox.assert_whole("configs/kitchen.net", "trace", &summary);
}

#[test]
fn a_finished_run_resumes_as_finished() {
    let sandbox = Sandbox::new();
    let first = sandbox.lsga("run example:order --dir run --json").json();
    let second = sandbox.lsga("run example:order --dir run --trace trace --json").json();
    assert_eq!(first["marking"], second["marking"]);
    sandbox.assert_whole("configs/order.net", "trace", &second);
}

#[test]
fn a_run_gives_up_on_a_node_that_keeps_dying() {
    let sandbox = Sandbox::new();
    sandbox.write("run.toml", "[actions.accept]\ncommand = ['sh', '-c', 'kill -9 $PPID']\n");
    sandbox.lsga("run example:order --config run.toml").fails(4, "keeps dying");
}
