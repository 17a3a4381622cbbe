//! `run`: calls the working copy of a trigger's plugin once, and shows what it does.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use plugindex_base::{Diagnostic, Limit, Location, text};
use plugindex_index_format::Timestamp;
use plugindex_installer::{CallFailure, CallOptions, CallReport, FailureKind};
use plugindex_internal::text::count;

use crate::arguments::{Host, PluginDir, parse_duration};
use crate::context::Context;
use crate::output::{Outcome, Text};
use crate::{interrupt, usage};

#[derive(Debug, Args)]
pub(crate) struct Run {
    /// The trigger's name in plugins.toml
    trigger: String,
    /// A file with line protocol for a write trigger, or with the body of a request; `-` is standard input
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Give a write trigger the rows stored in this last span of time, such as 10m, up to the newest 10,000
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    since: Option<Duration>,
    /// The time to call a schedule with, such as 2026-01-31T06:00:00Z [default: now]
    #[arg(long, value_name = "TIME")]
    at: Option<String>,
    /// A query parameter of the request; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    query: Vec<String>,
    /// A header of the request; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    header: Vec<String>,
    /// An argument to add to the trigger's own, or to replace one; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    arg: Vec<String>,
    #[command(flatten)]
    host: Host,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

impl Run {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let options = self.options(context)?;
        let (installer, database) =
            self.host.connect(self.plugin_dir.installer(context)?, context)?;
        let report = interrupt::cancel_on_signal(context, || {
            installer.call_trigger(&database, &self.trigger, &options)
        })?;
        let Some(failure) = &report.failure else {
            return context.report(&report, |text| {
                describe(&report, text);
                let rows = report
                    .rows
                    .map(|rows| format!(" on {}", count(rows, "row")))
                    .unwrap_or_default();
                text.status(
                    "Ran",
                    format!("{}{rows} in {:.3}s, and stored nothing", self.trigger, report.seconds),
                );
            });
        };
        context.output.print_for_people(|text| describe(&report, text));
        Err(self
            .diagnose(failure, &options, context)
            .with_field(&self.trigger)
            .with_detail("run", &report))
    }

    fn options(&self, context: &Context<'_>) -> Result<CallOptions, Diagnostic> {
        let mut options = CallOptions::default();
        options.input = self.input.as_deref().map(|path| read_input(path, context)).transpose()?;
        options.since = self.since;
        if let Some(text) = &self.at {
            let time: Timestamp = usage::parse("usage::invalid_value", "--at", text)?;
            options.at = Some(time.into());
        }
        options.query = pairs("--query", &self.query)?;
        options.headers = pairs("--header", &self.header)?;
        options.args = pairs("--arg", &self.arg)?;
        Ok(options)
    }

    /// Returns the error for a call that failed.
    fn diagnose(
        &self,
        failure: &CallFailure,
        options: &CallOptions,
        context: &Context<'_>,
    ) -> Diagnostic {
        let (name, message) = (&self.trigger, &failure.message);
        match failure.kind {
            FailureKind::Input => self.diagnose_input(failure, options),
            FailureKind::Refused => {
                Diagnostic::new("run::refused", format!("{name} ended, and {message}"))
            }
            FailureKind::TimedOut => {
                let limit = humantime::format_duration(context.client.config().timeout);
                Diagnostic::new("run::timed_out", format!("{name} was still running after {limit}"))
                    .with_hint("if it is only slow, raise --timeout")
            }
            FailureKind::Interrupted => {
                Diagnostic::new("run::interrupted", format!("{name} was interrupted"))
            }
            FailureKind::Ended => {
                Diagnostic::new("run::raised", format!("{name} ended Python, with {message}"))
            }
            _ => Diagnostic::new("run::raised", format!("{name} raised {message}")),
        }
    }

