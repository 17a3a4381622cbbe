use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_installer::{Environment, Verified};
use plugindex_internal::text::count;
use serde_json::json;

use super::check::findings;
use crate::arguments::PluginDir;
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Verify {
    /// Also load each plugin as the database does, within --timeout. This runs its code, but calls no trigger
    #[arg(long)]
    load: bool,
    /// The environment to load them in [default: VIRTUAL_ENV, or .venv in the plugin directory]
    #[arg(long, value_name = "DIR", requires = "load")]
    venv: Option<PathBuf>,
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
        let problem = |code, path: &String, state| {
            Diagnostic::new(code, format!("{path} {state}")).with_field(path)
        };
        let mut problems: Vec<_> =
            missing.iter().map(|it| problem("verify::missing", it, "is missing")).collect();
        problems.extend(changed.iter().map(|it| problem("verify::changed", it, "was changed")));
        let hint = (!problems.is_empty()).then_some(
            "`plugindex sync` brings back missing files, and with --force changed ones too, unless a mount hides them",
        );

        let mut details =
            vec![("missing", json!(missing)), ("changed", json!(changed)), ("added", json!(added))];
        if self.load {
            let root = self.venv.unwrap_or_else(|| Environment::usual_root(installer.plugin_dir()));
            let all = installer.load_plugins(&Environment::at(&root)?)?;
            let names = |loads| {
                json!(Vec::from_iter(
                    all.iter().filter(|it| it.failure.is_none() == loads).map(|it| &it.name)
                ))
            };
            details.extend([("loaded", names(true)), ("not_loaded", names(false))]);
            problems.extend(all.into_iter().filter_map(|it| it.failure));
        }
        if !problems.is_empty() {
            added
                .iter()
                .for_each(|path| context.client.warn(&problem("verify::added", path, "was added")));
            let mut failure =
                findings("verify::failed", installer.plugin_dir().display(), problems);
            failure.details.extend(details);
            failure.hint = hint.map(str::to_owned);
            return Err(failure);
        }
        details.push(("plugins", json!(plugins.len())));
        context.report(&BTreeMap::from_iter(details), |text| {
            added.iter().for_each(|path| text.field("added", path));
            text.status(
                if self.load { "Verified and loaded" } else { "Verified" },
                count(plugins.len(), "plugin"),
            );
        })
    }
}
