//! HTTP actions, against receivers and proxies on the loopback.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustls::pki_types::PrivateKeyDer;
use serde_json::{Value, json};

use crate::case_work;
use crate::support::{LSGA, Process, Sandbox, wait_for};

struct Receiver(TcpListener);

impl Receiver {
    fn new() -> Self {
        let listener = lsga_node::shell::listen::tcp("127.0.0.1:0".parse().unwrap());
        Self(listener.unwrap())
    }

    fn address(&self) -> String {
        self.0.local_addr().unwrap().to_string()
    }

    fn accept(&self) -> TcpStream {
        let socket = wait_for("a connection", || self.0.accept().ok()).0;
        socket.set_nonblocking(false).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        socket
    }

    fn answer(&self, status: &str) -> Request {
        answer(&mut self.accept(), status)
    }
}

struct Request {
    head: String,
    body: Vec<u8>,
}

impl Request {
    fn read(stream: &mut impl Read) -> Self {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            head.push(read_bytes(stream, 1)[0].into());
        }
        let mut request = Self { head, body: Vec::new() };
        let length = request.header("content-length").first().map_or(0, |length| length.parse().unwrap());
        request.body = read_bytes(stream, length);
        request
    }

    fn header(&self, wanted: &str) -> Vec<&str> {
        let headers = self.head.lines().filter_map(|line| line.split_once(": "));
        headers.filter(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value).collect()
    }
}

fn read_bytes(stream: &mut impl Read, count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    stream.read_exact(&mut bytes).unwrap();
    bytes
}

/// `status` may go on with headers.
fn answer(stream: &mut (impl Read + Write), status: &str) -> Request {
    let request = Request::read(stream);
    stream.write_all(format!("HTTP/1.1 {status}\r\n\r\n").as_bytes()).unwrap();
    stream.flush().unwrap();
    request
}

/// Runs `jobs` firings of one action, with no proxy or roots but those in `environment`.
fn start(
    sandbox: &Sandbox,
    jobs: usize,
    version: u32,
    action: &str,
    environment: &[(&str, &str)],
) -> Process {
    sandbox.write("n.net", &format!("pl jobs ({jobs})\ntr work jobs -> done\n"));
    sandbox.write("run.toml", &format!("version = {version}\n[actions.work]\nbackoff = '1ms'\n{action}\n"));
    let mut command = sandbox.command(LSGA);
    command.env_clear().env("TMPDIR", sandbox.path("")).envs(environment.iter().copied());
    sandbox.spawn(command.args(["run", "n.net", "--config", "run.toml", "--json"]))
}

#[test]
fn version_2_has_one_body_for_a_quoted_key_and_gives_up_on_a_plain_4xx() {
    let sandbox = Sandbox::new();
    let receiver = Receiver::new();
    let run = start(&sandbox, 1, 2, &format!("post = 'http://{}'\nretries = 9", receiver.address()), &[]);
    let requests = ["500 No", "409 No", "422 No"].map(|status| receiver.answer(status));
    run.wait().fails(4, "422");
    assert!(receiver.0.accept().is_err(), "it was tried again");
    let body: Value = serde_json::from_slice(&requests[0].body).unwrap();
    assert_eq!(body, json!({"label": "work", "transition": "work", "key": body["key"], "node": "n0"}));
    for (attempt, request) in (1..).zip(&requests) {
        assert!(request.head.starts_with("POST / HTTP/1.1\r\n"));
        assert_eq!(request.body, requests[0].body);
        assert_eq!(request.header("idempotency-key"), [body["key"].to_string()]);
        assert_eq!(request.header("lsga-attempt"), [format!("{attempt}")]);
    }
}

#[test]
fn version_1_retries_a_4xx_waits_as_asked_and_lets_headers_replace_ours() {
    let sandbox = Sandbox::new();
    let receiver = Receiver::new();
    let headers = "headers = { Content-Type = 'text/x', Idempotency-Key = 'mine', Host = 'shop' }";
    let action = format!("post = 'http://u:p%40@{}'\nretries = 2\n{headers}", receiver.address());
    let run = start(&sandbox, 1, 1, &action, &[]);
    receiver.answer("404 No");
    let mut second = receiver.accept();
    let refused = Instant::now();
    answer(&mut second, "429 No\r\nRetry-After: 1");
    let request = receiver.answer("204 Yes");
    assert!(refused.elapsed() >= Duration::from_secs(1));
    run.wait().ok();
    let sent = ["content-type", "idempotency-key", "host", "authorization"].map(|name| request.header(name));
    assert_eq!(sent, [["text/x"], ["mine"], ["shop"], ["Basic dTpwQA=="]]);
}

