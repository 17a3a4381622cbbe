use plugindex_base::{Diagnose, Diagnostic};
use plugindex_internal::text::{closest, list, shell_word};

use crate::TriggerId;

/// The database could not be read, or would not be changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error(transparent)]
    Transport(#[from] plugindex_transport::Error),
    #[error("no database answers at {host}")]
    #[non_exhaustive]
    Unreachable { host: String, source: plugindex_transport::Error },
    #[error("{host} wants a valid token (HTTP {status})")]
    #[non_exhaustive]
    Unauthorized { host: String, status: u16 },
    #[error("{host} did not say which InfluxDB version it is")]
    #[non_exhaustive]
    NoVersion { host: String },
    #[error("the database refused to {task}: {reason} (HTTP {status})")]
    #[non_exhaustive]
    Refused { task: String, status: u16, reason: String },
    #[error("the database was asked to {task}, and its answer cannot be read")]
    #[non_exhaustive]
    Unreadable { task: String },
    #[error("the script failed in the database: {reason}")]
    #[non_exhaustive]
    Script { reason: String },

    #[error("{text:?} is not a trigger spec: {reason}")]
    #[non_exhaustive]
    InvalidSpec { text: String, reason: &'static str },
    #[error("{} is for the database {}, which does not exist", trigger.name, trigger.database)]
    #[non_exhaustive]
    NoSuchDatabase { trigger: TriggerId, known: Vec<String> },
    #[error("{trigger} wants {spec}, which {holder} has")]
    #[non_exhaustive]
    PathTaken { trigger: TriggerId, spec: String, holder: TriggerId },
    #[error("{source}")]
    #[non_exhaustive]
    Stopped {
        source: Box<Error>,
        /// The steps that were finished, and stay so.
        done: Vec<String>,
        /// The triggers that had been deleted, and are back as they were.
        restored: Vec<TriggerId>,
        /// Those that could not be put back.
        lost: Vec<TriggerId>,
    },
}

impl Error {
    /// The error for an answer that makes no sense. `task` finishes "the database was asked to".
    pub fn unreadable(task: &str) -> Self {
        Self::Unreadable { task: task.to_owned() }
    }

    /// Whether someone else changed a trigger after it was read, so that a new plan may well work.
    pub fn is_conflict(&self) -> bool {
        match self {
            Self::Stopped { source, .. } => source.is_conflict(),
            other => matches!(other, Self::Refused { status: 409, .. }),
        }
    }

    /// Whether the server was started so that it takes no trigger of some kind.
    pub(crate) fn is_restriction(&self) -> bool {
        matches!(self, Self::Refused { status: 400, reason, .. } if reason.contains("configured to reject"))
    }

    /// The file that the database looked for in vain, by its path on the database's machine.
    pub fn missing_file(&self) -> Option<&str> {
        match self {
            Self::Stopped { source, .. } => source.missing_file(),
            Self::Refused { reason, .. } => Some(reason.split_once("Plugin not found: ")?.1),
            _ => None,
        }
    }
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        let of = |code, hint: &str| Diagnostic::of(code, self).with_hint(hint);
        match self {
            Self::Transport(error) => error.diagnose(),
            Self::Unreachable { .. } => of(
                "host::unreachable",
                "start it, or check --host and INFLUXDB3_HOST_URL; if it is only slow, raise --timeout",
            ),
            Self::Unauthorized { .. } => {
                of("host::unauthorized", "put an admin token in INFLUXDB3_AUTH_TOKEN")
            }
            Self::NoVersion { .. } => {
                of("host::no_version", "check that it is an InfluxDB 3 server")
            }
            Self::Refused { status, .. } => {
                let hint = match (self.missing_file(), status) {
                    (Some(_), _) => {
                        "it has another plugin directory: name that with --plugin-dir, or use --upload"
                    }
                    _ if self.is_restriction() => {
                        "it was started with --restrict-plugin-triggers-to"
                    }
                    (None, 300..400) => "give the address that it redirects to",
                    (None, _) => {
                        "check its --plugin-dir and its other settings; its own log may say more"
                    }
                };
                of("host::refused", hint).with_detail("status", status)
            }
            Self::Unreadable { .. } | Self::Script { .. } => of(
                "host::bad_answer",
                "check that no proxy is in the way; its own log may say more",
            ),
            Self::InvalidSpec { .. } => of(
                "trigger::invalid_spec",
                "examples are table:cpu, all_tables, every:90s, 'cron:0 0 6 * * *' and request:notify",
            ),
            Self::NoSuchDatabase { trigger, known } => {
                let command =
                    format!("influxdb3 create database {}", shell_word(&trigger.database));
                let hint = match closest(&trigger.database, known.iter().map(String::as_str)) {
                    Some(likely) => format!("did you mean `{likely}`? If not, run `{command}`"),
                    None => format!("create it with `{command}`"),
                };
                of("deploy::no_such_database", &hint).with_field(&trigger.database)
            }
            Self::PathTaken { trigger, .. } => of(
                "deploy::path_taken",
                "all databases share the request paths: choose another, or delete that trigger; \
                 --prune does, if it runs one of these plugins",
            )
            .with_field(&trigger.name),
            Self::Stopped { source, done, restored, lost } => {
                let mut diagnostic = source.diagnose();
                let parts = [
                    ("put back as before", list(restored)),
                    ("deleted, and could not be put back", list(lost)),
                    ("done until then", list(done)),
                ];
                let parts = parts.iter().filter(|(_, items)| !items.is_empty());
                diagnostic.cause.extend(parts.map(|(label, items)| format!("{label}: {items}")));
                diagnostic
                    .with_detail("done", done)
                    .with_detail("restored", restored)
                    .with_detail("lost", lost)
            }
        }
    }
}
