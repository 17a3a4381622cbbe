//! `registry`: edits the registries in `plugins.toml`.

use clap::{Args, Subcommand};
use plugindex_base::Diagnostic;
use plugindex_installer::{Alias, RegistryConfig};
use plugindex_internal::text::{count, list};
use serde_json::{Value, json};

use super::changes;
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
    /// Add a registry to plugins.toml, or replace the settings of one that is there
    Add {
        /// A short name of your choice for the registry
        alias: String,
        /// The path or URL of its index.json or its folder [default: for the alias influxdata, InfluxData's registry]
        index: Option<String>,
        /// Download from this copy instead, which may be a private bucket; plugins.lock still names the original
        #[arg(long, value_name = "INDEX")]
        mirror: Option<String>,
        /// Stop requiring a signature; without this or --key, the keys from an earlier `registry add` stay
        #[arg(long, conflicts_with = "keys")]
        unpin: bool,
        #[command(flatten)]
        access: Access,
    },
    /// Change a registry's address, and keep every locked version and hash
    Move {
        /// The registry's short name in plugins.toml
        alias: String,
        /// The new path or URL of its index.json or its folder
        index: String,
    },
    /// List the configured registries
    List,
    /// Remove a registry from plugins.toml, if no installed plugin comes from it
    Remove {
        /// The registry's short name in plugins.toml
        alias: String,
    },
}

impl Registry {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.plugin_dir.installer(context)?;
        match self.action {
            Action::Add { alias, index, mirror, unpin, access } => {
                let alias = alias.parse()?;
                let index = match index {
                    Some(index) => index,
                    None => well_known_index(&alias)?,
                };
                let mut settings = access.settings(&index)?;
                settings.mirror = mirror.as_deref().map(index_url).transpose()?;
                if unpin {
                    installer.add_registry_unpinning(&alias, &settings)?;
                } else {
                    installer.add_registry(&alias, &settings)?;
                }
                // What was stored is shown, since it may have kept keys from before.
                let added = installer.registries()?.into_iter().find(|(other, _)| *other == alias);
                let settings = added.map_or(settings, |(_, added)| added);
                context.report(&registry_json(&alias, &settings), |text| {
                    text.status("Added", format!("{alias}: {}", settings.index))
                })
            }
            Action::Move { alias, index } => {
                let index = index_url(&index)?;
                let report = installer.move_registry(&alias.parse()?, &index)?;
                let mut result = changes::to_json(&report);
                result["alias"] = json!(alias);
                result["index"] = json!(index);
                context.report(&result, |text| {
                    text.status("Moved", format!("{alias}: {index}"));
                    changes::describe(&report, false, text);
                })
            }
            Action::Remove { alias } => {
                installer.remove_registry(&alias.parse()?)?;
                context.report(&json!({ "alias": alias }), |text| text.status("Removed", &alias))
            }
            Action::List => {
                let registries = installer.registries()?;
                let described: Vec<_> = registries
                    .iter()
                    .map(|(alias, settings)| registry_json(alias, settings))
                    .collect();
                context.report(&json!({ "registries": described }), |text| {
                    describe_registries(&registries, text)
                })
            }
        }
    }
}

/// Returns the index URL of a built-in alias, which only `influxdata` is. Fails for any other.
fn well_known_index(alias: &Alias) -> Result<String, Diagnostic> {
    let missing = || {
        Diagnostic::new(
            "usage::missing_required_argument",
            format!("no path or URL was given for the registry {alias}"),
        )
        .with_hint(
            "after the name, give the path or URL of its index.json or its folder; \
                 only `influxdata` is known without one",
        )
    };
    RegistryConfig::well_known(alias).map(|settings| settings.index).ok_or_else(missing)
}

/// Adds each registry's alias and settings.
fn describe_registries(registries: &[(Alias, RegistryConfig)], text: &mut Text) {
    if registries.is_empty() {
        text.line(
            "No registry is configured. `plugindex registry add influxdata` adds InfluxData's.",
        );
    }
    for (alias, settings) in registries {
        text.heading(alias);
        text.field("  index", &settings.index);
        text.field("  formerly", list(&settings.formerly));
        text.field("  mirror", list(&settings.mirror));
        text.field("  secret in", list(settings.token_env.iter().chain(&settings.password_env)));
        if !settings.keys.is_empty() {
            text.field("  pinned", count(settings.keys.len(), "key"));
        }
    }
}

fn registry_json(alias: &Alias, settings: &RegistryConfig) -> Value {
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
