//! Real nets, against their published figures.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use lsga_net::{Net, format};
use lsga_planner::analysis::{Answer, Method, Need, check_with, survey};
use lsga_planner::cluster::Clusters;
use lsga_planner::explore::explore;

use crate::brute_force::assert_witnesses_hold;
use crate::{ample, checked};

type Row = HashMap<String, String>;

/// The contest nets that a table has a row for, where `column` is filled in.
fn contest_nets(table: &str, column: &str) -> Vec<(Net, Row)> {
    let beside_repository = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared");
    let corpus = std::env::var_os("LSGA_SHARED").map_or_else(beside_repository, PathBuf::from).join("corpus");
    let text = std::fs::read_to_string(corpus.join(table)).unwrap();
    let mut lines = text.lines().map(|line| line.split('\t').map(String::from));
    let header: Vec<_> = lines.next().unwrap().collect();
    let rows = lines.map(|cells| header.iter().cloned().zip(cells).collect::<Row>());
    let rows = rows.filter(|row| {
        row["file"].starts_with("mcc/") && row["file"].contains("-PT-") && !row[column].is_empty()
    });
    let nets: Vec<_> =
        rows.map(|row| (format::read_file(&corpus.join(&row["file"]), None).unwrap().net, row)).collect();
    assert!(nets.len() >= 39, "only {} nets", nets.len());
    nets
}

fn assert_fields(json: &serde_json::Value, row: &Row, fields: &[&str]) {
    for &field in fields {
        assert_eq!(json[field].to_string().trim_matches('"'), row[field], "{field} of {}", row["file"]);
    }
}

const ANSWERS: &[&str] = &["verdict", "distributed", "structural_conflict", "pure_m", "clusters"];

#[test]
#[ignore = "needs the shared corpus"]
fn check_gives_every_answer() {
    for (net, row) in contest_nets("answers.tsv", "verdict") {
        assert_fields(&checked(&net).to_json(&net), &row, ANSWERS);
    }
}

#[test]
#[ignore = "needs the shared corpus"]
fn without_enumeration_check_gives_nearly_every_answer_and_no_wrong_one() {
    let mut undecided = Vec::new();
    for (net, row) in contest_nets("answers.tsv", "verdict") {
        let report = check_with(&net, &Method::ALL[1..], &mut ample().with_work(60_000_000));
        assert_witnesses_hold(&net, &report);
        let json = report.to_json(&net);
        let (open, decided): (Vec<_>, Vec<_>) =
            ANSWERS.iter().partition(|&&f| json[f].is_null() || json[f] == "unknown");
        assert_fields(&json, &row, &decided);
        undecided.extend((!open.is_empty()).then_some(net.name));
    }
    // These two have few markings but need many separate proofs, so they are left to enumeration.
    undecided.retain(|name| !name.starts_with("DNAwalker") && !name.starts_with("PhilosophersDyn"));
    assert!(undecided.is_empty(), "{undecided:?}");
}

#[test]
#[ignore = "needs the shared corpus"]
fn one_safety_is_as_published() {
    for (net, row) in contest_nets("expected.tsv", "states") {
        let published = row["note"].split("; ").find_map(|note| note.strip_prefix("one_safe="));
        assert_eq!(checked(&net).one_safe, Some(published.unwrap().parse().unwrap()), "{}", row["file"]);
    }
}

#[test]
#[ignore = "needs the shared corpus"]
fn a_survey_settles_every_plan() {
    for (net, row) in contest_nets("expected.tsv", "states") {
        let all = survey(&net, &Clusters::of(&net), Need::Auto);
        for facts in all {
            let bars = [facts.shared_concurrent.decided(), facts.pure_m.decided()];
            let is_settled = match facts.visibly_concurrent {
                Answer::Yes(_) => bars.contains(&Some(true)) || !bars.contains(&None),
                answer => answer == Answer::No,
            };
            assert!(is_settled, "{}", row["file"]);
        }
    }
}

#[test]
#[ignore = "needs the shared corpus"]
fn explore_gives_every_published_figure() {
    for (net, row) in contest_nets("expected.tsv", "states") {
        let json = explore(&net, &mut ample()).to_json(&net);
        if row["states"] == "inf" {
            assert_eq!(json["bounded"], false, "{}", row["file"]);
            continue;
        }
        assert_fields(&json, &row, &["states", "edges", "deadlock"]);
        for (note, field) in [("max_place", "max_place_tokens"), ("max_marking", "max_marking_tokens")] {
            assert!(
                row["note"].split("; ").any(|n| n == format!("{note}={}", json[field])),
                "{note} of {}",
                row["file"]
            );
        }
    }
}
