//! What the user asked to deploy, and the steps that all targets share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use lsga_node::spec::Actions;
use lsga_planner::plan::Plan;

use super::bundle::Bundle;
use super::folders::Members;
use super::{Topology, compose, hosts, kubernetes, report};
use crate::RunError;
use crate::handover::Import;
use crate::run::Layout;

/// What starts and restarts the members.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// Docker Compose, with a container for each member.
    Compose,
    /// Plain hosts, with a systemd unit for each member.
    Hosts,
    /// Kubernetes, with a StatefulSet for each member.
    Kubernetes,
}

/// A request to write a bundle.
#[derive(Debug)]
pub struct Deployment<'a> {
    /// What runs the members.
    pub target: Target,
    /// The nodes, their addresses and their pins.
    pub topology: &'a Topology,
    /// The work that the nodes do.
    pub actions: Actions,
    /// What the net's times were read with.
    pub time_unit: Option<Duration>,
    /// What the run goes on from.
    pub import: Option<&'a Import>,
    /// The directory of the run configuration.
    pub actions_home: &'a Path,
    /// Without one, the image is built from source, by the Dockerfile that is in `output` already.
    pub binary: Option<PathBuf>,
    /// The image to build on, if not the default.
    pub base_image: Option<String>,
    /// What to call the image, if not after its contents.
    pub image: Option<String>,
    /// The files that the caller read. Like the binary and the carried files, they are never written over.
    pub inputs: Vec<PathBuf>,
    /// The bundle's directory.
    pub output: &'a Path,
    /// Whether to replace files that exist and differ.
    pub overwrite: bool,
}

impl Deployment<'_> {
    /// Writes the bundle, and returns what a person needs to know of it.
    pub fn write(self, plan: Plan) -> Result<String, RunError> {
        let mut setup = self.topology.setup(&plan, self.actions.clone())?;
        setup.origin = self.import.map(|import| import.digest.clone());
        setup.time_unit = self.time_unit;
        let setup = self.topology.shard(&plan, setup)?;
        let layout = Layout::new(plan, setup).map_err(RunError::Failed)?;
        let members = Members { deployment: self.topology.name(&layout.plan.source.name), layout: &layout };

        let mut bundle = Bundle::new(self.output, self.overwrite)?;
        for input in self.inputs.iter().chain(&self.binary) {
            bundle.protect(input);
        }
        let next_steps = match self.target {
            Target::Compose => compose::add(&mut bundle, &self, &members)?,
            Target::Hosts => hosts::add(&mut bundle, &self, &members)?,
            Target::Kubernetes => kubernetes::add(&mut bundle, &self, &members)?,
        };
        bundle.write()?;

        let mut text = report::describe(&layout) + "\n";
        if self.target != Target::Hosts && self.topology.has_addresses() {
            text += "Containers find each other by name, so the addresses are not used.\n";
        }
        Ok(text + &next_steps)
    }
}
