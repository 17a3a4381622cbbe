//! `cargo xtask`.
#![allow(clippy::print_stdout)]

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use xtask::bench::{Bench, Group};
use xtask::conformance;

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
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Conformance { bless, peer } => {
            let binary = build("dev")?;
            let mut summaries = vec![conformance::run(&binary, bless)?];
            if let Some(peer) = peer {
                summaries.push(conformance::compare(&binary, &std::path::absolute(peer)?)?);
            }
            summaries.iter().for_each(|summary| println!("{summary}"));
            ensure!(
                summaries.iter().all(|summary| summary.failures.is_empty()),
                "some cases failed"
            );
        }
        Task::Generate => xtask::generate::files(&build("dev")?)?
            .iter()
            .try_for_each(|(path, content)| xtask::write(path, content))?,
        Task::Bench { peer, plugins, binary, influxdb3, groups } => {
            let (binary, plugins) = (
                binary.map_or_else(|| build("release"), Ok)?,
                plugins.unwrap_or_else(|| xtask::root().join("testdata/plugins")),
            );
            for &group in Group::value_variants()
                .iter()
                .filter(|group| groups.is_empty() || groups.contains(group))
            {
                let folder = tempfile::tempdir()?;
                Bench::new(&binary, &peer, &plugins, folder.path())?
                    .run(group, influxdb3.as_deref())?;
            }
        }
    }
    Ok(())
}

/// Builds `plugindex`, and returns its path.
fn build(profile: &str) -> Result<PathBuf> {
    let mut cargo = Command::new(env!("CARGO"));
    // `cargo run` sets these for us, and a build script that watches them would run again.
    for (name, _) in std::env::vars_os() {
        if ["CARGO_PKG_", "CARGO_MANIFEST_"].iter().any(|it| name.to_string_lossy().starts_with(it))
        {
            cargo.env_remove(name);
        }
    }
    let output = cargo
        .args([
            "build",
            "--workspace",
            "--bin",
            "plugindex",
            "--message-format=json-render-diagnostics",
            "--profile",
            profile,
        ])
        .current_dir(xtask::root())
        .stderr(std::process::Stdio::inherit())
        .output()?;
    ensure!(output.status.success(), "the build failed");
    let messages =
        serde_json::Deserializer::from_slice(&output.stdout).into_iter::<serde_json::Value>();
    messages
        .flatten()
        .find_map(|message| message["executable"].as_str().map(PathBuf::from))
        .context("cargo built no binary")
}
