//! Decides each trigger's state for `status`, and words its error and hint. Nothing here does any I/O.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_database::{
    Capabilities, Cause, Definition, Difference, ErrorBehavior, Failure, Health,
};
use plugindex_index_format::PluginName;
use plugindex_internal::text::{list, rough_span, shell_word};

use super::drift::{FileDrift, PackageDrift};
use super::goal::Goal;
use super::live::LastDeploy;
use super::observation::Observation;
use super::plan::{Needs, changed_file, is_leftover, needs_after};
use super::trigger_status::{State, TriggerStatus};

/// Builds the status of each trigger from the goal and the observation.
pub(super) struct Judge<'a> {
    goal: &'a Goal,
    observed: &'a Observation,
    /// How the server's packages differ from what each plugin in use needs.
    packages: BTreeMap<&'a PluginName, PackageDrift>,
    needs: Needs<'a>,
    sight: Sight,
}

/// What can be seen of the server's files.
pub(super) enum Sight {
    /// The script has hashed them.
    Hashes,
    /// The server names the triggers whose files it finds.
    TriggersWithFiles(BTreeSet<String>),
    Nothing,
}

impl<'a> Judge<'a> {
    /// Returns a judge, and compares the server's packages with each plugin's needs once for all its triggers.
    pub(super) fn new(goal: &'a Goal, observed: &'a Observation, sight: Sight) -> Self {
        let mut packages = BTreeMap::new();
        if let Some(inventory) = &observed.inventory {
            packages.extend(
                goal.used_plugins()
                    .map(|usage| (&usage.name, PackageDrift::of(&usage.name, goal, inventory))),
            );
        }
        Self { goal, observed, packages, needs: needs_after(goal, observed, false), sight }
    }

    /// Returns the status of a trigger that `plugins.toml` does not declare. It always counts as met.
    pub(super) fn of_undeclared(&self, listed: &Definition, health: &Health) -> TriggerStatus {
        let is_leftover = is_leftover(listed, self.goal, self.observed);
        TriggerStatus {
            is_met: true,
            is_leftover,
            ..self.with_runs(listed, listed, State::NotOurs, health)
        }
    }

    /// Returns the status of a declared trigger: its differences, its failure if any, and the state that follows.
    pub(super) fn of_declared(&self, wanted: &Definition, health: Health) -> TriggerStatus {
        let declared = &self.goal.declared[&wanted.id];
        let Some(listed) = self.observed.triggers.get(&wanted.id) else {
            return TriggerStatus::new(wanted, State::Missing, self.observed.log.read_at());
        };
        let mut status = self.with_runs(wanted, listed, State::Running, &health);
        status.differences = wanted.differences(listed).iter().map(Difference::to_string).collect();
        if wanted.disabled && !listed.disabled {
            status.differences.push("disabled".to_owned());
        }
        let has_file = self.has_file(listed, wanted);
        if has_file && !listed.disabled && matches!(self.sight, Sight::Hashes) {
            self.add_drift(&mut status, listed, &declared.plugin);
        }

        let obstacle = if listed.disabled { None } else { self.obstacle(listed, has_file) };
        if let Some((error, hint)) = obstacle {
            (status.error, status.hint) = (Some(error), Some(hint.to_owned()));
        } else if let Some(failure) = health.failure
            && !wanted.disabled
        {
            let behavior = listed.error_behavior.unwrap_or(declared.error_behavior);
            status.error = Some(describe_failure(&failure, listed));
            status.hint = Some(hint_for(&failure, listed, behavior, &self.observed.server));
            status.cause = Some(failure.cause);
            // The server logs nothing when a trigger crashes because its table is missing.
            status.failed_at = (failure.cause != Cause::MissingTable).then_some(failure.time);
        }

        (status.state, status.is_met) = if !status.differences.is_empty() {
            (State::Different, false)
        } else if listed.disabled {
            (State::Disabled, wanted.disabled)
        } else if status.error.is_some() {
            (State::Failing, false)
        } else {
            (State::Running, true)
        };
        status
    }

