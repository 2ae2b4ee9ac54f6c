//! Real nets run, and an independent judge accepts what comes out.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::support::{Ended, LSGA, Sandbox, files_in, shared};

fn run(sandbox: &Sandbox, command: &str, net: &Path, flags: &str) -> Value {
    let mut lsga = sandbox.command(LSGA);
    lsga.arg(command).arg(net).args(flags.split_whitespace()).args(["--trace", "trace", "--json"]);
    eprintln!("{lsga:?}");
    sandbox.spawn(&mut lsga).wait().json()
}

fn standard_nets() -> Vec<PathBuf> {
    let nets =
        ["corpus/mcc", "nets"].into_iter().flat_map(|folder| files_in(&shared().join(folder)).into_keys());
    let nets: Vec<PathBuf> = nets.filter(|path| !path.to_string_lossy().contains("-COL-")).collect();
    assert!(nets.len() >= 55);
    nets
}

#[test]
#[ignore = "needs the shared corpus, and Python for its judge"]
fn every_contest_and_paper_net_runs_on_three_nodes() {
    let sandbox = Sandbox::new();
    for net in standard_nets() {
        let summary = run(&sandbox, "run", &net, "--nodes 3 --firings 500");
        sandbox.judge(&net, "trace", &summary);
        assert!(summary["exact"].is_boolean(), "the analysis decides {net:?}");
    }
}

#[test]
#[ignore = "needs the shared corpus, and Python for its judge"]
fn every_contest_and_paper_net_survives_simulated_chaos() {
    let sandbox = Sandbox::new();
    for (seed, net) in standard_nets().iter().enumerate() {
        let strategy = ["auto", "prechoice"][seed % 2];
        let summary = run(
            &sandbox,
            "simulate",
            net,
            &format!("--nodes 4 --firings 200 --chaos --seed {seed} --strategy {strategy}"),
        );
        sandbox.judge(net, "trace", &summary);
    }
}

#[test]
#[ignore = "needs the shared corpus, and Python for its judge"]
fn each_component_can_be_a_process_of_its_own() {
    let sandbox = Sandbox::new();
    for (net, processes) in [("corpus/mcc/AutoFlight-PT-02a.pnml", 29), ("nets/long-m-cyclic.pnml", 55)] {
        let summary = run(&sandbox, "run", &shared().join(net), "--firings 100");
        sandbox.judge(&shared().join(net), "trace", &summary);
        assert_eq!([&summary["nodes"], &summary["components"]], [processes; 2]);
    }
}

#[test]
#[ignore = "needs the shared corpus"]
fn every_editors_file_runs_or_is_refused() {
    let sandbox = Sandbox::new();
    let corpus = shared().join("corpus");
    let table = std::fs::read_to_string(corpus.join("expected.tsv")).unwrap();
    let rows: Vec<&str> = table.lines().filter(|row| row.starts_with("editors/")).collect();
    assert!(rows.len() >= 33);
    for row in rows {
        let net = corpus.join(row.split('\t').next().unwrap());
        if row.contains("priorities: outside")
            || row.starts_with("editors/snoopy")
            || row.starts_with("editors/renew")
        {
            sandbox.spawn(sandbox.command(LSGA).arg("run").arg(&net)).wait().fails(2, net.to_str().unwrap());
        } else {
            let summary = run(&sandbox, "run", &net, "--nodes 3 --firings 200");
            sandbox.assert_whole(net.to_str().unwrap(), "trace", &summary);
        }
    }
}

/// The nets with colours, inhibitor or reset arcs, or in a less common format, each with its states and edges.
fn further_nets() -> Vec<(PathBuf, Option<[u64; 2]>)> {
    let folder = shared().join("corpus/more");
    let table = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    let mut nets = vec![(shared().join("corpus/mcc/Philosophers-COL-000005.pnml"), Some([243, 945]))];
    for row in table.lines().skip(1) {
        let cells: Vec<&str> = row.split('\t').collect();
        let figures = cells[6].parse().ok().map(|states| [states, cells[7].parse().unwrap()]);
        nets.push((folder.join(cells[0]), figures));
    }
    assert!(nets.len() >= 35);
    nets
}

#[test]
#[ignore = "needs the shared corpus"]
fn further_nets_have_their_states_and_edges() {
    let sandbox = Sandbox::new();
    for (net, figures) in further_nets() {
        let Some(figures) = figures else { continue };
        let answer = Ended::of(sandbox.command(LSGA).arg("explore").arg(&net).arg("--json")).json();
        assert_eq!([&answer["states"], &answer["edges"]], figures, "{net:?}");
    }
}

#[test]
#[ignore = "needs the shared corpus"]
fn further_nets_run_on_three_nodes() {
    let sandbox = Sandbox::new();
    for (net, _) in further_nets() {
        let summary = run(&sandbox, "run", &net, "--nodes 3 --firings 100");
        sandbox.assert_whole(net.to_str().unwrap(), "trace", &summary);
    }
}

#[test]
#[ignore = "needs the shared corpus, and Python with pm4py"]
fn an_editors_net_runs_a_thousand_cases_whose_log_fits_it() {
    for net in ["prom/running-example.pnml", "woped/LoanApplication.pnml"] {
        let sandbox = Sandbox::new();
        let net = shared().join("corpus/editors").join(net);
        sandbox.write("run.toml", "version = 2\n[cases]\n");
        sandbox.write("cases.jsonl", &"{}\n".repeat(1000));
        let flags = "--nodes 3 --config run.toml --cases cases.jsonl --results results";
        let summary = run(&sandbox, "run", &net, flags);
        assert_eq!(summary["cases"]["done"], 1000);
        let mut judge = sandbox.command("python3");
        judge.arg(shared().join("judge/judge")).arg("cases").arg(&net).args(["trace", "-", "results"]);
        assert!(Ended::of(&mut judge).ok().stdout.starts_with("1000 cases, all legal"));

        let mut export = sandbox.command(LSGA);
        export.args(["trace", "trace", "--config", "run.toml", "-o", "log.xes", "--against"]).arg(&net);
        Ended::of(&mut export).ok();
        let end = summary["marking"].as_object().unwrap().keys().next().unwrap();
        let visible = sandbox.lines("trace").iter().filter(|line| line["silent"] != true).count();
        assert_eq!(
            sandbox.python("fit_log.py", &[net.to_str().unwrap(), "log.xes", end]).json(),
            json!({"traces": 1000, "events": visible, "fits": true})
        );
    }
}
