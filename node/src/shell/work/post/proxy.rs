//! Chooses a proxy from the environment, by curl's rules (ENVIRONMENT in curl(1)).

use std::net::IpAddr;

use hyper::Uri;

use super::{AnyError, Server};

/// curl's, for any proxy that is not `https`.
const DEFAULT_PORT: u16 = 1080;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Proxy {
    /// `http://` or `https://`.
    Http(Server),
    /// `socks5://`, or `socks5h://` if the proxy resolves names.
    Socks5 { server: Server, resolves_names: bool },
}

impl Proxy {
    /// The proxy for `target`, if there is one. `variable` reads the environment.
    pub fn choose(
        target: &Server,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Option<Self>, AnyError> {
        let first_set = |names: &[&'static str]| {
            names.iter().find_map(|&name| Some((name, variable(name).filter(|value| !value.is_empty())?)))
        };
        if first_set(&["no_proxy", "NO_PROXY"]).is_some_and(|(_, list)| is_exempt(&target.host, &list)) {
            return Ok(None);
        }
        // `HTTP_PROXY` is left out, since under CGI a request's `Proxy` header sets it.
        let names: &[&str] = if target.uses_tls {
            &["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]
        } else {
            &["http_proxy", "all_proxy", "ALL_PROXY"]
        };
        let Some((name, url)) = first_set(names) else { return Ok(None) };
        // The value stays out of the message, since it may hold a password.
        Self::parse(&url).map(Some).map_err(|cause| format!("{name} cannot be used: {cause}").into())
    }

    fn parse(url: &str) -> Result<Self, AnyError> {
        let (scheme, rest) = url.split_once("://").unwrap_or(("http", url));
        let scheme = scheme.to_ascii_lowercase();
        let server = Server::of(&format!("{scheme}://{rest}").parse::<Uri>()?, DEFAULT_PORT)?;
        match scheme.as_str() {
            "http" | "https" => Ok(Self::Http(server)),
            "socks5" | "socks5h" => Ok(Self::Socks5 { server, resolves_names: scheme == "socks5h" }),
            _ => Err("its scheme is not http, https, socks5 or socks5h".into()),
        }
    }

    pub fn server(&self) -> &Server {
        let (Self::Http(server) | Self::Socks5 { server, .. }) = self;
        server
    }
}

/// Whether a `no_proxy` list covers `host`.
fn is_exempt(host: &str, list: &str) -> bool {
    if list == "*" {
        return true;
    }
    let mut entries = list.split([',', ' ', '\t']).filter(|entry| !entry.is_empty());
    match host.parse() {
        Ok(address) => entries.any(|entry| is_in_network(address, entry)),
        Err(_) => entries.any(|entry| is_in_domain(host, entry)),
    }
}

fn is_in_domain(host: &str, domain: &str) -> bool {
    let host = host.trim_end_matches('.').to_ascii_lowercase();
    let domain = domain.trim_matches('.').to_ascii_lowercase();
    host.strip_suffix(&domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

/// `network` is an address, or a range in CIDR notation.
fn is_in_network(address: IpAddr, network: &str) -> bool {
    let (base, prefix) = network.split_once('/').map_or((network, None), |(base, bits)| (base, Some(bits)));
    let (difference, width) = match (address, base.parse()) {
        (IpAddr::V4(address), Ok(IpAddr::V4(base))) => (u128::from(address.to_bits() ^ base.to_bits()), 32),
        (IpAddr::V6(address), Ok(IpAddr::V6(base))) => (address.to_bits() ^ base.to_bits(), 128),
        _ => return false,
    };
    let prefix = prefix.map_or(Ok(width), str::parse::<u32>);
    prefix.is_ok_and(|prefix| prefix <= width && difference.unbounded_shr(width - prefix) == 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(url: &str, environment: &str) -> String {
        let target = Server::of(&url.parse().unwrap(), 80).unwrap();
        let variable = |name: &str| {
            let mut settings = environment.split(';').filter_map(|setting| setting.split_once('='));
            settings.find(|(key, _)| *key == name).map(|(_, value)| value.to_owned())
        };
        match Proxy::choose(&target, variable) {
            Ok(Some(proxy)) => format!("{}:{}", proxy.server().host, proxy.server().port),
            Ok(None) => "direct".into(),
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn each_scheme_has_its_own_variables() {
        let cases = [
            ("http://x", "http_proxy=a:1;all_proxy=b:2", "a:1"),
            ("http://x", "HTTP_PROXY=a:1;https_proxy=b:2", "direct"),
            ("http://x", "http_proxy=;ALL_PROXY=b", "b:1080"),
            ("https://x", "http_proxy=a:1", "direct"),
            ("https://x", "HTTPS_PROXY=a:1;https_proxy=https://u:p@b/", "b:443"),
            ("https://x", "HTTPS_PROXY=socks5h://[::1]:9;all_proxy=b:2", "::1:9"),
            ("http://x", "http_proxy=a:1;NO_PROXY=x;no_proxy=y", "a:1"),
            ("http://x", "http_proxy=a:1;NO_PROXY=x", "direct"),
        ];
        for (url, environment, expected) in cases {
            assert_eq!(chosen(url, environment), expected, "{url} with {environment}");
        }
        let refusal = chosen("http://x", "all_proxy=ftp://u:secret@a");
        assert!(refusal.starts_with("all_proxy cannot be used") && !refusal.contains("secret"));
    }

    #[test]
    fn no_proxy_matches_domains_and_networks() {
        let cases = [
            ("a.test", "*", true),
            ("a.test", "b,*", false),
            ("www.A.test.", "b, .a.test", true),
            ("a.test", ".a.test", true),
            ("nota.test", "a.test", false),
            ("127.0.0.1", "localhost,0.0.1", false),
            ("192.168.4.1", "192.168.0.0/16", true),
            ("192.169.4.1", "192.168.0.0/16,192.169.4.1/33", false),
            ("::1", "0:0::1", true),
            ("fd00::7", "fc00::/7", true),
        ];
        for (host, list, expected) in cases {
            assert_eq!(is_exempt(host, list), expected, "{host} in {list}");
        }
    }
}
