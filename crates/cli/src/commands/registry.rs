use clap::{Args, Subcommand};
use plugindex_base::Diagnostic;
use plugindex_installer::{Alias, RegistryConfig};
use plugindex_internal::text::{count, list};
use serde_json::{Value, json};

use super::install;
use crate::arguments::{Access, PluginDir, index_url};
use crate::context::Context;
use crate::output::{Outcome, Text};

#[derive(Debug, Args)]
pub(crate) struct Registry {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

#[derive(Debug, Subcommand)]
enum Action {
    /// Trust a registry, or replace the settings of one that is configured
    Add {
        /// A short name for it
        alias: String,
        /// Its index.json, that file's folder, or its URL [default: for the alias influxdata, InfluxData's registry]
        index: Option<String>,
        /// Read it from this copy, which may be a private bucket; plugins keep the identity of INDEX
        #[arg(long, value_name = "INDEX")]
        mirror: Option<String>,
        /// Stop requiring a signature; without this or --key, pinned keys stay
        #[arg(long, conflicts_with = "keys")]
        unpin: bool,
        #[command(flatten)]
        access: Access,
    },
    /// Follow a registry to another place, and keep every locked version and hash
    Move {
        /// Its short name
        alias: String,
        /// Its index.json, that file's folder, or its URL, as it is now
        index: String,
    },
    /// List the configured registries
    List,
    /// Stop trusting a registry that no plugin comes from
    Remove {
        /// Its short name
        alias: String,
    },
}

impl Registry {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.plugin_dir.installer(context)?;
        match self.action {
            Action::Add { alias, index, mirror, unpin, access } => {
                let alias = alias.parse()?;
                let mut settings =
                    access.settings(&index.map_or_else(|| well_known(&alias), Ok)?)?;
                settings.mirror = mirror.as_deref().map(index_url).transpose()?;
                if unpin {
                    installer.add_registry_unpinning(&alias, &settings)?;
                } else {
                    installer.add_registry(&alias, &settings)?;
                }
                let added = installer.registries()?.into_iter().find(|(other, _)| *other == alias);
                let settings = added.map_or(settings, |(_, added)| added);
                context.report(&describe(&alias, &settings), |text| {
                    text.status("Added", format!("{alias}: {}", settings.index))
                })
            }
            Action::Move { alias, index } => {
                let index = index_url(&index)?;
                let report = installer.move_registry(&alias.parse()?, &index)?;
                let mut result = install::as_json(&report);
                result["alias"] = json!(alias);
                result["index"] = json!(index);
                context.report(&result, |text| {
                    text.status("Moved", format!("{alias}: {index}"));
                    install::describe(&report, false, text);
                })
            }
            Action::Remove { alias } => {
                installer.remove_registry(&alias.parse()?)?;
                context.report(&json!({ "alias": alias }), |text| text.status("Removed", &alias))
            }
            Action::List => {
                let registries = installer.registries()?;
                let described: Vec<_> =
                    registries.iter().map(|(alias, settings)| describe(alias, settings)).collect();
                context.report(&json!({ "registries": described }), |text| show(&registries, text))
            }
        }
    }
}

fn well_known(alias: &Alias) -> Result<String, Diagnostic> {
    let missing = || {
        Diagnostic::new("usage::missing_required_argument", format!("{alias} needs an INDEX"))
            .with_hint(
                "give its index.json, that file's folder, or its URL; \
                 only `influxdata` is known without one",
            )
    };
    RegistryConfig::well_known(alias).map(|settings| settings.index).ok_or_else(missing)
}

fn show(registries: &[(Alias, RegistryConfig)], text: &mut Text) {
    if registries.is_empty() {
        text.line(
            "No registry is configured. `plugindex registry add influxdata` adds InfluxData's.",
        );
    }
    for (alias, settings) in registries {
        let pinned = (!settings.keys.is_empty()).then(|| count(settings.keys.len(), "key"));
        text.heading(alias);
        text.field("  index", &settings.index);
        text.field("  formerly", list(&settings.formerly));
        text.field("  mirror", list(&settings.mirror));
        text.field("  secret in", list(settings.token_env.iter().chain(&settings.password_env)));
        text.field("  pinned", list(pinned));
    }
}

fn describe(alias: &Alias, settings: &RegistryConfig) -> Value {
    json!({
        "alias": alias,
        "index": settings.index,
        "mirror": settings.mirror,
        "token_env": settings.token_env,
        "username": settings.username,
        "password_env": settings.password_env,
        "auth_origins": settings.auth_origins,
        "keys": settings.keys,
        "formerly": settings.formerly,
    })
}