    /// Returns the error for line protocol that is malformed, or for rows that are lacking.
    fn diagnose_input(&self, failure: &CallFailure, options: &CallOptions) -> Diagnostic {
        let (Some(path), Some(input)) = (&self.input, &options.input) else {
            let message = format!("{} has no stored rows from that time", self.trigger);
            let hint = "check its database and table, give --since a longer time, or give rows with --input";
            return Diagnostic::new("run::bad_input", message).with_hint(hint);
        };
        let name =
            if path == Path::new("-") { "standard input".into() } else { path.to_string_lossy() };
        let message = format!("{} cannot take {name}: {}", self.trigger, failure.message);
        let error = Diagnostic::new("run::bad_input", message).with_hint(
            "write line protocol for the trigger's table, as in `TABLE,host=a usage=0.5`",
        );
        let Some((line, column)) = failure.place else { return error };
        let text = &*text::decode(input).unwrap_or_default();
        let line_start: usize =
            text.split_inclusive('\n').take(line.saturating_sub(1)).map(str::len).sum();
        let before: usize =
            text[line_start..].chars().take(column.saturating_sub(1)).map(char::len_utf8).sum();
        let start = line_start + before;
        error.with_location(Location::new(text, start..start)).in_file(&name)
    }
}

/// Reads `--input`: a file, a pipe, or for `-` standard input.
fn read_input(path: &Path, context: &Context<'_>) -> Result<Vec<u8>, Diagnostic> {
    let failed = |error: std::io::Error| {
        Diagnostic::new("io::read_failed", format!("cannot read {}: {error}", path.display()))
            .with_hint("--input takes the name of a file, or `-` for standard input")
    };
    let reader: Box<dyn Read> = if path == Path::new("-") {
        Box::new(std::io::stdin())
    } else {
        Box::new(std::fs::File::open(path).map_err(failed)?)
    };
    let mut content = Vec::new();
    let most = context.limits().get(Limit::ManifestSize);
    reader.take(most.saturating_add(1)).read_to_end(&mut content).map_err(failed)?;
    context.limits().check(Limit::ManifestSize, content.len() as u64)?;
    Ok(content)
}

/// Splits each `KEY=VALUE` of a flag.
fn pairs(flag: &str, values: &[String]) -> Result<BTreeMap<String, String>, Diagnostic> {
    let mut pairs = BTreeMap::new();
    for pair in values {
        let Some((key, value)) = pair.split_once('=') else {
            return Err(Diagnostic::new(
                "usage::invalid_value",
                format!("a value of {flag} has no `=`"),
            )
            .with_hint(format!("write {flag} KEY=VALUE")));
        };
        pairs.insert(key.to_owned(), value.to_owned());
    }
    Ok(pairs)
}

/// Adds what the plugin logged, printed, wrote and answered, and its traceback.
fn describe(report: &CallReport, text: &mut Text) {
    for line in &report.logs {
        for part in line.text.split('\n') {
            text.line(format!("{:<5} {part}", line.level));
        }
    }
    let mut section = |heading: &str, content: &str| {
        if !content.is_empty() {
            text.heading(heading);
            for line in content.lines() {
                text.line(format!("  {line}"));
            }
        }
    };
    section("Printed", &report.output);
    let mut writes = BTreeMap::<_, String>::new();
    for write in &report.writes {
        let verb = if report.failure.is_none() || write.is_sync {
            "Would write"
        } else {
            "Would not write"
        };
        *writes.entry(format!("{verb} to {}", write.database)).or_default() +=
            &format!("{}\n", write.line);
    }
    for (heading, lines) in &writes {
        section(heading, lines);
    }
    if let Some(response) = &report.response {
        let headers = response.headers.iter().map(|(name, value)| format!("{name}: {value}\n"));
        section(
            &format!("Answered {}", response.status),
            &format!("{}{}\n", String::from_iter(headers), response.body),
        );
    }
    if let Some(failure) = &report.failure {
        if failure.kind != FailureKind::Raised && !failure.traceback.is_empty() {
            text.heading("It was here (most recent call last):");
        }
        for line in failure.traceback.lines() {
            text.line(line);
        }
    }
}
