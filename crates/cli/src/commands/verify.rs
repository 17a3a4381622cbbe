use std::path::{Path, PathBuf};

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_base::text::count;
use plugindex_installer::Verified;
use serde_json::json;

use super::check::findings;
use crate::arguments::PluginDir;
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Verify {
    #[command(flatten)]
    plugin_dir: PluginDir,
}

impl Verify {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.plugin_dir.installer(context)?;
        let plugins = installer.verify()?;
        let (mut missing, mut changed, mut added) = (Vec::new(), Vec::new(), Vec::new());
        for Verified { plugin, is_installed, drift, .. } in &plugins {
            let shown =
                |path: &PathBuf| Path::new(plugin.name.as_str()).join(path).display().to_string();
            missing.extend((!is_installed).then(|| plugin.name.to_string()));
            missing.extend(drift.missing.iter().map(shown));
            changed.extend(drift.changed.iter().map(shown));
            added.extend(drift.added.iter().map(shown));
        }

        if !missing.is_empty() || !changed.is_empty() {
            let problem = |code, path: &String, state| {
                Diagnostic::new(code, format!("{path} {state}")).with_field(path)
            };
            let problems = (missing
                .iter()
                .map(|path| problem("verify::missing", path, "is missing")))
            .chain(changed.iter().map(|path| problem("verify::changed", path, "was changed")));
            added
                .iter()
                .for_each(|path| context.client.warn(&problem("verify::added", path, "was added")));
            return Err(findings(
                "verify::failed",
                installer.plugin_dir().display(),
                problems.collect(),
            )
            .with_detail("missing", &missing)
            .with_detail("changed", &changed)
            .with_detail("added", &added)
            .with_hint(
                "`plugindex sync` brings back missing files, and with --force changed ones too, unless a mount hides them",
            ));
        }
        context.report(&json!({ "plugins": plugins.len(), "missing": missing, "changed": changed, "added": added }), |text| {
            added.iter().for_each(|path| text.field("added", path));
            text.status("Verified", count(plugins.len(), "plugin"));
        })
    }
}
