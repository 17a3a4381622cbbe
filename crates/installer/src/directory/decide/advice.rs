//! The warnings that go with a plan. Most follow from how the database loads plugins.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_database::Capabilities;
use plugindex_index_format::{DatabaseVersion, PluginName};
use plugindex_internal::python::is_standard_module;
use plugindex_internal::text::list;

use super::{FolderChange, Scope};
use crate::Action;
use crate::directory::receipts::{InstalledRelease, Receipts};

/// What to know about a run that takes these steps in a directory with these receipts.
pub(crate) fn advise(
    scope: &Scope,
    steps: &[FolderChange],
    receipts: &Receipts,
    database: Option<&DatabaseVersion>,
) -> Vec<Diagnostic> {
    let mut advice = Vec::new();
    let mut installed: BTreeMap<&str, Option<&InstalledRelease>> =
        receipts.iter().map(|(name, receipt)| (name.as_str(), receipt.release.as_ref())).collect();
    for step in steps {
        installed.insert(step.name.as_str(), step.next());
        let old = step.old().filter(|_| step.layout.changes_files());
        advice.extend(on_change(&step.name, old, step.next(), database));
        if step.action() == Action::Removed && !step.layout.own.is_empty() {
            let kept = list(step.shown(&step.layout.own));
            let message = format!("files that you added are still there: {kept}");
            advice.push(Diagnostic::new("install::files_kept", message));
        }
    }
    if steps.iter().any(|step| step.release.is_some()) {
        advice.extend(database.is_none().then(unknown_database));
        advice.extend(on_all(installed.into_values().flatten(), database));
    }
    advice.extend(on_untouched(scope));
    advice
}

/// The warning for new releases of plugins that another project runs too.
pub(crate) fn on_shared_plugins(
    steps: &[FolderChange],
    shared: &BTreeSet<PluginName>,
) -> Option<Diagnostic> {
    let updated = steps.iter().filter(|step| step.action() == Action::Updated);
    let names = list(updated.map(|step| &step.name).filter(|name| shared.contains(name)));
    let message = format!("another project in this plugin directory uses {names} too");
    let hint = "lock the same version there, or its next sync changes it back";
    (!names.is_empty()).then(|| Diagnostic::new("install::shared_plugin", message).with_hint(hint))
}

/// What to know about the plugins that the run leaves as they are.
fn on_untouched(scope: &Scope) -> Vec<Diagnostic> {
    let mut advice = Vec::new();
    if !scope.behind.is_empty() {
        let message = format!("not as plugins.lock says, and left so: {}", list(&scope.behind));
        let warning = Diagnostic::new("install::out_of_sync", message);
        advice.push(warning.with_hint("`plugindex sync` brings every plugin in line"));
    }
    if !scope.strays.is_empty() {
        let names = list(scope.strays.iter().map(|receipt| &receipt.name));
        let message = format!("installed from a plugins.lock that is gone, and left so: {names}");
        advice.push(Diagnostic::new("install::stray_plugins", message).with_hint(
            "restore plugins.toml and plugins.lock, or `plugindex install` or `remove` each",
        ));
    }
    advice
}

/// What to know about one plugin that goes from `old` to `new`.
fn on_change(
    name: &PluginName,
    old: Option<&InstalledRelease>,
    new: Option<&InstalledRelease>,
    database: Option<&DatabaseVersion>,
) -> Vec<Diagnostic> {
    let mut advice = Vec::new();
    let mut warn = |code, message: String, hint: &str| {
        advice.push(Diagnostic::new(code, message).with_field(name).with_hint(hint))
    };
    let stale = "delete them now, as `plugindex deploy --prune` does: through 3.9.3, the database \
         does not start while a trigger's file is missing";
    match (old, new) {
        (Some(old), None) => warn(
            "host::stale_triggers",
            format!("any triggers on {} have lost their plugin", old.trigger_path(name)),
            stale,
        ),
        (Some(old), Some(new)) if old.entry_point != new.entry_point => {
            let message = format!(
                "{name} is now loaded from {}, and triggers on {} cannot follow",
                new.trigger_path(name),
                old.trigger_path(name)
            );
            warn("host::entry_point_moved", message, stale);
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
    advice
}

/// What to know about the plugins together.
pub(crate) fn on_all<'a>(
    installed: impl Iterator<Item = &'a InstalledRelease>,
    database: Option<&DatabaseVersion>,
) -> Option<Diagnostic> {
    let scripts = installed.filter(|release| !release.is_package()).count();
    let shares_globals =
        database.is_some_and(|version| !Capabilities::of_core(version).isolates_globals);
    (scripts > 1 && shares_globals).then(|| {
        Diagnostic::new(
            "host::shared_globals",
            format!(
                "before InfluxDB 3.8.2, these {scripts} single-file plugins share their global \
             names"
            ),
        )
        .with_hint("one may overwrite another's functions: upgrade the database")
    })
}

fn unknown_database() -> Diagnostic {
    Diagnostic::new(
        "install::unknown_database_version",
        "the database's version is not known, so plugins were not checked against it",
    )
    .with_hint("pass --database-version or --host once, and it is remembered")
}
