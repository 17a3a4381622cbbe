//! An HTTP server on loopback that can misbehave in any way a test likes.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustls::pki_types::PrivateKeyDer;

/// A request that the server has received.
#[derive(Debug, Clone)]
pub struct Request {
    pub method: String,
    /// The path and the query, as they were sent.
    pub target: String,
    headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

impl Request {
    /// Returns a header's value. `name` must be in lowercase.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }

    /// Returns the body as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// Answers with the requested file from `folder`, as a static host does, with an ETag.
    ///
    /// Like S3, it reads a bare `+` in the path as a space.
    pub fn serve_from(&self, folder: &std::path::Path) -> Reply {
        let path = folder.join(
            self.target[1..].split('?').next().unwrap().replace('+', " ").replace("%2B", "+"),
        );
        let Ok(content) = std::fs::read(if path.is_dir() { path.join("index.html") } else { path })
        else {
            return Reply::status(404);
        };
        let etag = format!("\"{}\"", plugindex_artifact::hash_reader(&content[..]).unwrap().0);
        let is_unchanged = self.header("if-none-match") == Some(&etag);
        let reply = if is_unchanged { Reply::status(304) } else { Reply::ok(content) };
        reply.header("etag", &etag)
    }
}

/// The response that a test has the server send.
#[derive(Debug, Clone)]
pub struct Reply {
    status: u16,
    headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
    pause_per_byte: Option<Duration>,
}

impl Reply {
    /// Creates a reply with this status and no body.
    pub fn status(status: u16) -> Self {
        Self { status, ..Self::ok("") }
    }

    /// Creates a 200 reply with this body.
    pub fn ok(body: impl Into<Vec<u8>>) -> Self {
        let body = body.into();
        Self {
            status: 200,
            headers: [("content-length".to_owned(), body.len().to_string())].into(),
            body,
            pause_per_byte: None,
        }
    }

    /// Sets a header.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.insert(name.to_owned(), value.to_owned());
        self
    }

    /// Removes a header.
    pub fn without(mut self, name: &str) -> Self {
        self.headers.remove(name);
        self
    }

    pub fn with_body(self, body: impl Into<Vec<u8>>) -> Self {
        let body = body.into();
        Self { body: body.clone(), ..self }.header("content-length", &body.len().to_string())
    }

    /// Sends the body a byte at a time, with this pause after each.
    pub fn dripping(self, pause: Duration) -> Self {
        Self { pause_per_byte: Some(pause), ..self }
    }

    /// Sends only the first half of the body, while `content-length` still promises all of it.
    pub fn cut_off(mut self) -> Self {
        self.body.truncate(self.body.len() / 2);
        self
    }
}

/// A running server that logs its requests. It stops when it is dropped.
pub struct Server {
    pub url: String,
    port: u16,
    log: Arc<Mutex<Vec<(Request, u16)>>>,
    is_stopped: Arc<AtomicBool>,
}

impl Server {
    /// Starts a server on a free port that replies to each request with what `answer` returns.
    pub fn new(answer: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        Self::start(None, answer)
    }

    /// Starts a server for the files in a folder.
    pub fn of_folder(folder: PathBuf) -> Self {
        Self::new(move |request| request.serve_from(&folder))
    }

    /// Starts an HTTPS server. Also returns, in PEM, the new certificate authority that a client must trust.
    pub fn with_tls(answer: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> (Self, String) {
        let mut authority = rcgen::CertificateParams::default();
        authority.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
        authority.distinguished_name.push(rcgen::DnType::CommonName, "test authority");
        let authority =
            rcgen::CertifiedIssuer::self_signed(authority, rcgen::KeyPair::generate().unwrap())
                .unwrap();
        let key = rcgen::KeyPair::generate().unwrap();
        let certificate = rcgen::CertificateParams::new(["127.0.0.1".to_owned()])
            .unwrap()
            .signed_by(&key, &authority)
            .unwrap();

        let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
        #[allow(deprecated, reason = "it takes the one provider that is built")]
        let config = rustls::ServerConfig::builder()
            .with_no_client_auth()
            .with_single_cert(vec![certificate.into()], key)
            .unwrap();
        (Self::start(Some(Arc::new(config)), answer), authority.pem())
    }

    /// Returns the requests since the last call, each with the status that it got, and forgets them.
    pub fn take_log(&self) -> Vec<(Request, u16)> {
        std::mem::take(&mut self.log.lock().unwrap())
    }

    /// Like [`take_log`](Self::take_log), but returns only the statuses.
    pub fn take_statuses(&self) -> Vec<u16> {
        self.take_log().into_iter().map(|(_, status)| status).collect()
    }

    /// Listens on a free port, with TLS if that is configured, and handles each connection on a thread of its own.
    fn start(
        tls: Option<Arc<rustls::ServerConfig>>,
        answer: impl Fn(&Request) -> Reply + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let url = format!("http{}://127.0.0.1:{port}", if tls.is_some() { "s" } else { "" });
        let server = Self { url, port, log: Arc::default(), is_stopped: Arc::default() };
        let log = server.log.clone();
        let is_stopped = server.is_stopped.clone();
        let answer_and_log = Arc::new(move |request: Request| {
            let reply = answer(&request);
            log.lock().unwrap().push((request, reply.status));
            reply
        });
        std::thread::spawn(move || {
            for stream in
                listener.incoming().flatten().take_while(|_| !is_stopped.load(Ordering::SeqCst))
            {
                let answer = answer_and_log.clone();
                let tls = tls.clone();
                std::thread::spawn(move || match tls {
                    Some(tls) => handle_connection(
                        rustls::StreamOwned::new(
                            rustls::ServerConnection::new(tls).unwrap(),
                            stream,
                        ),
                        &*answer,
                    ),
                    None => handle_connection(stream, &*answer),
                });
            }
        });
        server
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.is_stopped.store(true, Ordering::SeqCst);
        // A connection wakes the listening thread, which then sees the flag.
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

/// Reads one request from a connection, and writes the reply. Anything that is not HTTP gets no reply.
fn handle_connection(
    stream: impl Read + Write,
    answer: &impl Fn(Request) -> Reply,
) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    let head: Vec<String> =
        (&mut stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let Some([method, target, _]) = head
        .first()
        .and_then(|line| <[&str; 3]>::try_from(line.split(' ').collect::<Vec<_>>()).ok())
    else {
        return Ok(());
    };
    let headers = head[1..].iter().filter_map(|line| line.split_once(':'));
    let headers: BTreeMap<_, _> =
        headers.map(|(name, value)| (name.to_lowercase(), value.trim().to_owned())).collect();
    let mut body =
        vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
    stream.read_exact(&mut body)?;

    let reply =
        answer(Request { method: method.to_owned(), target: target.to_owned(), headers, body });
    let headers: String =
        reply.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    let head = format!("HTTP/1.1 {} Status\r\nconnection: close\r\n{headers}\r\n", reply.status);
    let stream = stream.get_mut();
    let body = if method == "HEAD" { &[] } else { &reply.body[..] };
    let Some(pause) = reply.pause_per_byte else {
        return stream.write_all(&[head.as_bytes(), body].concat()).and_then(|()| stream.flush());
    };
    stream.write_all(head.as_bytes())?;
    for &byte in body {
        stream.write_all(&[byte])?;
        std::thread::sleep(pause);
    }
    Ok(())
}
