//! The run configuration, which binds labels to work. It is the only source of commands.

mod branches;
mod cases;
mod entry;
mod labels;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::Path;

use lsga_net::{InputError, Net, text};
use lsga_node::spec::{Actions, PostVersion, Work};
use lsga_planner::plan::{Plan, Restrictions};
use serde::Deserialize;
use toml::Spanned;

use crate::run::toml_file::Time;
use crate::run::{TomlFile, unknown};
use crate::wording::some_of;
pub use branches::{failure_branch, is_failure_branch};
pub use cases::case_net;
use entry::Entry;
pub use labels::{action_label, action_of, has_label, is_named, labels_of};
use labels::{bound_to, labels};

const VERSION: u32 = 2;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: Option<u32>,
    pace: Option<Time>,
    cases: Option<Spanned<cases::Table>>,
    #[serde(default)]
    actions: BTreeMap<Spanned<String>, Entry>,
}

impl File {
    /// The first key that version 1 did not have, and where it is.
    fn first_new_key(&self) -> Option<(&'static str, Range<usize>)> {
        let cases = self.cases.as_ref().map(|table| ("[cases]", table.span()));
        self.actions.values().flat_map(Entry::new_keys).chain(cases).min_by_key(|(_, span)| span.start)
    }
}

/// Reads a configuration for `net`, leaving its paths as they are written. Any action without work is
/// taken to be one that a Rust function may yet be bound to.
pub fn read(path: &Path, net: &Net) -> Result<Actions, InputError> {
    parse(&text::read_text(path)?, &path.display().to_string(), net)
}

/// Like [`read`], for a program that binds only the labels in `functions`.
pub fn read_to_run(path: &Path, net: &Net, functions: &[&str]) -> Result<Actions, InputError> {
    let source = TomlFile { name: &path.display().to_string(), text: &text::read_text(path)? };
    interpret(source, net, &|label| functions.contains(&label))
}

/// Like [`read`], for text that errors call `name`.
pub fn parse(text: &str, name: &str, net: &Net) -> Result<Actions, InputError> {
    interpret(TomlFile { name, text }, net, &|_| true)
}

fn interpret(
    source: TomlFile<'_>,
    net: &Net,
    is_bound: &dyn Fn(&str) -> bool,
) -> Result<Actions, InputError> {
    let file: File = source.parse(VERSION)?;
    let is_first_version = file.version < Some(2);
    if is_first_version && let Some((key, span)) = file.first_new_key() {
        return Err(source.error(span, format!("`{key}` needs `version = 2` at the top of the file")));
    }
    let post_version = if is_first_version { PostVersion::V1 } else { PostVersion::V2 };
    let pace = file.pace.map(|time| time.0).filter(|pace| !pace.is_zero());
    let mut actions = Actions { pace, ..Actions::default() };
    let mut case_net = None;
    if let Some(table) = &file.cases {
        actions.cases = Some(table.get_ref().settings(net, source)?);
        case_net = cases::case_net(&actions, net).map_err(|cause| source.error(table.span(), cause))?;
    }
    let labels = labels(net);
    for (label, entry) in &file.actions {
        check_label(label, &labels, source)?;
        actions.by_label.insert(label.get_ref().clone(), entry.action(label, post_version, source)?);
    }
    if let (Some(table), Some(case_net)) = (&file.cases, &case_net) {
        cases::check_times(&actions, net, case_net).map_err(|cause| source.error(table.span(), cause))?;
    }
    for (label, entry) in &file.actions {
        if let Some(guard) = &entry.when {
            let bound = bound_to(&actions, net, label.get_ref());
            let checked = cases::check_guard(guard.get_ref(), bound, net, case_net.as_ref());
            checked.map_err(|cause| source.error(guard.span(), cause))?;
        }
        let Some(branch) = &entry.on_failure else { continue };
        check_label(branch, &labels, source)?;
        let checked = branches::check(label.get_ref(), branch.get_ref(), &actions, net, is_bound);
        checked.map_err(|cause| source.error(branch.span(), cause))?;
    }
    Ok(actions)
}

fn check_label(
    label: &Spanned<String>,
    labels: &BTreeSet<&str>,
    source: TomlFile<'_>,
) -> Result<(), InputError> {
    if labels.contains(label.get_ref().as_str()) {
        return Ok(());
    }
    let cause = unknown("visible transition labelled", label.get_ref(), labels.iter().copied());
    Err(source.error(label.span(), cause))
}

/// What cases, timers and failure branches demand of a plan. Settings that [`case_net`] refuses count as no
/// cases, so ask that first about a setup from a file.
pub fn restrictions(actions: &Actions, net: &Net) -> Restrictions {
    let mut whole = BTreeSet::new();
    for id in net.transition_ids() {
        let action = action_of(actions, net.transition(id));
        if action.is_some_and(|action| action.after.is_some() || action.on_failure.is_some()) {
            whole.insert(id);
            whole.extend(failure_branch(actions, net, id));
        }
    }
    Restrictions { cases: case_net(actions, net).unwrap_or_default(), whole: whole.into_iter().collect() }
}

/// Tells the user where inhibitor and reset arcs overrule the configuration.
pub fn overruled(actions: &Actions, plan: &Plan) -> Option<String> {
    let is_exclusive = plan.exclusive_components();
    let mut labels = BTreeSet::new();
    for (transition, components) in plan.source.transitions.iter().zip(plan.components_firing()) {
        if action_of(actions, transition).is_some_and(|action| action.concurrency > 1)
            && components.iter().any(|component| is_exclusive[component.index()])
        {
            labels.extend(action_label(actions, transition));
        }
    }
    (!labels.is_empty()).then(|| {
        format!(
            "`concurrency` does not apply to {}: a component with an inhibitor or a reset arc runs one action at \
             a time",
            some_of(labels, 5)
        )
    })
}

/// Gives the labels that this program binds in Rust their functions, unless they have other work.
pub fn bind_functions(actions: &mut Actions, net: &Net, functions: &[&str]) {
    for label in labels(net).into_iter().filter(|label| functions.contains(label)) {
        actions.by_label.entry(label.to_owned()).or_default().work.get_or_insert(Work::Function);
    }
}

/// Makes paths absolute, so that a run resumes from any directory. Commands and workers run in `present`.
/// A relative program is looked for in `home` first, and a relative `directory` is always taken from there.
pub fn anchor(actions: &mut Actions, home: &Path, present: &Path) -> std::io::Result<()> {
    let here = std::env::current_dir()?;
    let home = here.join(home);
    let present = std::path::absolute(here.join(present))?;
    for action in actions.by_label.values_mut() {
        let Some(Work::Command { arguments, directory } | Work::Worker { arguments, directory, .. }) =
            &mut action.work
        else {
            continue;
        };
        *directory =
            Some(directory.as_ref().map_or_else(|| present.clone(), |directory| home.join(directory)));
        if let Some(program) = arguments.first_mut().filter(|program| program.contains('/'))
            && let Some(beside) = home.join(&program).to_str().filter(|path| Path::new(path).is_file())
        {
            *program = std::path::absolute(beside)?.to_string_lossy().into_owned();
        }
    }
    Ok(())
}
