//! Benchmarks. Each times whole processes, in turn with what they are compared to, and prints a Markdown table.
//!
//! The peer is InfluxData's tool.
#![allow(clippy::print_stdout)]

mod deploy;
mod generate;
mod index;
mod install;
mod measure;
mod scaling;
mod serve;

use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;

use self::measure::{Job, Measured};

/// The groups of benchmarks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Group {
    /// Commands on generated indexes, beside the peer
    Index,
    /// Publishing, installing, syncing and resolving
    Install,
    /// The server beside nginx, and under a long load
    Serve,
    /// Ten times the input, and a very large plugin
    Scaling,
    /// Deploying to a real database, if one is given
    Deploy,
}

/// The two binaries, the real plugins and the working folder that the benchmarks use.
pub struct Bench {
    ours: PathBuf,
    peer: PathBuf,
    plugins: PathBuf,
    folder: PathBuf,
}

impl Bench {
    /// Prepares to compare two binaries, working in `folder`. `plugins` is a folder of real plugins.
    pub fn new(ours: &Path, peer: &Path, plugins: &Path, folder: &Path) -> Result<Self> {
        let (plugins, folder) = (fs_err::canonicalize(plugins)?, fs_err::canonicalize(folder)?);
        // Both run as fresh copies: how a file got into the page cache changes its start-up time.
        let copy = |binary: &Path, name: &str| {
            fs_err::copy(binary, folder.join(name)).map(|_| folder.join(name))
        };
        let (ours, peer) = (copy(ours, "plugindex")?, copy(peer, "peer")?);
        Ok(Self { ours, peer, plugins, folder })
    }

    /// Runs one group. `influxdb3` is the database's program.
    pub fn run(&self, group: Group, influxdb3: Option<&Path>) -> Result<()> {
        match group {
            Group::Index => self.index(),
            Group::Install => self.install(),
            Group::Serve => self.serve(),
            Group::Scaling => self.scaling(),
            Group::Deploy => match influxdb3 {
                Some(program) => self.deploy(program),
                None => {
                    println!("\nSKIPPED deploy: it needs --influxdb3");
                    Ok(())
                }
            },
        }
    }

    /// Returns a path in the working folder.
    fn path(&self, path: &str) -> PathBuf {
        self.folder.join(path)
    }

    /// Returns a job that runs plugindex with these arguments, which are split at spaces.
    fn ours(&self, arguments: &str) -> Job {
        Job::new(&self.ours, arguments.split(' '), &self.folder)
    }

    /// Returns a job that runs the peer with these arguments, which are split at spaces.
    fn peer(&self, arguments: &str) -> Job {
        Job::new(&self.peer, arguments.split(' '), &self.folder)
    }

    /// Returns a job that runs a shell script, which stops at its first error.
    fn shell(&self, script: &str) -> Job {
        Job::new("sh".as_ref(), ["-ec", script], &self.folder)
    }

    /// Copies the real plugins to `src`, and publishes them to the registry `real` with these extra arguments.
    fn publish_real(&self, arguments: &str) -> Result<()> {
        crate::copy_files(&self.plugins, &self.path("src"))?;
        self.ours(format!("publish src --registry real {arguments}").trim()).run()?;
        Ok(())
    }
}

/// Tries to connect to a server, with a pause before each attempt. Returns whether any attempt succeeded.
fn wait_until_listening(address: SocketAddr, attempts: usize, pause: Duration) -> bool {
    for _ in 0..attempts {
        std::thread::sleep(pause);
        if TcpStream::connect(address).is_ok() {
            return true;
        }
    }
    false
}

/// Prints a title, and the header of a Markdown table.
fn print_header(title: &str, columns: &[&str]) {
    println!("\n### {title}\n\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

/// Prints a title, and the header for the rows that [`compare`] prints.
fn print_comparison_header(title: &str) {
    print_header(title, &["Work", "plugindex", "Beside", "Times as fast", "Peak memory", "Beside"]);
}

/// Runs two jobs in turn, `runs` times each, and prints their times and memory as the table row `work`.
fn compare(work: &str, runs: usize, ours: &Job, other: &Job) -> Result<()> {
    let Measured { seconds, kibibytes, ratio } = measure::alternate(ours, other, runs)?;
    let [our_time, other_time] = seconds.map(format_seconds);
    let [our_memory, other_memory] = kibibytes.map(format_memory);
    println!("| {work} | {our_time} | {other_time} | {ratio:.2} | {our_memory} | {other_memory} |");
    Ok(())
}

/// Formats a time in milliseconds, or from one second on in seconds.
fn format_seconds(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.1} ms", seconds * 1e3) } else { format!("{seconds:.2} s") }
}

/// Formats an amount of memory in whole mebibytes.
fn format_memory(kibibytes: f64) -> String {
    format!("{:.0} MiB", kibibytes / 1024.0)
}
