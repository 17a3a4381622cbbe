//! The warnings that go with a plan. Most follow from how the database loads plugins.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_database::Capabilities;
use plugindex_index_format::{DatabaseVersion, PluginName};
use plugindex_internal::python::is_standard_module;
use plugindex_internal::text::list;

use super::{FolderChange, Scope};
use crate::Action;
use crate::directory::look::as_listed;
use crate::directory::receipts::{InstalledRelease, Receipts};

/// Returns the warnings for a run that makes these changes. `receipts` say what is installed before it.
pub(crate) fn plan_warnings(
    scope: &Scope,
    changes: &[FolderChange],
    receipts: &Receipts,
    database: Option<&DatabaseVersion>,
) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    let mut installed: BTreeMap<&str, Option<&InstalledRelease>> =
        receipts.iter().map(|(name, receipt)| (name.as_str(), receipt.release.as_ref())).collect();
    for change in changes {
        installed.insert(change.name.as_str(), change.new_release());
        let old = if change.layout.changes_files() { change.old_release() } else { None };
        warnings.extend(loading_warnings(&change.name, old, change.new_release(), database));
        warnings.extend(files_kept_warnings(change));
    }
    if changes.iter().any(|change| change.release.is_some()) {
        if database.is_none() {
            warnings.push(unknown_database_warning());
        }
        if let Some(warning) = shared_globals_warning(installed.into_values().flatten(), database) {
            warnings.push(warning);
        }
    }
    warnings.extend(untouched_warnings(scope));
    warnings
}

/// Returns warnings about the files that stay although a change drops them, or removes their plugin.
fn files_kept_warnings(change: &FolderChange) -> Vec<Diagnostic> {
    let layout = &change.layout;
    let (spared, added): (Vec<_>, Vec<_>) =
        layout.user_files.iter().partition(|path| layout.spared.contains_key(&*as_listed(path)));
    let mut warnings = Vec::new();
    for (files, text, applies) in [
        (spared, "no longer in the plugin, and left for a trigger that names it", true),
        (added, "files that you added are still there", change.action() == Action::Removed),
    ] {
        if applies && !files.is_empty() {
            let message = format!("{text}: {}", list(change.display_paths(files)));
            warnings.push(Diagnostic::new("install::files_kept", message));
        }
    }
    warnings
}

/// Returns a warning if the changes update any of the `shared` plugins, which another project uses too.
pub(crate) fn shared_plugins_warning(
    changes: &[FolderChange],
    shared: &BTreeSet<PluginName>,
) -> Option<Diagnostic> {
    let updated = changes.iter().filter(|change| change.action() == Action::Updated);
    let names = list(updated.map(|change| &change.name).filter(|name| shared.contains(name)));
    let message = format!("another project in this plugin directory uses {names} too");
    let hint = "lock the same version there, or its next sync changes it back";
    (!names.is_empty()).then(|| Diagnostic::new("install::shared_plugin", message).with_hint(hint))
}

/// Returns warnings about the plugins that are out of sync or strays, which the run leaves as they are.
fn untouched_warnings(scope: &Scope) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    if !scope.out_of_sync.is_empty() {
        let message =
            format!("these plugins do not match plugins.lock: {}", list(&scope.out_of_sync));
        let warning = Diagnostic::new("install::out_of_sync", message);
        warnings.push(warning.with_hint("`plugindex sync` brings every plugin in line"));
    }
    if !scope.strays.is_empty() {
        let names = list(scope.strays.iter().map(|receipt| &receipt.name));
        let message = format!("these plugins stay, but their plugins.lock is gone: {names}");
        warnings.push(Diagnostic::new("install::stray_plugins", message).with_hint(
            "restore plugins.toml and plugins.lock, or `plugindex install` or `remove` each",
        ));
    }
    warnings
}

/// Returns the warnings about how the database will load a plugin that goes from `old` to `new`.
///
/// `old` is `None` for a first install or if no file changes, and `new` is `None` for a removal.
fn loading_warnings(
    name: &PluginName,
    old: Option<&InstalledRelease>,
    new: Option<&InstalledRelease>,
    database: Option<&DatabaseVersion>,
) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    let mut warn = |code, message: String, hint: &str| {
        warnings.push(Diagnostic::new(code, message).with_field(name).with_hint(hint))
    };
    let stale_hint = "delete them now, as `plugindex deploy --prune` does: through 3.9.3, the database \
         does not start while a trigger's file is missing";
    match (old, new) {
        (Some(old), None) => warn(
            "host::stale_triggers",
            format!("any triggers on {} have lost their plugin", old.trigger_path(name)),
            stale_hint,
        ),
        (Some(old), Some(new)) if old.entry_point != new.entry_point => {
            let message = format!(
                "{name} is now loaded from {}, and triggers on {} cannot follow",
                new.trigger_path(name),
                old.trigger_path(name)
            );
            warn("host::entry_point_moved", message, stale_hint);
        }
        (Some(_), Some(new)) if new.is_package() => {
            warn(
                "host::restart_needed",
                format!("the database keeps the old {name} in memory"),
                "`plugindex deploy` loads the new one, and so does a restart",
            );
        }
        _ => {}
    }
    if new.is_some_and(InstalledRelease::is_package) {
        if is_standard_module(name.as_str()) {
            warn(
                "host::stdlib_name",
                format!("{name} is also a module of Python's standard library"),
                "the two will collide on import: ask its author to rename it",
            );
        }
        if database.is_some_and(|version| !Capabilities::of_core(version).runs_multi_file_plugins) {
            warn(
                "host::multi_file_unsupported",
                format!("{name} is a multi-file plugin, which needs InfluxDB 3.6"),
                "upgrade the database",
            );
        }
    }
    warnings
}

/// Returns a warning if several single-file plugins are installed for a database in which they share their globals.
pub(crate) fn shared_globals_warning<'a>(
    installed: impl Iterator<Item = &'a InstalledRelease>,
    database: Option<&DatabaseVersion>,
) -> Option<Diagnostic> {
    let scripts = installed.filter(|release| !release.is_package()).count();
    let shares_globals =
        database.is_some_and(|version| !Capabilities::of_core(version).isolates_globals);
    if scripts < 2 || !shares_globals {
        return None;
    }
    let message = format!(
        "before InfluxDB 3.8.2, these {scripts} single-file plugins share their global names"
    );
    let hint = "one may overwrite another's functions: upgrade the database";
    Some(Diagnostic::new("host::shared_globals", message).with_hint(hint))
}

fn unknown_database_warning() -> Diagnostic {
    Diagnostic::new(
        "install::unknown_database_version",
        "the database's version is not known, so plugins were not checked against it",
    )
    .with_hint("pass --database-version or --host once, and it is remembered")
}
