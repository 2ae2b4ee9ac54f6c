//! Which lines of a trace are shown.

use wildmatch::WildMatch;

use super::record::Record;

/// Picks cases by key. `*` and `?` are wildcards, and also match themselves, so every key finds its case.
#[derive(Debug)]
pub(crate) struct CasePattern(WildMatch);

impl CasePattern {
    pub fn new(pattern: &str) -> Self {
        Self(WildMatch::new(pattern))
    }

    pub fn matches(&self, key: &str) -> bool {
        self.0.matches(key)
    }
}

/// Which lines are shown, by wildcard patterns.
#[derive(Debug)]
pub struct Filter {
    labels: Vec<WildMatch>,
    nodes: Vec<WildMatch>,
    cases: Vec<CasePattern>,
    pub(super) with_protocol: bool,
}

impl Filter {
    /// No patterns let everything pass.
    pub fn new(labels: &[String], nodes: &[String], cases: &[String], with_protocol: bool) -> Self {
        let compile = |patterns: &[String]| patterns.iter().map(|pattern| WildMatch::new(pattern)).collect();
        let cases = cases.iter().map(|pattern| CasePattern::new(pattern)).collect();
        Self { labels: compile(labels), nodes: compile(nodes), cases, with_protocol }
    }

    pub(super) fn shows(&self, record: &Record) -> bool {
        let passes = |patterns: &[WildMatch], text| {
            patterns.is_empty() || patterns.iter().any(|pattern| pattern.matches(text))
        };
        let is_wanted = |key| self.cases.iter().any(|pattern| pattern.matches(key));
        (self.with_protocol || !record.protocol)
            && [record.label(), without_colour(record.label()), record.transition()]
                .into_iter()
                .any(|name| passes(&self.labels, name))
            && passes(&self.nodes, &record.node)
            && (self.cases.is_empty() || record.case().is_some_and(is_wanted))
    }
}

/// `eat` for `eat(3)`. A trace is read without its net, so only the name can tell.
fn without_colour(label: &str) -> &str {
    label.strip_suffix(')').and_then(|rest| rest.split_once('(')).map_or(label, |(shared, _)| shared)
}
