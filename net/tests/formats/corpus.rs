//! Real files from other editors give their published figures, or are refused by name.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use lsga_net::Net;
use lsga_net::format::{Format, read_file};

use crate::{outline, written};

/// Larger state spaces would show no more about the readers, and are the explorer's to test.
const MAX_STATES: u64 = 100_000;

pub fn folder() -> PathBuf {
    let beside = || PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../shared");
    std::env::var_os("LSGA_SHARED").map_or_else(beside, PathBuf::from).join("corpus")
}

/// States, edges and deadlock, by a search that shares nothing with the planner's.
fn search(net: &Net) -> [String; 3] {
    let mut seen = HashSet::from([net.initial_marking()]);
    let mut waiting = vec![net.initial_marking()];
    let mut edges = 0;
    let mut deadlock = false;
    while let Some(marking) = waiting.pop() {
        assert!(seen.len() as u64 <= MAX_STATES, "{} has too many states", net.name);
        let edges_before = edges;
        for transition in net.transitions.iter().filter(|transition| transition.is_enabled(&marking)) {
            let mut next = marking.clone();
            transition.pre.iter().for_each(|&(place, weight)| next[place.index()] -= weight);
            transition.post.iter().for_each(|&(place, weight)| next[place.index()] += weight);
            edges += 1;
            if !seen.contains(&next) {
                seen.insert(next.clone());
                waiting.push(next);
            }
        }
        deadlock |= edges == edges_before;
    }
    [seen.len().to_string(), edges.to_string(), deadlock.to_string()]
}

/// The words of which a refusal must have one, if the file is not a P/T net in a format that is read.
fn reasons_to_refuse(file: &str, note: &str) -> Vec<&'static str> {
    let natives = [("renew/", "Renew"), ("snoopy/", "Snoopy")];
    if let Some((_, tool)) =
        natives.into_iter().find(|(folder, _)| file.contains(folder) && note.contains("native"))
    {
        return vec![tool];
    }
    let is_outside = note.contains("outside P/T") || note.contains("coloured");
    ["inhibitor", "reset", "priorit", "coloured"]
        .into_iter()
        .filter(|word| is_outside && note.contains(word))
        .collect()
}

#[test]
#[ignore = "needs the shared corpus"]
fn every_file_gives_its_figures_or_is_refused_by_name() {
    let table = std::fs::read_to_string(folder().join("expected.tsv")).unwrap();
    let (header, rows) = table.split_once('\n').unwrap();
    let mut read = 0;
    let mut searched = 0;
    let mut refused = 0;
    for row in rows.lines() {
        let row: HashMap<_, _> = header.split('\t').zip(row.split('\t')).collect();
        let file = row["file"];
        let result = read_file(&folder().join(file), None);
        let reasons = reasons_to_refuse(file, row["note"]);
        if !reasons.is_empty() {
            let error = result.expect_err(file);
            assert!(error.line.is_some() && reasons.iter().any(|word| error.cause.contains(word)), "{error}");
            refused += 1;
            continue;
        }
        let net = result.unwrap().net;
        let mut figures = vec![
            ("places", net.places.len().to_string()),
            ("transitions", net.transitions.len().to_string()),
            ("arcs", net.arc_count().to_string()),
            ("tokens", net.initial_marking().iter().sum::<u64>().to_string()),
            ("silent", net.transitions.iter().filter(|t| t.label.is_none()).count().to_string()),
        ];
        if row["states"].parse().is_ok_and(|states: u64| states <= MAX_STATES) {
            figures.extend(["states", "edges", "deadlock"].into_iter().zip(search(&net)));
            searched += 1;
        }
        for (column, figure) in figures.into_iter().filter(|(column, _)| !row[column].is_empty()) {
            assert_eq!(figure, row[column], "{column} of {file}");
        }
        assert!(outline(&crate::net(written(&net, Format::Tina).0)) == outline(&net), "{file}");
        read += 1;
    }
    println!("{read} read, {searched} of them searched, {refused} refused");
    assert!(searched > 0 && refused > 0);
}
