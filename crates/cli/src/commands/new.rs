//! `new`: creates a plugin or an empty index from a template.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use plugindex_authoring::Scaffold;
use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{PluginName, Trigger};
use plugindex_transport::Address;
use serde::Serialize;
use serde_json::json;

use crate::arguments::absolute;
use crate::context::Context;
use crate::output::Outcome;
use crate::usage;

/// Each template's title, and the name of its subcommand.
const TEMPLATES: [(&str, &str); 4] = [
    ("Process Writes Plugin", "process_writes"),
    ("Scheduled Call Plugin", "process_scheduled_call"),
    ("Process Request Plugin", "process_request"),
    ("Index", "index"),
];

#[derive(Debug, Subcommand)]
#[command(rename_all = "snake_case")]
pub(crate) enum New {
    /// A plugin that is called with the rows written to a database
    ProcessWrites(NewPlugin),
    /// A plugin that is called on a schedule
    ProcessScheduledCall(NewPlugin),
    /// A plugin that answers HTTP requests
    ProcessRequest(NewPlugin),
    /// An empty index.json
    Index {
        #[command(flatten)]
        folder: ScaffoldFolder,
        /// The URL that the archives will be downloaded from [default: the folder's file URL]
        #[arg(long = "artifacts-url", value_name = "URL")]
        artifacts_url: Option<String>,
    },
    /// List the templates
    List,
}

#[derive(Debug, Args)]
pub(crate) struct ScaffoldFolder {
    /// The folder to write into
    #[arg(default_value = ".")]
    path: PathBuf,
    /// Overwrite the template's files if they exist, and keep a backup of each that differs as NAME.orig
    #[arg(long)]
    force: bool,
}

#[derive(Debug, Args)]
pub(crate) struct NewPlugin {
    #[command(flatten)]
    folder: ScaffoldFolder,
    /// The plugin's name [default: the folder's]
    #[arg(long)]
    name: Option<String>,
    /// The versions of InfluxDB 3 that the plugin runs on
    #[arg(long, value_name = "REQUIREMENT", default_value = ">=3.0.0")]
    database_version: String,
}

/// The JSON result.
#[derive(Serialize)]
struct Written<'a> {
    kind: &'a str,
    template: &'a str,
    target_dir: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<PluginName>,
    files_written: Vec<&'a str>,
    /// The backups of files that `--force` overwrote.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    copies: Vec<String>,
}

impl New {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        match self {
            Self::ProcessWrites(plugin) => plugin.run(Trigger::Writes, context),
            Self::ProcessScheduledCall(plugin) => plugin.run(Trigger::ScheduledCall, context),
            Self::ProcessRequest(plugin) => plugin.run(Trigger::Request, context),
            Self::Index { folder, artifacts_url } => {
                let url = match artifacts_url {
                    Some(url) => url,
                    None => Address::from_path(&absolute(&folder.path))?.url().to_string(),
                };
                let url = usage::parse("usage::invalid_artifacts_url", "--artifacts-url", &url)?;
                folder.write(&Scaffold::index(url), "index", None, context)
            }
            Self::List => {
                let templates = TEMPLATES
                    .map(|(name, short_name)| json!({ "name": name, "short_name": short_name }));
                context.report(&json!({ "templates": templates }), |text| {
                    text.table(
                        ["TEMPLATE", "MAKES"],
                        TEMPLATES
                            .map(|(name, short_name)| [short_name.to_owned(), name.to_owned()]),
                    );
                })
            }
        }
    }
}

impl NewPlugin {
    /// Writes the template for a plugin with this kind of trigger.
    fn run(self, trigger: Trigger, context: &Context<'_>) -> Outcome {
        let name = match &self.name {
            Some(name) => usage::plugin_name(name)?,
            None => self.folder.plugin_name()?,
        };
        self.folder.require_no_similar_sibling(&name)?;
        let database_version = usage::parse(
            "usage::invalid_database_version",
            "--database-version",
            &self.database_version,
        )?;
        // InfluxData's tool has its own list of files.
        let scaffold =
            if context.is_upstream_tool { Scaffold::plugin } else { Scaffold::plugin_with_test };
        self.folder.write(
            &scaffold(trigger, &name, &database_version),
            trigger.as_str(),
            Some(name),
            context,
        )
    }
}

impl ScaffoldFolder {
    /// Returns the folder's name as a plugin's name. Fails if it is not a valid one.
    fn plugin_name(&self) -> Result<PluginName, Diagnostic> {
        let folder = absolute(&self.path);
        folder.file_name().unwrap_or_default().to_string_lossy().parse().map_err(|error| {
            Diagnostic::new("new::derived_name_invalid", format!("the folder's name {error}"))
                .with_field(folder.display())
                .with_hint("name the plugin with --name")
        })
    }

    /// Fails if a folder beside this one spells `name` differently, such as `my-plugin` for `my_plugin`.
    ///
    /// A registry takes only one spelling of a name, so the two could not both be published.
    fn require_no_similar_sibling(&self, name: &PluginName) -> Result<(), Diagnostic> {
        let folder = absolute(&self.path);
        let Some(Ok(entries)) = folder.parent().map(std::fs::read_dir) else { return Ok(()) };
        let mut sibling_names = entries
            .flatten()
            .filter(|entry| entry.path().is_dir() && entry.path() != folder)
            .filter_map(|entry| entry.file_name().to_str()?.parse::<PluginName>().ok());
        let Some(sibling) =
            sibling_names.find(|other| other == name && other.as_str() != name.as_str())
        else {
            return Ok(());
        };
        let message =
            format!("the name {name} clashes with that of the folder {sibling} beside it");
        let hint = "names that differ only in case, or in `-` and `_`, count as the same; choose another with --name";
        Err(Diagnostic::new("usage::sibling_canonical_collision", message)
            .with_detail("name", name)
            .with_detail("sibling", &sibling)
            .with_detail("canonical", name.canonical())
            .with_hint(hint))
    }

    /// Writes the scaffold's files into the folder, and renders the result. `name` is `None` for an index.
    fn write(
        &self,
        scaffold: &Scaffold,
        template: &str,
        name: Option<PluginName>,
        context: &Context<'_>,
    ) -> Outcome {
        let folder = absolute(&self.path);
        let copies = scaffold
            .write_keeping(&folder, self.force)
            .map_err(|error| error.diagnose().with_code("new::scaffold_failed"))?;
        let kind = if name.is_some() { "plugin" } else { "index" };
        let written = Written {
            kind,
            template,
            target_dir: folder.display().to_string(),
            name,
            files_written: scaffold.file_names().collect(),
            copies: copies.iter().map(|path| path.display().to_string()).collect(),
        };
        context.report(&written, |text| {
            text.status(
                "Created",
                format!("{} in {}", written.files_written.join(", "), written.target_dir),
            );
            for backup in &written.copies {
                text.line(format!("  your file is now {backup}"));
            }
        })
    }
}
