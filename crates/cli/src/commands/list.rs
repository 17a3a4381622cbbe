use std::collections::{BTreeMap, BTreeSet};

use clap::Args;
use plugindex_index_format::PluginName;
use plugindex_installer::{Listed, Outdated};
use plugindex_internal::text::list;
use serde_json::json;

use crate::arguments::PluginDir;
use crate::context::Context;
use crate::output::{Outcome, Text};

#[derive(Debug, Args)]
pub(crate) struct List {
    /// Ask the registries, and list only what has a newer version or was yanked
    #[arg(long, conflicts_with = "tree")]
    outdated: bool,
    /// Show which plugin needs which
    #[arg(long)]
    tree: bool,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

impl List {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.plugin_dir.installer(context)?;
        if self.outdated {
            return outdated(&installer.outdated()?, context);
        }
        let listed = installer.list()?;
        let describe = |Listed { plugin, registry, requirement, trigger_path, .. }: &Listed| {
            json!({
                "name": plugin.name,
                "version": plugin.version,
                "index_url": plugin.index_url,
                "hash": plugin.path.is_none().then_some(plugin.hash),
                "source": plugin.path,
                "registry": registry,
                "requirement": requirement,
                "path": trigger_path,
                "dependencies": plugin.dependencies.iter().map(|it| &it.name).collect::<Vec<_>>(),
            })
        };
        context.report(
            &json!({ "plugins": listed.iter().map(describe).collect::<Vec<_>>() }),
            |text| match self.tree {
                _ if listed.is_empty() => text.line("No plugins are installed."),
                true => tree(&listed, text),
                false => text.table(
                    ["NAME", "VERSION", "WANTED", "REGISTRY", "PATH"],
                    listed.iter().map(row),
                ),
            },
        )
    }
}

fn row(listed: &Listed) -> [String; 5] {
    [
        listed.plugin.name.to_string(),
        listed.plugin.version.to_string(),
        listed.requirement.as_ref().map_or("dependency".to_owned(), ToString::to_string),
        listed
            .plugin
            .path
            .as_ref()
            .map_or_else(|| list(&listed.registry), |path| format!("path {path}")),
        listed.trigger_path.clone().unwrap_or_else(|| "run `plugindex sync`".to_owned()),
    ]
}

/// A plugin's dependencies are shown once, which also ends cycles.
fn tree(listed: &[Listed], text: &mut Text) {
    let by_name: BTreeMap<&PluginName, &Listed> =
        listed.iter().map(|it| (&it.plugin.name, it)).collect();
    let mut shown = BTreeSet::new();
    let mut pending: Vec<_> = listed
        .iter()
        .rev()
        .filter(|it| it.requirement.is_some())
        .map(|it| (it, String::new(), String::new()))
        .collect();
    while let Some((Listed { plugin, .. }, branch, indent)) = pending.pop() {
        let is_repeat = !shown.insert(&plugin.name) && !plugin.dependencies.is_empty();
        text.line(format!(
            "{branch}{} {}{}",
            plugin.name,
            plugin.version,
            if is_repeat { " (*)" } else { "" }
        ));
        let children = plugin
            .dependencies
            .iter()
            .filter(|_| !is_repeat)
            .filter_map(|it| by_name.get(&it.name));
        for (from_end, child) in children.rev().enumerate() {
            let (branch, rest) =
                if from_end == 0 { ("└── ", "    ") } else { ("├── ", "│   ") };
            pending.push((child, format!("{indent}{branch}"), format!("{indent}{rest}")));
        }
    }
}

fn outdated(plugins: &[Outdated], context: &Context<'_>) -> Outcome {
    let describe = |it: &Outdated| {
        json!({
            "name": it.name,
            "version": it.version,
            "yanked": it.is_yanked,
            "wanted": it.wanted,
            "latest": it.latest,
        })
    };
    context.report(
        &json!({ "plugins": plugins.iter().map(describe).collect::<Vec<_>>() }),
        |text| {
            if plugins.is_empty() {
                return text.line("Every plugin is up to date.");
            }
            let version = |it: &Outdated| {
                format!("{}{}", it.version, if it.is_yanked { " (yanked)" } else { "" })
            };
            let rows = plugins
                .iter()
                .map(|it| [it.name.to_string(), version(it), list(&it.wanted), list(&it.latest)]);
            text.table(["NAME", "VERSION", "UPDATE GIVES", "LATEST"], rows);
        },
    )
}
