//! Sends the HTTP POST of an action. Each attempt has a connection of its own, and no thread.

mod answer;
mod connect;
mod proxy;
mod roots;

use std::collections::BTreeMap;
use std::error::Error;
use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_STANDARD, Engine};
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use hyper::{Method, Request, Response, Uri};
use hyper_util::rt::TokioIo;
use percent_encoding::percent_decode_str;
use proxy::Proxy;
use serde_json::json;
use socket2::SockRef;

use super::Firing;
use super::fields::Outcome;
use crate::case::Data;
use crate::spec::PostVersion;

/// For an action with no `timeout`.
pub(super) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);
/// Its connection.
pub(super) const DESCRIPTORS: u32 = 1;

type AnyError = Box<dyn Error + Send + Sync>;

/// Dropping the future resets the connection, so nothing more of the request leaves this machine.
pub(super) async fn send(
    url: &str,
    headers: &BTreeMap<String, String>,
    version: PostVersion,
    firing: &Firing,
    data: Option<&Data>,
) -> Outcome {
    match exchange(url, headers, version, firing, data).await {
        Ok(response) => {
            answer::judge(response.status(), response.headers(), version, SystemTime::now())?;
            answer::fields(response.body())
        }
        // The URL stays out of the message, since it may hold a secret.
        Err(error) => Err(match error.source() {
            Some(cause) => format!("the POST failed: {error}: {cause}").into(),
            None => format!("the POST failed: {error}").into(),
        }),
    }
}

async fn exchange(
    url: &str,
    headers: &BTreeMap<String, String>,
    version: PostVersion,
    firing: &Firing,
    data: Option<&Data>,
) -> Result<Response<Vec<u8>>, AnyError> {
    let target = Server::of(&url.parse()?, 80)?;
    let proxy = Proxy::choose(&target, |name| std::env::var(name).ok())?;
    let mut request = request(&target, proxy.as_ref(), version, firing, data)?;
    replace_headers(request.headers_mut(), headers)?;

    let mut socket = connect::open(&target, proxy.as_ref()).await?;
    // With no lingering, a close discards what the kernel has not yet sent.
    SockRef::from(&socket).set_linger(Some(Duration::ZERO))?;
    let response = {
        let stream = connect::negotiate(&mut socket, &target, proxy.as_ref()).await?;
        let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
        let mut response = std::pin::pin!(async {
            let (head, body) = sender.send_request(request).await?.into_parts();
            let is_wanted = data.is_some() && head.status.is_success();
            let body = if is_wanted { answer::read_object(body).await? } else { Vec::new() };
            Ok::<_, hyper::Error>(Response::from_parts(head, body))
        });
        let early = tokio::select! {
            biased;
            response = &mut response => Some(response),
            _ = connection => None,
        };
        // A connection that has ended has left its answer, or its error.
        match early {
            Some(response) => response?,
            None => response.await?,
        }
    };
    _ = SockRef::from(&socket).set_linger(None);
    Ok(response)
}

fn request(
    target: &Server,
    proxy: Option<&Proxy>,
    version: PostVersion,
    firing: &Firing,
    data: Option<&Data>,
) -> Result<Request<String>, AnyError> {
    let mut request = Request::builder()
        .method(Method::POST)
        .header(header::HOST, &target.authority)
        .header(header::USER_AGENT, concat!("lsga/", env!("CARGO_PKG_VERSION")))
        .header(header::ACCEPT, "*/*")
        .header(header::CONTENT_TYPE, "application/json");
    if let Some(credentials) = target.basic_credentials() {
        request = request.header(header::AUTHORIZATION, credentials);
    }
    match proxy {
        Some(Proxy::Http(proxy)) if !target.uses_tls => {
            request = request.uri(format!("http://{}{}", target.authority, target.path));
            if let Some(credentials) = proxy.basic_credentials() {
                request = request.header(header::PROXY_AUTHORIZATION, credentials);
            }
        }
        _ => request = request.uri(&target.path),
    }
    request = match version {
        PostVersion::V1 => request.header("idempotency-key", &firing.key),
        PostVersion::V2 => request
            .header("idempotency-key", structured_string(&firing.key))
            .header("lsga-attempt", firing.attempt),
    };
    Ok(request.body(body(version, firing, data)?)?)
}

fn body(version: PostVersion, firing: &Firing, data: Option<&Data>) -> serde_json::Result<String> {
    let Firing { label, transition, key, node, case, colour, .. } = firing;
    let mut body = match version {
        PostVersion::V1 => serde_json::to_string(firing)?,
        PostVersion::V2 => {
            let mut fields = json!({ "label": label, "transition": transition, "key": key, "node": node });
            if let Some(case) = case {
                fields["case"] = case.as_str().into();
            }
            if !colour.is_empty() {
                fields["colour"] = json!(colour);
            }
            fields.to_string()
        }
    };
    if let Some(data) = data {
        // As text, so that no number is rounded.
        body.pop();
        body.extend([",\"data\":", data.as_json(), "}"]);
    }
    Ok(body)
}

/// The configured headers take the place of ours, except those that say where the body ends.
fn replace_headers(ours: &mut HeaderMap, configured: &BTreeMap<String, String>) -> Result<(), AnyError> {
    let mut replacements = HeaderMap::new();
    for (name, value) in configured {
        replacements.try_append(HeaderName::try_from(name)?, HeaderValue::try_from(value)?)?;
    }
    replacements.remove(header::CONTENT_LENGTH);
    replacements.remove(header::TRANSFER_ENCODING);
    ours.extend(replacements);
    Ok(())
}

/// A string as RFC 8941 writes it.
fn structured_string(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

/// The parts of the URL of a receiver or a proxy.
#[derive(Debug, PartialEq, Eq)]
struct Server {
    uses_tls: bool,
    /// A name or an address, with no brackets.
    host: String,
    port: u16,
    /// The host and port as the URL has them.
    authority: String,
    /// With the query.
    path: String,
    /// The user and password, decoded.
    login: Option<(Vec<u8>, Vec<u8>)>,
}

impl Server {
    /// `plain_port` is for a URL that has no port and is not `https`.
    fn of(url: &Uri, plain_port: u16) -> Result<Self, AnyError> {
        let whole = url.authority().ok_or("the URL has no host")?;
        let uses_tls = url.scheme_str() == Some("https");
        let (login, authority) = match whole.as_str().rsplit_once('@') {
            Some((login, authority)) => (Some(login.split_once(':').unwrap_or((login, ""))), authority),
            None => (None, whole.as_str()),
        };
        let port = match authority.strip_prefix(whole.host()).and_then(|rest| rest.strip_prefix(':')) {
            None | Some("") if uses_tls => 443,
            None | Some("") => plain_port,
            Some(port) => port.parse().map_err(|_| "the URL's port is not from 0 to 65535")?,
        };
        let decode = |text| percent_decode_str(text).collect();
        Ok(Self {
            uses_tls,
            host: whole.host().trim_matches(['[', ']']).to_owned(),
            port,
            authority: authority.to_owned(),
            path: url
                .query()
                .map_or_else(|| url.path().to_owned(), |query| format!("{}?{query}", url.path())),
            login: login.map(|(user, password)| (decode(user), decode(password))),
        })
    }

    fn basic_credentials(&self) -> Option<String> {
        let (user, password) = self.login.as_ref()?;
        Some(format!("Basic {}", BASE64_STANDARD.encode([user, &b":"[..], password].concat())))
    }
}
