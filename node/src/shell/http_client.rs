//! A blocking HTTP client, for the commands that call a coordinator. Actions have an async one.

use std::time::Duration;

use crate::transport::crypto_provider;

/// An HTTP client that follows no redirects and takes any status as an answer.
pub fn http_client(limit: Duration, use_proxy: bool) -> ureq::Agent {
    let tls = ureq::tls::TlsConfig::builder().unversioned_rustls_crypto_provider(crypto_provider()).build();
    let proxy = if use_proxy { ureq::Proxy::try_from_env() } else { None };
    let config = ureq::Agent::config_builder()
        .tls_config(tls)
        .timeout_global(Some(limit))
        .max_redirects(0)
        .http_status_as_error(false)
        .proxy(proxy);
    config.build().into()
}
