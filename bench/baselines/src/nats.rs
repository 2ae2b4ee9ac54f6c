//! One message bouncing through a NATS server, in the clear and without a journal. The client is the least
//! that the protocol allows, which is to NATS's advantage.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::Duration;

use crate::{Outcome, Partner, rate};

struct Client {
    connection: BufReader<TcpStream>,
    line: String,
}

impl Client {
    fn subscribe(address: &str, subject: &str) -> Outcome<Self> {
        let connection = TcpStream::connect(address)?;
        connection.set_nodelay(true)?;
        let mut client = Self { connection: BufReader::new(connection), line: String::new() };
        client.send(&format!("CONNECT {{\"verbose\":false}}\r\nSUB {subject} 1\r\nPING\r\n"))?;
        client.wait_for("PONG").map(|()| client)
    }

    fn send(&mut self, text: &str) -> Outcome<()> {
        Ok(self.connection.get_mut().write_all(text.as_bytes())?)
    }

    fn wait_for(&mut self, start: &str) -> Outcome<()> {
        loop {
            self.line.clear();
            match self.connection.read_line(&mut self.line)? {
                0 => return Err("the server hung up".into()),
                _ if self.line.starts_with(start) => return Ok(()),
                _ if self.line.starts_with("PING") => self.send("PONG\r\n")?,
                _ => {}
            }
        }
    }
}

pub fn ping(address: &str, time: Duration) -> Outcome<f64> {
    let mut client = Client::subscribe(address, "there")?;
    let _partner = Partner::start(["nats-echo", address, ""])?;
    client.wait_for("token")?;
    rate(time, 2, || client.send("PUB back 8\r\ntoken...\r\n").and_then(|()| client.wait_for("token")))
}

pub fn echo(address: &str) -> Outcome<()> {
    let mut client = Client::subscribe(address, "back")?;
    loop {
        client.send("PUB there 8\r\ntoken...\r\n")?;
        client.wait_for("token")?;
    }
}
