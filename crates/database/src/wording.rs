//! Recognises the server's texts: refusals, log lines and metrics. No other code matches on them.
//!
//! They must be classified before secrets are masked, which could alter the words that are looked for.

use std::time::Duration;

use chrono::NaiveDateTime;
use plugindex_index_format::Trigger;
use plugindex_transport::Secret;

/// Why a server refused a request.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// A plugin's file is missing. Most versions say where they looked, which may spell out a secret.
    MissingFile(Option<Secret>),
    /// The server was started without a plugin directory.
    NoPluginDirectory,
    /// The server is configured to refuse triggers of this kind.
    RestrictedKind,
    /// The server is configured to refuse uploads.
    UploadsOff,
    /// The server is configured not to install packages.
    PackagesOff,
    /// The server is a cluster node that answers no queries.
    NotAQueryNode,
    /// The server is a cluster node that runs no plugins.
    NotAProcessNode,
    /// A trigger was placed on a node that does not exist, or runs no plugins.
    BadNode,
    /// A query named a table or a column that this version lacks.
    UnknownName,
    /// A query would read more files than the server allows.
    TooManyFiles,
    /// Any other reason.
    Other,
}

impl Refusal {
    /// Classifies a refusal by its HTTP status and its text.
    pub(crate) fn of(status: u16, reason: &str) -> Self {
        let says = |part| reason.contains(part);
        if let Some((_, path)) = reason.split_once("Plugin not found: ") {
            return Self::MissingFile(Some(Secret::verbatim(path)));
        }
        match status {
            400 if says("configured to reject") => Self::RestrictedKind,
            403 if says("Package installation has been disabled") => Self::PackagesOff,
            405 if says("query mode") => Self::NotAQueryNode,
            405 if says("processing engine") => Self::NotAProcessNode,
            _ if says("No such file") || says("plugin path parent") => Self::MissingFile(None),
            _ if says("plugin installation is disabled") => Self::UploadsOff,
            _ if says("plugin dir") || says("plugin-dir") => Self::NoPluginDirectory,
            _ if says("invalid node name") || says("proper mode") => Self::BadNode,
            _ if says("No field named") || says("' not found") => Self::UnknownName,
            _ if says("exceeding the file limit") => Self::TooManyFiles,
            _ => Self::Other,
        }
    }
}

/// Whether the text of a refusal is HTML. The database never sends any, so a proxy has answered.
pub(crate) fn is_web_page(reason: &str) -> bool {
    let start = reason.chars().take(9).collect::<String>().to_ascii_lowercase();
    start.starts_with("<html") || start == "<!doctype"
}

/// What a line of the log says about a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum LogEvent {
    /// A run of this kind of trigger began.
    Started(Trigger),
    /// The plugin's function returned, after this long.
    Finished(Duration),
    /// The plugin's function raised. Some versions then log a [`ScheduleFailed`](Self::ScheduleFailed) too.
    Raised(Trigger),
    /// A scheduled run raised. This may be a second line about the same exception as a `Raised`.
    ScheduleFailed,
    /// The run had finished, and the server could not store the points that it wrote.
    WritesLost,
    /// The plugin's own line at `ERROR`.
    LoggedError,
    /// Any other line of the plugin's.
    Message,
}

const SCHEDULED_START: &str = "starting execution with scheduled time";

impl LogEvent {
    /// Classifies a log line by its level and its text.
    pub(crate) fn of(level: &str, text: &str) -> Self {
        match level {
            "INFO" => Self::of_info(text),
            "ERROR" => Self::of_error(text),
            _ => Self::Message,
        }
    }

    /// Classifies a line at `INFO`: the start of a run, its finish, or the plugin's own message.
    fn of_info(text: &str) -> Self {
        let duration = text.strip_prefix("finished execution in ").map(humantime::parse_duration);
        match (text, duration) {
            ("starting execution of wal plugin.", _) => Self::Started(Trigger::Writes),
            ("starting execution of request plugin.", _) => Self::Started(Trigger::Request),
            _ if text.starts_with(SCHEDULED_START) => Self::Started(Trigger::ScheduledCall),
            (_, Some(Ok(duration))) => Self::Finished(duration),
            _ => Self::Message,
        }
    }

    /// Classifies a line at `ERROR`: one of the engine's failures, or the plugin's own error.
    fn of_error(text: &str) -> Self {
        // Before 3.9, the line about a write trigger goes on without a colon.
        if text.starts_with("error executing against batch ") {
            return Self::Raised(Trigger::Writes);
        }
        let (start, rest) = text.split_once(" plugin: ").unwrap_or_default();
        match start {
            "error running wal" | "error running schedule" => Self::WritesLost,
            "error running request"
                if rest.starts_with("error writing back")
                    || rest.starts_with("invalid database") =>
            {
                Self::WritesLost
            }
            "error running request" => Self::Raised(Trigger::Request),
            "error executing wal" => Self::Raised(Trigger::Writes),
            "error executing schedule" => Self::Raised(Trigger::ScheduledCall),
            "error running scheduled" | "error running async scheduled" => Self::ScheduleFailed,
            _ => Self::LoggedError,
        }
    }

    /// Whether the line is the engine's fixed text with at most a time in it, and so holds no secret.
    pub(crate) fn is_fixed_text(self, text: &str) -> bool {
        match (self, text.strip_prefix(SCHEDULED_START)) {
            (_, Some(time)) => NaiveDateTime::parse_from_str(time, " %F %T%.f UTC").is_ok(),
            (Self::Started(_) | Self::Finished(_), None) => true,
            _ => false,
        }
    }
}

/// Returns how many of the server's tasks have crashed, from the text of `/metrics`. `None` if that has no count.
pub(crate) fn crashes_in(metrics: &str) -> Option<u64> {
    let mut total = None;
    for line in metrics.lines().filter(|line| line.starts_with("thread_panic_count")) {
        let count: u64 = line.rsplit(' ').next()?.parse().ok()?;
        total = Some(count.saturating_add(total.unwrap_or(0)));
    }
    total
}
