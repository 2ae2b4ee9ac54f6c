//! The directory of a run: its plan and setup, each member's journal, and the kept trace.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use lsga_net::{InputError, text};
use lsga_node::handover::NodeExport;
use lsga_node::journal::{DirectoryLock, FileDisk, JournalError, replace_file};
use lsga_node::shell::{JOURNAL_FILE, read_versioned, system_time};
use lsga_planner::plan::Plan;
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::resume::{CaseFiles, StoredRun};
use crate::RunError;
use crate::handover::{self, ExportFile};
use crate::run::{Keep, Layout, Setup};
use crate::supervisor::{CaseDatabase, Rules, Supervisor};
use crate::trace::TraceStore;

const VERSION: u32 = 2;
const RUN_FILE: &str = "run.json";
const PLAN_FILE: &str = "run-plan.json";
const NODES: &str = "nodes";
const COORDINATOR: &str = "coordinator";
const CASES: &str = "cases.sqlite";
const TRACE: &str = "kept-trace";

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct RunFile {
    version: u32,
    run: String,
    /// The digest of the plan and its placement.
    plan: String,
    trace_file: Option<PathBuf>,
    #[serde(default)]
    case_files: CaseFiles,
    setup: Setup,
}

/// Locked for as long as it lives.
#[derive(Debug)]
pub struct RunDirectory {
    path: PathBuf,
    _lock: DirectoryLock,
    temporary: Option<TempDir>,
}

