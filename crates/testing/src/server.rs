//! An HTTP server on loopback that can misbehave in any way a test likes.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustls::pki_types::PrivateKeyDer;

#[derive(Debug, Clone)]
pub struct Request {
    pub method: String,
    pub target: String,
    headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// Answers as a static host does, with an ETag.
    pub fn serve_from(&self, folder: &std::path::Path) -> Reply {
        let path = folder.join(
            self.target[1..].split('?').next().unwrap().replace('+', " ").replace("%2B", "+"),
        );
        let Ok(content) = std::fs::read(if path.is_dir() { path.join("index.html") } else { path })
        else {
            return Reply::status(404);
        };
        let etag = format!("\"{}\"", plugindex_artifact::hash_reader(&content[..]).unwrap().0);
        if self.header("if-none-match") == Some(&etag) {
            Reply::status(304)
        } else {
            Reply::ok(content)
        }
        .header("etag", &etag)
    }
}

#[derive(Debug, Clone)]
pub struct Reply {
    status: u16,
    headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
    drip: Option<Duration>,
}

impl Reply {
    pub fn status(status: u16) -> Self {
        Self { status, ..Self::ok("") }
    }

    pub fn ok(body: impl Into<Vec<u8>>) -> Self {
        let body = body.into();
        Self {
            status: 200,
            headers: [("content-length".to_owned(), body.len().to_string())].into(),
            body,
            drip: None,
        }
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.insert(name.to_owned(), value.to_owned());
        self
    }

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
        Self { drip: Some(pause), ..self }
    }

    pub fn cut_off(mut self) -> Self {
        self.body.truncate(self.body.len() / 2);
        self
    }
}

pub struct Server {
    pub url: String,
    port: u16,
    log: Arc<Mutex<Vec<(Request, u16)>>>,
    is_stopped: Arc<AtomicBool>,
}

impl Server {
    pub fn new(answer: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        Self::start(None, answer)
    }

    pub fn of_folder(folder: PathBuf) -> Self {
        Self::new(move |request| request.serve_from(&folder))
    }

    /// A server with a certificate from a new authority, and that authority's in PEM.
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

    /// The requests since the last call, each with the status that it got.
    pub fn take_log(&self) -> Vec<(Request, u16)> {
        std::mem::take(&mut self.log.lock().unwrap())
    }

    pub fn take_statuses(&self) -> Vec<u16> {
        self.take_log().into_iter().map(|(_, status)| status).collect()
    }

    fn start(
        tls: Option<Arc<rustls::ServerConfig>>,
        answer: impl Fn(&Request) -> Reply + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let url = format!("http{}://127.0.0.1:{port}", if tls.is_some() { "s" } else { "" });
        let server = Self { url, port, log: Arc::default(), is_stopped: Arc::default() };
        let (log, is_stopped) = (server.log.clone(), server.is_stopped.clone());
        let logged = Arc::new(move |request: Request| {
            let reply = answer(&request);
            log.lock().unwrap().push((request, reply.status));
            reply
        });
        std::thread::spawn(move || {
            for stream in
                listener.incoming().flatten().take_while(|_| !is_stopped.load(Ordering::SeqCst))
            {
                let (answer, tls) = (logged.clone(), tls.clone());
                std::thread::spawn(move || match tls {
                    Some(tls) => exchange(
                        rustls::StreamOwned::new(
                            rustls::ServerConnection::new(tls).unwrap(),
                            stream,
                        ),
                        &*answer,
                    ),
                    None => exchange(stream, &*answer),
                });
            }
        });
        server
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.is_stopped.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

fn exchange(stream: impl Read + Write, answer: &impl Fn(Request) -> Reply) -> io::Result<()> {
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
    let (stream, body) = (stream.get_mut(), if method == "HEAD" { &[] } else { &reply.body[..] });
    let Some(pause) = reply.drip else {
        return stream.write_all(&[head.as_bytes(), body].concat()).and_then(|()| stream.flush());
    };
    stream.write_all(head.as_bytes())?;
    body.iter().try_for_each(|&byte| stream.write_all(&[byte]).map(|()| std::thread::sleep(pause)))
}