#[test]
fn more_posts_overlap_than_there_could_be_threads() {
    const POSTS: usize = 700;
    lsga_node::shell::descriptors::raise_limit();
    let sandbox = Sandbox::new();
    let receiver = Receiver::new();
    let run = start(
        &sandbox,
        POSTS,
        1,
        &format!("post = 'http://{}'\nconcurrency = 4096", receiver.address()),
        &[],
    );
    let sockets: Vec<_> = (0..POSTS).map(|_| receiver.accept()).collect();
    for mut socket in sockets {
        answer(&mut socket, "204 Yes");
    }
    assert_eq!(run.wait().json()["marking"], json!({"done": POSTS}));
}

#[test]
fn a_timeout_resets_the_connection() {
    let sandbox = Sandbox::new();
    let receiver = Receiver::new();
    let run = start(&sandbox, 1, 1, &format!("post = 'http://{}'\ntimeout = '2s'", receiver.address()), &[]);
    let error = receiver.accept().read_to_end(&mut Vec::new()).unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
    run.wait().fails(4, "timed out");
}

#[test]
fn plain_http_goes_to_a_proxy_in_absolute_form() {
    let sandbox = Sandbox::new();
    let receiver = Receiver::new();
    let proxy = Receiver::new();
    let url = format!("http://{}/a?b", receiver.address());
    let action = format!("post = '{url}'");
    let run = start(&sandbox, 1, 1, &action, &[("http_proxy", &format!("u:p@{}", proxy.address()))]);
    let request = proxy.answer("200 Yes");
    assert!(request.head.starts_with(&format!("POST {url} HTTP/1.1\r\n")), "{}", request.head);
    assert_eq!(request.header("proxy-authorization"), ["Basic dTpw"]);
    run.wait().ok();

    let run = start(
        &sandbox,
        1,
        1,
        &action,
        &[("HTTP_PROXY", &proxy.address()), ("https_proxy", &proxy.address())],
    );
    assert!(receiver.answer("200 Yes").head.starts_with("POST /a?b "));
    run.wait().ok();
}

#[test]
fn a_socks_proxy_gets_the_login_and_the_name() {
    let sandbox = Sandbox::new();
    let proxy = Receiver::new();
    let url = format!("socks5h://u:p@{}", proxy.address());
    let port = proxy.0.local_addr().unwrap().port();
    let run = start(&sandbox, 1, 1, &format!("post = 'http://localhost:{port}/a'"), &[("ALL_PROXY", &url)]);
    let mut socket = proxy.accept();
    let connect = [&b"\x05\x01\x00\x03\x09localhost"[..], &port.to_be_bytes()].concat();
    let dialogue: [(&[u8], &[u8]); 3] =
        [(&[5, 2, 0, 2], &[5, 2]), (b"\x01\x01u\x01p", &[1, 0]), (&connect, &[5, 0, 0, 1, 0, 0, 0, 0, 0, 0])];
    for (expected, reply) in dialogue {
        assert_eq!(read_bytes(&mut socket, expected.len()), expected);
        socket.write_all(reply).unwrap();
    }
    assert!(answer(&mut socket, "200 Yes").head.starts_with("POST /a "));
    run.wait().ok();
}

