//! `doze select` and `doze fetch`, which read a registry as a doze client does.

use std::env::consts::{ARCH, OS};
use std::path::PathBuf;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_doze::{KeyTrust, Module, Needs, Registry};
use plugindex_internal::text::list;
use plugindex_transport::Config;
use serde_json::json;

use crate::arguments::{absolute, load_public_key};
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Select {
    /// The module, with its namespace
    #[arg(value_name = "NS/NAME")]
    module: String,
    /// The registry's folder or URL
    #[arg(long, value_name = "LOCATION")]
    registry: String,
    /// The version of doze's plugin protocol that the client speaks
    #[arg(long, value_name = "N")]
    protocol: i64,
    /// A major version of the engine that the release must support; repeat it for several
    #[arg(long = "engine", value_name = "MAJOR")]
    engines: Vec<String>,
    /// Take this version, if it speaks the protocol and supports the engines
    #[arg(long)]
    version: Option<String>,
    /// Prefer the release that this channel points to
    #[arg(long, default_value = "stable")]
    channel: String,
    /// The namespace's public key [default: the one seen at first use]
    #[arg(long, value_name = "PUBLIC_KEY_FILE")]
    key: Option<PathBuf>,
}

#[derive(Debug, Args)]
pub(crate) struct Fetch {
    #[command(flatten)]
    select: Select,
    /// The platform, such as x86_64-unknown-linux-gnu [default: this machine's]
    #[arg(long)]
    triple: Option<String>,
    /// Where to unpack it
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

impl Select {
    pub(super) fn run(self, context: &Context<'_>) -> Outcome {
        let module = self.open_module(context)?;
        let (version, release) = module.index().select(&self.needs())?;
        let artifacts = release.artifacts.iter().map(|(triple, artifact)| {
            let json = json!({ "url": artifact.url, "sha256": artifact.sha256 });
            (triple.clone(), json)
        });
        let artifacts: serde_json::Map<_, _> = artifacts.collect();
        let result = json!({
            "module": self.module,
            "version": version,
            "protocol": release.protocol,
            "engines": release.engines,
            "artifacts": artifacts,
        });
        context.report(&result, |text| {
            text.status("Selected", format!("{} {version}", self.module));
            text.field("engines", list(&release.engines));
            text.field("triples", list(release.artifacts.keys()));
        })
    }

    /// Reads the module's index, and verifies it with `--key`, or else with the key that was seen at first use.
    fn open_module(&self, context: &Context<'_>) -> Result<Module, Diagnostic> {
        let trust = match (&self.key, Config::user_state_dir()) {
            (Some(path), _) => KeyTrust::Given(load_public_key(path)?),
            (None, Some(folder)) => KeyTrust::FirstUse(folder.join("doze-keys")),
            (None, None) => {
                return Err(Diagnostic::new(
                    "usage::missing_required_argument",
                    "there is no home folder in which to remember the namespace's public key",
                )
                .with_hint("pass --key, or set PLUGINDEX_STATE_DIR"));
            }
        };
        Ok(Registry::new(self.registry.parse()?, trust, &context.client)
            .module(&self.module.parse()?)?)
    }

    /// Returns what the flags require of a release.
    fn needs(&self) -> Needs {
        let mut needs =
            Needs::new(self.protocol).version(self.version.clone()).channel(self.channel.clone());
        for engine in &self.engines {
            needs = needs.engine(engine);
        }
        needs
    }
}

impl Fetch {
    pub(super) fn run(self, context: &Context<'_>) -> Outcome {
        let module = self.select.open_module(context)?;
        let (version, _) = module.index().select(&self.select.needs())?;
        let triple = self.triple.unwrap_or_else(host_triple);
        let program = module.fetch(version, &triple, &absolute(&self.out))?.display().to_string();

        let sha256 = &module.artifact(version, &triple)?.sha256;
        let result = json!({
            "module": self.select.module,
            "version": version,
            "triple": triple,
            "sha256": sha256,
            "path": program,
        });
        context.report(&result, |text| {
            text.status("Fetched", format!("{} {version} to {program}", self.select.module))
        })
    }
}

/// Returns the target triple of this machine, such as `x86_64-unknown-linux-gnu`.
fn host_triple() -> String {
    match OS {
        "macos" => format!("{ARCH}-apple-darwin"),
        "linux" => format!("{ARCH}-unknown-linux-gnu"),
        "windows" => format!("{ARCH}-pc-windows-msvc"),
        other => format!("{ARCH}-unknown-{other}"),
    }
}