impl RunDirectory {
    /// Without a path, it is a temporary one, which goes when it is dropped.
    pub fn open(path: Option<&Path>) -> Result<Self, RunError> {
        let (path, temporary) = match path {
            Some(path) => (path.to_owned(), None),
            None => {
                let made = tempfile::Builder::new().prefix("lsga-run-").tempdir();
                let made = made.map_err(|error| JournalError::io(std::env::temp_dir().display(), error))?;
                (made.path().to_owned(), Some(made))
            }
        };
        let lock = DirectoryLock::acquire(&path).map_err(|error| match error {
            JournalError::Io { .. } => RunError::Usage(error.to_string()),
            error => error.into(),
        })?;
        Ok(Self { path, _lock: lock, temporary })
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Keeps a temporary directory after all, and says whether it was one.
    pub(super) fn keep(&mut self) -> bool {
        self.temporary.take().map(TempDir::keep).is_some()
    }

    pub(super) fn node(&self, name: &str) -> PathBuf {
        self.path.join(NODES).join(name)
    }

    /// The run that is here, if there is one.
    pub fn stored(&self) -> Result<Option<StoredRun>, RunError> {
        if self.path.join(RUN_FILE).exists() {
            return read_stored(&self.path).map(Some);
        }
        match [NODES, COORDINATOR, TRACE].into_iter().find(|name| self.path.join(name).exists()) {
            None => Ok(None),
            Some(name) => Err(RunError::Usage(format!(
                "{} holds {name} but no {RUN_FILE}, so it was partly wiped or is not a run's; use a new directory",
                self.path.display()
            ))),
        }
    }

    /// The state of the local run that is here.
    pub fn export(&self) -> Result<ExportFile, RunError> {
        let refuse = |cause: &str| RunError::Usage(format!("{} {cause}", self.path.display()));
        let StoredRun { run, layout, .. } = self.stored()?.ok_or_else(|| refuse("holds no run"))?;
        let mut nodes = Vec::new();
        for spec in layout.specs(true) {
            let journal = self.node(&spec.name).join(JOURNAL_FILE);
            if !journal.exists() {
                return Err(refuse(&format!(
                    "has no journal of {}. To export a deployment, keep its members running after `lsga stop`",
                    spec.name
                )));
            }
            let node = NodeExport::read(&spec, &run, FileDisk::new(journal));
            nodes.push(node.map_err(|error| RunError::Failed(error.to_string()))?);
        }
        let supervisor = open_supervisor(&self.path, &run, &Arc::new(layout), Rules::default())?;
        handover::export(&supervisor, &nodes, system_time())
    }

    /// Records the run if anything is new, and opens the coordinator's own files.
    pub(super) fn begin(
        &self,
        run: &str,
        layout: &Arc<Layout>,
        trace_file: Option<PathBuf>,
        case_files: CaseFiles,
        rules: Rules,
    ) -> Result<(Supervisor<FileDisk>, TraceStore), RunError> {
        let setup = &layout.setup;
        let supervisor = open_supervisor(&self.path, run, layout, rules)?;
        let mut store = TraceStore::open(&self.path.join(TRACE), setup.keep, setup.fsync)?;
        store.resume_at(supervisor.position())?;

        let write = |name: &str, bytes: &[u8], mode: u32| {
            let path = self.path.join(name);
            replace_file(&path, bytes, mode, setup.fsync)
                .map(drop)
                .map_err(|error| JournalError::io(path.display(), error))
        };
        let earlier: Option<RunFile> = read_versioned(&self.path.join(RUN_FILE), VERSION).ok();
        if earlier.is_none() {
            let mut plan = Vec::new();
            layout.plan.write_json(&mut plan)?;
            write(PLAN_FILE, &plan, 0o666)?;
        }
        let file = RunFile {
            version: VERSION,
            run: run.to_owned(),
            plan: layout.digest.clone(),
            trace_file,
            case_files,
            setup: setup.clone(),
        };
        if earlier.as_ref() != Some(&file) {
            // An action's URL or headers may hold a secret.
            write(RUN_FILE, &serde_json::to_vec(&file).map_err(std::io::Error::other)?, 0o600)?;
        }
        std::fs::create_dir_all(self.path.join(COORDINATOR))
            .map_err(|error| JournalError::io(self.path.display(), error))?;
        Ok((supervisor, store))
    }
}

fn open_supervisor(
    directory: &Path,
    run: &str,
    layout: &Arc<Layout>,
    rules: Rules,
) -> Result<Supervisor<FileDisk>, RunError> {
    let journal = directory.join(COORDINATOR).join(JOURNAL_FILE);
    let mut database = None;
    if layout.cases.is_some() {
        database = Some(CaseDatabase::open(&directory.join(CASES), layout.setup.fsync)?);
    }
    Supervisor::open(layout.clone(), run, FileDisk::new(journal), database, rules)
}

/// The coordinator of the run in `directory` as it was left, to be read and not stepped. It takes no lock,
/// so that it cannot keep the run from starting.
pub fn open_ended_run(directory: &Path) -> Result<Option<Supervisor<FileDisk>>, RunError> {
    if !directory.join(RUN_FILE).exists() {
        return Ok(None);
    }
    let StoredRun { run, layout, .. } = read_stored(directory)?;
    let mut supervisor = open_supervisor(directory, &run, &Arc::new(layout), Rules::default())?;
    supervisor.merge_journalled()?;
    Ok(Some(supervisor))
}

/// The command that goes on with the run in `directory`. Only a local run has its nodes' journals there.
pub fn resume_command(directory: &Path) -> String {
    let command = if directory.join(NODES).exists() { "run" } else { "coordinator FOLDER" };
    format!("lsga {command} --dir {}", directory.display())
}

pub(super) fn read_layout(plan_file: &Path, setup: Setup, setup_file: &Path) -> Result<Layout, InputError> {
    let plan = Plan::from_json(&text::read_text(plan_file)?, &plan_file.display().to_string())?;
    Layout::new(plan, setup).map_err(|cause| InputError::new(setup_file.display(), None, cause))
}

fn read_stored(directory: &Path) -> Result<StoredRun, RunError> {
    let path = directory.join(RUN_FILE);
    let file: RunFile = read_versioned(&path, VERSION).map_err(RunError::Usage)?;
    let layout = read_layout(&directory.join(PLAN_FILE), file.setup, &path)?;
    if layout.digest != file.plan {
        return Err(InputError::new(
            path.display(),
            None,
            format!("it belongs to another plan than {PLAN_FILE}"),
        )
        .into());
    }
    Ok(StoredRun { run: file.run, layout, trace_file: file.trace_file, case_files: file.case_files })
}

/// The kept trace of the run in `directory`, as far as it goes now. The run may be going on, or over.
pub fn open_kept_trace(directory: &Path) -> Result<(Arc<Layout>, TraceStore), RunError> {
    let layout = read_stored(directory)?.layout;
    if layout.setup.keep == Keep::None {
        return Err(RunError::Usage("this run was created to keep none of its trace".into()));
    }
    let store = TraceStore::open(&directory.join(TRACE), layout.setup.keep, false)?;
    Ok((Arc::new(layout), store))
}
