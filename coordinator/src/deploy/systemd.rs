//! The systemd unit of a member on a plain host.

use super::topology::COORDINATOR;

pub(super) const HOME: &str = "/opt/lsga";

pub(super) fn unit_name(cluster: &str, member: &str) -> String {
    format!("lsga-{cluster}-{member}.service")
}

pub(super) fn unit(cluster: &str, member: &str) -> String {
    let command = if member == COORDINATOR { COORDINATOR } else { "node" };
    format!(
        "# Written by `lsga deploy`.
[Unit]
Description=lsga {cluster}: {member}
Wants=network-online.target
After=network-online.target
StartLimitIntervalSec=0

[Service]
User=lsga
ExecStart=/usr/local/bin/lsga {command} {HOME}/{cluster}/{member} --dir /var/lib/lsga/{cluster}/{member}
StateDirectory=lsga/{cluster}/{member}
StateDirectoryMode=0700
Restart=always
RestartSec=200ms
# These exits name a cause that a restart cannot mend, such as a damaged journal.
RestartPreventExitStatus=2 4
TimeoutStopSec=5
NoNewPrivileges=yes
ProtectSystem=full

[Install]
WantedBy=multi-user.target
"
    )
}
