use std::time::Duration;

use clap::Args;
use plugindex_database::{Action, Step};
use plugindex_installer::{DeployOptions, Deployment, ValueChange};
use plugindex_internal::text::{count, list};
use serde_json::json;

use super::install;
use crate::arguments::{Host, PluginDir, duration};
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
    /// Delete this project's triggers that plugins.toml no longer names
    #[arg(long)]
    prune: bool,
    /// Send files and packages through the server's API, for a server whose disk is out of reach
    #[arg(long)]
    upload: bool,
    /// Fail rather than change plugins.lock, and read every installed file
    #[arg(long)]
    locked: bool,
    /// Wait this long for a server that is starting
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    wait: Option<Duration>,
    /// Create the databases that triggers name and the server lacks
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
        (options.dry_run, options.prune, options.upload) = (self.dry_run, self.prune, self.upload);
        (options.locked, options.create_databases) = (self.locked, self.create_databases);
        let done = interrupt::cancelling(context, || installer.deploy(&database, options))?;

        let mut result = install::as_json(&done.directory);
        let more = json!({
            "dry_run": self.dry_run,
            "host": done.host,
            "target": done.target,
            "databases": done.databases,
            "database_version": database.version(),
            "packages": done.packages,
            "previous_versions": done.previous_versions,
            "uploaded": done.uploaded,
            "deleted": done.deleted,
            "values": done.values,
            "loaded": done.loaded,
            "reloaded": done.reloaded,
            "steps": done.steps,
            "triggers": done.triggers,
        });
        more.as_object().into_iter().flatten().for_each(|(key, value)| result[key] = value.clone());
        context.report(&result, |text| self.describe(&done, text))
    }

    fn describe(&self, done: &Deployment, text: &mut Text) {
        let verb = |[past, planned]: [&'static str; 2]| if self.dry_run { planned } else { past };
        let target = done.target.as_ref().map(|name| format!(", target {name}"));
        let server = format!("{}{}", done.host.trim_end_matches('/'), target.unwrap_or_default());
        if done.is_empty() {
            let triggers = count(done.triggers, "trigger");
            return text.status("Nothing to do:", format!("{triggers} deployed to {server}"));
        }
        text.status(verb(["Deployed", "Would deploy"]), format!("to {server}"));
        for change in &done.directory.changes {
            install::describe_change(change, self.dry_run, text);
        }
        let packages =
            done.packages.iter().map(|package| match done.previous_versions.get(package) {
                Some(version) => format!("{package} (in place of {version})"),
                None => package.clone(),
            });
        for (verbs, items) in [
            (
                ["Wrote", "Would write"],
                list(done.directory.files.iter().map(|file| file.display())),
            ),
            (["Copied", "Would copy"], list(done.directory.carried.iter().map(|it| it.display()))),
            (["Installed", "Would install"], list(packages)),
            (
                ["Created", "Would create"],
                list(done.databases.iter().map(|it| format!("the database {it}"))),
            ),
            (["Uploaded", "Would upload"], list(&done.uploaded)),
            (["Deleted", "Would delete"], list(&done.deleted)),
            (["Reloaded", "Would reload"], list(&done.reloaded)),
        ] {
            if !items.is_empty() {
                text.status(verb(verbs), items);
            }
        }
        let mut values = done.values.iter().peekable();
        for step in &done.steps {
            text.status(verb(verbs_of(step)), subject_of(step));
            while let Some(ValueChange { setting, old, new, .. }) =
                values.next_if(|it| it.id == step.id)
            {
                let [old, new] = [old, new]
                    .map(|it| it.as_ref().map_or("nothing".to_owned(), |it| format!("{it:?}")));
                text.line(format!("  {setting}: {old} -> {new}"));
            }
        }
    }
}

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

fn subject_of(Step { id, spec, differences, .. }: &Step) -> String {
    if differences.is_empty() {
        format!("{id}, {spec}")
    } else {
        format!("{id}, {spec} ({})", list(differences))
    }
}
