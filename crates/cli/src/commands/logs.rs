use std::time::Duration;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_database::{Database, LogLine};
use plugindex_internal::text::{closest, did_you_mean};
use serde_json::json;

use crate::arguments::{Host, PluginDir};
use crate::context::Context;
use crate::output::{Outcome, Report, Text};

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// Lines of different triggers may reach the log out of order, so each poll reads this far back.
const OVERLAP: Duration = Duration::from_secs(2);

#[derive(Debug, Args)]
pub(crate) struct Logs {
    /// Show only this trigger's lines, of whichever database
    trigger: Option<String>,
    #[command(flatten)]
    host: Host,
    /// Go on to show new lines until interrupted; as JSON, each batch is a line of its own
    #[arg(long, short)]
    follow: bool,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

impl Logs {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.plugin_dir.installer(context)?;
        let server = self.host.connect(context)?;
        let mut seen = installer.hiding_secrets(&server)?.log(None)?.lines().to_vec();
        self.warn_of_a_slip(&seen, &server, context)?;
        let first = self.report(seen.iter(), context)?;
        if !self.follow {
            return Ok(first);
        }

        let (mut is_read, mut is_down) = (context.output.stream(first), false);
        while is_read {
            std::thread::sleep(POLL_INTERVAL);
            let after = seen.last().and_then(|last| last.time.checked_sub(OVERLAP));
            // A deploy may have brought new secrets since the last poll.
            let recent = match installer.hiding_secrets(&server).and_then(|it| Ok(it.log(after)?)) {
                Err(plugindex_installer::Error::Database(
                    plugindex_database::Error::Unreachable { .. },
                )) => {
                    if !std::mem::replace(&mut is_down, true) {
                        context.output.note("the database does not answer; waiting for it");
                    }
                    continue;
                }
                log => log?.lines().to_vec(),
            };
            is_down = false;
            let known: std::collections::BTreeSet<_> =
                seen.iter().map(|it| (it.time, &it.trigger)).collect();
            let new: Vec<_> =
                recent.iter().filter(|it| !known.contains(&(it.time, &it.trigger))).collect();
            if new.iter().any(|line| self.shows(line)) {
                is_read = context.output.stream(self.report(new.into_iter(), context)?);
            }
            if !recent.is_empty() {
                seen = recent;
            }
        }
        Ok(Report::AlreadyPrinted)
    }

    fn shows(&self, line: &LogLine) -> bool {
        self.trigger.as_ref().is_none_or(|name| *name == line.trigger)
    }

    fn report<'a>(
        &self,
        lines: impl Iterator<Item = &'a LogLine>,
        context: &Context<'_>,
    ) -> Outcome {
        let lines: Vec<_> = lines.filter(|line| self.shows(line)).collect();
        context.report(&json!({ "lines": lines }), |text| {
            lines.iter().for_each(|line| show(line, text));
            if lines.is_empty() && !self.follow {
                text.line("The log has no such line. It starts empty with the database.");
            }
        })
    }

    fn warn_of_a_slip(
        &self,
        lines: &[LogLine],
        server: &Database,
        context: &Context<'_>,
    ) -> Result<(), Diagnostic> {
        let Some(name) = self.trigger.as_ref().filter(|_| !lines.iter().any(|it| self.shows(it)))
        else {
            return Ok(());
        };
        let triggers = server.triggers()?;
        let names = || triggers.iter().map(|trigger| trigger.id.name.as_str());
        if names().all(|known| known != name) {
            let hint = did_you_mean(closest(name, names()), "`plugindex status` lists them");
            let warning = Diagnostic::new(
                "logs::no_such_trigger",
                format!("the server has no trigger called {name}"),
            );
            context.client.warn(&warning.with_hint(hint));
        }
        Ok(())
    }
}

/// Further lines of one entry are indented, so that none can pass for an entry of its own.
fn show(LogLine { time, trigger, level, text: logged, .. }: &LogLine, text: &mut Text) {
    let (time, mut lines) = (humantime::format_rfc3339_millis(*time), logged.lines());
    text.line(format!("{time} {level:<5} {trigger}: {}", lines.next().unwrap_or_default()));
    lines.for_each(|line| text.line(format!("    {line}")));
}
