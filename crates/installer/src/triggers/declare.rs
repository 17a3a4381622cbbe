//! Declaring triggers in `plugins.toml`. None of this needs a server.

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::TriggerSpec;
use plugindex_index_format::PluginName;
use plugindex_internal::text::{closest, list};

use super::check::Declared;
use super::config_file_warnings;
use super::values::{joined_argument_warnings, secret_warning};
use crate::directory::{Directory, Outlook, Snapshot};
use crate::{Error, TriggerConfig, TriggerError};

/// Returns a spec for a plugin's first kind of trigger, from its README or else a generic one.
///
/// It warns if the plugin has other kinds too.
pub(crate) fn suggest_spec(
    directory: &Directory,
    plugin: &PluginName,
) -> Result<TriggerSpec, Error> {
    let outlook = Outlook::of(directory)?;
    outlook.lockfile().require(plugin)?;
    let usage = outlook.usages.get(plugin).into_iter();
    let mut specs =
        usage.flat_map(|usage| usage.kinds.iter().map(|&kind| usage.example_spec(kind)));
    let first = specs.next().unwrap_or_default();
    let others = list(specs);
    if !others.is_empty() {
        let message = format!("{plugin} has several kinds of trigger, and {first} was taken");
        let warning = Diagnostic::new("trigger::spec_guessed", message);
        directory
            .context
            .warn(&warning.with_hint(format!("--spec chooses another, such as {others}")));
    }
    Ok(first.parse()?)
}

/// Takes a trigger out of `plugins.toml`. The database keeps it until a deploy prunes it.
pub(crate) fn remove_trigger(directory: &Directory, name: &str) -> Result<(), Error> {
    // Fail before taking the lock if there is no project.
    Snapshot::existing(&directory.context)?;
    let _locks = directory.begin_edit()?;
    let mut config = Snapshot::existing(&directory.context)?.config;
    if !config.triggers.contains_key(name) {
        let likely = closest(name, config.triggers.keys().map(String::as_str)).map(str::to_owned);
        return Err(TriggerError::NotDeclared { name: name.to_owned(), likely }.into());
    }
    config.remove_trigger(name);
    directory.save(config)
}

/// Returns the declared triggers with their keys, and warns of any problem with them. It reads no registry.
pub(crate) fn list_triggers(directory: &Directory) -> Result<Vec<(String, TriggerConfig)>, Error> {
    let snapshot = Snapshot::existing(&directory.context)?;
    let (triggers, lockfile) = (&snapshot.config.triggers, &snapshot.lockfile);
    let usages = snapshot.usages(lockfile.0.values(), directory.context.limits());
    let declared = Declared::new(triggers, lockfile, &usages, directory.context.now);
    for (key, trigger) in triggers {
        for problem in declared.problems_of(key, trigger) {
            directory.context.warn(&problem.diagnose());
        }
        for warning in declared.warnings_of(key, trigger) {
            directory.context.warn(&warning);
        }
    }
    Ok(triggers.clone().into_iter().collect())
}

/// Checks a trigger and writes it into `plugins.toml`. Returns the trigger that was under its key before.
///
/// Unless `may_replace` is set, it fails if a different trigger has that key.
pub(crate) fn declare(
    directory: &Directory,
    name: &str,
    trigger: &TriggerConfig,
    may_replace: bool,
) -> Result<Option<TriggerConfig>, Error> {
    let outlook = Outlook::of(directory)?;
    let _locks = directory.begin_edit()?;
    let mut config = Snapshot::existing(&directory.context)?.config;
    let old = config.triggers.get(name).cloned();
    if !may_replace && old.as_ref().is_some_and(|old| old != trigger) {
        return Err(TriggerError::Exists { name: name.to_owned() }.into());
    }
    config.ensure_project_name();
    config.set_trigger(name, trigger);

    // These warnings come before the check, because they may explain why an argument is missing.
    for warning in joined_argument_warnings(name, trigger) {
        directory.context.warn(&warning);
    }
    let declared =
        Declared::new(&config.triggers, outlook.lockfile(), &outlook.usages, directory.context.now);
    TriggerError::fail_if_any(declared.problems_of(name, trigger))?;
    let mut warnings = declared.warnings_of(name, trigger);
    warnings.extend(config_file_warnings(&outlook, name, trigger));
    directory.save(config)?;
    if let Some(warning) = secret_warning(name, trigger) {
        warnings.push(warning);
    }
    for warning in &warnings {
        directory.context.warn(warning);
    }
    Ok(old)
}
