//! Errors and warnings about what a server cannot do with the wanted triggers, or does badly.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Instant;

use humantime::format_rfc3339_seconds;
use plugindex_base::Diagnostic;
use plugindex_database::{
    Action, Database, Definition, Difference, ErrorBehavior, Plan, TriggerId, Triggers,
};
use plugindex_index_format::{DatabaseVersion, PluginName, Trigger};
use plugindex_internal::text::list;

use super::files::FileChanges;
use crate::TriggerError;
use crate::deploy::goal::Goal;
use crate::deploy::observation::Observation;
use crate::deploy::record::first_component;
use crate::deploy::time::time_from_micros;
use crate::directory::shared_globals_warning;

/// The microseconds in a second.
const MICROS: u64 = 1_000_000;

/// Returns all the warnings about the server that a deploy with this plan gives.
pub(super) fn about_server(goal: &Goal, observed: &Observation, plan: &Plan) -> Vec<Diagnostic> {
    let mut warnings = Vec::from_iter(shared_globals_warning(
        goal.used_plugins().map(|usage| &usage.release),
        Some(&observed.version),
    ));
    let listed = goal.triggers.iter().filter_map(|trigger| observed.triggers.get(&trigger.id));
    if let Some(warning) = not_compared_warning(listed, &observed.version) {
        warnings.push(warning);
    }
    if let Some(warning) = missing_tables_warning(goal.triggers.iter(), observed) {
        warnings.push(warning);
    }
    warnings.extend(cluster_warnings(&goal.triggers, &observed.triggers, &observed.host));
    if let Some(warning) = endless_retries_warning(observed, plan) {
        warnings.push(warning);
    }
    if let Some(warning) = observed.record().damage_warning() {
        warnings.push(warning);
    }
    if let Some(reason) = &observed.script_refusal {
        let message = format!("the server cannot be asked to load the plugins: {reason}");
        let hint = "its directory and packages go unchecked too, two deploys at once do not queue, and an \
                    upgraded multi-file plugin needs a restart; run `plugindex status` once the triggers have fired";
        warnings.push(Diagnostic::new("deploy::not_loaded", message).with_hint(hint));
    }
    warnings
}

/// Returns warnings about the old code that will go on running after the deploy, until the server is restarted.
pub(super) fn about_old_code(
    goal: &Goal,
    observed: &Observation,
    files: &FileChanges,
    reloads: &BTreeSet<PluginName>,
) -> Vec<Diagnostic> {
    let threaded = goal.used_plugins().filter(|usage| {
        let is_replaced =
            reloads.contains(&usage.name) || files.paths().any(|path| path == usage.path());
        observed
            .survey
            .own_threads
            .get(usage.name.as_str())
            .is_some_and(|&is_old| is_old || is_replaced)
    });
    // Only the script can drop a plugin's modules.
    let not_reloaded = reloads.iter().filter(|plugin| {
        observed.script_refusal.is_some()
            && observed.survey.files.keys().any(|path| first_component(path) == plugin.as_str())
    });
    let mut warnings = Vec::new();
    for (text, plugins) in [
        (
            "the threads that a plugin has started go on running its old code",
            list(threaded.map(|usage| &usage.name)),
        ),
        ("the database may keep old code in memory", list(not_reloaded)),
    ] {
        if !plugins.is_empty() {
            let warning = Diagnostic::new("deploy::restart_needed", format!("{text}: {plugins}"));
            warnings.push(warning.with_hint("restart the database"));
        }
    }
    warnings
}

/// Returns a warning for each write trigger that runs before and after the plan, and is stopped in between.
///
/// `spans` has the time for which each trigger was being changed. It is `None` in a dry run.
pub(in crate::deploy) fn missed_writes_warnings(
    plan: &Plan,
    observed: &Observation,
    spans: Option<&BTreeMap<TriggerId, Range<Instant>>>,
) -> Vec<Diagnostic> {
    let takes_writes = |trigger: Option<&Definition>| {
        trigger.is_some_and(|trigger| {
            !trigger.disabled && trigger.spec.kind() == Some(Trigger::Writes)
        })
    };
    let mut warnings = Vec::new();
    for step in
        plan.steps().iter().filter(|step| takes_writes(step.before()) && takes_writes(step.after()))
    {
        // One that had stopped by itself has missed more, since an unknown time.
        if step.differences.contains(&Difference::Stopped) {
            continue;
        }
        let warning =
            |message| Diagnostic::new("deploy::writes_missed", message).with_field(&step.id.name);
        let Some(spans) = spans else {
            warnings.push(warning(format!(
                "{} would miss the writes that arrive while it is stopped",
                step.id
            )));
            continue;
        };
        let Some(span) = spans.get(&step.id) else { continue };
        // A write reaches its triggers at the next flush of the server's log, by default within a second.
        let from = (observed.server_time(span.start) / MICROS).saturating_sub(1);
        let to = observed.server_time(span.end).div_ceil(MICROS) + 1;
        let [from, to] = [from, to]
            .map(|seconds| format_rfc3339_seconds(time_from_micros(seconds * MICROS)).to_string());
        let message =
            format!("{} was stopped, and may have missed the writes from {from} to {to}", step.id);
        let hint = "those rows are stored, and only the trigger has not seen them";
        warnings
            .push(warning(message).with_hint(hint).with_detail("from", from).with_detail("to", to));
    }
    warnings
}

