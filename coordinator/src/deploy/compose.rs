//! The Compose file. It keeps to what Compose 1.29 and later versions both read.

use std::net::SocketAddr;

use super::image::{CLUSTER, USER};
use super::keys::CREDENTIALS;
use super::topology::COORDINATOR;
use super::{Cluster, STATE};
use crate::api::DEFAULT_UI_PORT;

pub(super) const FILE: &str = "docker-compose.yml";

pub(super) struct Build<'a> {
    pub image: &'a str,
    pub base_image: &'a str,
    pub from_source: bool,
}

pub(super) fn file(cluster: &Cluster<'_>, build: &Build<'_>, ui: SocketAddr) -> String {
    let Build { image, base_image, from_source } = build;
    let each = |line: &dyn Fn(&str) -> String| cluster.members().map(line).collect::<String>();
    let builder =
        if *from_source { "\n        BUILD_IMAGE: \"${LSGA_BUILD_IMAGE:-rust:1.95-bookworm}\"" } else { "" };
    // Commands may want to write, and leave children that someone has to reap.
    let hardening = if cluster.has_commands() { "init: true" } else { "read_only: true" };
    let key_mounts =
        each(&|name| format!("      - \"{name}-{CREDENTIALS}:/{CLUSTER}/{name}/{CREDENTIALS}\"\n"));
    let services = each(&|name| service(name, ui));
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
    command: ["credentials", "/{CLUSTER}"]
    network_mode: none
    volumes:
{key_mounts}{services}
volumes:
{volumes}"#
    )
}

fn service(name: &str, ui: SocketAddr) -> String {
    let (command, ports) = match name {
        COORDINATOR => {
            let port = ui.port();
            (
                COORDINATOR,
                format!("    ports:\n      - \"127.0.0.1:${{LSGA_UI_PORT:-{port}}}:{DEFAULT_UI_PORT}\"\n"),
            )
        }
        _ => ("node", String::new()),
    };
    let folder = format!("/{CLUSTER}/{name}");
    format!(
        r#"
  "{name}":
    <<: *member
    command: ["{command}", "{folder}"]
    environment:
      LSGA_DIR: "{folder}/{STATE}"
    volumes:
      - "{name}-{CREDENTIALS}:{folder}/{CREDENTIALS}:ro"
      - "{name}-{STATE}:{folder}/{STATE}"
{ports}"#
    )
}
