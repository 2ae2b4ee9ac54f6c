//! Real files from other editors give their published figures, or are refused by name.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use lsga_net::format::{Format, read_file};
use lsga_net::{Net, Transition};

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
            transition.resets.iter().for_each(|place| next[place.index()] = 0);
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

/// The words of which a refusal must have one, if the file is not a net that is read.
fn reasons_to_refuse(file: &str, note: &str) -> Vec<&'static str> {
    let natives = [("renew/", "Renew"), ("snoopy/", "Snoopy")];
    if let Some((_, tool)) =
        natives.into_iter().find(|(folder, _)| file.contains(folder) && note.contains("native"))
    {
        return vec![tool];
    }
    if note.contains("outside P/T") && note.contains("priorit") { vec!["priorit"] } else { Vec::new() }
}

#[test]
#[ignore = "needs the shared corpus"]
fn every_file_gives_its_figures_or_is_refused_by_name() {
    let [searched, refused] = check_table(&folder());
    assert!(searched > 0 && refused > 0);
}

#[test]
#[ignore = "needs the shared corpus"]
fn drawings_modules_and_nets_with_colours_or_special_arcs_give_their_figures() {
    let [searched, refused] = check_table(&folder().join("more"));
    assert!(searched >= 30 && refused == 0);
}

/// Returns how many nets were searched, and how many refused.
fn check_table(folder: &Path) -> [usize; 2] {
    let table = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    let (header, rows) = table.split_once('\n').unwrap();
    let mut searched = 0;
    let mut refused = 0;
    for row in rows.lines() {
        let row: HashMap<_, _> = header.split('\t').zip(row.split('\t')).collect();
        let cell = |column: &str| row.get(column).copied().unwrap_or_default();
        let file = cell("file");
        let result = read_file(&folder.join(file), None);
        let reasons = reasons_to_refuse(file, cell("note"));
        if !reasons.is_empty() {
            let error = result.expect_err(file);
            assert!(error.line.is_some() && reasons.iter().any(|word| error.cause.contains(word)), "{error}");
            refused += 1;
            continue;
        }
        let net = result.unwrap().net;
        let total =
            |count: fn(&Transition) -> usize| net.transitions.iter().map(count).sum::<usize>().to_string();
        let mut figures = vec![("tokens", net.initial_marking().iter().sum::<u64>().to_string())];
        // The table counts a coloured net's nodes before they are unfolded.
        if !cell("note").contains("coloured") {
            figures.extend([
                ("places", net.places.len().to_string()),
                ("transitions", net.transitions.len().to_string()),
                ("arcs", net.arc_count().to_string()),
                ("silent", total(|t| t.label.is_none().into())),
                ("inhibitor", total(|t| t.inhibitors.len())),
                ("reset", total(|t| t.resets.len())),
            ]);
        }
        if cell("states").parse().is_ok_and(|states: u64| states <= MAX_STATES) {
            figures.extend(["states", "edges", "deadlock"].into_iter().zip(search(&net)));
            searched += 1;
        }
        for (column, figure) in figures.into_iter().filter(|(column, _)| !cell(column).is_empty()) {
            assert_eq!(figure, cell(column), "{column} of {file}");
        }
        if Format::Tina.check(&net).is_ok() {
            assert!(outline(&crate::net(written(&net, Format::Tina).0)) == outline(&net), "{file}");
        }
    }
    [searched, refused]
}
