//! Writing down the triggers that a server already has.

use std::collections::BTreeMap;

use plugindex_base::Diagnostic;
use plugindex_database::{Database, Definition, TriggerId, Triggers};
use plugindex_index_format::PluginName;
use plugindex_internal::text::list;
use serde::Serialize;

use super::list_triggers;
use crate::arguments::is_likely_secret;
use crate::directory::{Directory, Outlook, Snapshot};
use crate::project::{Config, ProjectName};
use crate::{ArgumentValue, Error, Report, Request, Spec, TriggerConfig, Variable};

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
    owners: &BTreeMap<TriggerId, ProjectName>,
) -> Result<Imported, Error> {
    let outlook = Outlook::of(directory)?;
    let (mut imported, mut found, mut by_path) = (Imported::default(), Vec::new(), BTreeMap::new());
    for trigger in server.iter().filter(|it| !has(outlook.config(), &it.id)) {
        let owner = owners.get(&trigger.id);
        if let Some(owner) = owner.filter(|&owner| Some(owner) != outlook.config().project.as_ref())
        {
            let reason = format!(
                "it belongs to the project {owner}; if that is this one, set `project` to that"
            );
            imported.skipped.push(Skipped { id: trigger.id.clone(), reason });
            continue;
        }
        let plugin = match by_path.get(&trigger.path) {
            Some(known) => Result::clone(known),
            None => plugin_at(directory, &trigger.path, &outlook)?,
        };
        by_path.insert(&trigger.path, plugin.clone());
        let plugin = match (&trigger.arguments, trigger.spec.kind()) {
            (None, _) => Err("the server is too old to list its arguments".to_owned()),
            (_, None) => Err("its spec is of an unknown kind".to_owned()),
            _ => plugin,
        };
        match plugin {
            Ok(plugin) => found.push((trigger, plugin)),
            Err(reason) => imported.skipped.push(Skipped { id: trigger.id.clone(), reason }),
        }
    }
    let new = found.iter().map(|(_, plugin)| plugin).filter(|it| !outlook.usages.contains_key(it));
    let specs = new.map(|plugin| plugin.as_str().parse()).collect::<Result<Vec<Spec>, _>>()?;
    if !specs.is_empty() {
        let known = outlook.config().database_version.as_ref();
        let version = known.unwrap_or(database.version()).clone();
        let directory = Directory { database_version: Some(version), ..directory.clone() };
        imported.installed = directory.run(&Request::install(&specs, None))?;
    }

    let transaction = directory.begin()?;
    let mut config = Snapshot::existing(&directory.context)?.config;
    for (trigger, plugin) in found {
        if !has(&config, &trigger.id) {
            let (key, declared) = declare(trigger, plugin, &config);
            config.name_project();
            config.set_trigger(&key, &declared);
            imported.triggers.push((key, declared));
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
        on_placement(server).inspect(|warning| directory.context.warn(warning));
    }
    Ok(imported)
}

/// The plugin that a trigger's path stands for, or why there is none.
fn plugin_at(
    directory: &Directory,
    path: &str,
    outlook: &Outlook,
) -> Result<Result<PluginName, String>, Error> {
    if let Some(usage) = outlook.usages.values().find(|usage| usage.path() == path) {
        return Ok(Ok(usage.name.clone()));
    }
    let Some((folders, file)) = path.strip_prefix("gh:").and_then(|it| it.rsplit_once('/')) else {
        return Ok(Err(format!("{path} is not that of an installed plugin")));
    };
    // A name alone may be another author's, so the file must be the plugin's entry point too.
    let folder = folders.rsplit('/').next().unwrap_or(folders);
    let mut reason = format!("no registry has the plugin at {path}");
    for name in
        [folder, file.trim_end_matches(".py")].iter().filter_map(|it| it.parse::<PluginName>().ok())
    {
        let usage = match outlook.usages.get(&name) {
            Some(usage) => Some(usage.clone()),
            None => match directory.plan(&Request::install(&[name.as_str().parse()?], None)) {
                Ok(plan) => plan
                    .steps
                    .into_iter()
                    .find(|it| it.name == name)
                    .and_then(|it| Some(it.release?.usage)),
                Err(Error::NoSuchPlugin { .. }) => None,
                Err(error) if error.is_outage() => return Err(error),
                Err(error) => {
                    reason = format!("{name} cannot be installed: {error}");
                    None
                }
            },
        };
        if let Some(usage) = usage.filter(|usage| usage.release.entry_point.as_str() == file) {
            return Ok(Ok(usage.name));
        }
    }
    Ok(Err(reason))
}

fn has(config: &Config, id: &TriggerId) -> bool {
    config.triggers.iter().any(|(key, trigger)| trigger.id(key) == *id)
}

/// The table for a server's trigger, under a key that is free.
fn declare(trigger: &Definition, plugin: PluginName, config: &Config) -> (String, TriggerConfig) {
    let TriggerId { database, name, .. } = &trigger.id;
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
