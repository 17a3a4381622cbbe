use clap::Args;
use plugindex_database::{Action, Step};
use plugindex_installer::{DeployOptions, Deployment};
use plugindex_internal::text::{count, list};
use serde_json::json;

use super::install;
use crate::arguments::{Host, PluginDir};
use crate::context::Context;
use crate::output::{Outcome, Text};

#[derive(Debug, Args)]
pub(crate) struct Deploy {
    #[command(flatten)]
    host: Host,
    /// Say what would happen, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Delete the triggers that run these plugins, and that plugins.toml does not name
    #[arg(long)]
    prune: bool,
    /// Send files and packages through the server's API, for a server whose disk is out of reach
    #[arg(long)]
    upload: bool,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

impl Deploy {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.plugin_dir.installer_for(self.dry_run, context)?;
        let database = self.host.connect(context)?;
        let mut options = DeployOptions::default();
        (options.dry_run, options.prune, options.upload) = (self.dry_run, self.prune, self.upload);
        let done = installer.deploy(&database, options)?;

        let mut result = install::as_json(&done.directory);
        let more = json!({
            "dry_run": self.dry_run,
            "database_version": database.version(),
            "packages": done.packages,
            "uploaded": done.uploaded,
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
        let Deployment { directory, packages, uploaded, reloaded, steps, .. } = done;
        directory
            .changes
            .iter()
            .for_each(|change| install::describe_change(change, self.dry_run, text));
        let lists = [
            (["Wrote", "Would write"], list(directory.files.iter().map(|file| file.display()))),
            (["Installed", "Would install"], list(packages)),
            (["Uploaded", "Would upload"], list(uploaded)),
            (["Reloaded", "Would reload"], list(reloaded)),
        ];
        let lists: Vec<_> = lists.into_iter().filter(|(_, items)| !items.is_empty()).collect();
        lists.iter().for_each(|(verbs, items)| text.status(verb(*verbs), items));
        steps.iter().for_each(|step| text.status(verb(verbs_of(step)), subject_of(step)));
        if directory.changes.is_empty() && lists.is_empty() && steps.is_empty() {
            text.status("Nothing to do:", format!("{} deployed", count(done.triggers, "trigger")));
        }
    }
}

fn verbs_of(step: &Step) -> [&'static str; 2] {
    match step.action {
        Action::Create => ["Created", "Would create"],
        Action::Enable => ["Enabled", "Would enable"],
        Action::Disable => ["Disabled", "Would disable"],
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
