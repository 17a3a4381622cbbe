//! `doze add` and `doze sign`, which change a registry.

use std::path::PathBuf;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_doze::{Addition, Maintainer, ModuleId};
use serde_json::json;

use crate::arguments::load_secret_keys;
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
struct RegistryAndKey {
    /// The registry's folder, which holds a folder for each namespace
    #[arg(long, value_name = "DIR")]
    registry: PathBuf,
    /// The namespace's secret key [default: the key that DOZE_SIGNING_KEY holds]
    #[arg(long, value_name = "FILE")]
    sign_key: Option<PathBuf>,
}

#[derive(Debug, Args)]
pub(crate) struct Add {
    /// The module, with its namespace; a new namespace is created with the signing key in its keys.json
    #[arg(value_name = "NS/NAME")]
    module: String,
    #[command(flatten)]
    registry_and_key: RegistryAndKey,
    /// The release's version, of numbers and dots only
    #[arg(long)]
    version: String,
    /// The version of doze's plugin protocol that a new release speaks
    #[arg(long, value_name = "N")]
    protocol: Option<i64>,
    /// A major version of the engine that a new release supports; repeat it for several
    #[arg(long = "engine", value_name = "MAJOR")]
    engines: Vec<String>,
    /// The platform of the archive, such as x86_64-unknown-linux-gnu
    #[arg(long, requires_all = ["archive", "url"])]
    triple: Option<String>,
    /// The tar.gz, which holds bin/NAME-plugin
    #[arg(long, value_name = "FILE", requires = "triple", required_unless_present = "channels")]
    archive: Option<PathBuf>,
    /// Where clients will get the archive from; uploading it there is up to you
    #[arg(long, requires = "triple")]
    url: Option<String>,
    /// Point this channel at the release [default: stable, if the release is new and higher than stable's]
    #[arg(long = "channel", value_name = "NAME")]
    channels: Vec<String>,
}

#[derive(Debug, Args)]
pub(crate) struct Sign {
    /// The modules to sign [default: all in the namespaces that have this key]
    #[arg(value_name = "NS/NAME")]
    modules: Vec<String>,
    #[command(flatten)]
    registry_and_key: RegistryAndKey,
}

impl RegistryAndKey {
    /// Opens the registry for writing, with the key from `--sign-key` or `DOZE_SIGNING_KEY`. Fails without a key.
    fn maintainer(&self, context: &Context<'_>) -> Result<Maintainer, Diagnostic> {
        let Some(key) = load_secret_keys(self.sign_key.as_slice(), "DOZE_SIGNING_KEY")?.pop()
        else {
            let hint = "pass --sign-key, or put the key in DOZE_SIGNING_KEY; `plugindex doze keygen` makes one";
            return Err(Diagnostic::new(
                "usage::missing_required_argument",
                "there is no key to sign with",
            )
            .with_hint(hint));
        };
        Ok(Maintainer::new(&self.registry, key, &context.client))
    }
}

impl Add {
    pub(super) fn run(self, context: &Context<'_>) -> Outcome {
        let mut addition = Addition::new(&self.version)
            .protocol(self.protocol)
            .engines(self.engines.clone())
            .channels(self.channels.clone());
        if let (Some(triple), Some(archive), Some(url)) = (&self.triple, &self.archive, &self.url) {
            addition = addition.artifact(triple, archive, url);
        }
        let added = self
            .registry_and_key
            .maintainer(context)?
            .add_reporting(&self.module.parse()?, &addition)?;
        let Self { module, version, .. } = &self;
        let result = json!({ "module": module, "version": version, "changed": added.is_changed, "moved": added.moves });
        context.report(&result, |text| {
            text.status(
                if added.is_changed { "Signed" } else { "Unchanged" },
                format!("{module} {version}"),
            );
            for moved in &added.moves {
                let before = moved.previous_version.as_deref().unwrap_or("nothing");
                text.status("Moved", format!("{}: {before} -> {version}", moved.channel));
            }
        })
    }
}

impl Sign {
    pub(super) fn run(self, context: &Context<'_>) -> Outcome {
        let modules: Vec<ModuleId> =
            self.modules.iter().map(|module| module.parse()).collect::<Result<_, _>>()?;
        let signed: Vec<String> = self
            .registry_and_key
            .maintainer(context)?
            .sign(&modules)?
            .iter()
            .map(ModuleId::to_string)
            .collect();
        context.report(&json!({ "signed": signed }), |text| {
            for module in &signed {
                text.status("Signed", module);
            }
            if signed.is_empty() {
                text.line("Every index was signed already.");
            }
        })
    }
}
