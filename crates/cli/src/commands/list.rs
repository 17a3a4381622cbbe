//! `list`: shows the installed plugins.

use std::collections::{BTreeMap, BTreeSet};

use clap::Args;
use plugindex_index_format::PluginName;
use plugindex_installer::{Listed, Outdated};
use plugindex_internal::text::list;
use serde_json::{Value, json};

use crate::arguments::PluginDir;
use crate::context::Context;
use crate::output::{Outcome, Text};

#[derive(Debug, Args)]
pub(crate) struct List {
    /// List only plugins that have a newer version in their registry, or were yanked
    #[arg(long, conflicts_with = "tree")]
    outdated: bool,
    /// Show each plugin's dependencies as a tree
    #[arg(long)]
    tree: bool,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

impl List {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.plugin_dir.installer(context)?;
        if self.outdated {
            return report_outdated(&installer.outdated()?, context);
        }
        let plugins = installer.list()?;
        let result = json!({ "plugins": plugins.iter().map(plugin_json).collect::<Vec<_>>() });
        context.report(&result, |text| {
            if plugins.is_empty() {
                text.line("No plugins are installed.");
            } else if self.tree {
                describe_tree(&plugins, text);
            } else {
                text.table(
                    ["NAME", "VERSION", "WANTED", "REGISTRY", "PATH"],
                    plugins.iter().map(table_row),
                );
            }
        })
    }
}

fn plugin_json(Listed { plugin, registry, requirement, trigger_path, .. }: &Listed) -> Value {
    let dependencies: Vec<_> =
        plugin.dependencies.iter().map(|dependency| &dependency.name).collect();
    json!({
        "name": plugin.name,
        "version": plugin.version,
        "index_url": plugin.index_url,
        "hash": plugin.path.is_none().then_some(plugin.hash),
        "source": plugin.path,
        "registry": registry,
        "requirement": requirement,
        "path": trigger_path,
        "dependencies": dependencies,
    })
}

/// Returns a plugin's name, version, requirement, registry or source folder, and the path for its triggers.
fn table_row(listed: &Listed) -> [String; 5] {
    let origin = match &listed.plugin.path {
        Some(path) => format!("path {path}"),
        None => list(&listed.registry),
    };
    [
        listed.plugin.name.to_string(),
        listed.plugin.version.to_string(),
        listed.requirement.as_ref().map_or("dependency".to_owned(), ToString::to_string),
        origin,
        listed.trigger_path.clone().unwrap_or_else(|| "run `plugindex sync`".to_owned()),
    ]
}

/// Draws each plugin that `plugins.toml` names, with its dependencies under it.
///
/// A plugin's dependencies are drawn only once, which also ends cycles. Later, the plugin is marked `(*)` instead.
fn describe_tree(plugins: &[Listed], text: &mut Text) {
    let by_name: BTreeMap<&PluginName, &Listed> =
        plugins.iter().map(|listed| (&listed.plugin.name, listed)).collect();
    let mut shown = BTreeSet::new();
    // Each item is a plugin, the prefix of its own line, and the prefix of the lines under it.
    let mut stack: Vec<_> = plugins
        .iter()
        .rev()
        .filter(|listed| listed.requirement.is_some())
        .map(|listed| (listed, String::new(), String::new()))
        .collect();
    while let Some((Listed { plugin, .. }, prefix, indent)) = stack.pop() {
        let line = format!("{prefix}{} {}", plugin.name, plugin.version);
        if !shown.insert(&plugin.name) && !plugin.dependencies.is_empty() {
            text.line(format!("{line} (*)"));
            continue;
        }
        text.line(line);
        let children =
            plugin.dependencies.iter().filter_map(|dependency| by_name.get(&dependency.name));
        for (from_end, child) in children.rev().enumerate() {
            let (branch, rest) =
                if from_end == 0 { ("└── ", "    ") } else { ("├── ", "│   ") };
            stack.push((child, format!("{indent}{branch}"), format!("{indent}{rest}")));
        }
    }
}

/// Renders the result of `--outdated`: each plugin's version, the one that `update` would give, and the latest.
fn report_outdated(plugins: &[Outdated], context: &Context<'_>) -> Outcome {
    let to_json = |plugin: &Outdated| {
        json!({
            "name": plugin.name,
            "version": plugin.version,
            "yanked": plugin.is_yanked,
            "wanted": plugin.wanted,
            "latest": plugin.latest,
        })
    };
    let result = json!({ "plugins": plugins.iter().map(to_json).collect::<Vec<_>>() });
    context.report(&result, |text| {
        if plugins.is_empty() {
            return text.line("Every plugin is up to date.");
        }
        let rows = plugins.iter().map(|plugin| {
            let mark = if plugin.is_yanked { " (yanked)" } else { "" };
            let version = format!("{}{mark}", plugin.version);
            [plugin.name.to_string(), version, list(&plugin.wanted), list(&plugin.latest)]
        });
        text.table(["NAME", "VERSION", "UPDATE GIVES", "LATEST"], rows);
    })
}
