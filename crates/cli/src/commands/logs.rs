//! `logs`: shows and follows what a database's plugins have logged.

use std::time::Duration;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_database::{Database, Log, LogLine};
use plugindex_internal::text::{closest, did_you_mean};
use serde_json::json;

use crate::arguments::{Host, PluginDir};
use crate::context::Context;
use crate::output::{Outcome, Rendered, Text};

const POLL_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug, Args)]
pub(crate) struct Logs {
    /// Show only the lines of triggers with this name, in any database
    trigger: Option<String>,
    #[command(flatten)]
    host: Host,
    /// Keep showing new lines until interrupted; with JSON output, each batch is one line
    #[arg(long, short)]
    follow: bool,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

impl Logs {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let (installer, server) =
            self.host.connect(self.plugin_dir.installer(context)?, context)?;
        let mut follower = installer.follow_log(&server, self.trigger.as_deref())?;
        let log = follower.read()?;
        if log.lines().is_empty() {
            self.warn_of_typo(&server, context)?;
        }
        if !server.has_readable_log() {
            let message = "the log may be incomplete: before InfluxDB 3.11, --query-host cannot see the log of --host";
            let warning = Diagnostic::new("status::log_incomplete", message);
            context
                .client
                .warn(&warning.with_hint("read the output of the server at --host itself"));
        }
        let first = self.report(&log, context)?;
        if !self.follow {
            return Ok(first);
        }

        let mut has_reader = context.output.print_batch(first);
        let mut is_down = false;
        while has_reader {
            std::thread::sleep(POLL_INTERVAL);
            let new = match follower.read() {
                Err(plugindex_installer::Error::Database(error)) if error.is_unclear() => {
                    if !is_down {
                        context.output.note("the database does not answer; waiting for it");
                    }
                    is_down = true;
                    continue;
                }
                log => log?,
            };
            is_down = false;
            if !new.lines().is_empty() {
                has_reader = context.output.print_batch(self.report(&new, context)?);
            }
        }
        Ok(Rendered::AlreadyPrinted)
    }

    /// Renders one batch of log lines.
    fn report(&self, log: &Log, context: &Context<'_>) -> Outcome {
        let cut_at = log.cut_at().map(|time| humantime::format_rfc3339_seconds(time).to_string());
        context.report(&json!({ "lines": log.lines(), "cut_at": cut_at }), |text| {
            for line in log.lines() {
                describe_line(line, text);
            }
            if log.lines().is_empty() && !self.follow {
                let since = cut_at.as_deref().unwrap_or("the database started");
                text.line(format!("Nothing to show since {since}."));
            }
        })
    }

    /// Warns if a trigger was named and the server has none of that name, and suggests the closest.
    fn warn_of_typo(&self, server: &Database, context: &Context<'_>) -> Result<(), Diagnostic> {
        let Some(name) = &self.trigger else { return Ok(()) };
        let triggers = server.triggers()?;
        let names = || triggers.iter().map(|trigger| trigger.id.name.as_str());
        if names().all(|known| known != name) {
            let hint =
                did_you_mean(closest(name, names()), "`plugindex status` lists the triggers");
            let warning = Diagnostic::new(
                "logs::no_such_trigger",
                format!("the server has no trigger called {name}"),
            );
            context.client.warn(&warning.with_hint(hint));
        }
        Ok(())
    }
}

/// Adds one log entry. Its further lines are indented, so that none can pass for an entry of its own.
fn describe_line(line: &LogLine, text: &mut Text) {
    let LogLine { time, trigger, level, text: logged, database, .. } = line;
    let trigger = database.as_ref().map_or(trigger.clone(), |name| format!("{trigger} in {name}"));
    let time = humantime::format_rfc3339_millis(*time);
    let mut lines = logged.lines();
    text.line(format!("{time} {level:<5} {trigger}: {}", lines.next().unwrap_or_default()));
    for line in lines {
        text.line(format!("    {line}"));
    }
}
