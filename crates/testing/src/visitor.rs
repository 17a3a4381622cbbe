//! A raw HTTP client. It changes no path, follows no redirect and decompresses nothing.

use std::io::{Read, Write};
use std::net::TcpStream;

/// A client of the server at a URL on loopback.
#[derive(Clone)]
pub struct Visitor {
    pub url: String,
}

/// An HTTP response.
#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    /// The status line and the headers.
    head: String,
    pub body: Vec<u8>,
}

impl Visitor {
    /// Returns the server's `HOST:PORT`.
    pub fn host(&self) -> &str {
        self.url.trim_start_matches("http://")
    }

    pub fn get(&self, target: &str) -> Answer {
        self.ask("GET", target, "")
    }

    /// Sends a request, and reads the whole response. `header` is one more header line, or is empty.
    pub fn ask(&self, method: &str, target: &str, header: &str) -> Answer {
        Answer::read(self.send(method, target, header))
    }

    /// Like [`ask`](Self::ask), but returns the connection with the response still unread.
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
    /// Reads a response until the server closes the connection.
    pub fn read(mut stream: TcpStream) -> Self {
        let mut bytes = Vec::new();
        stream.read_to_end(&mut bytes).unwrap();
        let body =
            bytes.split_off(bytes.windows(4).position(|window| window == b"\r\n\r\n").unwrap() + 4);
        let head = String::from_utf8(bytes).unwrap();
        Self { status: head[9..12].parse().unwrap(), head, body }
    }

    /// Returns a header's value. `name` must be in the case that the server sent.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// Parses the body as JSON. Panics unless the status is 200.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        assert_eq!(self.status, 200, "{}", self.text());
        serde_json::from_slice(&self.body).unwrap()
    }
}
