//! Bundles that run a plan on Docker Compose, plain hosts or Kubernetes. Those place and restart the members.

mod bundle;
mod compose;
mod image;
mod keys;
mod kubernetes;
mod pins;
mod systemd;
mod topology;

use std::fmt::Write;
use std::net::Ipv6Addr;
use std::path::{Path, PathBuf};

pub use bundle::FILES;
use bundle::{Bundle, EXECUTABLE, PLAIN};
pub use image::parse_image;
pub use keys::{CREDENTIALS, make_credentials};
use lsga_node::NodeId;
use lsga_node::credentials::Credentials;
use lsga_node::shell::{Contact, NODE_FILE, NodeFile};
use lsga_node::spec::{Actions, Work};
use lsga_planner::plan::Plan;
use lsga_planner::text::printable;
pub use topology::Topology;
use topology::{Address, COORDINATOR, DEFAULT_PORT};

use crate::RunError;
use crate::api::DEFAULT_UI_PORT;
use crate::layout::Layout;
use crate::live::{COORDINATOR_FILE, CoordinatorFile, PLAN_FILE};
use crate::setup::Setup;
use crate::wording::{count, some_of};

/// In a member's folder, where its journal is by default.
pub const STATE: &str = "state";
const OWNER_ONLY: u32 = 0o600;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Target {
    Compose,
    Hosts,
    Kubernetes,
}

#[derive(Debug)]
pub struct Deployment<'a> {
    pub target: Target,
    pub topology: &'a Topology,
    pub actions: Actions,
    /// The directory of the run configuration.
    pub actions_home: &'a Path,
    /// Without one, the image is built from source, by the Dockerfile that is in `output` already.
    pub binary: Option<PathBuf>,
    pub base_image: Option<String>,
    pub image: Option<String>,
    pub output: &'a Path,
    pub overwrite: bool,
}

struct Cluster<'a> {
    name: String,
    layout: &'a Layout,
}

impl Cluster<'_> {
    fn members(&self) -> impl Iterator<Item = &str> {
        keys::members(&self.layout.setup.node_names).map(|(_, name)| name)
    }

    fn has_commands(&self) -> bool {
        self.layout
            .setup
            .actions
            .by_label
            .values()
            .any(|action| matches!(action.work, Some(Work::Command { .. })))
    }
}

