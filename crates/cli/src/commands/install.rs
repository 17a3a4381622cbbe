//! The four commands that change a plugin directory.

use std::path::Path;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_index_format::PluginName;
use plugindex_installer::{Action, Change, Installer, LockedPlugin, Report, Request, Spec};
use plugindex_internal::text::{count, list, shell_word};
use serde_json::json;

use crate::arguments::Database;
use crate::context::Context;
use crate::output::{Outcome, Text};
use crate::usage;

#[derive(Debug, Args)]
pub(crate) struct Install {
    /// The plugins; a whole version such as @1.2.0 means exactly that one,
    /// ALIAS/NAME picks a registry, and ./PATH is a folder of your own
    #[arg(required = true, value_name = "NAME[@REQ]")]
    specs: Vec<String>,
    /// Take them from this registry, and add it to plugins.toml [default: the configured ones]
    #[arg(long)]
    index: Option<String>,
    #[command(flatten)]
    adoption: Adoption,
    #[command(flatten)]
    database: Database,
}

#[derive(Debug, Args)]
pub(crate) struct Sync {
    /// Fail rather than change plugins.lock, and read every installed file
    #[arg(long)]
    locked: bool,
    #[command(flatten)]
    adoption: Adoption,
    #[command(flatten)]
    database: Database,
}

#[derive(Debug, Args)]
pub(crate) struct Update {
    /// The plugins to move [default: all]
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    #[command(flatten)]
    database: Database,
}

#[derive(Debug, Args)]
pub(crate) struct Remove {
    /// The plugins
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
    #[command(flatten)]
    database: Database,
}

#[derive(Debug, Args)]
struct Adoption {
    /// Take over a plugin's directory that plugindex did not install, and keep each file that differs as NAME.orig
    #[arg(long)]
    adopt: bool,
}

impl Install {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let (folders, named): (Vec<_>, Vec<_>) =
            self.specs.iter().cloned().partition(|it| is_path(it));
        let specs = usage::parse_all("usage::invalid_target", "NAME[@REQ]", &named);
        let specs: Vec<Spec> = specs.map_err(|error| with_path_hint(error, &named))?;
        let index = self.index.as_deref().map(str::parse).transpose()?;
        let installer = self.database.installer(context)?.adopt(self.adoption.adopt);
        let names: Vec<_> = specs.iter().map(|spec| spec.name.clone()).collect();
        let request =
            Request::install_with_folders(&specs, index.as_ref(), folders.iter().map(Into::into));
        self.database
            .run(&installer, &request, &names, context)
            .map_err(|it| with_path_hint(it, &named))
    }
}

/// Whether an argument is a folder, by its spelling alone. No plugin's name starts or ends in these ways.
fn is_path(argument: &str) -> bool {
    argument.starts_with('.') || argument.ends_with(['/', '\\']) || Path::new(argument).has_root()
}

/// Says how to install a folder, if a name that was not found is one.
fn with_path_hint(error: Diagnostic, named: &[String]) -> Diagnostic {
    let is_about_name = [
        "usage::invalid_target",
        "install::unknown_alias",
        "install::no_registries",
        "registry::no_such_plugin",
    ]
    .contains(&error.code);
    match named.iter().find(|name| is_about_name && Path::new(name).is_dir()) {
        Some(folder) => {
            let hint = format!(
                "for the folder of that name, write {}",
                shell_word(&format!("./{folder}"))
            );
            let hints = error.hint.iter().cloned().chain([hint]);
            let hints = Vec::from_iter(hints).join("\n");
            error.with_hint(hints)
        }
        None => error,
    }
}

impl Sync {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.database.installer(context)?.adopt(self.adoption.adopt);
        let request = if self.locked { Request::SyncLocked } else { Request::Sync };
        self.database.run(&installer, &request, &[], context)
    }
}

impl Update {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let names = usage::parse_all("usage::invalid_name", "NAME", &self.names)?;
        let installer = self.database.installer(context)?;
        self.database.run(&installer, &Request::Update(names.clone()), &names, context)
    }
}

