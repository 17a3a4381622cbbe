//! `verify`: compares the installed files with what was installed, and can try to load each plugin.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_installer::{Environment, Verified};
use plugindex_internal::text::count;
use serde_json::json;

use super::check::audit_failure;
use crate::arguments::PluginDir;
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Verify {
    /// Also check that each plugin loads as the database would load it, within --timeout. This runs its top-level
    /// code, but calls no trigger function
    #[arg(long)]
    load: bool,
    /// The Python environment for --load [default: VIRTUAL_ENV, or .venv in the plugin directory]
    #[arg(long, value_name = "DIR", requires = "load")]
    venv: Option<PathBuf>,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

/// The files that differ from what was installed, by their paths from the plugin directory.
#[derive(Default)]
struct Differences {
    /// A plugin that is not installed at all is here under its name.
    missing: Vec<String>,
    changed: Vec<String>,
    added: Vec<String>,
}

impl Verify {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.plugin_dir.installer(context)?;
        let plugins = installer.verify()?;
        let Differences { missing, changed, added } = Differences::of(&plugins);
        let mut problems = Vec::new();
        for path in &missing {
            problems.push(file_problem("verify::missing", path, "is missing"));
        }
        for path in &changed {
            problems.push(file_problem("verify::changed", path, "was changed"));
        }
        let has_damaged_files = !problems.is_empty();

        let mut details =
            vec![("missing", json!(missing)), ("changed", json!(changed)), ("added", json!(added))];
        if self.load {
            let root = self.venv.unwrap_or_else(|| Environment::usual_root(installer.plugin_dir()));
            let mut loaded = Vec::new();
            let mut not_loaded = Vec::new();
            for attempt in installer.load_plugins(&Environment::at(&root)?)? {
                match attempt.failure {
                    None => loaded.push(attempt.name),
                    Some(failure) => {
                        not_loaded.push(attempt.name);
                        problems.push(failure);
                    }
                }
            }
            details.extend([("loaded", json!(loaded)), ("not_loaded", json!(not_loaded))]);
        }
        if !problems.is_empty() {
            for path in &added {
                context.client.warn(&file_problem("verify::added", path, "was added"));
            }
            let mut failure =
                audit_failure("verify::failed", installer.plugin_dir().display(), problems);
            failure.details.extend(details);
            if has_damaged_files {
                failure = failure.with_hint(
                    "`plugindex sync` restores missing files, and with --force changed ones too, \
                     unless a mount hides them",
                );
            }
            return Err(failure);
        }
        details.push(("plugins", json!(plugins.len())));
        context.report(&BTreeMap::from_iter(details), |text| {
            for path in &added {
                text.field("added", path);
            }
            let verb = if self.load { "Verified and loaded" } else { "Verified" };
            text.status(verb, count(plugins.len(), "plugin"));
        })
    }
}

impl Differences {
    /// Gathers the differences of all plugins.
    fn of(plugins: &[Verified]) -> Self {
        let mut differences = Self::default();
        for Verified { plugin, is_installed, drift, .. } in plugins {
            let in_plugin =
                |path: &PathBuf| Path::new(plugin.name.as_str()).join(path).display().to_string();
            if !is_installed {
                differences.missing.push(plugin.name.to_string());
            }
            differences.missing.extend(drift.missing.iter().map(in_plugin));
            differences.changed.extend(drift.changed.iter().map(in_plugin));
            differences.added.extend(drift.added.iter().map(in_plugin));
        }
        differences
    }
}

/// Returns the diagnostic for one file. Its message is the path and then `state`, such as "is missing".
fn file_problem(code: &'static str, path: &str, state: &str) -> Diagnostic {
    Diagnostic::new(code, format!("{path} {state}")).with_field(path)
}
