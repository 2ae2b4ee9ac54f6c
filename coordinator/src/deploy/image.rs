//! The container image of a bundle: a base, one binary, and the members' folders.

use std::path::Path;

use super::bundle::{Bundle, EXECUTABLE, PLAIN};
use crate::RunError;

pub(super) const USER: u32 = 65532;
pub(super) const BINARY: &str = "lsga";
/// Where the members' folders are, in a bundle and at the root of its image.
pub(super) const CLUSTER: &str = "cluster";
const EMPTY_BASE: &str = "scratch";
const BASE_WITH_LIBRARIES: &str = "debian:stable-slim";

pub(super) fn read_binary(path: &Path) -> Result<Vec<u8>, RunError> {
    std::fs::read(path).map_err(|error| RunError::Usage(format!("cannot read {}: {error}", path.display())))
}

/// A dynamic executable names its loader within its first pages.
fn needs_libraries(binary: &[u8]) -> bool {
    binary[..binary.len().min(8192)].windows(4).any(|bytes| bytes == b"/ld-")
}

/// Adds the binary and its Dockerfile, unless the image is built from source. Returns the base image.
pub(super) fn add(
    bundle: &mut Bundle,
    binary: Option<&Path>,
    base: Option<&str>,
    has_commands: bool,
) -> Result<String, RunError> {
    let binary = binary.map(read_binary).transpose()?;
    if binary.as_ref().is_some_and(|binary| !binary.starts_with(b"\x7fELF")) {
        return Err(RunError::Usage("a container needs a Linux executable; name one with --binary".into()));
    }
    let is_bare = !has_commands && binary.as_ref().is_none_or(|binary| !needs_libraries(binary));
    let base = base.unwrap_or(if is_bare { EMPTY_BASE } else { BASE_WITH_LIBRARIES });
    if let Some(binary) = binary {
        bundle.add(BINARY, binary, EXECUTABLE);
        let dockerfile = format!(
            "ARG BASE_IMAGE={base}
FROM ${{BASE_IMAGE}}
COPY --chown={USER}:{USER} {BINARY} /usr/local/bin/{BINARY}
COPY --chown={USER}:{USER} {CLUSTER} /{CLUSTER}
USER {USER}:{USER}
ENTRYPOINT [\"/usr/local/bin/{BINARY}\"]
"
        );
        bundle.add("Dockerfile", dockerfile, PLAIN);
        bundle.add(
            ".dockerignore",
            format!("# No key may reach the image.\n*\n!{BINARY}\n!{CLUSTER}\n**/*.key\n"),
            PLAIN,
        );
    }
    Ok(base.to_owned())
}

/// Takes an image's name if it can stand in a Dockerfile and in YAML as it is.
pub fn parse_image(text: &str) -> Result<String, String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-/:@".contains(c);
    let is_image = text.starts_with(|c: char| c.is_ascii_alphanumeric()) && text.chars().all(is_plain);
    is_image.then(|| text.to_owned()).ok_or_else(|| format!("{text:?} is not the name of an image"))
}
