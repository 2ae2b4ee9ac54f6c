//! The container image of a bundle: a base, one binary, and the members' folders.

use std::net::SocketAddr;
use std::path::Path;

use super::address::{Address, DEFAULT_PORT};
use super::bundle::{Bundle, EXECUTABLE, PLAIN};
use super::folders::{self, Addresses, Members};
use super::{CREDENTIALS, Deployment, STATE};
use crate::RunError;

pub(super) const USER: u32 = 65532;
pub(super) const BINARY: &str = "lsga";
/// Where the members' folders are, in a bundle and at the root of its image.
pub(super) const FOLDERS: &str = "cluster";
/// Where they are in an lsga checkout.
const CHECKOUT_FOLDERS: &str = "configs/cluster";
const DOCKERFILE: &str = "Dockerfile";
const EMPTY_BASE: &str = "scratch";
const BASE_WITH_LIBRARIES: &str = "debian:stable-slim";

pub(super) fn read_binary(path: &Path) -> Result<Vec<u8>, RunError> {
    std::fs::read(path).map_err(|error| RunError::Usage(format!("cannot read {}: {error}", path.display())))
}

/// A dynamic executable names its loader within its first pages.
fn needs_libraries(binary: &[u8]) -> bool {
    binary[..binary.len().min(8192)].windows(4).any(|bytes| bytes == b"/ld-")
}

/// The image that all members of a deployment run.
pub(super) struct Image {
    pub name: String,
    pub base: String,
}

/// Adds all that the image is built from. `host` gives the name by which the others dial a member.
pub(super) fn add(
    bundle: &mut Bundle,
    deployment: &Deployment<'_>,
    members: &Members<'_>,
    host: impl Fn(&str) -> String,
    dashboard: SocketAddr,
) -> Result<Image, RunError> {
    let binary = deployment.binary.as_deref().map(read_binary).transpose()?;
    if binary.as_ref().is_some_and(|binary| !binary.starts_with(b"\x7fELF")) {
        return Err(RunError::Usage("a container needs a Linux executable; name one with --binary".into()));
    }
    let root = Path::new(if binary.is_some() { FOLDERS } else { folders_of_checkout(bundle.directory()) });
    let addresses = members.names().map(|member| Address::named(&host(member), DEFAULT_PORT)).collect();
    folders::add(bundle, deployment, members.layout, root, &Addresses { members: addresses, dashboard })?;
    // A new volume takes its owner from the directory that it is mounted on.
    for member in members.names() {
        bundle.add_directory(&root.join(member).join(CREDENTIALS));
        bundle.add_directory(&root.join(member).join(STATE));
    }

    let is_bare = !members.have_commands() && !binary.as_deref().is_some_and(needs_libraries);
    let default_base = if is_bare { EMPTY_BASE } else { BASE_WITH_LIBRARIES };
    let base = deployment.base_image.as_deref().unwrap_or(default_base);
    if let Some(binary) = binary {
        bundle.add(BINARY, binary, EXECUTABLE);
        bundle.add(DOCKERFILE, dockerfile(base), PLAIN);
        let ignored = format!("# No key may reach the image.\n*\n!{BINARY}\n!{FOLDERS}\n**/*.key\n");
        bundle.add(".dockerignore", ignored, PLAIN);
    }
    let name = match &deployment.image {
        Some(name) => name.clone(),
        None => format!("lsga-{}:{}", members.deployment, bundle.fingerprint()),
    };
    Ok(Image { name, base: base.to_owned() })
}

/// The Dockerfile of an older checkout copies the folders from its root.
fn folders_of_checkout(checkout: &Path) -> &'static str {
    let dockerfile = std::fs::read_to_string(checkout.join(DOCKERFILE)).unwrap_or_default();
    if dockerfile.contains(CHECKOUT_FOLDERS) { CHECKOUT_FOLDERS } else { FOLDERS }
}

fn dockerfile(base: &str) -> String {
    format!(
        "ARG BASE_IMAGE={base}
FROM ${{BASE_IMAGE}}
COPY --chown={USER}:{USER} {BINARY} /usr/local/bin/{BINARY}
COPY --chown={USER}:{USER} {FOLDERS} /{FOLDERS}
USER {USER}:{USER}
ENTRYPOINT [\"/usr/local/bin/{BINARY}\"]
"
    )
}

/// Takes an image's name if it can stand in a Dockerfile and in YAML as it is.
pub fn parse_image(text: &str) -> Result<String, String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-/:@".contains(c);
    let is_image = text.starts_with(|c: char| c.is_ascii_alphanumeric()) && text.chars().all(is_plain);
    if is_image { Ok(text.to_owned()) } else { Err(format!("{text:?} is not the name of an image")) }
}
