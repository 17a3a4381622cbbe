//! Imports the triggers that a server already has into `plugins.toml`.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_database::{Database, Definition, TriggerId, Triggers};
use plugindex_index_format::PluginName;
use plugindex_internal::files;
use plugindex_internal::text::list;
use serde::Serialize;

use super::origin::{Origin, Origins};
use super::{config_file_warnings, list_triggers};
use crate::arguments::is_likely_secret;
use crate::directory::{Directory, Outlook, Snapshot};
use crate::project::{Config, Owner};
use crate::{ArgumentValue, Error, Report, Target, TriggerConfig, Variable};

/// What [`Installer::import_triggers`](crate::Installer::import_triggers) did.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Imported {
    /// The triggers that `plugins.toml` has gained, by key.
    pub triggers: Vec<(String, TriggerConfig)>,
    /// The server's triggers that could not be imported.
    pub skipped: Vec<Skipped>,
    /// The plugins that were installed for them.
    pub installed: Report,
    /// The folders of the path plugins that were made from the server's files, relative to the project.
    pub copied: Vec<String>,
}

/// A trigger that was not imported.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Skipped {
    /// The trigger's database and name.
    #[serde(flatten)]
    pub id: TriggerId,
    /// Why it was skipped.
    pub reason: String,
}

/// What is known of where a server's triggers come from.
#[derive(Debug, Default)]
pub(crate) struct Provenance {
    /// The owner of each trigger that has one.
    pub(crate) owners: BTreeMap<TriggerId, Owner>,
    /// The triggers that a deploy may have made. Only in those does `./` before the path mean asynchronous.
    pub(crate) deployed: BTreeSet<TriggerId>,
    /// Whether the server is known to fetch `gh:` paths from InfluxData's repository.
    pub(crate) uses_official_repository: bool,
}

/// Declares each of a server's triggers that `plugins.toml` lacks, and installs their plugins.
///
/// It changes nothing on the server.
pub(crate) fn import_triggers(
    directory: &Directory,
    database: &Database,
    server: &Triggers,
    provenance: &Provenance,
) -> Result<Imported, Error> {
    start_project(directory, database)?;
    let config = Config::load(&directory.context)?;
    let target = directory.context.target.as_ref().and_then(|name| config.targets.get(name));
    let ours = config
        .project
        .clone()
        .map(|project| Owner { project, target: directory.context.target.clone() });
    let declared = ids_in(&config);
    let mut origins = Origins::new(directory, provenance.uses_official_repository)?;
    let mut imported = Imported::default();
    let mut found = Vec::new();
    for trigger in server.iter().filter(|trigger| !declared.contains(&trigger.id)) {
        let mut skip = |reason| imported.skipped.push(Skipped { id: trigger.id.clone(), reason });
        let other_owner =
            provenance.owners.get(&trigger.id).filter(|&owner| Some(owner) != ours.as_ref());
        match check_importable(trigger, other_owner, target) {
            Ok(database) => match origins.plugin_at(&trigger.path)? {
                Origin::Plugin(plugin) => found.push((trigger, database, plugin)),
                Origin::Unavailable(reason) => skip(reason),
            },
            Err(reason) => skip(reason),
        }
    }
    (imported.installed, imported.copied) = origins.install(database.version())?;

    // The file is read again under the lock, because the install or another run may have changed it.
    let locks = directory.begin_edit()?;
    let mut config = Snapshot::existing(&directory.context)?.config;
    let declared = ids_in(&config);
    for (trigger, database, plugin) in found {
        if !declared.contains(&trigger.id) {
            let (key, mut table) = to_declaration(trigger, database, plugin, &config);
            table.asynchronous &= provenance.deployed.contains(&trigger.id);
            config.ensure_project_name();
            config.set_trigger(&key, &table);
            imported.triggers.push((key, table));
        }
    }
    directory.save(config)?;
    drop(locks);

    // Listing the triggers warns of their problems.
    list_triggers(directory)?;
    if !imported.triggers.is_empty() {
        warn_after_import(directory, server, &imported.triggers)?;
    }
    Ok(imported)
}

