//! Kubernetes manifests: a StatefulSet of one pod for each member, behind one headless service.

use lsga_node::credentials::Credentials;

use super::image::{CLUSTER, USER};
use super::keys::CREDENTIALS;
use super::topology::{COORDINATOR, DEFAULT_PORT};
use super::{Cluster, STATE};
use crate::api::DEFAULT_UI_PORT;

pub(super) const WORKLOADS_FILE: &str = "kubernetes/cluster.yaml";
pub(super) const SECRETS_FILE: &str = "kubernetes/secrets.yaml";

/// The name that the headless service gives a member's pod.
pub(super) fn host(cluster: &str, member: &str) -> String {
    format!("{cluster}-{member}-0.lsga-{cluster}")
}

pub(super) fn workloads(cluster: &Cluster<'_>, image: &str) -> String {
    let name = &cluster.name;
    let service = format!(
        r#"# Written by `lsga deploy`.
apiVersion: v1
kind: Service
metadata:
  name: "lsga-{name}"
spec:
  clusterIP: None
  # Members dial each other before they are ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: lsga
    app.kubernetes.io/instance: "{name}"
  ports:
    - name: quic
      protocol: UDP
      port: {DEFAULT_PORT}
"#
    );
    service + &cluster.members().map(|member| stateful_set(cluster, member, image)).collect::<String>()
}

fn stateful_set(cluster: &Cluster<'_>, member: &str, image: &str) -> String {
    let (name, folder, is_read_only) =
        (&cluster.name, format!("/{CLUSTER}/{member}"), !cluster.has_commands());
    let (command, dashboard) = match member {
        COORDINATOR => (
            COORDINATOR,
            format!("\n            - name: dashboard\n              containerPort: {DEFAULT_UI_PORT}"),
        ),
        _ => ("node", String::new()),
    };
    format!(
        r#"---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: "{name}-{member}"
spec:
  serviceName: "lsga-{name}"
  # A second replica would be a second owner of the same places.
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: lsga
      app.kubernetes.io/instance: "{name}"
      app.kubernetes.io/component: "{member}"
  template:
    metadata:
      labels:
        app.kubernetes.io/name: lsga
        app.kubernetes.io/instance: "{name}"
        app.kubernetes.io/component: "{member}"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 5
      securityContext:
        runAsNonRoot: true
        runAsUser: {USER}
        runAsGroup: {USER}
        fsGroup: {USER}
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: lsga
          image: "{image}"
          args: ["{command}", "{folder}"]
          env:
            - name: LSGA_DIR
              value: "{folder}/{STATE}"
          ports:
            - name: quic
              protocol: UDP
              containerPort: {DEFAULT_PORT}{dashboard}
          resources:
            requests:
              cpu: 50m
              memory: 64Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: {is_read_only}
            capabilities:
              drop: ["ALL"]
          readinessProbe:
            exec:
              command: ["/usr/local/bin/lsga", "health"]
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            exec:
              command: ["/usr/local/bin/lsga", "health"]
            initialDelaySeconds: 30
            periodSeconds: 10
            timeoutSeconds: 5
          volumeMounts:
            - name: {STATE}
              mountPath: "{folder}/{STATE}"
            - name: {CREDENTIALS}
              mountPath: "{folder}/{CREDENTIALS}"
              readOnly: true
      volumes:
        - name: {CREDENTIALS}
          secret:
            secretName: "{name}-{member}"
            defaultMode: 384 # 0600
  volumeClaimTemplates:
    - metadata:
        name: {STATE}
      spec:
        accessModes: ["ReadWriteOnce"]
        resources:
          requests:
            storage: 1Gi
"#
    )
}

pub(super) fn secrets(cluster: &Cluster<'_>, credentials: &[Credentials]) -> String {
    let secret = |(member, credentials): (&str, &Credentials)| {
        // A JSON string is a YAML string too.
        let files = credentials
            .files()
            .map(|(file, text, _)| format!("  {file}: {}\n", serde_json::Value::from(text)));
        let name = &cluster.name;
        format!(
            "apiVersion: v1\nkind: Secret\nmetadata:\n  name: \"{name}-{member}\"\nstringData:\n{}",
            files.concat()
        )
    };
    let secrets: Vec<String> = cluster.members().zip(credentials).map(secret).collect();
    format!("# Private keys. Keep this file out of version control.\n{}", secrets.join("---\n"))
}
