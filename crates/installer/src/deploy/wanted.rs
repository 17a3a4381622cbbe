//! The declared triggers in the server's terms, and what an older server cannot do with them.

use std::collections::BTreeMap;

use plugindex_base::Diagnostic;
use plugindex_database::{Database, Definition, ErrorBehavior, Triggers};
use plugindex_index_format::DatabaseVersion;
use plugindex_internal::text::list;
use plugindex_transport::{Address, Secret};

use super::DeployOptions;
use super::observation::Observation;
use crate::directory::{Outlook, on_all};
use crate::triggers::{Declared, on_config_file};
use crate::{ArgumentValue, Context, TriggerError};

#[derive(Default)]
pub(super) struct Wanted {
    /// Dependencies first. An argument whose variable is not set is left out.
    pub(super) triggers: Vec<Definition>,
    pub(super) secrets: Vec<Secret>,
    pub(super) problems: Vec<TriggerError>,
    pub(super) unset: Vec<TriggerError>,
}

impl Wanted {
    /// What is only doubtful goes to the observer.
    pub(super) fn of(outlook: &Outlook, context: &Context) -> Self {
        let declared = Declared::of(outlook);
        let problems = declared.triggers.iter().flat_map(|(key, it)| declared.problems_of(key, it));
        // Each of the two in a clash has that problem.
        let is_echo = |it: &TriggerError| matches!(it, TriggerError::Clash { name, other, .. } if name > other);
        let mut wanted =
            Self { problems: problems.filter(|it| !is_echo(it)).collect(), ..Self::default() };
        for (key, trigger) in declared.in_order() {
            declared.warnings_of(key, trigger).iter().for_each(|it| context.warn(it));
            on_config_file(outlook, key, trigger).inspect(|it| context.warn(it));
            let (id, Some(usage)) = (trigger.id(key), outlook.usages.get(&trigger.plugin)) else {
                continue;
            };
            let mut definition =
                Definition::new(&id.database, &id.name, &usage.path(), trigger.spec.clone());
            definition.arguments = Some(wanted.resolve(key, &trigger.args));
            definition.disabled = trigger.disabled;
            definition.asynchronous = trigger.asynchronous;
            definition.error_behavior = Some(trigger.error_behavior);
            definition.nodes.clone_from(&trigger.nodes);
            wanted.triggers.push(definition);
        }
        wanted
    }

    fn resolve(
        &mut self,
        key: &str,
        args: &BTreeMap<String, ArgumentValue>,
    ) -> BTreeMap<String, Secret> {
        let mut arguments = BTreeMap::new();
        for (argument, value) in args {
            let value = match value {
                ArgumentValue::Text(text) => Secret::verbatim(text),
                ArgumentValue::Env(variable) => {
                    let Ok(secret) = Secret::from_env(variable.as_str()) else {
                        let (name, argument, variable) =
                            (key.to_owned(), argument.clone(), variable.clone());
                        self.unset.push(TriggerError::UnsetVariable { name, argument, variable });
                        continue;
                    };
                    self.secrets.push(secret.clone());
                    secret
                }
            };
            arguments.insert(argument.clone(), value);
        }
        arguments
    }
}

/// What a server of this version cannot do.
pub(super) fn unsupported(
    outlook: &Outlook,
    database: &Database,
    options: DeployOptions,
) -> Vec<TriggerError> {
    let (version, server, mut needs) = (database.version(), database.capabilities(), Vec::new());
    if options.upload && !server.takes_uploads {
        needs.push(("--upload".to_owned(), ">=3.6".to_owned()));
    }
    for usage in outlook.used() {
        let Some(plugin) = outlook.lockfile().0.get(&usage.name) else { continue };
        if !version.satisfies(&plugin.database_version) {
            needs.push((plugin.to_string(), plugin.database_version.to_string()));
        } else if usage.release.is_package() && !server.runs_multi_file_plugins {
            needs.push((format!("the multi-file plugin {plugin}"), ">=3.6".to_owned()));
        }
    }
    let refusal =
        |(subject, needed)| TriggerError::Unsupported { subject, needed, version: version.clone() };
    needs.into_iter().map(refusal).collect()
}

/// What a server of this version does badly.
pub(super) fn advice(outlook: &Outlook, version: &DatabaseVersion) -> Option<Diagnostic> {
    on_all(outlook.used().map(|usage| &usage.release), Some(version))
}

/// The warning for triggers that a server lists only in part.
pub(super) fn not_compared<'a>(
    mut listed: impl Iterator<Item = &'a Definition>,
    version: &DatabaseVersion,
) -> Option<Diagnostic> {
    let hidden = listed.find_map(|trigger| match (&trigger.arguments, trigger.error_behavior) {
        (None, _) => Some("arguments or `error-behavior`"),
        (_, None) => Some("`error-behavior`"),
        _ => None,
    })?;
    let message = format!(
        "InfluxDB {version} does not list a trigger's {hidden}, so a change there goes unseen"
    );
    let hint = "after such a change, delete the trigger with `influxdb3 delete trigger --force`, and deploy";
    Some(Diagnostic::new("deploy::not_compared", message).with_hint(hint))
}

/// The warning for triggers on tables that do not exist yet, if a write to another table would stop them.
pub(super) fn missing_tables<'a>(
    triggers: impl Iterator<Item = &'a Definition>,
    seen: &Observation,
) -> Option<Diagnostic> {
    let would_stop = |trigger: &Definition| {
        if seen.server.survives_missing_table {
            trigger.error_behavior == Some(ErrorBehavior::Disable)
        } else {
            !trigger.asynchronous
        }
    };
    let at_risk = triggers.filter(|it| !it.disabled && seen.lacks_table_of(it) && would_stop(it));
    let at_risk = list(at_risk.map(|trigger| format!("{} ({})", trigger.id, trigger.spec)));
    if at_risk.is_empty() {
        return None;
    }
    let message = format!("the table does not exist yet for {at_risk}");
    let hint = "the server stops such a trigger if another table is written first: \
                once its own exists, run `plugindex deploy` again";
    Some(Diagnostic::new("deploy::table_missing", message).with_hint(hint))
}

/// What to know about a cluster in which more than one node runs plugins.
pub(super) fn on_several_nodes(
    wanted: &[Definition],
    server: &Triggers,
    host: &Address,
) -> Vec<Diagnostic> {
    if server.process_nodes().len() < 2 {
        return Vec::new();
    }
    let nodes = list(server.process_nodes().iter().map(|node| &node.name));
    let message = format!("files and packages reach only {host}, of the process nodes {nodes}");
    let hint = "deploy to each node that runs a trigger, with --host";
    let mut warnings = vec![Diagnostic::new("deploy::one_node", message).with_hint(hint)];

    let is_new_and_unplaced = |it: &&Definition| it.nodes.is_none() && server.get(&it.id).is_none();
    let everywhere = list(wanted.iter().filter(is_new_and_unplaced).map(|trigger| &trigger.id));
    if !everywhere.is_empty() {
        let message = format!("every process node will run {everywhere}");
        let hint = "give each `nodes` in plugins.toml: a list, or \"all\"";
        warnings.push(Diagnostic::new("deploy::every_node", message).with_hint(hint));
    }
    warnings
}
