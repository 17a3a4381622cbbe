//! Benchmarks. Each times whole processes, in alternation with what it is compared to, and prints a table.
#![allow(clippy::print_stdout)]

mod deploy;
mod generate;
mod index;
mod install;
mod measure;
mod scaling;
mod serve;

use std::path::{Path, PathBuf};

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

/// What the benchmarks share.
pub struct Bench {
    ours: PathBuf,
    peer: PathBuf,
    plugins: PathBuf,
    folder: PathBuf,
}

impl Bench {
    /// Compares two binaries, working in `folder`. `plugins` is a folder of real plugins.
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

    fn path(&self, path: &str) -> PathBuf {
        self.folder.join(path)
    }

    fn ours(&self, arguments: &str) -> Job {
        Job::new(&self.ours, arguments.split(' '), &self.folder)
    }

    fn peer(&self, arguments: &str) -> Job {
        Job::new(&self.peer, arguments.split(' '), &self.folder)
    }

    fn shell(&self, script: &str) -> Job {
        Job::new("sh".as_ref(), ["-ec", script], &self.folder)
    }

    /// Publishes the real plugins to `real`, and copies their sources to `src`.
    fn publish_real(&self, arguments: &str) -> Result<()> {
        crate::copy_files(&self.plugins, &self.path("src"))?;
        self.ours(format!("publish src --registry real {arguments}").trim()).once().map(drop)
    }
}

fn table(title: &str, columns: &[&str]) {
    println!("\n### {title}\n\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

fn comparison_table(title: &str) {
    table(title, &["Work", "plugindex", "Beside", "Times as fast", "Peak memory", "Beside"]);
}

/// Measures two jobs in alternation, and prints their row.
fn compare(work: &str, runs: usize, ours: &Job, other: &Job) -> Result<()> {
    let Measured { seconds, kibibytes, ratio } = measure::alternate(ours, other, runs)?;
    let ([our_time, other_time], [our_memory, other_memory]) =
        (seconds.map(duration), kibibytes.map(memory));
    println!("| {work} | {our_time} | {other_time} | {ratio:.2} | {our_memory} | {other_memory} |");
    Ok(())
}

fn duration(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.1} ms", seconds * 1e3) } else { format!("{seconds:.2} s") }
}

fn memory(kibibytes: f64) -> String {
    format!("{:.0} MiB", kibibytes / 1024.0)
}
