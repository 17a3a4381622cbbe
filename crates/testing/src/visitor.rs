//! An HTTP client that sends just what it is told, and shows just what it got.

use std::io::{Read, Write};
use std::net::TcpStream;

/// A client of the server at a URL on loopback.
#[derive(Clone)]
pub struct Visitor {
    pub url: String,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    head: String,
    pub body: Vec<u8>,
}

impl Visitor {
    pub fn host(&self) -> &str {
        self.url.trim_start_matches("http://")
    }

    pub fn get(&self, target: &str) -> Answer {
        self.ask("GET", target, "")
    }

    pub fn ask(&self, method: &str, target: &str, header: &str) -> Answer {
        Answer::read(self.send(method, target, header))
    }

    pub fn send(&self, method: &str, target: &str, header: &str) -> TcpStream {
        let mut stream = TcpStream::connect(self.host()).unwrap();
        let extra = if header.is_empty() { String::new() } else { format!("{header}\r\n") };
        write!(
            stream,
            "{method} {target} HTTP/1.1\r\n{extra}host: {}\r\nconnection: close\r\n\r\n",
            self.host()
        )
        .unwrap();
        stream
    }
}

impl Answer {
    pub fn read(mut stream: TcpStream) -> Self {
        let mut bytes = Vec::new();
        stream.read_to_end(&mut bytes).unwrap();
        let body =
            bytes.split_off(bytes.windows(4).position(|window| window == b"\r\n\r\n").unwrap() + 4);
        let head = String::from_utf8(bytes).unwrap();
        Self { status: head[9..12].parse().unwrap(), head, body }
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        assert_eq!(self.status, 200, "{}", self.text());
        serde_json::from_slice(&self.body).unwrap()
    }
}
