//! Writing down the triggers that a server already has.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_database::{Database, Definition, TriggerId, Triggers};
use plugindex_index_format::PluginName;
use plugindex_internal::files;
use plugindex_internal::text::list;
use serde::Serialize;

use super::origin::Origins;
use super::{list_triggers, on_config_file};
use crate::arguments::is_likely_secret;
use crate::directory::{Directory, Outlook, Snapshot};
use crate::project::{Config, Owner};
use crate::{ArgumentValue, Error, Report, TriggerConfig, Variable};

/// What [`Installer::import_triggers`](crate::Installer::import_triggers) did.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Imported {
    /// The triggers that `plugins.toml` has gained, by key.
    pub triggers: Vec<(String, TriggerConfig)>,
    /// The server's triggers that could not be written down.
    pub skipped: Vec<Skipped>,
    /// The plugins that were installed for them.
    pub installed: Report,
    /// The path plugins that were made of the server's files: each one's folder, from the project.
    pub copied: Vec<String>,
}

/// A trigger that was not imported.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Skipped {
    /// Which.
    #[serde(flatten)]
    pub id: TriggerId,
    /// Why.
    pub reason: String,
}

/// Declares each of a server's triggers that `plugins.toml` lacks. It changes nothing on the server.
pub(crate) fn import_triggers(
    directory: &Directory,
    database: &Database,
    server: &Triggers,
    owners: &BTreeMap<TriggerId, Owner>,
) -> Result<Imported, Error> {
    start_project(directory, database)?;
    let config = Config::load(&directory.context)?;
    let target = directory.context.target.as_ref().and_then(|name| config.targets.get(name));
    let ours = config
        .project
        .clone()
        .map(|project| Owner { project, target: directory.context.target.clone() });
    let declared = ids_in(&config);
    let mut origins = Origins::new(directory)?;
    let (mut imported, mut found) = (Imported::default(), Vec::new());
    for trigger in server.iter().filter(|it| !declared.contains(&it.id)) {
        let owner = owners.get(&trigger.id).filter(|&owner| Some(owner) != ours.as_ref());
        let database = target
            .map_or(Some(&*trigger.id.database), |it| it.declared_name_of(&trigger.id.database));
        let plugin = match (owner, database, &trigger.arguments, trigger.spec.kind()) {
            (Some(owner), ..) => Err(format!(
                "it belongs to the project {owner}; if that is this one, set `project` to that"
            )),
            (_, None, ..) => Err("this target has another name for its database".to_owned()),
            (_, _, None, _) => Err("the server is too old to list its arguments".to_owned()),
            (.., None) => Err("its spec is of an unknown kind".to_owned()),
            (_, Some(database), ..) => {
                origins.plugin_at(&trigger.path)?.map(|plugin| (database, plugin))
            }
        };
        match plugin {
            Ok((database, plugin)) => found.push((trigger, database, plugin)),
            Err(reason) => imported.skipped.push(Skipped { id: trigger.id.clone(), reason }),
        }
    }
    (imported.installed, imported.copied) = origins.install(database.version())?;

    let transaction = directory.begin()?;
    let mut config = Snapshot::existing(&directory.context)?.config;
    let declared = ids_in(&config);
    for (trigger, database, plugin) in found {
        if !declared.contains(&trigger.id) {
            let (key, table) = declare(trigger, database, plugin, &config);
            config.name_project();
            config.set_trigger(&key, &table);
            imported.triggers.push((key, table));
        }
    }
    directory.save(config)?;
    drop(transaction);
    list_triggers(directory)?;
    if !imported.triggers.is_empty() {
        let warning = Diagnostic::new("trigger::settings_unknown", unknown_settings(server));
        directory
            .context
            .warn(&warning.with_hint("put it in plugins.toml for each trigger that was made so"));
        if let Some(name) = &directory.context.target {
            let message = format!("every target now has these triggers, with the values of {name}");
            let hint = format!(
                "before you deploy another, move what is only for {name} under [targets.{name}]"
            );
            directory
                .context
                .warn(&Diagnostic::new("trigger::from_one_target", message).with_hint(hint));
        }
        let outlook = Outlook::of(directory)?;
        for (key, trigger) in &imported.triggers {
            on_config_file(&outlook, key, trigger).iter().for_each(|it| directory.context.warn(it));
        }
        on_placement(server).inspect(|warning| directory.context.warn(warning));
    }
    Ok(imported)
}

