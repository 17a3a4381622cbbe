//! `status`: shows how each trigger is doing, and fails if one is not as `plugins.toml` declares.

use std::collections::BTreeSet;
use std::time::Duration;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_database::Outcome as RunOutcome;
use plugindex_installer::{RecentRuns, State, TriggerStatus};
use plugindex_internal::text::{list, rough_span};
use serde_json::json;

use crate::arguments::{Host, PluginDir};
use crate::context::Context;
use crate::output::{Outcome, Text};

/// How many triggers get a hint of their own in the error.
const MAX_TRIGGER_HINTS: usize = 10;

#[derive(Debug, Args)]
pub(crate) struct Status {
    #[command(flatten)]
    host: Host,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

impl Status {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let (installer, server) =
            self.host.connect(self.plugin_dir.installer(context)?, context)?;
        let statuses = installer.status(&server)?;
        let as_json = |status: &TriggerStatus| {
            let mut json = json!(status);
            json["failed_at"] = json!(failed_at(status));
            json
        };
        let triggers: Vec<_> = statuses.iter().map(as_json).collect();

        let unmet: Vec<_> = statuses.iter().filter(|status| !status.is_met).collect();
        if unmet.is_empty() {
            return context.report(&json!({ "triggers": triggers }), |text| {
                describe_statuses(&statuses, text)
            });
        }
        context.output.print_for_people(|text| describe_statuses(&statuses, text));
        let shared = shared_names(&statuses);
        let names = unmet.iter().map(|status| unambiguous_name(status, &shared));
        let message =
            format!("some triggers are not running as plugins.toml declares: {}", list(names));
        Err(Diagnostic::new("status::not_met", message)
            .with_hint(hint_for(&unmet, &shared))
            .with_detail("triggers", triggers))
    }
}

/// Returns the hint for the triggers that are not as declared, one step to a line. `shared` is from [`shared_names`].
fn hint_for(unmet: &[&TriggerStatus], shared: &BTreeSet<&str>) -> String {
    let mut hints = Vec::new();
    let needs_deploy = |status: &&TriggerStatus| match status.state {
        State::Failing => false,
        State::Different => status.differences != ["restart"],
        _ => true,
    };
    if unmet.iter().any(needs_deploy) {
        hints.push("run `plugindex deploy` to apply plugins.toml to the database".to_owned());
    }
    if unmet.iter().any(|status| !status.files.is_empty()) {
        let hint = "a deploy does not undo an edit that was made in the plugin directory itself: \
                    undo that on the server, or with `plugindex sync --force` there";
        hints.push(hint.to_owned());
    }
    if unmet
        .iter()
        .any(|status| status.differences.iter().any(|difference| difference == "restart"))
    {
        hints.push("restart the database, so that it drops the old code in its memory".to_owned());
    }
    for status in unmet.iter().take(MAX_TRIGGER_HINTS) {
        if let Some(hint) = &status.hint {
            hints.push(format!("{}: {hint}", unambiguous_name(status, shared)));
        }
    }
    hints.join("\n")
}

/// Returns the trigger names that occur in more than one database.
fn shared_names(statuses: &[TriggerStatus]) -> BTreeSet<&str> {
    let mut seen = BTreeSet::new();
    statuses
        .iter()
        .map(|status| status.id.name.as_str())
        .filter(|name| !seen.insert(*name))
        .collect()
}

/// Returns a trigger's name, and also its database if the name is one of the `shared` ones.
fn unambiguous_name(status: &TriggerStatus, shared: &BTreeSet<&str>) -> String {
    if shared.contains(&*status.id.name) { status.id.to_string() } else { status.id.name.clone() }
}

/// Returns the time of the trigger's failure in RFC 3339, or `None` if it has none.
fn failed_at(status: &TriggerStatus) -> Option<String> {
    status.failed_at.map(|time| humantime::format_rfc3339_seconds(time).to_string())
}

/// Adds the table of triggers, and under it the details of each that differs or fails.
fn describe_statuses(statuses: &[TriggerStatus], text: &mut Text) {
    if statuses.is_empty() {
        return text.line("Neither plugins.toml nor the server has a trigger.");
    }
    let row = |status: &TriggerStatus| {
        [
            status.id.name.clone(),
            status.id.database.clone(),
            status.spec.to_string(),
            state_cell(status),
            last_run_cell(status),
            recent_runs_cell(status.recent_runs),
            next_run_cell(status),
        ]
    };
    text.table(
        ["TRIGGER", "DATABASE", "SPEC", "STATE", "LAST RUN", "RECENT RUNS", "NEXT RUN"],
        statuses.iter().map(row),
    );
    describe_live(statuses, text);
    for status in statuses {
        let details = detail_lines(status);
        if !details.is_empty() {
            let time = failed_at(status).map(|time| format!(", at {time}"));
            text.line("");
            text.heading(format!("{}{}", status.id, time.unwrap_or_default()));
            for line in details {
                text.line(format!("  {line}"));
            }
        }
    }
}

