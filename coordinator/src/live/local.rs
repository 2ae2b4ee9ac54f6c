//! A run on this machine, whose nodes are child processes.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use lsga_node::NodeId;
use lsga_node::credentials::Authority;
use lsga_node::shell::output::Stream;
use lsga_node::shell::{Contact, Launch, NodeFile};
use lsga_node::transport::{Mesh, MeshConfig};

use super::children::{Children, NodeCommand};
use super::console::{Console, Show};
use super::directory::RunDirectory;
use super::driver::Driver;
use super::resume::CaseFiles;
use crate::RunError;
use crate::handover::Parts;
use crate::http::{self, Listen};
use crate::http::{Core, Handle};
use crate::run::{Keep, Layout, random_hex};
use crate::supervisor::{CaseResult, Outcome, Rules, Summary};
use crate::trace::{Start, TraceFile, TraceStore};
use crate::wording::count;

const LOOPBACK: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

/// Takes the results of a run's cases.
pub type ResultWriter =
    Box<dyn FnOnce(&mut dyn Iterator<Item = Result<CaseResult, RunError>>) -> Result<(), RunError>>;

/// All that [`run_local`] needs.
pub struct LocalRun {
    /// Where the journals are.
    pub directory: RunDirectory,
    /// The id of the stored run, when this resumes one.
    pub resumes: Option<String>,
    /// What runs, and on which nodes.
    pub layout: Layout,
    /// What a new run goes on from.
    pub import: Option<Parts>,
    /// How this invocation goes.
    pub rules: Rules,
    /// Where every firing is written, if anywhere.
    pub trace_file: Option<PathBuf>,
    /// The files of its cases, which are stored for a resumed run.
    pub case_files: CaseFiles,
    /// Where the API listens.
    pub listen: Listen,
    /// What is printed as the run goes.
    pub show: Show,
    /// Whether to send several datagrams in one call.
    pub gso: bool,
    /// How a node is started.
    pub node_command: NodeCommand,
    /// Held actions with these labels count as fired without their work.
    pub skip_held: Vec<String>,
    /// Is given every case once the run has drained.
    pub write_results: Option<ResultWriter>,
}

