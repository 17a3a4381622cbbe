//! Declaring triggers in `plugins.toml`. None of this needs a server.

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::TriggerSpec;
use plugindex_index_format::PluginName;
use plugindex_internal::text::{closest, list};

use super::check::{Declared, on_joined_arguments, on_secrets};
use super::on_config_file;
use crate::directory::{Directory, Outlook, Snapshot};
use crate::{Error, TriggerConfig, TriggerError};

/// A spec for a plugin's first kind of trigger: the one in its README, or else an example.
pub(crate) fn suggest_spec(
    directory: &Directory,
    plugin: &PluginName,
) -> Result<TriggerSpec, Error> {
    let outlook = Outlook::of(directory)?;
    outlook.lockfile().require(plugin)?;
    let usage = outlook.usages.get(plugin).into_iter();
    let mut specs = usage.flat_map(|it| it.kinds.iter().map(|&kind| it.example_spec(kind)));
    let (first, others) = (specs.next().unwrap_or_default(), list(specs));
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
    Snapshot::existing(&directory.context)?;
    let _transaction = directory.begin()?;
    let mut config = Snapshot::existing(&directory.context)?.config;
    if !config.triggers.contains_key(name) {
        let likely = closest(name, config.triggers.keys().map(String::as_str)).map(str::to_owned);
        return Err(TriggerError::NotDeclared { name: name.to_owned(), likely }.into());
    }
    config.remove_trigger(name);
    directory.save(config)
}

/// The declared triggers, by key. Whatever is wrong with one is a warning. It reads no registry.
pub(crate) fn list_triggers(directory: &Directory) -> Result<Vec<(String, TriggerConfig)>, Error> {
    let snapshot = Snapshot::existing(&directory.context)?;
    let (triggers, lockfile) = (&snapshot.config.triggers, &snapshot.lockfile);
    let usages = snapshot.usages(lockfile.0.values(), directory.context.limits());
    let declared = Declared::new(triggers, lockfile, &usages, directory.context.now);
    for (key, trigger) in triggers {
        declared
            .problems_of(key, trigger)
            .iter()
            .for_each(|it| directory.context.warn(&it.diagnose()));
        declared.warnings_of(key, trigger).iter().for_each(|it| directory.context.warn(it));
    }
    Ok(triggers.clone().into_iter().collect())
}

/// Writes a trigger into `plugins.toml` unless it has a problem, and returns the one that was under its key.
pub(crate) fn declare(
    directory: &Directory,
    name: &str,
    trigger: &TriggerConfig,
    may_replace: bool,
) -> Result<Option<TriggerConfig>, Error> {
    let outlook = Outlook::of(directory)?;
    let _transaction = directory.begin()?;
    let mut config = Snapshot::existing(&directory.context)?.config;
    let old = config.triggers.get(name).cloned();
    if !may_replace && old.as_ref().is_some_and(|old| old != trigger) {
        return Err(TriggerError::Exists { name: name.to_owned() }.into());
    }
    config.name_project();
    config.set_trigger(name, trigger);

    // This may be why an argument is missing.
    on_joined_arguments(name, trigger).iter().for_each(|it| directory.context.warn(it));
    let declared =
        Declared::new(&config.triggers, outlook.lockfile(), &outlook.usages, directory.context.now);
    TriggerError::refuse(declared.problems_of(name, trigger))?;
    let mut warnings = declared.warnings_of(name, trigger);
    warnings.extend(on_config_file(&outlook, name, trigger));
    directory.save(config)?;
    warnings
        .into_iter()
        .chain(on_secrets(name, trigger))
        .for_each(|it| directory.context.warn(&it));
    Ok(old)
}
