//! `init`: guesses a manifest for existing plugin code.

use std::path::PathBuf;

use clap::Args;
use plugindex_authoring::{Draft, Plugin};
use plugindex_base::Diagnose;
use plugindex_internal::text::list;
use serde_json::json;

use crate::arguments::absolute;
use crate::context::Context;
use crate::output::{Outcome, Text};
use crate::usage;

#[derive(Debug, Args)]
pub(crate) struct Init {
    /// The plugin's folder, or its one Python file
    #[arg(default_value = ".")]
    path: PathBuf,
    /// The plugin's name [default: the folder's, or the file's]
    #[arg(long)]
    name: Option<String>,
}

impl Init {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let name = self.name.as_deref().map(usage::plugin_name).transpose()?;
        let Some(draft) = Draft::of(&absolute(&self.path), name.as_ref(), context.limits())? else {
            return context.report(&json!({ "files_written": [] }), |text| {
                text.status(
                    "Nothing to do:",
                    "it has a manifest, which `plugindex validate` checks",
                );
            });
        };
        let written = draft.write()?;
        context.warn_all(&draft.warnings);
        // Faults in the code are only warnings: the manifest stays, and the author fixes them next.
        let plugin = Plugin::load(&draft.folder, &[], context.limits());
        match &plugin {
            Ok(plugin) => context.warn_all(plugin.warnings()),
            Err(error) => match error.diagnose() {
                single if single.diagnostics.is_empty() => context.client.warn(&single),
                several => context.warn_all(&several.diagnostics),
            },
        }

        let result = json!({
            "target_dir": draft.folder.to_string_lossy(),
            "files_written": written,
            "name": draft.name,
            "entry_point": draft.entry_point,
            "triggers": draft.triggers,
            "description": draft.description.value,
            "python": draft.python.value,
            "excluded": draft.excluded,
            "sources": { "description": draft.description.source, "python": draft.python.source },
            "valid": plugin.is_ok(),
        });
        context.report(&result, |text| {
            text.status("Created", format!("{} in {}", list(&written), draft.folder.display()));
            describe(&draft, text);
            text.line(match plugin {
                Ok(_) => "These are guesses: read manifest.toml before you publish.",
                Err(_) => {
                    "The plugin is not valid yet: fix the problems above, and run `plugindex validate`."
                }
            });
        })
    }
}

/// Adds what was guessed for the manifest, and where each guess came from.
fn describe(draft: &Draft, text: &mut Text) {
    let Draft { description, python, .. } = draft;
    let packages = if python.value.is_empty() { "nothing".to_owned() } else { list(&python.value) };
    text.field("name", &draft.name);
    text.field("triggers", format!("{} (from {})", list(&draft.triggers), draft.entry_point));
    text.field("description", format!("{} (from {})", description.value, description.source));
    text.field("python", format!("{packages} (from {})", python.source));
    text.field("excluded", list(&draft.excluded));
    if let Some(original) = &draft.copy_of {
        text.line(format!(
            "{} has other plugin code beside it, so it was copied. Edit the copy.",
            original.display()
        ));
    }
}
