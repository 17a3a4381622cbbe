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

const MOST_HINTS: usize = 10;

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
            return context.report(&json!({ "triggers": triggers }), |text| show(&statuses, text));
        }
        context.output.show(|text| show(&statuses, text));
        let shared = shared_names(&statuses);
        let names = unmet.iter().map(|status| name_of(status, &shared));
        let message = format!("plugins.toml is not met by {}", list(names));
        Err(Diagnostic::new("status::not_met", message)
            .with_hint(hint_for(&unmet, &shared))
            .with_detail("triggers", triggers))
    }
}

/// What to do next about the triggers that are not as declared.
fn hint_for(unmet: &[&TriggerStatus], shared: &BTreeSet<&str>) -> String {
    let mut hints = Vec::new();
    let needs_deploy = |status: &&TriggerStatus| match status.state {
        State::Failing => false,
        State::Different => status.differences != ["restart"],
        _ => true,
    };
    if unmet.iter().any(needs_deploy) {
        hints.push("`plugindex deploy` brings the database in line".to_owned());
    }
    if unmet.iter().any(|status| !status.files.is_empty()) {
        let hint = "if a file was edited by hand, a deploy keeps it: undo the edit on the server, \
                    or here with `plugindex sync --force`";
        hints.push(hint.to_owned());
    }
    if unmet.iter().any(|status| status.differences.iter().any(|it| it == "restart")) {
        hints.push("restart the database, so that it imports the installed packages".to_owned());
    }
    for status in unmet.iter().take(MOST_HINTS) {
        hints.extend(status.hint.iter().map(|hint| format!("{}: {hint}", name_of(status, shared))));
    }
    hints.join("\n")
}

/// The names that triggers have in more than one database.
fn shared_names(statuses: &[TriggerStatus]) -> BTreeSet<&str> {
    let mut seen = BTreeSet::new();
    statuses
        .iter()
        .map(|status| status.id.name.as_str())
        .filter(|name| !seen.insert(*name))
        .collect()
}

/// A trigger's name, with its database if that name is shared.
fn name_of(status: &TriggerStatus, shared: &BTreeSet<&str>) -> String {
    if shared.contains(&*status.id.name) { status.id.to_string() } else { status.id.name.clone() }
}

fn failed_at(status: &TriggerStatus) -> Option<String> {
    status.failed_at.map(|time| humantime::format_rfc3339_seconds(time).to_string())
}

fn show(statuses: &[TriggerStatus], text: &mut Text) {
    if statuses.is_empty() {
        return text.line("Neither plugins.toml nor the server has a trigger.");
    }
    let row = |status: &TriggerStatus| {
        [
            status.id.name.clone(),
            status.id.database.clone(),
            status.spec.to_string(),
            state_of(status),
            last_run_of(status),
            tally(status.recent_runs),
            next_run_of(status),
        ]
    };
    text.table(
        ["TRIGGER", "DATABASE", "SPEC", "STATE", "LAST RUN", "RECENT RUNS", "NEXT RUN"],
        statuses.iter().map(row),
    );
    for status in statuses {
        let details = details_of(status);
        if !details.is_empty() {
            let time = failed_at(status).map(|time| format!(", at {time}"));
            text.line("");
            text.heading(format!("{}{}", status.id, time.unwrap_or_default()));
            details.iter().for_each(|line| text.line(format!("  {line}")));
        }
    }
}

fn state_of(status: &TriggerStatus) -> String {
    match status.state {
        State::Running => "running".to_owned(),
        State::Failing => "failing".to_owned(),
        State::Disabled if status.is_met => "disabled".to_owned(),
        State::Disabled => "disabled, and should not be".to_owned(),
        State::Missing => "missing".to_owned(),
        State::Different => format!("different: {}", list(&status.differences)),
        _ => {
            let target = status.target.as_ref().map(|name| format!(", target {name}"));
            let owner = status.project.as_ref().unwrap_or(&status.path);
            format!("not ours ({owner}{})", target.unwrap_or_default())
        }
    }
}

fn last_run_of(status: &TriggerStatus) -> String {
    let Some(run) = &status.last_run else {
        let span = status.seen_since.map(|time| status.checked_at.duration_since(time));
        return match span {
            Some(span) => format!("none in {}", rough_span(span.unwrap_or_default())),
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

fn tally(runs: RecentRuns) -> String {
    let counts = [
        (runs.finished, "ok"),
        (runs.logged_errors, "logged errors"),
        (runs.raised, "raised"),
        // A single one shows as the last run.
        (if runs.in_progress > 1 { runs.in_progress } else { 0 }, "in progress"),
    ];
    list(counts.iter().filter(|(count, _)| *count > 0).map(|(count, how)| format!("{count} {how}")))
}

fn next_run_of(status: &TriggerStatus) -> String {
    let Some(time) = status.next_run else { return String::new() };
    let span = time.duration_since(status.checked_at).unwrap_or_default();
    format!("in {}", rough_span(span.max(Duration::from_secs(1))))
}

/// The lines under the table for one trigger: what differs, and why it fails.
fn details_of(status: &TriggerStatus) -> Vec<String> {
    let mut lines = Vec::new();
    let has = |difference: &str| status.differences.iter().any(|it| it == difference);
    if !status.files.is_empty() {
        lines.push(format!("other or missing on the server: {}", list(&status.files)));
    } else if has("code") {
        lines.push("the server has older code in memory than on its disk".to_owned());
    }
    if has("config") {
        lines.push("a file that it names has changed since it started".to_owned());
    }
    let label = match (has("packages"), has("restart")) {
        (true, true) => "lacking, or waiting for a restart",
        (true, false) => "the server lacks",
        _ => "a restart is pending for",
    };
    if !status.packages.is_empty() {
        let packages = status.packages.iter().map(|it| match status.versions_found.get(it) {
            Some(version) => format!("{it} (it has {version})"),
            None => it.clone(),
        });
        lines.push(format!("{label}: {}", list(packages)));
    }
    lines.extend(status.error.iter().flat_map(|error| error.lines()).map(str::to_owned));
    lines
}
