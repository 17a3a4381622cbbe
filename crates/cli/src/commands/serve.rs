use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_base::text::printable;
use plugindex_server::{Exchange, Server};
use serde_json::json;
use tokio::net::TcpListener;

use crate::arguments::{Content, MirrorOf, duration, secret, web_address};
use crate::context::Context;
use crate::output::{Outcome, Report};

const LOG_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug, Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    content: Content,
    /// The address to listen on; port 0 takes a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: String,
    /// The URL that clients use, behind a proxy [default: from each request's Host]
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    #[command(flatten)]
    mirror_of: MirrorOf,
    /// Require the token that this environment variable holds
    #[arg(long, value_name = "VAR")]
    token_env: Option<String>,
    /// The pause between two crawls of --oci-registry
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = duration)]
    refresh: Duration,
    /// Do not log requests
    #[arg(long)]
    quiet: bool,
}

impl Serve {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let public_url =
            self.public_url.as_ref().map(|url| web_address("--public-url", url)).transpose()?;
        let token =
            self.token_env.as_ref().map(|variable| secret("--token-env", variable)).transpose()?;
        let mut server = Server::new(self.content.load(context)?)
            .public_url(public_url)
            .mirror_of(self.mirror_of.mirrored()?)
            .token(token)
            .crawl_interval(self.refresh);
        let log = Arc::new(Log::default());
        if !self.quiet {
            let log = log.clone();
            server = server.log(move |exchange| log.record(exchange));
        }
        // On a thread of its own, in case a host program that mounts this command is inside a runtime.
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

    async fn serve(&self, server: Server, log: &Arc<Log>, context: &Context<'_>) -> Outcome {
        let listener = TcpListener::bind(&self.listen).await.map_err(|error| {
            Diagnostic::new(
                "serve::listen_failed",
                format!("{} cannot be listened on: {error}", self.listen),
            )
            .with_hint("choose another HOST:PORT with --listen")
        })?;
        let (url, stop) = (format!("http://{}", listener.local_addr()?), stop_signal()?);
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
                tokio::time::sleep(LOG_INTERVAL).await;
                let _ = flush().await;
            }
        };
        tokio::select! {
            () = server.serve(listener, stop) => drop(tokio::time::timeout(10 * LOG_INTERVAL, flush()).await),
            () = flushing => {}
        }
        Ok(Report::AlreadyPrinted)
    }
}

/// Lines are gathered, because a write for each request would cost as much as the request.
#[derive(Default)]
struct Log(Mutex<Vec<u8>>);

impl Log {
    /// Lines past this are dropped, while nobody reads standard error.
    const BACKLOG: usize = 8 << 20;

    fn record(&self, Exchange { peer, method, path, status, elapsed, .. }: &Exchange<'_>) {
        let (now, path, micros) = (
            humantime::format_rfc3339_seconds(SystemTime::now()),
            printable(path),
            elapsed.as_micros(),
        );
        let mut lines = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if lines.len() < Self::BACKLOG {
            let _ = writeln!(lines, "{now} {} {method} {path} {status} {micros}us", peer.ip());
        }
    }

    fn flush(&self) {
        let lines = std::mem::take(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner));
        let _ = io::stderr().write_all(&lines);
    }
}

#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
