//! The Compose file. It keeps to what Compose 1.29 and later versions both read.

use std::net::Ipv6Addr;

use super::bundle::{Bundle, PLAIN};
use super::folders::{self, Members};
use super::image::{self, FOLDERS, Image, USER};
use super::topology::COORDINATOR;
use super::{CREDENTIALS, Deployment, STATE};
use crate::RunError;
use crate::http::DEFAULT_UI_PORT;

const FILE: &str = "docker-compose.yml";

/// Adds this target's files, and returns the user's next steps.
pub(super) fn add(
    bundle: &mut Bundle,
    deployment: &Deployment<'_>,
    members: &Members<'_>,
) -> Result<String, RunError> {
    // A published port cannot reach a container's loopback. Only the members share the project's network.
    let dashboard = (Ipv6Addr::UNSPECIFIED, DEFAULT_UI_PORT).into();
    let image = image::add(bundle, deployment, members, str::to_owned, dashboard)?;
    let port = deployment.topology.ui().port();
    bundle.add(FILE, file(members, &image, deployment.binary.is_none(), port), PLAIN);
    let output = deployment.output.display();
    Ok(format!(
        "Start it with `cd {output} && docker compose up`. The dashboard is then at http://127.0.0.1:{port}.\n"
    ))
}

fn file(members: &Members<'_>, image: &Image, from_source: bool, ui_port: u16) -> String {
    let Image { name: image, base: base_image } = image;
    let each = |line: &dyn Fn(&str) -> String| members.names().map(line).collect::<String>();
    let builder =
        if from_source { "\n        BUILD_IMAGE: \"${LSGA_BUILD_IMAGE:-rust:1.95-bookworm}\"" } else { "" };
    // Commands may want to write, and leave children that someone has to reap.
    let hardening = if members.have_commands() { "init: true" } else { "read_only: true" };
    let key_mounts =
        each(&|name| format!("      - \"{name}-{CREDENTIALS}:/{FOLDERS}/{name}/{CREDENTIALS}\"\n"));
    let services = each(&|name| service(name, ui_port));
    let volumes = each(&|name| format!("  {name}-{CREDENTIALS}:\n  {name}-{STATE}:\n"));
    format!(
        r#"# Written by `lsga deploy`: change the net or its topology and deploy again, rather than editing this.
#
#   docker compose up                              start, or resume
#   docker compose exec coordinator lsga status    look at the run
#   docker compose down --volumes                  forget the run

x-container: &container
  image: "${{LSGA_IMAGE:-{image}}}"
  pull_policy: never
  user: "{USER}:{USER}"
  cap_drop: ["ALL"]
  security_opt: ["no-new-privileges:true"]
  {hardening}

x-member: &member
  <<: *container
  restart: unless-stopped
  stop_grace_period: 5s
  depends_on:
    {CREDENTIALS}:
      condition: service_completed_successfully
  healthcheck:
    test: ["CMD", "/usr/local/bin/lsga", "health"]
    interval: 5s
    timeout: 5s
    retries: 3
    start_period: 10s
  logging:
    driver: json-file
    options:
      max-size: "10m"
      max-file: "2"

services:
  # Runs once, and puts each member's key into a volume that only that member mounts.
  {CREDENTIALS}:
    <<: *container
    build:
      context: .
      args:
        BASE_IMAGE: "${{LSGA_BASE_IMAGE:-{base_image}}}"{builder}
    command: ["credentials", "/{FOLDERS}"]
    network_mode: none
    volumes:
{key_mounts}{services}
volumes:
{volumes}"#
    )
}

fn service(name: &str, ui_port: u16) -> String {
    let command = folders::subcommand(name);
    let mut ports = String::new();
    let mut public_url = String::new();
    if name == COORDINATOR {
        let published = format!("127.0.0.1:${{LSGA_UI_PORT:-{ui_port}}}");
        ports = format!("    ports:\n      - \"{published}:{DEFAULT_UI_PORT}\"\n");
        public_url = format!("\n      LSGA_PUBLIC_URL: \"http://{published}\"");
    }
    let folder = format!("/{FOLDERS}/{name}");
    format!(
        r#"
  "{name}":
    <<: *member
    command: ["{command}", "{folder}"]
    environment:
      LSGA_DIR: "{folder}/{STATE}"{public_url}
    volumes:
      - "{name}-{CREDENTIALS}:{folder}/{CREDENTIALS}:ro"
      - "{name}-{STATE}:{folder}/{STATE}"
{ports}"#
    )
}
