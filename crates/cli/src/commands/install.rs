//! `install`, `sync`, `update` and `remove`: the commands that change a plugin directory.

use std::path::Path;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_index_format::PluginName;
use plugindex_installer::{Action, Change, Installer, Report, Request, Spec};
use plugindex_internal::text::shell_word;
use serde_json::json;

use super::changes;
use crate::arguments::ChangeOptions;
use crate::context::Context;
use crate::output::{Outcome, Text};
use crate::usage;

#[derive(Debug, Args)]
pub(crate) struct Install {
    /// The plugins: NAME for the newest version, NAME@1.2.0 for exactly that one, NAME@^1.2 for a range,
    /// ALIAS/NAME to pick one of several registries, or ./PATH for a folder of your own
    #[arg(required = true, value_name = "NAME[@REQ]")]
    specs: Vec<String>,
    /// Install from the registry at this path or URL, and add it to plugins.toml [default: the registries in
    /// plugins.toml]
    #[arg(long)]
    index: Option<String>,
    #[command(flatten)]
    adoption: Adoption,
    #[command(flatten)]
    options: ChangeOptions,
}

#[derive(Debug, Args)]
pub(crate) struct Sync {
    /// Fail if plugins.lock would have to change, and check the hash of every installed file
    #[arg(long)]
    locked: bool,
    #[command(flatten)]
    adoption: Adoption,
    #[command(flatten)]
    options: ChangeOptions,
}

#[derive(Debug, Args)]
pub(crate) struct Update {
    /// The plugins to update [default: all]
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    #[command(flatten)]
    options: ChangeOptions,
}

#[derive(Debug, Args)]
pub(crate) struct Remove {
    /// The plugins to remove
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
    #[command(flatten)]
    options: ChangeOptions,
}

// The `--adopt` flag of `install` and `sync`.
#[derive(Debug, Args)]
struct Adoption {
    /// Take over a plugin's folder that plugindex did not install, and keep a backup of each file that differs as
    /// NAME.orig
    #[arg(long)]
    adopt: bool,
}

impl Install {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let (folders, named): (Vec<_>, Vec<_>) =
            self.specs.iter().cloned().partition(|argument| is_path(argument));
        let specs = usage::parse_all("usage::invalid_target", "NAME[@REQ]", &named);
        let specs: Vec<Spec> = specs.map_err(|error| with_path_hint(error, &named))?;
        let index = self.index.as_deref().map(str::parse).transpose()?;
        let installer = self.options.installer(context)?.adopt(self.adoption.adopt);
        let names: Vec<_> = specs.iter().map(|spec| spec.name.clone()).collect();
        let request =
            Request::install_with_folders(&specs, index.as_ref(), folders.iter().map(Into::into));
        self.options
            .run(&installer, &request, &names, context)
            .map_err(|error| with_path_hint(error, &named))
    }
}

/// Whether an argument is a folder's path and not a plugin's name. It goes by the spelling, and not by the disk.
fn is_path(argument: &str) -> bool {
    argument.starts_with('.') || argument.ends_with(['/', '\\']) || Path::new(argument).has_root()
}

/// Adds the hint to write `./NAME`, if the error is about an unknown plugin and one of `named` is an existing folder.
fn with_path_hint(error: Diagnostic, named: &[String]) -> Diagnostic {
    let is_about_name = [
        "usage::invalid_target",
        "install::unknown_alias",
        "install::no_registries",
        "registry::no_such_plugin",
    ]
    .contains(&error.code);
    if !is_about_name {
        return error;
    }
    let Some(folder) = named.iter().find(|name| Path::new(name).is_dir()) else { return error };
    let mut hints = Vec::from_iter(error.hint.clone());
    hints.push(format!(
        "to install the folder of that name, write {}",
        shell_word(&format!("./{folder}"))
    ));
    error.with_hint(hints.join("\n"))
}

impl Sync {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.options.installer(context)?.adopt(self.adoption.adopt);
        let request = if self.locked { Request::SyncLocked } else { Request::Sync };
        self.options.run(&installer, &request, &[], context)
    }
}

impl Update {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let names = usage::parse_all("usage::invalid_name", "NAME", &self.names)?;
        let installer = self.options.installer(context)?;
        self.options.run(&installer, &Request::Update(names.clone()), &names, context)
    }
}

impl Remove {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let names = usage::parse_all("usage::invalid_name", "NAME", &self.names)?;
        self.options.run(&self.options.installer(context)?, &Request::Remove(names), &[], context)
    }
}

impl ChangeOptions {
    /// Carries out a request, or with `--dry-run` only plans it, and renders the result.
    ///
    /// If just one plugin was `named`, the JSON has its name and version at the top.
    fn run(
        &self,
        installer: &Installer,
        request: &Request,
        named: &[PluginName],
        context: &Context<'_>,
    ) -> Outcome {
        let report = if self.dry_run {
            let plan = installer.plan(request)?;
            context.warn_all(plan.warnings());
            plan.report().clone()
        } else {
            installer.run(request)?
        };
        let mut result = changes::to_json(&report);
        result["dry_run"] = json!(self.dry_run);
        if let [name] = named
            && let Some(only) = report.plugins.iter().find(|plugin| plugin.name == *name)
        {
            result["name"] = json!(only.name);
            result["version"] = json!(only.version);
        }
        context.report(&result, |text| {
            changes::describe(&report, self.dry_run, text);
            if !self.dry_run {
                describe_next_steps(&report, &self.plugin_dir.flags_to_repeat().concat(), text);
            }
        })
    }
}

/// Tells the user how to give the new plugins triggers and their Python packages.
///
/// `flags` is appended to the suggested `trigger add` and `deploy` commands.
fn describe_next_steps(report: &Report, flags: &str, text: &mut Text) {
    let needs_trigger =
        |change: &&Change| change.action == Action::Installed && !change.has_declared_trigger;
    let without_trigger: Vec<_> = report.changes.iter().filter(needs_trigger).collect();
    if !without_trigger.is_empty() {
        let suggestions: Vec<_> =
            without_trigger.iter().flat_map(|change| &change.triggers).collect();
        text.line("");
        text.line(format!(
            "A plugin runs once it has a trigger. Take any of these, put in your values, \
             and run `plugindex deploy{flags}`:"
        ));
        for suggestion in &suggestions {
            text.line(format!("  {}{flags}", suggestion.declare));
        }
        text.line("Or create it by hand:");
        for suggestion in &suggestions {
            text.line(format!("  {suggestion}"));
        }
    }
    let has_changed = |name: &PluginName| report.changes.iter().any(|change| change.name == *name);
    if report.plugins.iter().any(|plugin| !plugin.python.is_empty() && has_changed(&plugin.name)) {
        text.line("");
        text.line(
            "`plugindex deploy` installs the Python packages that are needed. \
             So does `requirements --install`.",
        );
    }
}