/// Returns a warning if the plan creates triggers whose failed runs this server would retry without end.
fn endless_retries_warning(observed: &Observation, plan: &Plan) -> Option<Diagnostic> {
    let created =
        plan.steps().iter().filter(|step| matches!(step.action, Action::Create | Action::Replace));
    let retrying = created.filter_map(|step| step.after()).filter(|trigger| {
        trigger.error_behavior == Some(ErrorBehavior::Retry)
            && trigger.spec.request_path().is_none()
    });
    let retrying = list(retrying.map(|trigger| &trigger.id));
    if retrying.is_empty() || observed.server.bounds_retries {
        return None;
    }
    let message =
        format!("InfluxDB {} retries a failed run of {retrying} without end", observed.version);
    let hint = "a trigger that always raises can then be neither changed nor deleted without a restart: \
                prefer `error-behavior = \"log\"`";
    Some(Diagnostic::new("deploy::endless_retry", message).with_hint(hint))
}

/// Returns an error for each plugin, and for `--upload`, if it needs another version of the server.
pub(in crate::deploy) fn unsupported_features(
    goal: &Goal,
    database: &Database,
    is_upload: bool,
) -> Vec<TriggerError> {
    let version = database.version();
    let server = database.capabilities();
    let mut needs = Vec::new();
    if is_upload && !server.takes_uploads {
        needs.push(("--upload".to_owned(), ">=3.6".to_owned()));
    }
    for usage in goal.used_plugins() {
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

/// Returns a warning if the server does not list the arguments or the error behaviour of one of these triggers.
pub(in crate::deploy) fn not_compared_warning<'a>(
    mut listed: impl Iterator<Item = &'a Definition>,
    version: &DatabaseVersion,
) -> Option<Diagnostic> {
    let unlisted =
        listed.find_map(|trigger| match (&trigger.arguments, trigger.error_behavior) {
            (None, _) => Some("arguments or `error-behavior`"),
            (_, None) => Some("`error-behavior`"),
            _ => None,
        })?;
    let message = format!(
        "InfluxDB {version} does not list a trigger's {unlisted}, so a change there is not detected"
    );
    let hint = "after such a change, delete the trigger with `influxdb3 delete trigger --force`, and deploy";
    Some(Diagnostic::new("deploy::not_compared", message).with_hint(hint))
}

/// Returns a warning for triggers on tables that do not exist yet, if a write to another table would stop them.
pub(in crate::deploy) fn missing_tables_warning<'a>(
    triggers: impl Iterator<Item = &'a Definition>,
    observed: &Observation,
) -> Option<Diagnostic> {
    let would_stop = |trigger: &Definition| {
        if observed.server.survives_missing_table {
            trigger.error_behavior == Some(ErrorBehavior::Disable)
        } else {
            !trigger.asynchronous
        }
    };
    let at_risk = triggers.filter(|trigger| {
        !trigger.disabled && observed.lacks_table_of(trigger) && would_stop(trigger)
    });
    let at_risk = list(at_risk.map(|trigger| format!("{} ({})", trigger.id, trigger.spec)));
    if at_risk.is_empty() {
        return None;
    }
    let message = format!("the table does not exist yet for {at_risk}");
    let hint = "the server stops such a trigger if another table is written first: \
                once its own exists, run `plugindex deploy` again";
    Some(Diagnostic::new("deploy::table_missing", message).with_hint(hint))
}

/// Returns the warnings for a cluster with several process nodes: files reach only one, and triggers run on all.
fn cluster_warnings(wanted: &[Definition], server: &Triggers, host: &str) -> Vec<Diagnostic> {
    if server.process_nodes().len() < 2 {
        return Vec::new();
    }
    let nodes = list(server.process_nodes().iter().map(|node| &node.name));
    let message = format!("files and packages reach only {host}, of the process nodes {nodes}");
    let hint = "deploy to each node that runs a trigger, with --host";
    let mut warnings = vec![Diagnostic::new("deploy::one_node", message).with_hint(hint)];

    let is_new_and_unplaced =
        |trigger: &&Definition| trigger.nodes.is_none() && server.get(&trigger.id).is_none();
    let everywhere = list(wanted.iter().filter(is_new_and_unplaced).map(|trigger| &trigger.id));
    if !everywhere.is_empty() {
        let message = format!("every process node will run {everywhere}");
        let hint = "give each `nodes` in plugins.toml: a list, or \"all\"";
        warnings.push(Diagnostic::new("deploy::every_node", message).with_hint(hint));
    }
    warnings
}
