//! What may change when a local run is resumed, and what may not.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::time::Duration;

use lsga_net::{Net, text};
use lsga_node::journal::FileDisk;
use lsga_node::shell::JOURNAL_FILE;
use lsga_node::spec::Actions;
use lsga_node::{NodeError, labels_with_held_work};
use lsga_planner::plan::{Strategy, net_digest};

use serde::{Deserialize, Serialize};

use super::directory::RunDirectory;
use crate::RunError;
use crate::run::{Check, Keep, Layout, Overrides, Setup, config};

/// An earlier run, as its directory has it.
#[derive(Debug)]
pub struct StoredRun {
    /// Its id.
    pub run: String,
    /// Its plan and setup.
    pub layout: Layout,
    /// The file of `--trace`, which a resumed run goes on with.
    pub trace_file: Option<PathBuf>,
    /// The files of its cases, which a resumed run goes on with.
    pub case_files: CaseFiles,
}

/// Where a local run's cases come from, and where their results go.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CaseFiles {
    /// The file of `--cases`.
    pub cases: Option<PathBuf>,
    /// The field of `--key`.
    pub key: Option<String>,
    /// The file of `--results`.
    pub results: Option<PathBuf>,
}

impl CaseFiles {
    /// These, with the `stored` ones in place of those that are absent. The key goes with its file.
    pub fn or(self, stored: Self) -> Self {
        let results = self.results.or(stored.results);
        match self.cases {
            Some(_) => Self { results, ..self },
            None => Self { results, ..stored },
        }
    }

    /// Those that a later invocation can find again, from any directory. A pipe is none of them.
    pub(super) fn lasting(&self) -> Self {
        let lasting = |path: &Option<PathBuf>| {
            let path = path.as_ref().filter(|&path| path != Path::new("-") && !path.starts_with("/dev"))?;
            let is_special = path.metadata().is_ok_and(|file| !file.is_file());
            if is_special { None } else { std::path::absolute(path).ok() }
        };
        Self { cases: lasting(&self.cases), key: self.key.clone(), results: lasting(&self.results) }
    }
}

/// What is fixed when a run is created, as far as a command line names it.
#[derive(Debug)]
pub struct FixedChoices<'a> {
    /// The net.
    pub net: Option<&'a Net>,
    /// What the net's times are read with. Beside a net, its absence counts too.
    pub time_unit: Option<Duration>,
    /// How it is planned.
    pub strategy: Option<Strategy>,
    /// The most processes that it may use.
    pub most_nodes: Option<usize>,
    /// How much of its trace it keeps.
    pub keep: Option<Keep>,
    /// What it checks.
    pub check: Option<Check>,
    /// How many shards its nodes have.
    pub shards: Option<u32>,
    /// The digest of the import that it goes on from.
    pub origin: Option<&'a str>,
}

impl StoredRun {
    /// The layout with which the run goes on. Changes nothing on the disk, so a refusal loses nothing.
    ///
    /// Held actions may lose their work only if their labels are in `skip_held`.
    pub fn resume(
        &self,
        directory: &RunDirectory,
        fixed: &FixedChoices<'_>,
        overrides: &Overrides<'_>,
        skip_held: &[String],
    ) -> Result<Layout, RunError> {
        self.check_fixed(fixed, directory.path())?;
        let Layout { plan, setup, .. } = &self.layout;
        let actions = overrides.actions(&plan.source, setup.actions.clone())?;
        let shared = |actions: &Actions| actions.cases.as_ref().map(|cases| cases.shared.clone());
        if shared(&actions) != shared(&setup.actions) {
            let what = match shared(&setup.actions) {
                Some(places) => format!("with cases, and the shared places {places:?}"),
                None => "without cases".into(),
            };
            return Err(holds_another(directory.path(), &what));
        }
        plan.check_restrictions(&config::restrictions(&actions, &plan.source)).map_err(|error| {
            RunError::Usage(format!("the stored plan does not fit this configuration: {error}"))
        })?;
        self.check_held_work(directory, &actions, skip_held)?;
        overrides.lay_out(plan.clone(), Setup { actions, ..setup.clone() })
    }

    fn check_fixed(&self, fixed: &FixedChoices<'_>, directory: &Path) -> Result<(), RunError> {
        let Layout { plan, setup, .. } = &self.layout;
        let shards = setup.shards.values().copied().max().unwrap_or(1);
        let what = if fixed.origin.is_some() && fixed.origin != setup.origin.as_deref() {
            "that did not begin with this --from".into()
        } else if (fixed.net.is_some() || fixed.time_unit.is_some()) && fixed.time_unit != setup.time_unit {
            match setup.time_unit {
                Some(unit) => format!("with --time-unit {}", humantime::format_duration(unit)),
                None => "without --time-unit".into(),
            }
        } else if fixed.net.is_some_and(|net| !self.is_of(net)) {
            format!("of another net, {}", text::printable(&plan.source.name))
        } else if fixed.strategy.is_some_and(|strategy| strategy != plan.strategy) {
            format!("with another plan, by the strategy {}", plan.strategy)
        } else if fixed.most_nodes.is_some_and(|most| most < setup.unsharded_nodes()) {
            format!("on {} nodes", setup.unsharded_nodes())
        } else if fixed.keep.is_some_and(|keep| keep != setup.keep) {
            format!("with --keep-trace {}", setup.keep)
        } else if fixed.check.is_some_and(|check| check != setup.check) {
            "with another --check".into()
        } else if fixed.shards.is_some_and(|count| count != shards) {
            format!("with --shards {shards}, which only `lsga export` and --from can change")
        } else {
            return Ok(());
        };
        Err(holds_another(directory, &what))
    }

    fn is_of(&self, net: &Net) -> bool {
        let Layout { plan, setup, .. } = &self.layout;
        let mut net = Cow::Borrowed(net);
        if setup.origin.is_some() {
            // The import has replaced the initial marking.
            for (place, stored) in net.to_mut().places.iter_mut().zip(&plan.source.places) {
                place.tokens = stored.tokens;
            }
        }
        net_digest(&net) == net_digest(&plan.source)
    }

    /// Each node would refuse too, but only after the new actions had replaced the stored ones.
    fn check_held_work(
        &self,
        directory: &RunDirectory,
        actions: &Actions,
        skip_held: &[String],
    ) -> Result<(), RunError> {
        let stored = &self.layout.setup.actions;
        let is_dropped = |label: &String| !actions.has_work(label) && !skip_held.contains(label);
        if !stored.by_label.keys().any(|label| stored.has_work(label) && is_dropped(label)) {
            return Ok(());
        }
        for spec in self.layout.specs(true) {
            let journal = FileDisk::new(directory.node(&spec.name).join(JOURNAL_FILE));
            let held = labels_with_held_work(&spec, &self.run, journal)
                .map_err(|error| RunError::Failed(error.to_string()))?;
            if let Some(label) = held.into_iter().find(is_dropped) {
                return Err(RunError::Usage(NodeError::DroppedWork(label).to_string()));
            }
        }
        Ok(())
    }
}

fn holds_another(directory: &Path, what: &str) -> RunError {
    RunError::Usage(format!(
        "{} holds a run {what}. Resume it as it is, or use a new directory",
        directory.display()
    ))
}