impl Deployment<'_> {
    /// Writes the bundle, and returns what a person needs to know of it.
    pub fn write(self, plan: Plan) -> Result<String, RunError> {
        let file = &self.topology.file;
        let setup = Setup {
            node_names: file.node.iter().map(|node| node.name.get_ref().clone()).collect(),
            node_of_component: pins::place(&plan, self.topology)?,
            seed: file.seed,
            fsync: file.fsync.unwrap_or(true),
            allow_faults: file.allow_faults,
            keep: file.keep_trace,
            actions: self.actions.clone(),
        };
        let layout = Layout::new(plan, setup).map_err(RunError::Failed)?;
        let cluster = Cluster { name: self.topology.name(&layout.plan.source.name), layout: &layout };
        let next_steps = match self.target {
            Target::Hosts => self.write_for_hosts(&cluster)?,
            Target::Compose | Target::Kubernetes => self.write_for_containers(&cluster)?,
        };
        Ok(format!("{}\n{next_steps}", describe(&layout)))
    }

    /// A folder for each member, under `root`.
    fn folders(&self, cluster: &Cluster<'_>, root: &Path, addresses: &[Address]) -> Result<Bundle, RunError> {
        let (layout, gso, mut bundle) =
            (cluster.layout, self.topology.file.gso.unwrap_or(true), Bundle::default());
        let address = |member: NodeId| &addresses[member.index().min(layout.shares.len())];
        // An action's URL or headers may hold a secret.
        let mode = |actions: &Actions| match actions
            .by_label
            .values()
            .any(|action| matches!(action.work, Some(Work::Post { .. })))
        {
            true => OWNER_ONLY,
            false => PLAIN,
        };
        for spec in layout.specs(false) {
            let (folder, mode) = (root.join(&spec.name), mode(&spec.actions));
            let contact = |id| Contact {
                id,
                name: layout.name(id).to_owned(),
                address: Some(address(id).public.clone()),
            };
            let contacts = layout.peers(spec.id).chain([NodeId::COORDINATOR]).map(contact).collect();
            bundle.add_commands(&folder, &spec.actions, self.actions_home)?;
            bundle.add_json(
                folder.join(NODE_FILE),
                &NodeFile::new(address(spec.id).listen, gso, contacts, spec),
                mode,
            )?;
        }
        let file = CoordinatorFile {
            version: CoordinatorFile::VERSION,
            listen: address(NodeId::COORDINATOR).listen,
            gso,
            ui: if self.target == Target::Hosts {
                self.topology.ui()
            } else {
                (Ipv6Addr::UNSPECIFIED, DEFAULT_UI_PORT).into()
            },
            addresses: layout.nodes().map(|node| address(node).public.clone()).collect(),
            setup: layout.setup.clone(),
        };
        bundle.add_json(root.join(COORDINATOR).join(COORDINATOR_FILE), &file, mode(&layout.setup.actions))?;
        let mut plan = Vec::new();
        layout.plan.write_json(&mut plan)?;
        bundle.add(root.join(COORDINATOR).join(PLAN_FILE), plan, PLAIN);
        Ok(bundle)
    }

    /// Those of an earlier bundle in the same place are kept, so that its run can go on.
    fn credentials(
        &self,
        cluster: &Cluster<'_>,
        directory: impl Fn(&str) -> PathBuf,
    ) -> Result<Vec<Credentials>, RunError> {
        let members = keys::members(&cluster.layout.setup.node_names)
            .map(|(id, name)| (id, self.output.join(directory(name))));
        Ok(keys::ensure(&members.collect::<Vec<_>>(), false)?.0)
    }

    fn write_for_hosts(&self, cluster: &Cluster<'_>) -> Result<String, RunError> {
        let (name, mut bundle) =
            (&cluster.name, self.folders(cluster, Path::new(""), &self.topology.addresses()?)?);
        for member in cluster.members() {
            bundle.add(
                Path::new(member).join(systemd::unit_name(name, member)),
                systemd::unit(name, member),
                PLAIN,
            );
        }
        if let Some(binary) = &self.binary {
            bundle.add(image::BINARY, image::read_binary(binary)?, EXECUTABLE);
        }
        bundle.add(".gitignore", format!("{CREDENTIALS}/\n{STATE}/\n"), PLAIN);
        bundle.write(self.output, self.overwrite)?;
        self.credentials(cluster, |member| Path::new(member).join(CREDENTIALS))?;
        let (output, home, unit) = (self.output.display(), systemd::HOME, systemd::unit_name(name, "MEMBER"));
        Ok(format!(
            "Copy {output}/lsga and one member's folder to each host. There, `./lsga node FOLDER` or
`./lsga coordinator coordinator` starts it. To install it as a service instead, as root:

  useradd --system lsga
  install lsga /usr/local/bin/
  mkdir -p {home}/{name} && cp -a MEMBER {home}/{name}/ && chown -R lsga: {home}/{name}
  cp MEMBER/{unit} /etc/systemd/system/
  systemctl enable --now {unit}
"
        ))
    }

    fn write_for_containers(&self, cluster: &Cluster<'_>) -> Result<String, RunError> {
        let (name, root, output) = (&cluster.name, Path::new(image::CLUSTER), self.output.display());
        let host = |member: &str| {
            if self.target == Target::Compose { member.to_owned() } else { kubernetes::host(name, member) }
        };
        let addresses: Vec<Address> =
            cluster.members().map(|member| Address::named(&host(member), DEFAULT_PORT)).collect();
        let mut bundle = self.folders(cluster, root, &addresses)?;
        // A new volume takes its owner from the directory that it is mounted on.
        for member in cluster.members() {
            [CREDENTIALS, STATE]
                .iter()
                .for_each(|mount| bundle.add_directory(&root.join(member).join(mount)));
        }
        let base_image = image::add(
            &mut bundle,
            self.binary.as_deref(),
            self.base_image.as_deref(),
            cluster.has_commands(),
        )?;
        let image = self.image.clone().unwrap_or_else(|| format!("lsga-{name}:{}", bundle.fingerprint()));
        let note = if self.topology.has_addresses() {
            "Containers find each other by name, so the addresses are not used.\n"
        } else {
            ""
        };
        if self.target == Target::Compose {
            let (build, ui) = (
                compose::Build { image: &image, base_image: &base_image, from_source: self.binary.is_none() },
                self.topology.ui(),
            );
            bundle.add(compose::FILE, compose::file(cluster, &build, ui), PLAIN);
            bundle.write(self.output, self.overwrite)?;
            let port = ui.port();
            return Ok(format!(
                "{note}Start it with `cd {output} && docker compose up`. The dashboard is then at http://127.0.0.1:{port}.\n"
            ));
        }
        bundle.add(kubernetes::WORKLOADS_FILE, kubernetes::workloads(cluster, &image), PLAIN);
        bundle.add(".gitignore", format!("/{CREDENTIALS}/\n/{}\n", kubernetes::SECRETS_FILE), PLAIN);
        bundle.write(self.output, self.overwrite)?;
        let credentials = self.credentials(cluster, |member| Path::new(CREDENTIALS).join(member))?;
        let mut secrets = Bundle::default();
        secrets.add(kubernetes::SECRETS_FILE, kubernetes::secrets(cluster, &credentials), OWNER_ONLY);
        secrets.write(self.output, true)?;
        Ok(format!(
            "{note}Build the image, put it where the cluster can pull it (--image names it), and apply:

  docker build -t {image} {output}
  kubectl apply -f {output}/kubernetes
  kubectl exec {name}-{COORDINATOR}-0 -- lsga status
"
        ))
    }
}

/// Which transitions each node may fire, and which actions several need.
fn describe(layout: &Layout) -> String {
    let width = layout.setup.node_names.iter().map(String::len).max().unwrap_or_default();
    let mut text = String::new();
    for (node, share) in layout.nodes().zip(&layout.shares) {
        let components = layout.setup.node_of_component.iter().filter(|&&home| home == node.index()).count();
        let fired: std::collections::BTreeSet<_> =
            share.transitions.iter().filter_map(|&id| layout.users_transition(id)).collect();
        let fires = match some_of(fired.iter().map(|&id| layout.plan.source.transition(id).id.as_str()), 8) {
            _ if components == 0 => "it stays idle".to_owned(),
            names if names.is_empty() => "protocol steps only".to_owned(),
            names => format!("fires {names}"),
        };
        _ = writeln!(
            text,
            "{:width$}  {}; {fires}",
            layout.name(node),
            count(components as u64, "component")
        );
    }
    for label in layout.setup.actions.by_label.keys() {
        let nodes = layout.nodes_with_label(label);
        if nodes.len() > 1 {
            let names = some_of(nodes.iter().map(|&node| layout.name(node)), usize::MAX);
            _ = writeln!(
                text,
                "The action {} may run on any of {names}, so each needs what it uses.",
                printable(label)
            );
        }
    }
    text
}