/// Gives a folder that has no `plugins.toml` its first.
fn start_project(directory: &Directory, database: &Database) -> Result<(), Error> {
    if Snapshot::read(&directory.context)?.config.source.is_some() {
        return Ok(());
    }
    files::create_folder(&directory.context.plugin_dir)?;
    let _transaction = directory.begin()?;
    let mut config = Snapshot::read(&directory.context)?.config;
    config.set_database_version(database.version());
    config.name_project();
    directory.save(config)
}

fn ids_in(config: &Config) -> BTreeSet<TriggerId> {
    config.triggers.iter().map(|(key, trigger)| trigger.id(key)).collect()
}

/// The table for a server's trigger, under a key that is free.
fn declare(
    trigger: &Definition,
    database: &str,
    plugin: PluginName,
    config: &Config,
) -> (String, TriggerConfig) {
    let name = &trigger.id.name;
    let numbered = (2..).map(|number| format!("{name}_{database}_{number}"));
    let mut keys = [name.clone(), format!("{name}_{database}")].into_iter().chain(numbered);
    let key = keys.find(|key| !config.triggers.contains_key(key)).unwrap_or_default();

    let mut declared = TriggerConfig::new(plugin, database, trigger.spec.clone());
    declared.name = (key != *name).then(|| name.clone());
    declared.disabled = trigger.disabled;
    declared.asynchronous = trigger.asynchronous;
    declared.error_behavior = trigger.error_behavior.unwrap_or_default();
    for (argument, value) in trigger.arguments.iter().flatten() {
        let value = match value.expose() {
            text if !is_likely_secret(argument, text) => ArgumentValue::Text(text.to_owned()),
            _ => ArgumentValue::Env(free_variable(&key, argument, config, &declared)),
        };
        declared.args.insert(argument.clone(), value);
    }
    (key, declared)
}

/// Two names may differ only in characters that a variable's cannot have.
fn free_variable(key: &str, argument: &str, config: &Config, own: &TriggerConfig) -> Variable {
    let is_taken = |variable: &Variable| {
        let mut values = config.triggers.values().chain([own]).flat_map(|it| it.args.values());
        values.any(|value| matches!(value, ArgumentValue::Env(taken) if taken == variable))
    };
    let first = Variable::made_of(&[key, argument]);
    let numbered = (2..).map(|number| Variable::made_of(&[key, argument, &number.to_string()]));
    std::iter::once(first.clone()).chain(numbered).find(|it| !is_taken(it)).unwrap_or(first)
}

fn unknown_settings(server: &Triggers) -> &'static str {
    if server.iter().all(|trigger| trigger.error_behavior.is_some()) {
        "the server does not list `asynchronous`, so that was not imported"
    } else {
        "this server lists neither `asynchronous` nor `error-behavior`, so those were not imported"
    }
}

/// The warning for a cluster in which a trigger could be on any of several nodes.
fn on_placement(server: &Triggers) -> Option<Diagnostic> {
    let nodes = server.process_nodes();
    if nodes.len() < 2 {
        return None;
    }
    let message = "the cluster does not say which nodes run a trigger, so `nodes` was not imported";
    let hint = format!(
        "give each trigger `nodes` in plugins.toml: a list of some of {}, or \"all\"; \
         until then, no deploy replaces it",
        list(nodes.iter().map(|node| &node.name))
    );
    Some(Diagnostic::new("trigger::placement_unknown", message).with_hint(hint))
}