#[test]
fn https_trusts_the_roots_that_are_named_also_through_a_tunnel() {
    let sandbox = Sandbox::new();
    let receiver = Receiver::new();
    let proxy = Receiver::new();
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    sandbox.write("roots/ca.pem", &issued.cert.pem());
    let key = PrivateKeyDer::try_from(issued.signing_key.serialize_der()).unwrap();
    #[allow(deprecated, reason = "ring is the provider that lsga is built with")]
    let config = rustls::ServerConfig::builder().with_no_client_auth();
    let config = Arc::new(config.with_single_cert(vec![issued.cert.der().clone()], key).unwrap());
    let secure =
        |socket| rustls::StreamOwned::new(rustls::ServerConnection::new(config.clone()).unwrap(), socket);
    let action = format!("post = 'https://{}/a'", receiver.address());

    let run = start(&sandbox, 1, 1, &action, &[]);
    assert!(secure(receiver.accept()).read(&mut [0]).is_err());
    run.wait().fails(4, "invalid peer certificate");

    let run = start(&sandbox, 1, 1, &action, &[("SSL_CERT_FILE", "roots/ca.pem")]);
    answer(&mut secure(receiver.accept()), "200 Yes");
    run.wait().ok();

    let run = start(&sandbox, 1, 1, &action, &[("SSL_CERT_DIR", "roots"), ("HTTPS_PROXY", &proxy.address())]);
    let mut tunnel = proxy.accept();
    assert!(answer(&mut tunnel, "200 Open").head.starts_with(&format!("CONNECT {} ", receiver.address())));
    assert!(answer(&mut secure(tunnel), "200 Yes").head.starts_with("POST /a "));
    run.wait().ok();

    start(&sandbox, 1, 1, &action, &[("SSL_CERT_FILE", "absent")]).wait().fails(4, "SSL_CERT_FILE names no");
}

#[test]
fn a_post_carries_its_case_and_an_object_in_the_answer_sets_fields() {
    let sandbox = Sandbox::new();
    let receiver = Receiver::new();
    let large = format!("{{\"a\":\"{}\"}}", "x".repeat(17 << 20));
    let bodies =
        [("object", "{\"paid\": true}"), ("empty", ""), ("text", "{ok}"), ("list", "[1]"), ("large", &large)];
    let cases = bodies.map(|(key, _)| json!({"k": key, "n": u64::MAX}));
    let run =
        case_work::start(&sandbox, &format!("post = 'http://{}'\nretries = 3", receiver.address()), &cases);
    for _ in bodies {
        let mut socket = receiver.accept();
        let request: Value = serde_json::from_slice(&Request::read(&mut socket).body).unwrap();
        assert_eq!(request["data"], json!({"k": request["case"], "n": u64::MAX}));
        let (_, body) = bodies.iter().find(|(key, _)| request["case"] == *key).unwrap();
        // The large one is not read to its end.
        _ = write!(socket, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    }
    assert_eq!(run.wait().code, Some(4));
    let results = case_work::results(&sandbox, "results.jsonl");
    assert_eq!(results["object"]["data"]["paid"], true);
    for key in ["empty", "text", "list"] {
        assert!(results[key]["state"] == "done" && results[key]["data"] == json!({"k": key, "n": u64::MAX}));
    }
    assert!(results["large"]["error"].as_str().unwrap().contains("too large"));
}

#[test]
fn cancelling_a_case_drops_its_post() {
    let sandbox = Sandbox::new();
    let receiver = Receiver::new();
    let action = format!("post = 'http://{}'\ntimeout = '1h'", receiver.address());
    let _run = case_work::start(&sandbox, &action, &[json!({"k": "a"}), json!({"k": "b"})]);
    let mut socket = receiver.accept();
    let request: Value = serde_json::from_slice(&Request::read(&mut socket).body).unwrap();
    sandbox.lsga(&format!("cancel {}", request["case"].as_str().unwrap())).ok();
    assert_eq!(socket.read(&mut [0]).unwrap_err().kind(), std::io::ErrorKind::ConnectionReset);
}

#[test]
fn a_coloured_transition_posts_its_colour() {
    for version in [1, 2] {
        let sandbox = Sandbox::new();
        let receiver = Receiver::new();
        crate::colours::write_philosophers(&sandbox);
        let action = format!("[actions.eat]\npost = 'http://{}'", receiver.address());
        sandbox.write("run.toml", &format!("version = {version}\n{action}"));
        let _run = sandbox.start("run table.pnml --config run.toml");
        let body: Value = serde_json::from_slice(&receiver.answer("204 Yes").body).unwrap();
        assert_eq!(body["transition"], format!("eat({})", body["colour"]["x"].as_str().unwrap()));
    }
}
