use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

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

/// One request and its answer, for a log. It has neither headers nor the query, which may hold secrets.
#[derive(Debug)]
#[non_exhaustive]
pub struct Exchange<'a> {
    /// Who asked.
    pub peer: SocketAddr,
    /// The method.
    pub method: &'a str,
    /// The path, as it was sent.
    pub path: &'a str,
    /// The status.
    pub status: u16,
    /// The time until the answer began.
    pub elapsed: Duration,
}

/// Serves [`Sources`] over HTTP. The client's time-out bounds how long a silent peer is waited for.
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
    /// A server without a token or a log.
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

    /// The URL that clients reach the server at. By default, it is taken from each request's `Host`.
    pub fn public_url(self, public_url: Option<Address>) -> Self {
        Self { public_url, ..self }
    }

    /// The registry that this one is a copy of, for the commands on its pages.
    pub fn mirror_of(self, mirrored: Option<Mirrored>) -> Self {
        Self { mirrored, ..self }
    }

    /// Requires this token, as a bearer token or a password, for everything but `/health`.
    pub fn token(self, token: Option<Secret>) -> Self {
        Self { token, ..self }
    }

    /// The pause between two crawls of a live registry. By default, a minute.
    pub fn crawl_interval(self, crawl_interval: Duration) -> Self {
        Self { crawl_interval, ..self }
    }

    /// Calls `log` for every request.
    pub fn log(self, log: impl Fn(&Exchange<'_>) + Send + Sync + 'static) -> Self {
        Self { log: Some(Arc::new(log)), ..self }
    }

    /// Serves until `stop` is ready, and then lets the answers under way finish.
    pub async fn serve(self, listener: TcpListener, stop: impl Future<Output = ()>) {
        let Self { sources, public_url, mirrored, token, crawl_interval, log } = self;
        let patience = sources.client.config().timeout;
        let max_query =
            usize::try_from(sources.client.limits().get(Limit::QueryLength)).unwrap_or(usize::MAX);
        let app = Arc::new(App::new(sources, public_url, mirrored, listener.local_addr().ok()));
        let crawling = tokio::spawn(crawl_for_ever(app.clone(), crawl_interval));
        let (gate, routes) =
            (Arc::new(Gate::new(token.as_ref(), max_query)), TowerToHyperService::new(router(app)));

        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(patience);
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
            stream.set_write_timeout(Some(patience));

            let (gate, routes, log) = (gate.clone(), routes.clone(), log.clone());
            let service = service_fn(move |request: hyper::Request<_>| {
                let (gate, logged) = (
                    gate.clone(),
                    log.clone().map(|log| {
                        (log, request.method().clone(), request.uri().clone(), Instant::now())
                    }),
                );
                let answer = gate.refusal(&request).map_or_else(|| Ok(routes.call(request)), Err);
                async move {
                    let response = match answer {
                        Ok(routed) => routed.await.map(|response| gate.finish(response))?,
                        Err(refusal) => refusal,
                    };
                    if let Some((log, method, uri, start)) = logged {
                        log(&Exchange {
                            peer,
                            method: method.as_str(),
                            path: uri.path(),
                            status: response.status().as_u16(),
                            elapsed: start.elapsed(),
                        });
                    }
                    Ok::<_, std::convert::Infallible>(response)
                }
            });
            tokio::spawn(
                connections
                    .watch(builder.serve_connection(TokioIo::new(Box::pin(stream)), service)),
            );
        }
        drop(listener);
        crawling.abort();
        let _ = tokio::time::timeout(patience, connections.shutdown()).await;
    }
}

async fn crawl_for_ever(app: Arc<App>, interval: Duration) {
    while app.sources.crawled.is_some() {
        tokio::time::sleep(interval).await;
        app.blocking(|app| {
            app.sources.crawled.iter().for_each(|crawled| crawled.refresh(&app.sources.client))
        })
        .await;
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("public_url", &self.public_url).finish_non_exhaustive()
    }
}
