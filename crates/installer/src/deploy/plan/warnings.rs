//! What a server cannot do with the wanted triggers, or does badly.

use plugindex_base::Diagnostic;
use plugindex_database::{Action, Database, Definition, ErrorBehavior, Plan, Triggers};
use plugindex_index_format::DatabaseVersion;
use plugindex_internal::text::list;

use crate::deploy::goal::Goal;
use crate::deploy::observation::Observation;
use crate::directory::on_all;
use crate::{DeployOptions, TriggerError};

/// All that a deploy with this plan has to say about the server.
pub(super) fn on_server(goal: &Goal, seen: &Observation, plan: &Plan) -> Vec<Diagnostic> {
    let mut warnings =
        Vec::from_iter(on_all(goal.used().map(|it| &it.release), Some(&seen.version)));
    let listed = goal.triggers.iter().filter_map(|trigger| seen.triggers.get(&trigger.id));
    warnings.extend(not_compared(listed, &seen.version));
    warnings.extend(missing_tables(goal.triggers.iter(), seen));
    warnings.extend(on_several_nodes(&goal.triggers, &seen.triggers, &seen.host));
    warnings.extend(on_endless_retries(seen, plan));
    if let Some(reason) = &seen.refusal {
        let message = format!("the server cannot be asked to load the plugins: {reason}");
        let hint = "its directory and packages go unchecked too, two deploys at once do not queue, and an \
                    upgraded multi-file plugin needs a restart; run `plugindex status` once the triggers have fired";
        warnings.push(Diagnostic::new("deploy::not_loaded", message).with_hint(hint));
    }
    warnings
}

/// The warning for new triggers that a server would retry without end.
fn on_endless_retries(seen: &Observation, plan: &Plan) -> Option<Diagnostic> {
    let made =
        plan.steps().iter().filter(|it| matches!(it.action, Action::Create | Action::Replace));
    let retrying = made.filter_map(|step| step.after()).filter(|trigger| {
        trigger.error_behavior == Some(ErrorBehavior::Retry)
            && trigger.spec.request_path().is_none()
    });
    let retrying = list(retrying.map(|trigger| &trigger.id));
    if retrying.is_empty() || seen.server.bounds_retries {
        return None;
    }
    let message =
        format!("InfluxDB {} retries a failed run of {retrying} without end", seen.version);
    let hint = "a trigger that always raises can then be neither changed nor deleted without a restart: \
                prefer `error-behavior = \"log\"`";
    Some(Diagnostic::new("deploy::endless_retry", message).with_hint(hint))
}

/// What a server of this version cannot do.
pub(in crate::deploy) fn unsupported(
    goal: &Goal,
    database: &Database,
    options: DeployOptions,
) -> Vec<TriggerError> {
    let (version, server, mut needs) = (database.version(), database.capabilities(), Vec::new());
    if options.upload && !server.takes_uploads {
        needs.push(("--upload".to_owned(), ">=3.6".to_owned()));
    }
    for usage in goal.used() {
        let Some(plugin) = goal.lockfile.0.get(&usage.name) else { continue };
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

/// The warning for triggers that a server lists only in part.
pub(in crate::deploy) fn not_compared<'a>(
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
pub(in crate::deploy) fn missing_tables<'a>(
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
fn on_several_nodes(wanted: &[Definition], server: &Triggers, host: &str) -> Vec<Diagnostic> {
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