    /// Returns a status with the path and spec of `shown`, and the runs, owner and next run of `listed`.
    fn with_runs(
        &self,
        shown: &Definition,
        listed: &Definition,
        state: State,
        health: &Health,
    ) -> TriggerStatus {
        let now = self.observed.log.read_at();
        let mut status = TriggerStatus::new(shown, state, now);
        status.set_runs(&health.runs);
        // A project without a name claims nothing.
        let mut owner = self.goal.declared.contains_key(&listed.id).then_some(&self.goal.deployer);
        if let Some(claim) = self.observed.record().claim_on(&listed.id) {
            owner = Some(&claim.owner);
            status.project = Some(claim.owner.project.to_string());
            status.target.clone_from(&claim.owner.target);
        }
        status.live = owner
            .and_then(|owner| self.observed.record().last_deploy_of(owner))
            .map(LastDeploy::to_live);
        status.seen_since = self.observed.seen_since(listed);
        if !listed.disabled && !health.failure.as_ref().is_some_and(|failure| failure.has_stopped) {
            status.next_run = listed.spec.next_run_after(now);
        }
        status
    }

    /// Adds to `status` how the server's files and packages differ from the project's.
    fn add_drift(&self, status: &mut TriggerStatus, listed: &Definition, plugin: &PluginName) {
        let survey = &self.observed.survey;
        let files = FileDrift::of(&listed.id, plugin, self.goal, self.observed, &self.needs);
        // Only a note shows for sure that the trigger started with another version of a file.
        let is_noted = self.observed.record().note_on(listed).is_some();
        let has_old_file =
            is_noted && changed_file(listed, self.goal, self.observed, &survey.files).is_some();
        let packages = self.packages.get(plugin).cloned().unwrap_or_default();
        status.has_old_threads = survey.own_threads.get(plugin.as_str()) == Some(&true);
        for (differs, name) in [
            (files.has_other_code, "code"),
            (files.has_other_files, "files"),
            (has_old_file && !files.has_other_files, "config"),
            (!packages.lacking.is_empty(), "packages"),
            (status.has_old_threads || !packages.outdated_in_memory.is_empty(), "restart"),
        ] {
            if differs {
                status.differences.push(name.to_owned());
            }
        }
        status.files = files.files;
        status.versions_found = packages.versions_found;
        status.packages = [packages.lacking, packages.outdated_in_memory].concat();
    }

    /// Whether the server finds the trigger's file. Returns true if that cannot be told.
    fn has_file(&self, listed: &Definition, wanted: &Definition) -> bool {
        match &self.sight {
            // The script was asked only about the wanted files.
            Sight::Hashes if listed.path == wanted.path => {
                self.observed.survey.has_entry_point(&listed.path)
            }
            Sight::TriggersWithFiles(names) => names.contains(&listed.id.name),
            _ => true,
        }
    }

    /// Returns an error and a hint if an enabled trigger cannot run at all.
    ///
    /// That is so if its file is gone, another trigger has its request path, or none of its nodes is running.
    fn obstacle(&self, listed: &Definition, has_file: bool) -> Option<(String, &'static str)> {
        if !has_file {
            let error = format!("the server does not find {}", listed.path);
            return Some((error, "`plugindex deploy` puts it back"));
        }
        if let Some(rival) = self.observed.triggers.rival_of(listed) {
            let error = format!("{} has the same request path", rival.id);
            return Some((error, "delete that trigger, or deploy with --prune"));
        }
        let nodes = listed.nodes.as_ref()?;
        let cluster = self.observed.triggers.process_nodes();
        if cluster.is_empty()
            || cluster.iter().any(|node| node.is_running && nodes.contains(&node.name))
        {
            return None;
        }
        let error = format!("none of its nodes is a running process node: {nodes}");
        Some((error, "start one, or change `nodes` and deploy"))
    }
}

/// Returns the text that describes a failure: the logged error, or an explanation where the log has none.
fn describe_failure(failure: &Failure, trigger: &Definition) -> String {
    let logged = failure.error.clone();
    match failure.cause {
        Cause::Unfinished => {
            let stopped =
                if failure.has_stopped { ", and the server stopped the trigger" } else { "" };
            let before = logged.map(|text| format!("\nbefore that it logged: {text}"));
            format!(
                "a run began and never finished, so it raised{stopped}{}",
                before.unwrap_or_default()
            )
        }
        Cause::Overdue => "a run was due, and the log shows none".to_owned(),
        Cause::MissingTable => format!(
            "the server stopped it at a write to another table, because {} did not exist",
            trigger.spec.table().unwrap_or_default()
        ),
        _ => logged.unwrap_or_default(),
    }
}

