use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_installer::{State, TriggerStatus};
use plugindex_internal::text::list;
use serde_json::json;

use crate::arguments::{Host, PluginDir};
use crate::context::Context;
use crate::output::{Outcome, Text};

#[derive(Debug, Args)]
pub(crate) struct Status {
    #[command(flatten)]
    host: Host,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

impl Status {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.plugin_dir.installer(context)?;
        let statuses = installer.status(&self.host.connect(context)?)?;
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
        let hint = if unmet.iter().all(|status| status.state == State::Failing) {
            "`plugindex logs NAME` shows more; a trigger counts as failing until it has had a good run"
        } else {
            "`plugindex deploy` brings the database in line"
        };
        let message =
            format!("plugins.toml is not met by {}", list(unmet.iter().map(|it| &it.id.name)));
        Err(Diagnostic::new("status::not_met", message)
            .with_hint(hint)
            .with_detail("triggers", triggers))
    }
}

fn failed_at(status: &TriggerStatus) -> Option<String> {
    status.failed_at.map(|time| humantime::format_rfc3339_seconds(time).to_string())
}

fn show(statuses: &[TriggerStatus], text: &mut Text) {
    if statuses.is_empty() {
        return text.line("Neither plugins.toml nor the server has a trigger.");
    }
    let row = |status: &TriggerStatus| {
        let state = match status.state {
            State::Running => "running".to_owned(),
            State::Failing => "failing".to_owned(),
            State::Disabled if status.is_met => "disabled".to_owned(),
            State::Disabled => "disabled, and should not be".to_owned(),
            State::Missing => "missing".to_owned(),
            State::Different => format!("different: {}", list(&status.differences)),
            _ => "not ours".to_owned(),
        };
        let TriggerStatus { id, path, spec, .. } = status;
        [id.name.clone(), id.database.clone(), path.clone(), spec.to_string(), state]
    };
    text.table(["TRIGGER", "DATABASE", "PATH", "SPEC", "STATE"], statuses.iter().map(row));
    for status in statuses {
        let Some(error) = &status.error else { continue };
        text.line("");
        text.heading(format!(
            "{}{}",
            status.id,
            failed_at(status).map(|it| format!(", at {it}")).unwrap_or_default()
        ));
        error.lines().for_each(|line| text.line(format!("  {line}")));
    }
}