/// Adds a line for the last deploy of each project and target that has a trigger here.
fn describe_live(statuses: &[TriggerStatus], text: &mut Text) {
    let mut lines = Vec::new();
    for status in statuses {
        let Some(live) = &status.live else { continue };
        let mut owner = Vec::from_iter(status.project.clone());
        owner.extend(status.target.as_ref().map(|name| format!("target {name}")));
        if live.is_protected {
            owner.push("protected".to_owned());
        }
        let line = if owner.is_empty() {
            live.to_string()
        } else {
            format!("{live} ({})", owner.join(", "))
        };
        if !lines.contains(&line) {
            lines.push(line);
        }
    }
    if !lines.is_empty() {
        text.line("");
    }
    for line in lines {
        text.status("Live:", line);
    }
}

/// Returns the text for the STATE column, such as `running` or `different: spec`.
fn state_cell(status: &TriggerStatus) -> String {
    match status.state {
        State::Running => "running".to_owned(),
        State::Failing => "failing".to_owned(),
        State::Disabled if status.is_met => "disabled".to_owned(),
        State::Disabled => "disabled, and should not be".to_owned(),
        State::Missing => "missing".to_owned(),
        State::Different => format!("different: {}", list(&status.differences)),
        _ if status.is_leftover => "leftover of this project".to_owned(),
        _ => {
            let target = status.target.as_ref().map(|name| format!(", target {name}"));
            let owner = status.project.as_ref().unwrap_or(&status.path);
            format!("not ours ({owner}{})", target.unwrap_or_default())
        }
    }
}

/// Returns the text for the LAST RUN column, such as `5s ago`. Without a run, it says how far back the log goes.
fn last_run_cell(status: &TriggerStatus) -> String {
    let Some(run) = &status.last_run else {
        let span = status.seen_since.map(|time| status.checked_at.duration_since(time));
        return match span {
            Some(span) => format!("none in the last {}", rough_span(span.unwrap_or_default())),
            None if status.state == State::Missing => String::new(),
            None => "none".to_owned(),
        };
    };
    let span = rough_span(Duration::from_secs(run.seconds_ago));
    match run.outcome {
        RunOutcome::InProgress => format!("in progress for {span}"),
        RunOutcome::Finished => format!("{span} ago"),
        RunOutcome::LoggedErrors => format!("{span} ago, logged errors"),
        _ => format!("{span} ago, raised"),
    }
}

/// Returns the text for the RECENT RUNS column, such as `8 ok, 2 raised`.
fn recent_runs_cell(runs: RecentRuns) -> String {
    let counts = [
        (runs.finished, "ok"),
        (runs.logged_errors, "logged errors"),
        (runs.raised, "raised"),
        // A single run in progress is already shown as the last run.
        (if runs.in_progress > 1 { runs.in_progress } else { 0 }, "in progress"),
    ];
    list(counts.iter().filter(|(count, _)| *count > 0).map(|(count, how)| format!("{count} {how}")))
}

/// Returns the text for the NEXT RUN column, such as `in 8s`. It is empty if no run is scheduled.
fn next_run_cell(status: &TriggerStatus) -> String {
    let Some(time) = status.next_run else { return String::new() };
    let span = time.duration_since(status.checked_at).unwrap_or_default();
    format!("in {}", rough_span(span.max(Duration::from_secs(1))))
}

/// Returns the lines under the table for one trigger: what differs, and why it fails.
fn detail_lines(status: &TriggerStatus) -> Vec<String> {
    let mut lines = Vec::new();
    let has = |name: &str| status.differences.iter().any(|difference| difference == name);
    if !status.files.is_empty() {
        lines.push(format!("different or missing on the server: {}", list(&status.files)));
    } else if has("code") {
        lines.push("the server has older code in memory than on its disk".to_owned());
    }
    if has("config") {
        lines.push("a file that its arguments name has changed since it started".to_owned());
    }
    let label = match (has("packages"), has("restart")) {
        (true, true) if !status.has_old_threads => "lacking, or waiting for a restart",
        (true, _) => "the server lacks",
        _ => "a restart is pending for",
    };
    if !status.packages.is_empty() {
        let packages =
            status.packages.iter().map(|package| match status.versions_found.get(package) {
                Some(version) => format!("{package} (it has {version})"),
                None => package.clone(),
            });
        lines.push(format!("{label}: {}", list(packages)));
    }
    if status.has_old_threads {
        lines.push("threads that its plugin started still run the old code".to_owned());
    }
    if let Some(error) = &status.error {
        lines.extend(error.lines().map(str::to_owned));
    }
    lines
}