/// Must run on the main thread, since on Linux a child ends with the thread that started it.
pub async fn run_local(run: LocalRun) -> Result<Summary, RunError> {
    let LocalRun {
        mut directory,
        resumes,
        layout,
        import,
        rules,
        trace_file,
        case_files,
        listen,
        show,
        gso,
        node_command,
        skip_held,
        write_results,
    } = run;
    let layout = Arc::new(layout);
    let listener = listen.bind().await?;
    let id = resumes.clone().map_or_else(random_hex::<8>, Ok)?;
    let kept_file = match &trace_file {
        Some(path) if layout.setup.keep == Keep::All => Some(std::path::absolute(path)?),
        _ => None,
    };
    let (mut supervisor, store) = directory.begin(&id, &layout, kept_file, case_files.lasting(), rules)?;
    if let Some(parts) = import {
        // The coordinator's journal comes last, so it shows that the import is whole.
        supervisor.import(&parts.write_journals(&layout, &id, |node| directory.node(node))?)?;
    } else if supervisor.lacks_import() {
        let path = directory.path().display();
        return Err(RunError::Usage(format!("the import into {path} was cut short; use a new directory")));
    }
    let trace_file = trace_file.map(|path| rewrite_trace(path, &layout, &store)).transpose()?;

    let authority = Authority::new(&id)?;
    let mesh = Mesh::bind(MeshConfig {
        id: NodeId::COORDINATOR,
        name: layout.name(NodeId::COORDINATOR),
        credentials: &authority.issue(NodeId::COORDINATOR)?,
        listen: LOOPBACK,
        peers: layout.nodes().map(|node| (node, layout.name(node).to_owned())).collect(),
        frame_bytes: layout.tuning.frame_bytes,
        gso,
    })?;
    let own_address = mesh.local_address()?.to_string();
    let mut launches = Vec::new();
    for spec in layout.specs(true) {
        let contact = |id: NodeId| {
            let address = (id == NodeId::COORDINATOR).then(|| own_address.clone());
            Contact { id, name: layout.name(id).to_owned(), address }
        };
        let contacts = layout.peers(spec.id).chain([NodeId::COORDINATOR]).map(contact).collect();
        let (name, credentials) = (spec.name.clone(), authority.issue(spec.id)?);
        let file = NodeFile::new(LOOPBACK, gso, contacts, spec);
        launches.push((
            name.clone(),
            Launch { file, credentials, directory: directory.node(&name), skip_held: skip_held.clone() }
                .to_pipe(),
        ));
    }

    let (handle, calls) = Handle::new();
    let server = http::Server::start(listener, handle, random_hex::<16>()?, directory.path())?;
    let mut console = Console::new(layout.clone(), show);
    if show == Show::Firings {
        let verb = if resumes.is_some() { "Resuming" } else { "Running" };
        console.note(&format!("{verb} {}", describe(&layout, "process", "processes")));
    }
    if listen.is_public {
        console.note(&format!("Dashboard: {}", server.link()));
    }
    let mut driver = Driver::new(Core::new(supervisor, store, mesh, directory.path()), calls, console)?;
    driver.trace_file = trace_file;
    driver.children = Some(Children::start(node_command, launches)?);
    let mut ended = driver.drive().await;
    if let (Ok(Some(_)), Some(write)) = (&ended, write_results)
        && let Err(error) = write(&mut driver.core.supervisor.results())
    {
        ended = Err(error);
    }
    let has_begun = driver.core.supervisor.has_started();
    driver.shut_down().await;
    server.stop().await;
    // The summary comes after all that the run has printed.
    Stream::Stdout.drain();

    let path = directory.path().display().to_string();
    let resume = format!("`lsga run --dir {path}` resumes it");
    match ended {
        Ok(Some(summary)) => {
            if summary.outcome == Outcome::Blocked {
                directory.keep();
                let hint = match summary.cases {
                    Some(_) => format!(
                        "`lsga cases --dir {path}` lists the cases. Once the cause is mended, {resume}. With --stay \
                         it stays up, and `lsga cases KEY` says what a case waits for.\n"
                    ),
                    None => format!(
                        "Once the cause is mended, {resume}. With --stay, it would wait for `lsga retry`.\n"
                    ),
                };
                Stream::Stderr.print(&hint);
            }
            Ok(summary)
        }
        Ok(None) => {
            directory.keep();
            Err(RunError::Failed(format!(
                "left the run before it had drained, so its marking is not known; {resume}"
            )))
        }
        Err(error) if has_begun && directory.keep() => {
            Err(RunError::Failed(format!("{error}\nThe run is kept in {}.", directory.path().display())))
        }
        Err(error) => Err(error),
    }
}

/// "ring: 3 components on 3 processes, seed 7."
pub fn describe(layout: &Layout, one: &str, many: &str) -> String {
    let (name, nodes) = (lsga_net::text::printable(&layout.plan.source.name), layout.shares.len());
    let components = count(layout.plan.components.len() as u64, "component");
    format!(
        "{name}: {components} on {nodes} {}, seed {}.",
        if nodes == 1 { one } else { many },
        layout.setup.seed
    )
}

/// A crash may have left the file short or torn, so a resumed run writes it anew from the kept trace.
fn rewrite_trace(path: PathBuf, layout: &Arc<Layout>, store: &TraceStore) -> Result<TraceFile, RunError> {
    store.read(Start::Batch(0)).map_err(|error| match error {
        RunError::Usage(cause) => RunError::Usage(format!("cannot write the whole trace, since {cause}")),
        error => error,
    })?;
    let mut file = TraceFile::create(&path, layout.clone())?;
    store.read_all(Start::Batch(0), |chunk| file.append(chunk).map_err(RunError::from))?;
    Ok(file)
}
