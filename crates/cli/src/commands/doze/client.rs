use std::env::consts::{ARCH, OS};
use std::path::PathBuf;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_doze::{KeyTrust, Module, Needs, Registry};
use plugindex_internal::text::list;
use plugindex_transport::Config;
use serde_json::json;

use crate::arguments::{absolute, public_key};
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Select {
    /// The module
    #[arg(value_name = "NS/NAME")]
    module: String,
    /// The registry's folder or URL
    #[arg(long, value_name = "LOCATION")]
    registry: String,
    /// The plugin protocol that the client speaks
    #[arg(long, value_name = "N")]
    protocol: i64,
    /// An engine major that the release must support; repeat it for several
    #[arg(long = "engine", value_name = "MAJOR")]
    engines: Vec<String>,
    /// Take this version, if it speaks the protocol and supports the engines
    #[arg(long)]
    version: Option<String>,
    /// The channel whose head is preferred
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
    /// The platform [default: this machine's]
    #[arg(long)]
    triple: Option<String>,
    /// Where to unpack it
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

impl Select {
    pub(super) fn run(self, context: &Context<'_>) -> Outcome {
        let module = self.open(context)?;
        let (version, release) = module.index().select(&self.needs())?;
        let artifacts = release
            .artifacts
            .iter()
            .map(|(triple, it)| (triple.clone(), json!({ "url": it.url, "sha256": it.sha256 })));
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

    fn open(&self, context: &Context<'_>) -> Result<Module, Diagnostic> {
        let trust = match (&self.key, Config::user_state_dir()) {
            (Some(path), _) => KeyTrust::Given(public_key(path)?),
            (None, Some(folder)) => KeyTrust::FirstUse(folder.join("doze-keys")),
            (None, None) => {
                return Err(Diagnostic::new(
                    "usage::missing_required_argument",
                    "there is no home folder to pin the namespace's key in",
                )
                .with_hint("pass --key, or set PLUGINDEX_STATE_DIR"));
            }
        };
        Ok(Registry::new(self.registry.parse()?, trust, &context.client)
            .module(&self.module.parse()?)?)
    }

    fn needs(&self) -> Needs {
        let needs =
            Needs::new(self.protocol).version(self.version.clone()).channel(self.channel.clone());
        self.engines.iter().fold(needs, |needs, engine| needs.engine(engine))
    }
}

impl Fetch {
    pub(super) fn run(self, context: &Context<'_>) -> Outcome {
        let module = self.select.open(context)?;
        let (version, _) = module.index().select(&self.select.needs())?;
        let triple = self.triple.unwrap_or_else(this_triple);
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

fn this_triple() -> String {
    match OS {
        "macos" => format!("{ARCH}-apple-darwin"),
        "linux" => format!("{ARCH}-unknown-linux-gnu"),
        "windows" => format!("{ARCH}-pc-windows-msvc"),
        other => format!("{ARCH}-unknown-{other}"),
    }
}
