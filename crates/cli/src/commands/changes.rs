//! Renders the changes to a plugin directory, for every command that makes some.

use plugindex_installer::{Action, Change, LockedPlugin, Report};
use plugindex_internal::text::{count, list};
use serde_json::{Value, json};

use crate::output::Text;

/// Returns the JSON object for a run of the installer, to which a command adds its own fields.
pub(super) fn to_json(report: &Report) -> Value {
    let plugin_json = |plugin: &LockedPlugin| {
        json!({
            "name": plugin.name,
            "version": plugin.version,
            "index_url": plugin.index_url,
            "source": plugin.path,
        })
    };
    let plugins: Vec<_> = report.plugins.iter().map(plugin_json).collect();
    json!({ "changes": report.changes, "plugins": plugins, "files": report.files, "config_files": report.config_files })
}

/// Adds a line for each changed plugin and for the files that were copied or written, or else "Nothing to do".
pub(super) fn describe(report: &Report, is_dry_run: bool, text: &mut Text) {
    for change in &report.changes {
        describe_change(change, is_dry_run, text);
    }
    if !report.config_files.is_empty() {
        let config_files = list(report.config_files.iter().map(|file| file.display()));
        text.status(if is_dry_run { "Would copy" } else { "Copied" }, config_files);
    }
    let files = list(report.files.iter().map(|file| file.display()));
    if is_dry_run && !files.is_empty() {
        text.status("Would write", files);
    } else if report.changes.is_empty() && !files.is_empty() {
        text.status("Wrote", files);
    } else if report.changes.is_empty() && report.config_files.is_empty() {
        text.status(
            "Nothing to do:",
            format!("{} installed", count(report.plugins.len(), "plugin")),
        );
    }
}

/// Adds one plugin's line, such as `Updated a 1.0.0 -> 1.1.0`, and under it the user's files that were kept.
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
    for backup in &change.copies {
        let verb = if is_dry_run { "would become" } else { "is now" };
        text.line(format!("  your file {verb} {}", backup.display()));
    }
    for file in &change.edits_kept {
        text.line(format!("  your {} stays", file.display()));
    }
}
