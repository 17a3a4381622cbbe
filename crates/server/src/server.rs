//! The server's settings, and the loop that accepts connections.

use std::convert::Infallible;
use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::response::Response;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use plugindex_base::Limit;
use plugindex_transport::{Address, Secret};
use tokio::net::TcpListener;
use tokio_io_timeout::TimeoutStream;

use crate::http::{App, Gate, router};
use crate::{Mirrored, Sources};

type Log = dyn Fn(&Exchange<'_>) + Send + Sync;

/// One request and its response, for a log. Headers and the query are left out, as they may hold secrets.
#[derive(Debug)]
#[non_exhaustive]
pub struct Exchange<'a> {
    /// The client's address.
    pub peer: SocketAddr,
    /// The HTTP method.
    pub method: &'a str,
    /// The path, as it was sent.
    pub path: &'a str,
    /// The response's status code.
    pub status: u16,
    /// The time until the response was ready to send.
    pub elapsed: Duration,
}

/// Serves [`Sources`] over HTTP. A silent connection is dropped after the timeout of the sources' client.
#[must_use]
pub struct Server {
    sources: Sources,
    public_url: Option<Address>,
    mirrored: Option<Mirrored>,
    token: Option<Secret>,
    crawl_interval: Duration,
    log: Option<Arc<Log>>,
}

impl Server {
    /// Creates a server without a token or a log.
    pub fn new(sources: Sources) -> Self {
        Self {
            sources,
            public_url: None,
            mirrored: None,
            token: None,
            crawl_interval: Duration::from_secs(60),
            log: None,
        }
    }

    /// Sets the URL that clients reach the server at. By default, it is taken from each request's `Host`.
    pub fn public_url(self, public_url: Option<Address>) -> Self {
        Self { public_url, ..self }
    }

    /// Names the registry that the served one mirrors, for the commands on the pages.
    pub fn mirror_of(self, mirrored: Option<Mirrored>) -> Self {
        Self { mirrored, ..self }
    }

    /// Requires this token, as a bearer token or a password, for everything but `/health`.
    pub fn token(self, token: Option<Secret>) -> Self {
        Self { token, ..self }
    }

    /// Sets the pause between two crawls of a live registry. The default is a minute.
    pub fn crawl_interval(self, crawl_interval: Duration) -> Self {
        Self { crawl_interval, ..self }
    }

    /// Calls `log` for every request.
    pub fn log(self, log: impl Fn(&Exchange<'_>) + Send + Sync + 'static) -> Self {
        Self { log: Some(Arc::new(log)), ..self }
    }

    /// Serves until `stop` is ready. Responses in progress then get the client's timeout to finish.
    pub async fn serve(self, listener: TcpListener, stop: impl Future<Output = ()>) {
        let Self { sources, public_url, mirrored, token, crawl_interval, log } = self;
        let timeout = sources.client.config().timeout;
        let max_query_length =
            usize::try_from(sources.client.limits().get(Limit::QueryLength)).unwrap_or(usize::MAX);
        let app = Arc::new(App::new(sources, public_url, mirrored, listener.local_addr().ok()));
        let crawling = tokio::spawn(crawl_for_ever(app.clone(), crawl_interval));
        let pipeline = Arc::new(Pipeline {
            gate: Gate::new(token.as_ref(), max_query_length),
            routes: TowerToHyperService::new(router(app)),
            log,
        });

        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(timeout);
        let connections = GracefulShutdown::new();
        let mut stop = std::pin::pin!(stop);
        loop {
            let accepted = tokio::select! {
                () = &mut stop => break,
                accepted = listener.accept() => accepted,
            };
            let Ok((stream, peer)) = accepted else {
                // Out of file descriptors, most likely. Some will be free in a moment.
                tokio::time::sleep(Duration::from_millis(50)).await;
                continue;
            };
            let _ = stream.set_nodelay(true);
            let mut stream = TimeoutStream::new(stream);
            stream.set_write_timeout(Some(timeout));

            let pipeline = pipeline.clone();
            let service = service_fn(move |request| pipeline.clone().handle(request, peer));
            let connection = builder.serve_connection(TokioIo::new(Box::pin(stream)), service);
            tokio::spawn(connections.watch(connection));
        }
        drop(listener);
        crawling.abort();
        let _ = tokio::time::timeout(timeout, connections.shutdown()).await;
    }
}

/// The stages that every request goes through.
struct Pipeline {
    gate: Gate,
    routes: TowerToHyperService<Router>,
    log: Option<Arc<Log>>,
}

impl Pipeline {
    /// Routes a request unless the gate rejects it, and logs the result.
    async fn handle(
        self: Arc<Self>,
        request: Request<Incoming>,
        peer: SocketAddr,
    ) -> Result<Response, Infallible> {
        // Routing consumes the request, so what the log needs is copied first.
        let to_log = self
            .log
            .as_ref()
            .map(|log| (log, request.method().clone(), request.uri().clone(), Instant::now()));
        let response = self.gate.add_headers(match self.gate.rejection(&request) {
            Some(rejection) => rejection,
            None => self.routes.call(request).await?,
        });
        if let Some((log, method, uri, start)) = to_log {
            log(&Exchange {
                peer,
                method: method.as_str(),
                path: uri.path(),
                status: response.status().as_u16(),
                elapsed: start.elapsed(),
            });
        }
        Ok(response)
    }
}

/// Crawls the live registry again after each `interval`. Returns at once if there is no live registry.
async fn crawl_for_ever(app: Arc<App>, interval: Duration) {
    while app.sources.crawled.is_some() {
        tokio::time::sleep(interval).await;
        app.run_blocking(|app| app.sources.refresh_crawled()).await;
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("public_url", &self.public_url).finish_non_exhaustive()
    }
}
