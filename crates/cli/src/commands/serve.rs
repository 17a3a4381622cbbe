//! `serve`: runs the HTTP server until SIGINT or SIGTERM.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_base::text::printable;
use plugindex_server::{Exchange, Server};
use serde_json::json;
use tokio::net::TcpListener;

use crate::arguments::{ContentSources, MirrorOf, parse_duration, secret_from_env, web_address};
use crate::context::Context;
use crate::output::{Outcome, Rendered};

const FLUSH_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug, Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    content: ContentSources,
    /// The address to listen on; port 0 takes a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: String,
    /// The URL that clients use, if the server is behind a proxy [default: from each request's Host header]
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    #[command(flatten)]
    mirror_of: MirrorOf,
    /// Require clients to send the token that this environment variable holds
    #[arg(long, value_name = "VAR")]
    token_env: Option<String>,
    /// The pause between two crawls of --oci-registry
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = parse_duration)]
    refresh: Duration,
    /// Do not log requests
    #[arg(long)]
    quiet: bool,
}

impl Serve {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let public_url =
            self.public_url.as_ref().map(|url| web_address("--public-url", url)).transpose()?;
        let token = self
            .token_env
            .as_ref()
            .map(|variable| secret_from_env("--token-env", variable))
            .transpose()?;
        let mut server = Server::new(self.content.load(context)?)
            .public_url(public_url)
            .mirror_of(self.mirror_of.mirrored()?)
            .token(token)
            .crawl_interval(self.refresh);
        let log = Arc::new(RequestLog::default());
        if !self.quiet {
            let log = log.clone();
            server = server.log(move |exchange| log.record(exchange));
        }
        // Runtimes cannot nest, and a program that mounts this command may be in one, so ours gets its own thread.
        std::thread::scope(|scope| {
            let serving = std::thread::Builder::new().spawn_scoped(scope, || {
                let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build()?;
                let outcome = runtime.block_on(self.serve(server, &log, context));
                // A crawl under way is not waited for.
                runtime.shutdown_background();
                outcome
            })?;
            serving.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    /// Listens, prints the URL as the command's result, and answers requests until a signal stops it.
    async fn serve(&self, server: Server, log: &Arc<RequestLog>, context: &Context<'_>) -> Outcome {
        let listener = TcpListener::bind(&self.listen).await.map_err(|error| {
            Diagnostic::new(
                "serve::listen_failed",
                format!("the server cannot listen on {}: {error}", self.listen),
            )
            .with_hint("choose another HOST:PORT with --listen")
        })?;
        let url = format!("http://{}", listener.local_addr()?);
        let stop = stop_signal()?;
        context.output.print(context.report(&json!({ "url": url }), |text| {
            text.status("Listening", format!("on {url}"))
        })?);

        // Writing blocks for as long as nobody reads the log, and that must hold up neither requests nor the stop.
        let flush = || {
            let log = log.clone();
            tokio::task::spawn_blocking(move || log.flush())
        };
        let flushing = async {
            loop {
                tokio::time::sleep(FLUSH_INTERVAL).await;
                let _ = flush().await;
            }
        };
        tokio::select! {
            () = server.serve(listener, stop) => drop(tokio::time::timeout(10 * FLUSH_INTERVAL, flush()).await),
            () = flushing => {}
        }
        Ok(Rendered::AlreadyPrinted)
    }
}

/// Buffers one line for each request, because writing each at once would cost as much as the request.
#[derive(Default)]
struct RequestLog(Mutex<Vec<u8>>);

impl RequestLog {
    /// Lines are dropped once the buffer is this large, as it gets if nobody reads standard error.
    const MAX_BUFFERED_BYTES: usize = 8 << 20;

    /// Adds the line for one request to the buffer, unless that is full.
    fn record(&self, Exchange { peer, method, path, status, elapsed, .. }: &Exchange<'_>) {
        let now = humantime::format_rfc3339_seconds(SystemTime::now());
        let path = printable(path);
        let micros = elapsed.as_micros();
        let mut lines = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if lines.len() < Self::MAX_BUFFERED_BYTES {
            let _ = writeln!(lines, "{now} {} {method} {path} {status} {micros}us", peer.ip());
        }
    }

    /// Writes the buffered lines to standard error, and empties the buffer.
    fn flush(&self) {
        let lines = std::mem::take(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner));
        let _ = io::stderr().write_all(&lines);
    }
}

/// Returns a future that completes at SIGINT or SIGTERM.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// Returns a future that completes at Ctrl-C.
#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
