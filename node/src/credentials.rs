//! The certificates of one run. A fresh authority signs one for each member, and its own key is then
//! thrown away, so nobody can join later.

use std::path::Path;
use std::{fmt, fs, io};

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa, KeyPair,
    KeyUsagePurpose,
};
use serde::{Deserialize, Serialize};

use crate::NodeId;
use crate::journal::replace_file;

const RUN_FILE: &str = "run-id";
const AUTHORITY_FILE: &str = "ca.pem";
const CERTIFICATE_FILE: &str = "cert.pem";
const KEY_FILE: &str = "private.key";

/// One member's run, trust and key. All but the run are PEM.
#[derive(Clone, Serialize, Deserialize)]
pub struct Credentials {
    /// The id of the run that they belong to.
    pub run: String,
    pub(crate) authority: String,
    pub(crate) certificate: String,
    pub(crate) key: String,
}

/// Keeps the key out of logs.
impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").field("run", &self.run).finish_non_exhaustive()
    }
}

impl Credentials {
    /// Reads what [`Credentials::write`] wrote.
    pub fn read(directory: &Path) -> io::Result<Self> {
        let read = |name: &str| {
            let path = directory.join(name);
            fs::read_to_string(&path).map_err(|error| naming(&path, error))
        };
        Ok(Self {
            run: read(RUN_FILE)?.trim().to_owned(),
            authority: read(AUTHORITY_FILE)?,
            certificate: read(CERTIFICATE_FILE)?,
            key: read(KEY_FILE)?,
        })
    }

    /// The files of a credentials directory: name, text and permissions.
    pub fn files(&self) -> [(&'static str, &str, u32); 4] {
        [
            (KEY_FILE, &self.key, 0o600),
            (CERTIFICATE_FILE, &self.certificate, 0o644),
            (AUTHORITY_FILE, &self.authority, 0o644),
            (RUN_FILE, &self.run, 0o644),
        ]
    }

    /// Writes a file for each part. Only the owner can read the key.
    pub fn write(&self, directory: &Path) -> io::Result<()> {
        fs::create_dir_all(directory).map_err(|error| naming(directory, error))?;
        for (name, text, mode) in self.files() {
            let path = directory.join(name);
            replace_file(&path, text.as_bytes(), mode, true).map_err(|error| naming(&path, error))?;
        }
        Ok(())
    }

    /// Whether the two members would trust each other.
    pub fn has_same_authority(&self, other: &Self) -> bool {
        self.authority == other.authority
    }
}

fn naming(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

/// The name in a member's certificate. It is never looked up.
pub(crate) fn certified_name(member: NodeId) -> String {
    format!("{member}.lsga.invalid")
}

/// Ed25519 makes the cheapest handshakes, and a large run starts with hundreds.
fn new_key() -> Result<KeyPair, rcgen::Error> {
    KeyPair::generate_for(&rcgen::PKCS_ED25519)
}

/// Issues the certificates of one run. Its key is never stored.
pub struct Authority {
    run: String,
    issuer: CertifiedIssuer<'static, KeyPair>,
}

impl Authority {
    /// With a fresh key.
    pub fn new(run: &str) -> io::Result<Self> {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, format!("lsga run {run}"));
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let issuer = new_key().and_then(|key| CertifiedIssuer::self_signed(params, key));
        Ok(Self { run: run.to_owned(), issuer: issuer.map_err(io::Error::other)? })
    }

    /// A fresh key, with a certificate that names the member and the run.
    pub fn issue(&self, member: NodeId) -> io::Result<Credentials> {
        let mut params = CertificateParams::new([certified_name(member)]).map_err(io::Error::other)?;
        params.distinguished_name.push(DnType::CommonName, member.to_string());
        params.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        let key = new_key().map_err(io::Error::other)?;
        Ok(Credentials {
            run: self.run.clone(),
            authority: self.issuer.pem(),
            certificate: params.signed_by(&key, &self.issuer).map_err(io::Error::other)?.pem(),
            key: key.serialize_pem(),
        })
    }
}
