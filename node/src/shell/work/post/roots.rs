//! Which certificate authorities a POST trusts.

use std::sync::Arc;

use rustls::{ClientConfig, RootCertStore};
use tokio::sync::OnceCell;

use super::AnyError;
use crate::transport::crypto_provider;

static CONFIG: OnceCell<Arc<ClientConfig>> = OnceCell::const_new();

/// Reads the roots on first use. After an error, the next attempt reads them again.
pub(super) async fn client_config() -> Result<Arc<ClientConfig>, AnyError> {
    CONFIG.get_or_try_init(|| async { tokio::task::spawn_blocking(load).await? }).await.cloned()
}

fn load() -> Result<Arc<ClientConfig>, AnyError> {
    // These are the system's, unless one of the two variables names others.
    let found = rustls_native_certs::load_native_certs();
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(found.certs);
    if roots.is_empty() {
        let is_set = |name: &&str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
        // Someone who names their roots has not asked to trust any others.
        if let Some(variable) = ["SSL_CERT_FILE", "SSL_CERT_DIR"].into_iter().find(is_set) {
            let cause = found.errors.first().map(|error| format!(": {error}")).unwrap_or_default();
            return Err(format!("{variable} names no certificate{cause}").into());
        }
        roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    }
    let config =
        ClientConfig::builder_with_provider(crypto_provider()).with_safe_default_protocol_versions()?;
    Ok(Arc::new(config.with_root_certificates(roots).with_no_client_auth()))
}
