//! The API of a real coordinator, among clients that are idle or stuck.

use std::io::Write;
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use lsga_node::shell::{descriptors, http_client, listen};
use serde_json::Value;

use crate::support::{LSGA, Sandbox, endpoint};

#[test]
fn more_idle_clients_than_descriptors_neither_end_a_run_nor_lock_it() {
    descriptors::raise_limit();
    let sandbox = Sandbox::new();
    let script = "ulimit -n 128; exec \"$0\" run example:ring --nodes 2 --pace 10ms --ui 0 --json";
    let run = sandbox.spawn(sandbox.command("sh").args(["-c", script, LSGA]));
    let (url, _) = endpoint(&sandbox);
    let openings = ["", "GET /api/sta", "GET /api/trace HTTP/1.1\r\nHost: localhost\r\n\r\n"];
    let connect = |opening: &&str| {
        let mut socket = TcpStream::connect(url.trim_start_matches("http://")).unwrap();
        _ = socket.write_all(opening.as_bytes());
        socket
    };
    let _idle: Vec<_> = openings.iter().cycle().take(300).map(connect).collect();
    sandbox.lsga("status").ok();
    sandbox.wait_for_firings(3);
    sandbox.lsga("stop").ok();
    run.wait().ok();
}

#[test]
fn trace_pages_are_bounded_and_join_up() {
    const FIRINGS: u64 = 100_000;
    let sandbox = Sandbox::new();
    sandbox.write("n.net", &format!("pl p ({FIRINGS})\ntr t p -> q\n"));
    let _run = sandbox.start("run n.net --stay --ui 0");
    sandbox.status_when("the end", |status| status["firings"] == FIRINGS);
    let (url, _) = endpoint(&sandbox);
    let client = http_client(Duration::from_secs(120), false);
    let mut cursor = "start".to_owned();
    let mut read = 0;
    while read < FIRINGS {
        let mut response = client.get(format!("{url}/api/trace?from={cursor}")).call().unwrap();
        cursor = response.headers()["lsga-cursor"].to_str().unwrap().to_owned();
        let page = response.body_mut().read_to_string().unwrap();
        assert!((1..4 << 20).contains(&page.len()), "a page of {} bytes", page.len());
        for line in page.lines() {
            read += 1;
            assert_eq!(serde_json::from_str::<Value>(line).unwrap()["seq"], read);
        }
    }
}

#[test]
fn listening_on_all_of_ipv6_takes_in_ipv4() {
    let any: SocketAddr = "[::]:0".parse().unwrap();
    let listener = listen::tcp(any).unwrap();
    TcpStream::connect(("127.0.0.1", listener.local_addr().unwrap().port())).unwrap();
    let socket = listen::udp(any).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    let sender = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    sender.send_to(b"token", ("127.0.0.1", socket.local_addr().unwrap().port())).unwrap();
    assert_eq!(socket.recv(&mut [0; 8]).unwrap(), 5);
}
