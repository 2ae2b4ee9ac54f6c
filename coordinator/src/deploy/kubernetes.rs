//! Kubernetes manifests: a StatefulSet of one pod for each member, behind one headless service.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;

use lsga_node::credentials::Credentials;

use super::address::DEFAULT_PORT;
use super::bundle::{Bundle, OWNER_ONLY, PLAIN};
use super::folders::{self, Members};
use super::image::{self, FOLDERS, USER};
use super::topology::COORDINATOR;
use super::{CREDENTIALS, Deployment, STATE, keys};
use crate::RunError;
use crate::http::DEFAULT_UI_PORT;

const WORKLOADS_FILE: &str = "kubernetes/cluster.yaml";
const SECRETS_FILE: &str = "kubernetes/secrets.yaml";

/// Adds this target's files, and returns the user's next steps.
pub(super) fn add(
    bundle: &mut Bundle,
    deployment: &Deployment<'_>,
    members: &Members<'_>,
) -> Result<String, RunError> {
    let name = &members.deployment;
    // `kubectl port-forward` reaches a pod's loopback, and no other pod does.
    let is_private = deployment.topology.ui().ip().is_loopback();
    let ui: IpAddr = if is_private { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    // The name that the headless service gives a member's pod.
    let host = |member: &str| format!("{name}-{member}-0.lsga-{name}");
    let image = image::add(bundle, deployment, members, host, (ui, DEFAULT_UI_PORT).into())?.name;
    let credentials = keys::add(bundle, members, |member| Path::new(CREDENTIALS).join(member))?;
    bundle.add_credential(SECRETS_FILE, secrets(members, &credentials), OWNER_ONLY);
    bundle.add(WORKLOADS_FILE, workloads(members, &image, &bundle.fingerprint()), PLAIN);
    bundle.add(".gitignore", format!("/{CREDENTIALS}/\n/{SECRETS_FILE}\n"), PLAIN);

    let output = deployment.output.display();
    Ok(format!(
        "Build the image, put it where Kubernetes can pull it (--image names it), and apply:

  docker build -t {image} {output}
  kubectl apply -f {output}/kubernetes
  kubectl exec {name}-{COORDINATOR}-0 -- lsga status
  kubectl port-forward {name}-{COORDINATOR}-0 {DEFAULT_UI_PORT}

If `apply` is forbidden to update StatefulSets that an earlier lsga wrote, run this once, and apply again.
Their pods and volumes stay:

  kubectl delete --cascade=orphan -f {output}/{WORKLOADS_FILE}
"
    ))
}

fn workloads(members: &Members<'_>, image: &str, fingerprint: &str) -> String {
    let name = &members.deployment;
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
    let sets = members.names().map(|member| stateful_set(members, member, image, fingerprint));
    service + &sets.collect::<String>()
}

fn stateful_set(members: &Members<'_>, member: &str, image: &str, fingerprint: &str) -> String {
    let name = &members.deployment;
    let folder = format!("/{FOLDERS}/{member}");
    let is_read_only = !members.have_commands();
    let command = folders::subcommand(member);
    let dashboard = match member {
        COORDINATOR => {
            format!("\n            - name: dashboard\n              containerPort: {DEFAULT_UI_PORT}")
        }
        _ => String::new(),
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
  # Under the default policy, a pod that never gets ready is not replaced by a corrected one.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: lsga
      app.kubernetes.io/instance: "{name}"
      app.kubernetes.io/component: "{member}"
  template:
    metadata:
      annotations:
        # Any change to the bundle or its keys replaces the pod.
        lsga/bundle: "{fingerprint}"
        kubectl.kubernetes.io/default-container: lsga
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
        # Otherwise each start would open every file of the volume to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      initContainers:
        # A secret's files belong to root, and fsGroup lets the group read them. The member gets its own copy.
        - name: {CREDENTIALS}
          image: "{image}"
          args: ["credentials", "/secret", "--copy-to", "{folder}/{CREDENTIALS}"]
          resources:
            requests:
              cpu: 50m
              memory: 64Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: ["ALL"]
          volumeMounts:
            - name: secret
              mountPath: /secret
              readOnly: true
            - name: {CREDENTIALS}
              mountPath: "{folder}/{CREDENTIALS}"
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
              command: ["/usr/local/bin/lsga", "health", "--alive"]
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
          emptyDir:
            medium: Memory
        - name: secret
          secret:
            secretName: "{name}-{member}"
            defaultMode: 256 # 0400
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

fn secrets(members: &Members<'_>, credentials: &[Credentials]) -> String {
    let secret = |(member, credentials): (&str, &Credentials)| {
        // A JSON string is a YAML string too.
        let files = credentials
            .files()
            .map(|(file, text, _)| format!("  {file}: {}\n", serde_json::Value::from(text)));
        let name = &members.deployment;
        format!(
            "apiVersion: v1\nkind: Secret\nmetadata:\n  name: \"{name}-{member}\"\nstringData:\n{}",
            files.concat()
        )
    };
    let secrets: Vec<String> = members.names().zip(credentials).map(secret).collect();
    format!("# Private keys. Keep this file out of version control.\n{}", secrets.join("---\n"))
}
