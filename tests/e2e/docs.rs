//! The links within the manual. Those to other sites are not followed.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Sandbox, files_in, repository};

fn is_page(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "md")
}

/// The lines outside fenced code.
fn prose(page: &Path) -> Vec<String> {
    let mut lines = Vec::new();
    let mut is_code = false;
    for line in fs::read_to_string(page).unwrap().lines() {
        if line.trim_start().starts_with("```") {
            is_code = !is_code;
        } else if !is_code {
            lines.push(line.to_owned());
        }
    }
    lines
}

/// As GitHub makes them from the headings.
fn anchors(page: &Path) -> BTreeSet<String> {
    let mut anchors = BTreeSet::new();
    for line in prose(page).iter().filter(|line| line.starts_with('#')) {
        let heading = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        let plain: String = heading.chars().filter(|&c| c.is_alphanumeric() || "-_".contains(c)).collect();
        let mut anchor = plain.clone();
        let mut repeats = 0;
        while !anchors.insert(anchor) {
            repeats += 1;
            anchor = format!("{plain}-{repeats}");
        }
    }
    anchors
}

fn links(page: &Path) -> Vec<String> {
    let mut links = Vec::new();
    for line in prose(page) {
        let outside_code: String = line.split('`').step_by(2).collect();
        let targets = outside_code.split("](").skip(1).filter_map(|rest| rest.split([')', ' ']).next());
        links.extend(targets.filter(|target| !target.contains("://")).map(str::to_owned));
    }
    links
}

fn broken_links(page: &Path) -> Vec<String> {
    let is_broken = |link: &String| {
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let target = if file.is_empty() { page.to_owned() } else { page.parent().unwrap().join(file) };
        let needs_heading = is_page(&target) && !anchor.is_empty();
        !target.exists() || (needs_heading && !anchors(&target).contains(anchor))
    };
    links(page).into_iter().filter(is_broken).collect()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let at_root = fs::read_dir(repository()).unwrap().map(|entry| entry.unwrap().path());
    let in_docs = files_in(&repository().join("docs")).into_keys();
    let pages: Vec<PathBuf> = at_root.chain(in_docs).filter(|path| is_page(path)).collect();
    assert!(pages.iter().flat_map(|page| links(page)).count() > 20);
    let mut broken = Vec::new();
    for page in &pages {
        broken.extend(broken_links(page).iter().map(|link| format!("{}: {link}", page.display())));
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn a_missing_file_or_heading_is_found() {
    let sandbox = Sandbox::new();
    sandbox.write("b.md", "# `lsga run`, again\n# `lsga run`, again\n```\n# code\n```\n");
    sandbox.write("a.md", "[x](b.md#lsga-run-again-1) [`x`](b.md#code) [x](c.md) [x](#here) `[x](d.md)`\n");
    assert_eq!(broken_links(&sandbox.path("a.md")), ["b.md#code", "c.md", "#here"]);
}
