//! Warnings that follow from how the database loads plugins.

use plugindex_base::Diagnostic;
use plugindex_index_format::{DatabaseVersion, PluginName};

use crate::receipts::{InstalledRelease, Receipts};

/// The public names in Python 3.13's `sys.stdlib_module_names`.
const STANDARD_LIBRARY: &str = include_str!("python_stdlib.txt");

/// What to know about one plugin that went from `old` to `new`.
pub(crate) fn on_change(
    name: &PluginName,
    old: Option<&InstalledRelease>,
    new: Option<&InstalledRelease>,
    database: Option<&DatabaseVersion>,
) -> Vec<Diagnostic> {
    let mut advice = Vec::new();
    let mut warn = |code, message: String, hint: &str| {
        advice.push(Diagnostic::new(code, message).with_field(name).with_hint(hint))
    };
    let stale = "delete them now: through 3.9.3, the database does not start while a trigger's file is missing";
    match (old, new) {
        (Some(old), None) => warn(
            "host::stale_triggers",
            format!("triggers on {} have lost their plugin", old.trigger_path(name)),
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
                "restart it to load the new one",
            );
        }
        _ => {}
    }
    if new.is_some_and(InstalledRelease::is_package) {
        if STANDARD_LIBRARY.split_whitespace().any(|module| module == name.as_str()) {
            warn(
                "host::stdlib_name",
                format!("{name} is also a module of Python's standard library"),
                "the two will collide on import: ask its author to rename it",
            );
        }
        if is_before(database, [3, 6, 0]) {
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
pub(crate) fn on_all(
    installed: &Receipts,
    database: Option<&DatabaseVersion>,
) -> Option<Diagnostic> {
    let scripts = installed
        .values()
        .filter_map(|receipt| receipt.release.as_ref())
        .filter(|release| !release.is_package())
        .count();
    (scripts > 1 && is_before(database, [3, 8, 2])).then(|| {
        Diagnostic::new("host::shared_globals", format!("before InfluxDB 3.8.2, these {scripts} single-file plugins share their global names"))
            .with_hint("one may overwrite another's functions: upgrade the database")
    })
}

pub(crate) fn unknown_database() -> Diagnostic {
    Diagnostic::new(
        "install::unknown_database_version",
        "the database's version is not known, so plugins were not checked against it",
    )
    .with_hint("pass --database-version or --host once, and it is remembered")
}

fn is_before(database: Option<&DatabaseVersion>, release: [u64; 3]) -> bool {
    database
        .map(DatabaseVersion::release)
        .is_some_and(|version| [version.major, version.minor, version.patch] < release)
}
