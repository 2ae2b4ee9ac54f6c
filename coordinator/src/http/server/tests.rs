//! The server on real sockets, with small limits.

use std::net::SocketAddr;

use axum::body::Bytes;
use axum::routing::{get, post};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::Semaphore;

use super::*;

const LARGE_BYTES: usize = 4 << 20;
const NEVER: Duration = Duration::from_secs(3600);

struct Scene {
    address: SocketAddr,
    /// Gains a permit for each request that reaches `/wait`.
    arrived: Arc<Semaphore>,
    /// Closing it answers those requests.
    gate: Arc<Semaphore>,
    _stop: oneshot::Sender<()>,
}

impl Scene {
    async fn new(connections: usize, unsent_bytes: usize, timeout: Duration) -> Self {
        let limits = Limits { connections, unsent_bytes, timeout };
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (stop, stopped) = oneshot::channel();
        let arrived = Arc::new(Semaphore::new(0));
        let gate = Arc::new(Semaphore::new(0));
        let scene = Self {
            address: listener.local_addr().unwrap(),
            arrived: arrived.clone(),
            gate: gate.clone(),
            _stop: stop,
        };
        let wait = async move || {
            arrived.add_permits(1);
            _ = gate.acquire().await;
        };
        let router = Router::new()
            .route("/api/status", get(async || "fine"))
            .route("/large", get(async || vec![b'x'; LARGE_BYTES]))
            .route("/length", post(async |body: Bytes| body.len().to_string()))
            .route("/wait", post(wait));
        let router = crate::http::guard::protect(limit_requests(router, limits), "t".into(), true);
        tokio::spawn(serve(listener, router, limits, stopped));
        scene
    }

    async fn send(&self, bytes: &str) -> TcpStream {
        let mut socket = TcpStream::connect(self.address).await.unwrap();
        socket.write_all(bytes.as_bytes()).await.unwrap();
        socket
    }

    /// Sends a head that announces a body of `length`.
    async fn request(&self, route: &str, length: usize) -> TcpStream {
        let headers = "Host: localhost\r\nAuthorization: Bearer t\r\nConnection: close";
        self.send(&format!("{route} HTTP/1.1\r\n{headers}\r\nContent-Length: {length}\r\n\r\n")).await
    }
}

/// All that comes until the server closes the connection.
async fn rest(mut socket: TcpStream) -> String {
    let mut bytes = Vec::new();
    _ = tokio::time::timeout(Duration::from_secs(120), socket.read_to_end(&mut bytes)).await.unwrap();
    String::from_utf8(bytes).unwrap()
}

#[tokio::test]
async fn idle_connections_make_way_and_waiting_requests_do_not() {
    let scene = Scene::new(8, usize::MAX, NEVER).await;
    let mut waiting = Vec::new();
    for _ in 0..7 {
        waiting.push(scene.request("POST /wait", 0).await);
    }
    scene.arrived.acquire_many(7).await.unwrap().forget();
    let idle = scene.send("GET /").await;
    assert!(rest(scene.request("POST /wait", 0).await).await.starts_with("HTTP/1.1 503"));
    assert_eq!(rest(idle).await, "");
    assert!(rest(scene.request("GET /api/status", 0).await).await.ends_with("fine"));
    scene.gate.close();
    for socket in waiting {
        assert!(rest(socket).await.starts_with("HTTP/1.1 200"));
    }
}

#[tokio::test]
async fn a_client_that_keeps_us_waiting_times_out_and_one_that_waits_for_us_does_not() {
    let scene = Scene::new(64, usize::MAX, Duration::from_millis(500)).await;
    let waiting = scene.request("POST /wait", 0).await;
    let mut not_reading = scene.request("GET /large", 0).await;
    not_reading.read_u8().await.unwrap();
    let silent = scene.send("").await;
    let half_a_head = scene.send("GET /api/status HT").await;
    let kept_alive = scene.send("GET /api/status HTTP/1.1\r\nHost: localhost\r\n\r\n").await;
    assert_eq!(rest(silent).await, "");
    assert_eq!(rest(half_a_head).await, "");
    assert!(rest(kept_alive).await.ends_with("fine"));
    assert!(rest(scene.request("POST /length", 5).await).await.starts_with("HTTP/1.1 408"));
    assert!(rest(not_reading).await.len() < LARGE_BYTES);
    scene.gate.close();
    assert!(rest(waiting).await.starts_with("HTTP/1.1 200"));
}

#[tokio::test]
async fn an_unread_answer_gives_its_memory_to_a_newer_one() {
    let scene = Scene::new(64, LARGE_BYTES, NEVER).await;
    let mut stuck = scene.request("GET /large", 0).await;
    stuck.read_u8().await.unwrap();
    assert!(rest(scene.request("GET /large", 0).await).await.len() > LARGE_BYTES);
    assert!(rest(stuck).await.len() < LARGE_BYTES);
}

#[tokio::test]
async fn a_body_may_be_as_large_as_the_limit_and_no_larger() {
    let scene = Scene::new(64, usize::MAX, NEVER).await;
    let mut largest = scene.request("POST /length", limits::BODY_BYTES).await;
    largest.write_all(&vec![0; limits::BODY_BYTES]).await.unwrap();
    assert!(rest(largest).await.ends_with("16777216"));
    let refusal = rest(scene.request("POST /length", limits::BODY_BYTES + 1).await).await;
    assert!(refusal.starts_with("HTTP/1.1 413") && refusal.contains("over 16 MiB"), "{refusal}");
}