/// Returns the database name to declare a server's trigger with, or the reason why it cannot be imported.
fn check_importable<'a>(
    trigger: &'a Definition,
    other_owner: Option<&Owner>,
    target: Option<&'a Target>,
) -> Result<&'a str, String> {
    if let Some(owner) = other_owner {
        return Err(format!(
            "it belongs to the project {owner}; \
             if that is this project, set `project` to that name in plugins.toml"
        ));
    }
    let database = match target {
        Some(target) => target.declared_name_of(&trigger.id.database),
        None => Some(trigger.id.database.as_str()),
    };
    let Some(database) = database else {
        return Err("this target has another name for its database".to_owned());
    };
    if trigger.arguments.is_none() {
        return Err("the server is too old to list its arguments".to_owned());
    }
    if trigger.spec.kind().is_none() {
        return Err("its spec is of an unknown kind".to_owned());
    }
    Ok(database)
}

/// Warns of what the user must still check: settings that the server does not list, targets and config files.
fn warn_after_import(
    directory: &Directory,
    server: &Triggers,
    imported: &[(String, TriggerConfig)],
) -> Result<(), Error> {
    let context = &directory.context;
    context.warn(&unknown_settings_warning(server));
    if let Some(name) = &context.target {
        let message = format!("every target now has these triggers, with the values of {name}");
        let hint = format!(
            "before you deploy another, move what is only for {name} under [targets.{name}]"
        );
        context.warn(&Diagnostic::new("trigger::from_one_target", message).with_hint(hint));
    }
    let outlook = Outlook::of(directory)?;
    for (key, trigger) in imported {
        for warning in config_file_warnings(&outlook, key, trigger) {
            context.warn(&warning);
        }
    }
    if let Some(warning) = placement_warning(server) {
        context.warn(&warning);
    }
    Ok(())
}

/// Creates `plugins.toml`, with the database's version and a project name, unless it exists.
fn start_project(directory: &Directory, database: &Database) -> Result<(), Error> {
    if Snapshot::read(&directory.context)?.config.source.is_some() {
        return Ok(());
    }
    files::create_folder(&directory.context.plugin_dir)?;
    let _locks = directory.begin_edit()?;
    let mut config = Snapshot::read(&directory.context)?.config;
    config.set_database_version(database.version());
    config.ensure_project_name();
    directory.save(config)
}

/// Returns the database and name of each declared trigger, even one that the target leaves out.
fn ids_in(config: &Config) -> BTreeSet<TriggerId> {
    config.triggers.iter().chain(&config.left_out).map(|(key, trigger)| trigger.id(key)).collect()
}

/// Converts a server's trigger for `plugins.toml`, and returns it with an unused key. Likely secrets become variables.
fn to_declaration(
    trigger: &Definition,
    database: &str,
    plugin: PluginName,
    config: &Config,
) -> (String, TriggerConfig) {
    let name = &trigger.id.name;
    let numbered = (2..).map(|number| format!("{name}_{database}_{number}"));
    let mut keys = [name.clone(), format!("{name}_{database}")].into_iter().chain(numbered);
    let key = keys
        .find(|key| !config.triggers.contains_key(key) && !config.left_out.contains_key(key))
        .unwrap_or_default();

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

/// Returns a variable name for a secret argument that neither `config` nor the trigger being built, `own`, uses.
///
/// A number is appended if needed, since `a-b` and `a_b` give the same name.
fn free_variable(key: &str, argument: &str, config: &Config, own: &TriggerConfig) -> Variable {
    let is_taken = |variable: &Variable| {
        let mut values = config
            .triggers
            .values()
            .chain(config.left_out.values())
            .chain([own])
            .flat_map(|trigger| trigger.args.values());
        values.any(|value| matches!(value, ArgumentValue::Env(taken) if taken == variable))
    };
    let first = Variable::made_of(&[key, argument]);
    let numbered = (2..).map(|number| Variable::made_of(&[key, argument, &number.to_string()]));
    std::iter::once(first.clone())
        .chain(numbered)
        .find(|variable| !is_taken(variable))
        .unwrap_or(first)
}

/// Returns the warning that names the settings which this server does not list, and so were not imported.
fn unknown_settings_warning(server: &Triggers) -> Diagnostic {
    let message = if server.iter().all(|trigger| trigger.error_behavior.is_some()) {
        "the server does not list `asynchronous`, so that was not imported"
    } else {
        "this server lists neither `asynchronous` nor `error-behavior`, so those were not imported"
    };
    Diagnostic::new("trigger::settings_unknown", message)
        .with_hint("if a trigger was created with such a setting, add it in plugins.toml")
}

/// Returns a warning that `nodes` was not imported, if the cluster has several nodes that run plugins.
fn placement_warning(server: &Triggers) -> Option<Diagnostic> {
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