impl Remove {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let names = usage::parse_all("usage::invalid_name", "NAME", &self.names)?;
        self.database.run(&self.database.installer(context)?, &Request::Remove(names), &[], context)
    }
}

impl Database {
    /// If just one plugin was `named`, the result has its name and version at the top.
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
        let mut result = as_json(&report);
        result["dry_run"] = json!(self.dry_run);
        if let [name] = named
            && let Some(only) = report.plugins.iter().find(|plugin| plugin.name == *name)
        {
            result["name"] = json!(only.name);
            result["version"] = json!(only.version);
        }
        context.report(&result, |text| {
            describe(&report, self.dry_run, text);
            if !self.dry_run {
                describe_next_steps(&report, &self.plugin_dir.flags(), text);
            }
        })
    }
}

pub(super) fn as_json(report: &Report) -> serde_json::Value {
    let describe = |it: &LockedPlugin| {
        json!({
            "name": it.name,
            "version": it.version,
            "index_url": it.index_url,
            "source": it.path,
        })
    };
    let plugins: Vec<_> = report.plugins.iter().map(describe).collect();
    json!({ "changes": report.changes, "plugins": plugins, "files": report.files, "carried": report.carried })
}

pub(super) fn describe(report: &Report, is_dry_run: bool, text: &mut Text) {
    report.changes.iter().for_each(|change| describe_change(change, is_dry_run, text));
    if !report.carried.is_empty() {
        let carried = list(report.carried.iter().map(|file| file.display()));
        text.status(if is_dry_run { "Would copy" } else { "Copied" }, carried);
    }
    let files = list(report.files.iter().map(|file| file.display()));
    if is_dry_run && !files.is_empty() {
        text.status("Would write", files);
    } else if report.changes.is_empty() && !files.is_empty() {
        text.status("Wrote", files);
    } else if report.changes.is_empty() && report.carried.is_empty() {
        text.status(
            "Nothing to do:",
            format!("{} installed", count(report.plugins.len(), "plugin")),
        );
    }
}

pub(super) fn describe_change(change: &Change, is_dry_run: bool, text: &mut Text) {
    let [done, planned] = match change.action {
        Action::Installed => ["Installed", "Would install"],
        Action::Removed => ["Removed", "Would remove"],
        Action::Restored => ["Restored", "Would restore"],
        Action::Adopted => ["Adopted", "Would adopt"],
        _ => ["Updated", "Would update"],
    };
    let mut versions: Vec<_> =
        change.previous_version.iter().chain(&change.version).map(ToString::to_string).collect();
    versions.dedup();
    let subject = format!("{} {}", change.name, versions.join(" -> "));
    text.status(if is_dry_run { planned } else { done }, subject);
    for copy in &change.copies {
        let verb = if is_dry_run { "would become" } else { "is now" };
        text.line(format!("  your file {verb} {}", copy.display()));
    }
    change.edits_kept.iter().for_each(|edit| text.line(format!("  your {} stays", edit.display())));
}

fn describe_next_steps(report: &Report, flag: &str, text: &mut Text) {
    let needs_trigger =
        |change: &&Change| change.action == Action::Installed && !change.has_declared_trigger;
    let new = || report.changes.iter().filter(needs_trigger);
    if new().next().is_some() {
        text.line("");
        let triggers = || new().flat_map(|change| &change.triggers);
        text.line(format!(
            "A plugin runs once it has a trigger. Take any of these, put in your values, \
             and run `plugindex deploy{flag}`:"
        ));
        triggers().for_each(|it| text.line(format!("  {}{flag}", it.declare)));
        text.line("Or create it by hand:");
        triggers().for_each(|it| text.line(format!("  {it}")));
    }
    let has_changed = |name: &PluginName| report.changes.iter().any(|change| change.name == *name);
    if report.plugins.iter().any(|plugin| !plugin.python.is_empty() && has_changed(&plugin.name)) {
        text.line("");
        text.line(
            "They need Python packages, which `plugindex requirements --install` and `deploy` add.",
        );
    }
}
