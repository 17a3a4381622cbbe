//! `deploy`: applies `plugins.toml` to a running database.

use std::fmt::Display;
use std::time::Duration;

use clap::Args;
use plugindex_database::{Action, Difference, Step};
use plugindex_installer::{DeployOptions, Deployment, ValueChange};
use plugindex_internal::text::{count, list};
use serde_json::json;

use super::changes;
use crate::arguments::{Host, PluginDir, parse_duration};
use crate::context::Context;
use crate::interrupt;
use crate::output::{Outcome, Text};

#[derive(Debug, Args)]
pub(crate) struct Deploy {
    #[command(flatten)]
    host: Host,
    /// Say what would happen, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Also delete this project's triggers that are no longer in plugins.toml
    #[arg(long)]
    prune: bool,
    /// Send files and packages through the server's API; use it if the server is on another machine or in a
    /// container
    #[arg(long)]
    upload: bool,
    /// Fail if plugins.lock would have to change, and check the hash of every installed file
    #[arg(long)]
    locked: bool,
    /// Wait up to this long, such as 60s, for a server that is starting
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    wait: Option<Duration>,
    /// Create any database that a trigger names and the server does not have
    #[arg(long)]
    create_databases: bool,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

impl Deploy {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.plugin_dir.installer_for(self.dry_run, context)?;
        let (installer, database) =
            self.host.connect_within(self.wait.unwrap_or_default(), installer, context)?;
        let mut options = DeployOptions::default();
        options.dry_run = self.dry_run;
        options.prune = self.prune;
        options.upload = self.upload;
        options.locked = self.locked;
        options.create_databases = self.create_databases;
        let deployment =
            interrupt::cancel_on_signal(context, || installer.deploy(&database, options))?;

        let mut result = changes::to_json(&deployment.directory);
        result["dry_run"] = json!(self.dry_run);
        result["host"] = json!(deployment.host);
        result["target"] = json!(deployment.target);
        result["databases"] = json!(deployment.databases);
        result["database_version"] = json!(database.version());
        result["packages"] = json!(deployment.packages);
        result["previous_versions"] = json!(deployment.previous_versions);
        result["uploaded"] = json!(deployment.uploaded);
        result["deleted"] = json!(deployment.deleted);
        result["values"] = json!(deployment.values);
        result["loaded"] = json!(deployment.loaded);
        result["reloaded"] = json!(deployment.reloaded);
        result["steps"] = json!(deployment.steps);
        result["triggers"] = json!(deployment.triggers);
        context.report(&result, |text| self.describe(&deployment, text))
    }

    /// Adds the lines that tell people what the deploy did, or in a dry run would do.
    fn describe(&self, deployment: &Deployment, text: &mut Text) {
        let target = deployment.target.as_ref().map(|name| format!(", target {name}"));
        let server =
            format!("{}{}", deployment.host.trim_end_matches('/'), target.unwrap_or_default());
        if deployment.is_empty() {
            let triggers = count(deployment.triggers, "trigger");
            return text.status("Nothing to do:", format!("{triggers} deployed to {server}"));
        }
        text.status(self.verb(["Deployed", "Would deploy"]), format!("to {server}"));
        for change in &deployment.directory.changes {
            changes::describe_change(change, self.dry_run, text);
        }
        self.describe_lists(deployment, text);
        self.describe_trigger_steps(deployment, text);
    }

    /// Adds one line for each kind of change to files, packages and databases, with all that it applied to.
    fn describe_lists(&self, deployment: &Deployment, text: &mut Text) {
        let written = deployment.directory.files.iter().map(|file| file.display());
        let copied = deployment.directory.config_files.iter().map(|file| file.display());
        let packages = deployment.packages.iter().map(|package| {
            match deployment.previous_versions.get(package) {
                Some(version) => format!("{package} (in place of {version})"),
                None => package.clone(),
            }
        });
        let databases = deployment.databases.iter().map(|name| format!("the database {name}"));
        for (verbs, items) in [
            (["Wrote", "Would write"], self.list(written)),
            (["Copied", "Would copy"], self.list(copied)),
            (["Installed", "Would install"], self.list(packages)),
            (["Created", "Would create"], self.list(databases)),
            (["Uploaded", "Would upload"], self.list(&deployment.uploaded)),
            (["Deleted", "Would delete"], self.list(&deployment.deleted)),
            (["Reloaded", "Would reload"], self.list(&deployment.reloaded)),
        ] {
            if !items.is_empty() {
                text.status(self.verb(verbs), items);
            }
        }
    }

    /// Adds a line for each change to a trigger, and under it the old and new values of its settings.
    fn describe_trigger_steps(&self, deployment: &Deployment, text: &mut Text) {
        // The values are in the order of the steps.
        let mut values = deployment.values.iter().peekable();
        for step in &deployment.steps {
            text.status(self.verb(verbs_of(step)), subject_of(step));
            while let Some(ValueChange { setting, old, new, .. }) =
                values.next_if(|change| change.id == step.id)
            {
                let [old, new] = [old, new].map(|value| match value {
                    Some(value) => format!("{value:?}"),
                    None => "nothing".to_owned(),
                });
                text.line(format!("  {setting}: {old} -> {new}"));
            }
        }
    }

    /// Joins items with commas. A dry run shows them all, and a report only the first few.
    fn list(&self, items: impl IntoIterator<Item = impl Display>) -> String {
        if !self.dry_run {
            return list(items);
        }
        Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(", ")
    }

    /// Picks the "Would …" form in a dry run, and otherwise the past tense.
    fn verb(&self, [done, planned]: [&'static str; 2]) -> &'static str {
        if self.dry_run { planned } else { done }
    }
}

/// Returns the verb for a step in the past tense, and in the form for a dry run.
fn verbs_of(step: &Step) -> [&'static str; 2] {
    match step.action {
        Action::Create => ["Created", "Would create"],
        Action::Enable => ["Enabled", "Would enable"],
        Action::Disable => ["Disabled", "Would disable"],
        Action::Restart => ["Restarted", "Would restart"],
        Action::Delete => ["Deleted", "Would delete"],
        _ => ["Replaced", "Would replace"],
    }
}

/// Returns what follows a step's verb: the trigger, its spec, and in brackets the settings that differ.
fn subject_of(Step { id, spec, differences, .. }: &Step) -> String {
    match differences[..] {
        [] => format!("{id}, {spec}"),
        [Difference::Stopped] => format!("{id}, {spec} (it had stopped)"),
        _ => format!("{id}, {spec} ({})", list(differences)),
    }
}
