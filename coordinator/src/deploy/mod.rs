//! Bundles that run a plan on Docker Compose, plain hosts or Kubernetes. Those place and restart the members.
//!
//! A [`Deployment`] gathers the members' folders and its target's own files, and writes them all or none.
//! At the other end, a deployed node calls [`prepare_working_directory`] before it runs any command.

mod address;
mod bundle;
mod carried;
mod compose;
mod deployment;
mod folders;
mod hosts;
mod image;
mod keys;
mod kubernetes;
mod pins;
mod preview;
mod report;
mod topology;
mod working_directory;

pub use deployment::{Deployment, Target};
pub use folders::STATE;
pub use image::parse_image;
pub use keys::{CREDENTIALS, copy_credentials, make_credentials};
pub use preview::Preview;
pub use topology::Topology;
pub use working_directory::prepare_working_directory;
