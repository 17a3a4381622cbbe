//! The server's request rate beside nginx, and its memory under a long load.

use std::net::TcpListener;
use std::process::{Child, Command};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::measure::median;
use super::{Bench, format_memory, generate, print_header, wait_until_listening};

const FLATPAK_QUERY: &str =
    "index/static?label%3Aorg.flatpak.ref%3Aexists=1&architecture=amd64&os=linux&tag=latest";

/// A server on loopback, stopped when this is dropped.
pub(super) struct Listening {
    pub(super) url: String,
    process: Child,
}

impl Listening {
    /// Runs the command that `command` builds for a free loopback address, and waits until it listens there.
    fn start(command: impl FnOnce(&str) -> Result<Command>) -> Result<Self> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let server = Self {
            url: format!("http://{address}"),
            process: command(&address.to_string())?.spawn().context("the server did not start")?,
        };
        let is_up = wait_until_listening(address, 200, Duration::from_millis(50));
        ensure!(is_up, "nothing listens on {address}");
        Ok(server)
    }

    /// Reads the server's current resident memory from `/proc`.
    fn resident_kibibytes(&self) -> Result<f64> {
        let status = fs_err::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        Ok(status
            .lines()
            .find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next())
            .context("no VmRSS")?
            .parse()?)
    }
}

impl Drop for Listening {
    /// Sends `SIGTERM` and not `SIGKILL`, so that nginx stops its workers too.
    fn drop(&mut self) {
        let _ = Command::new("sh").args(["-c", &format!("kill {}", self.process.id())]).status();
        let _ = self.process.wait();
    }
}

impl Bench {
    /// Starts nginx on the working folder, configured as distributions do, but without a log.
    pub(super) fn start_nginx(&self) -> Result<Listening> {
        Listening::start(|address| {
            let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
                .map(|kind| format!("{kind}_temp_path nginx-tmp;"))
                .concat();
            let config = format!(
                "daemon off; worker_processes auto; pid nginx.pid; events {{}}\nhttp {{ \
                 {temporary} access_log off; sendfile on; tcp_nopush on; \
                 keepalive_requests 1000000000; server {{ listen {address}; root .; }} }}\n"
            );
            fs_err::write(self.path("nginx.conf"), config)?;
            // Its workers may run as another user.
            self.shell("chmod a+rx .").run()?;
            Ok(self.shell("exec nginx -p . -e stderr -c nginx.conf").command(&[]))
        })
    }

    /// Compares the server's request rate with that of nginx on the same bytes, and then runs the soak test.
    pub(super) fn serve(&self) -> Result<()> {
        self.publish_real("")?;
        generate::layouts(&self.path("layouts"), 50)?;
        let nginx = self.start_nginx()?;
        let ours = Listening::start(|address| {
            Ok(self
                .ours(&format!("serve --registry real --oci layouts --quiet --listen {address}"))
                .command(&[]))
        })?;

        let archive = self.median_archive()?;

        print_header(
            "The server beside nginx, on the same bytes, with 64 connections",
            &["Resource", "Bytes", "Requests a second", "nginx", "Share of its rate"],
        );
        for (label, target) in [
            ("The index", "index.json"),
            ("An archive", &archive),
            ("A repeated `/index/static`", FLATPAK_QUERY),
        ] {
            self.shell(&format!("curl -fsS -o same-bytes '{}/{target}'", ours.url)).run()?;
            let urls = [format!("{}/{target}", ours.url), format!("{}/same-bytes", nginx.url)];
            let pairs: Vec<[f64; 2]> = (0..5)
                .map(|_| Ok([wrk(&urls[0], 64, 2)?, wrk(&urls[1], 64, 2)?]))
                .collect::<Result<_>>()?;
            let [our_rate, nginx_rate] =
                [0, 1].map(|side| median(pairs.iter().map(|pair| pair[side])));
            let bytes = self.path("same-bytes").metadata()?.len();
            let share = median(pairs.iter().map(|[ours, nginx]| ours / nginx));
            println!("| {label} | {bytes} | {our_rate:.0} | {nginx_rate:.0} | {share:.2} |");
        }
        self.soak(&ours, &["index.json", &archive, FLATPAK_QUERY, ""])
    }

    /// Returns the file name of the archive of median size in the registry `real`.
    fn median_archive(&self) -> Result<String> {
        let registry = self.path("real");
        let mut archives = crate::files_under(&registry)?;
        archives.retain(|file| file.extension().is_some_and(|extension| extension == "gz"));
        archives.sort_by_key(|file| {
            registry.join(file).metadata().map_or(0, |metadata| metadata.len())
        });
        let archive = archives.get(archives.len() / 2).context("nothing was published")?;
        Ok(archive.display().to_string())
    }

    /// Loads the server with 256 connections for 30 seconds while plugins are published. Prints its rate and memory.
    fn soak(&self, server: &Listening, targets: &[&str]) -> Result<()> {
        std::thread::scope(|scope| {
            let loads: Vec<_> = targets
                .iter()
                .map(|target| {
                    scope.spawn(move || {
                        wrk(&format!("{}/{target}", server.url), 256 / targets.len(), 30)
                    })
                })
                .collect();
            let mut samples = Vec::new();
            while !loads.iter().all(std::thread::ScopedJoinHandle::is_finished) {
                generate::plugin(&self.path("next"), &format!("next{}", samples.len()), 0)?;
                self.ours("publish next --registry real").run()?;
                std::thread::sleep(Duration::from_millis(400));
                samples.push(server.resident_kibibytes()?);
            }
            let rate: f64 = loads
                .into_iter()
                .map(|load| load.join().ok().context("wrk's thread failed")?)
                .sum::<Result<_>>()?;
            let [early, middle, late] =
                [1, 3, 5].map(|sixths| format_memory(samples[samples.len() * sixths / 6]));
            print_header(
                "256 connections for 30 seconds, none of whose requests failed",
                &["Requests a second", "Publishes", "Memory after 5 s", "15 s", "25 s"],
            );
            println!("| {rate:.0} | {} | {early} | {middle} | {late} |", samples.len());
            Ok(())
        })
    }
}

/// Loads a URL with wrk, and returns the requests per second. Fails if any request does.
fn wrk(url: &str, connections: usize, seconds: usize) -> Result<f64> {
    let output = Command::new("wrk")
        .args(["-t1", "--timeout=10s", &format!("-c{connections}"), &format!("-d{seconds}s"), url])
        .output()
        .context("wrk did not start")?;
    let report = String::from_utf8_lossy(&output.stdout);
    ensure!(
        !report.contains("Socket errors") && !report.contains("Non-2xx"),
        "requests failed:\n{report}"
    );
    Ok(report
        .lines()
        .find_map(|line| line.strip_prefix("Requests/sec:"))
        .context("wrk gave no rate")?
        .trim()
        .parse()?)
}