/// Returns what the operator should do about a failure, or where to find its exception.
fn hint_for(
    failure: &Failure,
    trigger: &Definition,
    behavior: ErrorBehavior,
    server: &Capabilities,
) -> String {
    let logs = format!("`plugindex logs {}` shows its log", shell_word(&trigger.id.name));
    let hint = match (failure.cause, behavior) {
        (Cause::LoggedErrors, _) => &format!(
            "the plugin logged this, and raised nothing. {logs}. If it logs its alerts as errors, \
             give the trigger `logged-errors = \"ignore\"` in plugins.toml: then only exceptions count"
        ),
        (Cause::Unfinished, _) if server.stores_log => {
            "the traceback is only in the server's own output, on a line with \
             `trigger execution failed`"
        }
        (Cause::Unfinished, ErrorBehavior::Retry) => {
            "the exception is only in the server's own output, on a line that ends in `will retry`"
        }
        (Cause::Unfinished, _) => {
            "this server keeps the exception only under `error-behavior = \"log\"`: \
             set that, and deploy"
        }
        (Cause::MissingTable, _) => {
            "write to its table if that is still missing; then `plugindex deploy` starts it again"
        }
        _ if failure.has_stopped => "`plugindex deploy` starts it again",
        _ => &logs,
    };
    hint.to_owned()
}

/// Returns warnings about what `status` cannot know: unseen or mixed runs, unfinished deploys, unknown nodes.
pub(super) fn caveats(
    statuses: &[TriggerStatus],
    wanted: &[Definition],
    observed: &Observation,
) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    let running = || statuses.iter().filter(|status| status.state == State::Running);
    let cut_at = observed.log.cut_at();
    let has_no_visible_run = |status: &&TriggerStatus| {
        status.last_run.is_none() && cut_at.is_some() && status.seen_since == cut_at
    };
    let without_runs: Vec<_> = running().filter(has_no_visible_run).collect();
    if let (Some(cut_at), Some(first)) = (cut_at, without_runs.first()) {
        let message = format!(
            "the log goes back only {}, and shows no run of {}",
            rough_span(first.time_since(cut_at)),
            list(without_runs.iter().map(|status| &status.id))
        );
        let hint = if observed.server.stores_log {
            "an earlier run may have failed"
        } else {
            "an earlier run may have failed, and under `error-behavior = \"disable\"` have stopped the trigger; \
             all triggers share the log's 10,000 lines, so have the busiest log less"
        };
        warnings.push(Diagnostic::new("status::log_incomplete", message).with_hint(hint));
    }
    if !observed.has_readable_log && running().next().is_some() {
        let message =
            "no run can be seen: before InfluxDB 3.11, a query node lacks the process node's log";
        let hint = "read the process node's own output";
        warnings.push(Diagnostic::new("status::log_incomplete", message).with_hint(hint));
    }

    let ids = statuses.iter().filter(|status| status.last_run.is_some()).map(|status| &status.id);
    let mixed = list(ids.filter(|id| observed.has_namesake(id)));
    if !mixed.is_empty() {
        let message = format!("the runs may be those of a namesake in another database: {mixed}");
        let hint =
            "this server's log does not name the database, so give each trigger its own name";
        warnings.push(Diagnostic::new("status::shared_name", message).with_hint(hint));
    }
    let half_made =
        list(running().map(|status| &status.id).filter(|id| observed.record().is_half_made(id)));
    if !half_made.is_empty() {
        let message = format!(
            "the deploy of these has not finished, and the server may not have started them: {half_made}"
        );
        let hint = "if it was killed, `plugindex deploy` makes them again";
        warnings.push(Diagnostic::new("status::not_checked", message).with_hint(hint));
    }
    let unplaced = list(
        wanted
            .iter()
            .filter(|trigger| observed.is_placement_unknown(trigger))
            .map(|trigger| &trigger.id),
    );
    if !unplaced.is_empty() {
        let message = format!("the cluster does not say which nodes run {unplaced}");
        let hint = "`plugindex deploy` recreates each on its `nodes`, and records that";
        warnings.push(Diagnostic::new("deploy::not_compared", message).with_hint(hint));
    }
    warnings
}
