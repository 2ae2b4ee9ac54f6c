//! The bundle for plain hosts: the binary, and a folder with a systemd unit for each member.

use std::path::Path;

use super::bundle::{Bundle, EXECUTABLE, PLAIN};
use super::folders::{self, Addresses, Members};
use super::{CREDENTIALS, Deployment, STATE, image, keys};
use crate::RunError;

const HOME: &str = "/opt/lsga";

/// Adds this target's files, and returns the user's next steps.
pub(super) fn add(
    bundle: &mut Bundle,
    deployment: &Deployment<'_>,
    members: &Members<'_>,
) -> Result<String, RunError> {
    let name = &members.deployment;
    let topology = deployment.topology;
    let addresses = Addresses { members: topology.addresses()?, dashboard: topology.ui() };
    folders::add(bundle, deployment, members.layout, Path::new(""), &addresses)?;
    for member in members.names() {
        bundle.add(Path::new(member).join(unit_name(name, member)), unit(name, member), PLAIN);
    }
    if let Some(binary) = &deployment.binary {
        bundle.add(image::BINARY, image::read_binary(binary)?, EXECUTABLE);
    }
    bundle.add(".gitignore", format!("{CREDENTIALS}/\n{STATE}/\n"), PLAIN);
    keys::add(bundle, members, |member| Path::new(member).join(CREDENTIALS))?;

    let output = deployment.output.display();
    let unit = unit_name(name, "MEMBER");
    Ok(format!(
        "Copy {output}/lsga and one member's folder to each host. There, `./lsga node FOLDER` or
`./lsga coordinator coordinator` starts it. To install it as a service instead, as root:

  useradd --system lsga
  install lsga /usr/local/bin/
  mkdir -p {HOME}/{name} && cp -a MEMBER {HOME}/{name}/ && chown -R lsga: {HOME}/{name}
  cp MEMBER/{unit} /etc/systemd/system/
  systemctl enable --now {unit}
"
    ))
}

fn unit_name(deployment: &str, member: &str) -> String {
    format!("lsga-{deployment}-{member}.service")
}

fn unit(deployment: &str, member: &str) -> String {
    let command = folders::subcommand(member);
    format!(
        "# Written by `lsga deploy`.
[Unit]
Description=lsga {deployment}: {member}
Wants=network-online.target
After=network-online.target
RequiresMountsFor={HOME}/{deployment}/{member}
StartLimitIntervalSec=0

[Service]
User=lsga
ExecStart=/usr/local/bin/lsga {command} {HOME}/{deployment}/{member} --dir /var/lib/lsga/{deployment}/{member}
StateDirectory=lsga/{deployment}/{member}
StateDirectoryMode=0700
Restart=always
RestartSec=200ms
# These exits name a cause that a restart cannot mend, such as a damaged journal. Any other cause,
# such as a busy port or a full disk, exits with 75.
RestartPreventExitStatus=2 4
# SIGTERM goes to the member alone, so that no command counts as failed. Whatever outlives it is killed.
KillMode=mixed
TimeoutStopSec=5
# Each running action holds a few descriptors.
LimitNOFILE=524288
NoNewPrivileges=yes
ProtectSystem=full

[Install]
WantedBy=multi-user.target
"
    )
}
