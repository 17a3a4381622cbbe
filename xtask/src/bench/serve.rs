use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::measure::median;
use super::{Bench, generate, memory, table};

const FLATPAK_QUERY: &str =
    "index/static?label%3Aorg.flatpak.ref%3Aexists=1&architecture=amd64&os=linux&tag=latest";

/// A server on loopback, stopped when this is dropped.
pub(super) struct Listening {
    pub(super) url: String,
    process: Child,
}

impl Listening {
    fn start(command: impl FnOnce(&str) -> Result<Command>) -> Result<Self> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
        let server = Self {
            url: format!("http://{address}"),
            process: command(&address)?.spawn().context("the server did not start")?,
        };
        let mut attempts = (0..200).inspect(|_| std::thread::sleep(Duration::from_millis(50)));
        ensure!(
            attempts.any(|_| TcpStream::connect(&address).is_ok()),
            "nothing listens on {address}"
        );
        Ok(server)
    }

    fn kibibytes(&self) -> Result<f64> {
        let status = fs_err::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        Ok(status
            .lines()
            .find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next())
            .context("no VmRSS")?
            .parse()?)
    }
}

impl Drop for Listening {
    /// Asked and not killed, so that nginx takes its workers along.
    fn drop(&mut self) {
        let _ = Command::new("sh").args(["-c", &format!("kill {}", self.process.id())]).status();
        let _ = self.process.wait();
    }
}

impl Bench {
    /// Serves the working folder, configured as distributions do, but without a log.
    pub(super) fn nginx(&self) -> Result<Listening> {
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
            self.shell("chmod a+rx .").once()?;
            Ok(self.shell("exec nginx -p . -e stderr -c nginx.conf").command(&[]))
        })
    }

    pub(super) fn serve(&self) -> Result<()> {
        self.publish_real("")?;
        generate::layouts(&self.path("layouts"), 50)?;
        let nginx = self.nginx()?;
        let ours = Listening::start(|address| {
            Ok(self
                .ours(&format!("serve --registry real --oci layouts --quiet --listen {address}"))
                .command(&[]))
        })?;

        let mut archives: Vec<_> = crate::files_under(&self.path("real"))?
            .into_iter()
            .filter(|file| file.extension().is_some_and(|it| it == "gz"))
            .collect();
        archives.sort_by_key(|file| {
            self.path("real").join(file).metadata().map_or(0, |metadata| metadata.len())
        });
        let archive = archives
            .get(archives.len() / 2)
            .context("nothing was published")?
            .display()
            .to_string();

        table(
            "The server beside nginx, on the same bytes, with 64 connections",
            &["Resource", "Bytes", "Requests a second", "nginx", "Share of its rate"],
        );
        for (label, target) in [
            ("The index", "index.json"),
            ("An archive", &archive),
            ("A repeated `/index/static`", FLATPAK_QUERY),
        ] {
            self.shell(&format!("curl -fsS -o same-bytes '{}/{target}'", ours.url)).once()?;
            let urls = [format!("{}/{target}", ours.url), format!("{}/same-bytes", nginx.url)];
            let pairs: Vec<[f64; 2]> = (0..5)
                .map(|_| Ok([wrk(&urls[0], 64, 2)?, wrk(&urls[1], 64, 2)?]))
                .collect::<Result<_>>()?;
            let [our_rate, its_rate] =
                [0, 1].map(|side| median(pairs.iter().map(|pair| pair[side])));
            let (bytes, share) = (
                self.path("same-bytes").metadata()?.len(),
                median(pairs.iter().map(|[ours, nginx]| ours / nginx)),
            );
            println!("| {label} | {bytes} | {our_rate:.0} | {its_rate:.0} | {share:.2} |");
        }
        self.soak(&ours, &["index.json", &archive, FLATPAK_QUERY, ""])
    }

    /// 256 connections for 30 seconds, with publishes going on.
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
                self.ours("publish next --registry real").once()?;
                std::thread::sleep(Duration::from_millis(400));
                samples.push(server.kibibytes()?);
            }
            let rate: f64 = loads
                .into_iter()
                .map(|load| load.join().ok().context("wrk's thread failed")?)
                .sum::<Result<_>>()?;
            let [early, middle, late] =
                [1, 3, 5].map(|sixths| memory(samples[samples.len() * sixths / 6]));
            table(
                "256 connections for 30 seconds, none of whose requests failed",
                &["Requests a second", "Publishes", "Memory after 5 s", "15 s", "25 s"],
            );
            println!("| {rate:.0} | {} | {early} | {middle} | {late} |", samples.len());
            Ok(())
        })
    }
}

/// The requests a second. Any request that fails is an error.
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
