//! What one call of a plugin did, with secrets hidden and with the working copy's paths.

use std::collections::BTreeMap;

use plugindex_base::Diagnostic;
use plugindex_database::Definition;
use serde::{Deserialize, Serialize};

use crate::TriggerError;
use crate::deploy::goal::Goal;
use crate::deploy::session::Session;

/// What [`Installer::call_trigger`](crate::Installer::call_trigger) saw. Escape its text for a terminal.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CallReport {
    /// How many rows a write trigger was given.
    #[serde(skip_deserializing)]
    pub rows: Option<usize>,
    /// The first 10,000 lines that it logged.
    pub logs: Vec<LoggedLine>,
    /// The first mebibyte that it printed.
    pub output: String,
    /// The first 10,000 lines that it wrote. None was stored.
    pub writes: Vec<WrittenLine>,
    /// The answer to a request.
    pub response: Option<CallResponse>,
    /// How long it took, with its top-level code.
    pub seconds: f64,
    /// Why it failed, if it did.
    pub failure: Option<CallFailure>,
}

/// One line of a plugin's log.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LoggedLine {
    /// `INFO`, `WARN` or `ERROR`.
    pub level: String,
    /// What was logged.
    pub text: String,
}

/// Line protocol that a plugin wrote.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WrittenLine {
    /// The database that it is for.
    pub database: String,
    /// The line.
    pub line: String,
    /// Whether a server would store it at once, and so even if the run then failed.
    pub is_sync: bool,
}

/// The HTTP response that a server would send.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CallResponse {
    /// Its status code.
    pub status: u16,
    /// Its headers.
    pub headers: BTreeMap<String, String>,
    /// Its body.
    pub body: String,
}

/// Why a call failed.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CallFailure {
    /// The kind of failure.
    pub kind: FailureKind,
    /// The exception, or what was refused.
    pub message: String,
    /// Where it raised, or where it was when it was stopped. It may be empty.
    #[serde(default)]
    pub traceback: String,
    /// The line and the column of a fault in the input, each from 1.
    #[serde(default)]
    pub place: Option<(usize, usize)>,
}

/// The kinds of [`CallFailure`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FailureKind {
    /// The plugin raised an exception.
    Raised,
    /// A server would refuse a line that it wrote, or its answer.
    Refused,
    /// It was still running at the client's time-out.
    TimedOut,
    /// It was still running when the client was cancelled.
    Interrupted,
    /// It ended Python, as by a crash.
    Ended,
    /// The line protocol is malformed, or there is no row for the trigger. The plugin was not called.
    Input,
}

/// The report as the script gives it.
#[derive(Deserialize)]
pub(super) struct Reported {
    #[serde(flatten)]
    report: CallReport,
    rows: Option<Rows>,
    /// How many lines are left out of the logs and the writes.
    unshown: u64,
    is_output_cut: bool,
    /// The folder of the copy that was run.
    copy: String,
}

#[derive(Deserialize)]
struct Rows {
    count: usize,
    is_cut: bool,
}

impl Reported {
    pub(super) fn parse(text: &str) -> Result<Self, TriggerError> {
        // The parser's message is left out, since it may quote a secret.
        let reason = || "its report of the run cannot be read".to_owned();
        serde_json::from_str(text).map_err(|_| TriggerError::ScriptFailed { reason: reason() })
    }

    /// Hides the secrets, names the files as the user knows them, and warns of what was cut short.
    pub(super) fn into_report(
        self,
        goal: &Goal,
        trigger: &Definition,
        session: &Session<'_>,
        is_cancelled: bool,
    ) -> CallReport {
        let Self { mut report, rows, unshown, is_output_cut, copy } = self;
        report.rows = rows.as_ref().map(|rows| rows.count);
        if let Some(Rows { count, is_cut: true }) = rows {
            let message = format!("{} got only the newest {count} of those rows", trigger.id.name);
            session.warn(
                &Diagnostic::new("run::cut_short", message)
                    .with_hint("give --since a shorter time"),
            );
        }
        if unshown > 0 {
            let message = format!("{unshown} more lines were logged or written, and are not shown");
            session.warn(&Diagnostic::new("run::cut_short", message));
        }

        if is_output_cut {
            // The cut may have split a secret, whose start would not be recognised.
            report.output.truncate(report.output.rfind('\n').unwrap_or(0));
            session.warn(&Diagnostic::new(
                "run::cut_short",
                "it printed over 1 MiB, and the rest is not shown",
            ));
        }

        report.output = with_source_paths(&report.output, &copy, goal);
        let mut texts = vec![&mut report.output];
        texts.extend(report.logs.iter_mut().map(|line| &mut line.text));
        texts.extend(
            report.writes.iter_mut().flat_map(|write| [&mut write.database, &mut write.line]),
        );
        if let Some(response) = &mut report.response {
            texts.push(&mut response.body);
            texts.extend(response.headers.values_mut());
        }
        if let Some(failure) = &mut report.failure {
            if is_cancelled && failure.kind == FailureKind::Ended {
                failure.kind = FailureKind::Interrupted;
            }
            for text in [&mut failure.message, &mut failure.traceback] {
                *text = with_source_paths(text, &copy, goal);
                texts.push(text);
            }
        }
        for text in texts {
            *text = session.database.mask(text);
        }
        report
    }
}

/// Replaces each path in the folder `copy` by its source's in the project, or else by that in the plugin directory.
fn with_source_paths(text: &str, copy: &str, goal: &Goal) -> String {
    let mut text = text.to_owned();
    for (name, wanted) in &goal.config.plugins {
        if let Some(source) = &wanted.path {
            text = text
                .replace(&format!("{copy}/{name}/"), &format!("{}/", source.trim_end_matches('/')));
        }
    }
    text.replace(&format!("{copy}/"), "")
}
