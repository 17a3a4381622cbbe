//! `cargo xtask`.
#![allow(clippy::print_stdout)]

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum};
use xtask::bench::{Bench, Group};
use xtask::conformance;
use xtask::dist::{self, Architecture};

#[derive(Parser)]
enum Task {
    /// Run the golden-file cases in testdata/conformance
    Conformance {
        /// Write what happens as the new expected output
        #[arg(long)]
        bless: bool,
        /// Also run the cases through InfluxData's binary, and list the differences
        #[arg(long, value_name = "PATH")]
        peer: Option<PathBuf>,
    },
    /// Rewrite the command reference and the JSON Schemas
    Generate,
    /// Time a release build beside InfluxData's binary and nginx; needs nginx, wrk, curl and GNU time
    Bench {
        /// InfluxData's binary
        #[arg(long, value_name = "PATH")]
        peer: PathBuf,
        /// A folder of real plugins [default: the examples]
        #[arg(long, value_name = "DIR")]
        plugins: Option<PathBuf>,
        /// Measure this program [default: a release build of this tree]
        #[arg(long, value_name = "PATH")]
        binary: Option<PathBuf>,
        /// The database's program, for the group `deploy`
        #[arg(long, value_name = "PATH")]
        influxdb3: Option<PathBuf>,
        /// The groups to run [default: all]
        groups: Vec<Group>,
    },
    /// Write a wheel, a .tar.gz and a .deb to target/dist, with their checksums
    Dist {
        /// The processors to build for [default: both]
        architectures: Vec<Architecture>,
    },
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Conformance { bless, peer } => {
            let binary = build("influxdb3-plugin", "dev")?;
            let mut summaries = vec![conformance::run(&binary, bless)?];
            if let Some(peer) = peer {
                summaries.push(conformance::compare(&binary, &std::path::absolute(peer)?)?);
            }
            for summary in &summaries {
                println!("{summary}");
            }
            ensure!(
                summaries.iter().all(|summary| summary.failures.is_empty()),
                "some cases failed"
            );
        }
        Task::Generate => {
            for (path, content) in xtask::generate::files(&build("plugindex", "dev")?)? {
                xtask::write(&path, content)?;
            }
        }
        Task::Bench { peer, plugins, binary, influxdb3, groups } => {
            let binary = binary.map_or_else(|| build("plugindex", "release"), Ok)?;
            let plugins = plugins.unwrap_or_else(|| xtask::root().join("testdata/plugins"));
            for group in chosen_or_all(&groups) {
                let folder = tempfile::tempdir()?;
                Bench::new(&binary, &peer, &plugins, folder.path())?
                    .run(group, influxdb3.as_deref())?;
            }
        }
        Task::Dist { architectures } => {
            let folder = dist::build(&chosen_or_all(&architectures))?;
            for file in xtask::files_under(&folder)? {
                println!("{}", folder.join(file).display());
            }
        }
    }
    Ok(())
}

/// The values that were named, each once, or all of them if none was.
fn chosen_or_all<T: ValueEnum + PartialEq>(named: &[T]) -> Vec<T> {
    let is_chosen = |value: &&T| named.is_empty() || named.contains(value);
    T::value_variants().iter().filter(is_chosen).cloned().collect()
}

/// Builds one of our two programs, and returns its path.
fn build(program: &str, profile: &str) -> Result<PathBuf> {
    xtask::cargo::build(&["--bin", program, "--profile", profile])
}
