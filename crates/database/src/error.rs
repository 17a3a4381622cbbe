use plugindex_base::{Diagnose, Diagnostic};
use plugindex_internal::text::{closest, did_you_mean, list, shell_word};

use crate::crontab::with_seconds;
use crate::wording::is_web_page;
use crate::{Aftermath, Refusal, TriggerId};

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
    #[error("the database did not answer a change of {trigger} in time")]
    #[non_exhaustive]
    Silent { trigger: TriggerId },
    #[error("{trigger} cannot be changed, because a run in progress did not end in time")]
    #[non_exhaustive]
    StillRunning { trigger: TriggerId },
    #[error("{host} wants a valid token (HTTP {status})")]
    #[non_exhaustive]
    Unauthorized { host: String, status: u16 },
    #[error("{host} did not say which InfluxDB version it is")]
    #[non_exhaustive]
    NoVersion { host: String },
    #[error("{} (HTTP {status})", describe_refusal(task, *status, reason))]
    #[non_exhaustive]
    Refused { task: String, status: u16, reason: String, refusal: Refusal },
    #[error("{host} is a node that answers no queries")]
    #[non_exhaustive]
    NotAQueryNode { host: String, is_query_host: bool },
    #[error("{host} is a node that runs no plugins")]
    #[non_exhaustive]
    NotAProcessNode { host: String },
    #[error("the database was asked to {task}, and its answer cannot be read")]
    #[non_exhaustive]
    Unreadable { task: String },
    #[error("the script failed in the database: {reason}")]
    #[non_exhaustive]
    Script { reason: String },

    #[error("{text:?} is not a trigger spec: {reason}{}", suggested_spelling(text))]
    #[non_exhaustive]
    InvalidSpec { text: String, reason: &'static str },
    #[error("{} is for the database {}, which does not exist", trigger.name, trigger.database)]
    #[non_exhaustive]
    NoSuchDatabase { trigger: TriggerId, known: Vec<String> },
    #[error("{trigger} cannot have {spec}, because {holder} has that request path")]
    #[non_exhaustive]
    PathTaken { trigger: TriggerId, spec: String, holder: TriggerId },
    #[error("{trigger} would be replaced, and the cluster does not say which of its nodes run it")]
    #[non_exhaustive]
    PlacementUnknown { trigger: TriggerId, nodes: Vec<String> },
    #[error("{trigger} is for the node {node}, which is no process node of this cluster")]
    #[non_exhaustive]
    NoSuchNode { trigger: TriggerId, node: String, known: Vec<String> },
    #[error("{host} did not understand plugindex's request to run a trigger on chosen `nodes`")]
    #[non_exhaustive]
    PlacementUnsupported { host: String },
    #[error("{trigger} keeps raising under `retry`, and stopping it would hang the whole database")]
    #[non_exhaustive]
    Retrying { trigger: TriggerId },
    #[error("the database accepted the request to {step}, but does not list the change")]
    #[non_exhaustive]
    NotDone { step: String },
    #[error("{source}")]
    #[non_exhaustive]
    Stopped {
        source: Box<Error>,
        /// The steps that were finished, and stay so.
        done: Vec<String>,
        /// The triggers that had been deleted, and are back as they were.
        restored: Vec<TriggerId>,
        /// The triggers that had been deleted, and could not be put back.
        lost: Vec<TriggerId>,
        /// The three lists above, and everything else that is left changed.
        aftermath: Box<Aftermath>,
    },
}

impl Aftermath {
    /// Wraps `cause`, the error that stopped a change, in an [`Error::Stopped`] that says what is left changed.
    pub fn into_error(self, cause: Error) -> Error {
        let Self { done, restored, lost, .. } = self.clone();
        Error::Stopped { source: Box::new(cause), done, restored, lost, aftermath: Box::new(self) }
    }
}

impl Error {
    /// Returns the error for an answer that cannot be parsed. `task` finishes "the database was asked to".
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

    /// Whether the request may or may not have been carried out: there was no answer, or only a proxy's.
    pub fn is_unclear(&self) -> bool {
        use plugindex_transport::Error as Transport;

        matches!(
            self,
            Self::Unreachable { .. }
                | Self::Silent { .. }
                | Self::Refused { status: 408 | 429 | 502..=504, .. }
                | Self::Transport(
                    Transport::CutOff { .. }
                        | Transport::Status { status: 408 | 429 | 502..=504, .. }
                )
        )
    }

    /// Whether the server refused for this reason.
    pub fn is(&self, reason: &Refusal) -> bool {
        matches!(self, Self::Refused { refusal, .. } if refusal == reason)
    }

    /// If the database refused because a file is missing, returns that file's path on the database's machine.
    pub fn missing_file(&self) -> Option<&str> {
        match self {
            Self::Stopped { source, .. } => source.missing_file(),
            Self::Refused { refusal: Refusal::MissingFile(Some(path)), .. } => Some(path.expose()),
            _ => None,
        }
    }
}

/// Returns the message for a refusal. A web page or a bare gateway error is blamed on a proxy.
fn describe_refusal(task: &str, status: u16, reason: &str) -> String {
    if is_web_page(reason) || (reason.is_empty() && matches!(status, 502..=504)) {
        return format!("a proxy refused to {task}");
    }
    format!("the database refused to {task}: {reason}")
}

/// Returns `, so write '…'` with the corrected spec if this one is in a crontab's form, or else an empty string.
///
/// The message repeats the hint in this way because an error in `plugins.toml` is shown without the hint.
fn suggested_spelling(spec: &str) -> String {
    with_seconds(spec).map(|spec| format!(", so write '{spec}'")).unwrap_or_default()
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        let of = |code, hint: &str| Diagnostic::of(code, self).with_hint(hint);
        match self {
            Self::Transport(error) => error.diagnose(),
            Self::StillRunning { trigger } => of(
                "deploy::still_running",
                "deploy again when the run has ended; \
                 if the database takes no new table meanwhile, restart it",
            )
            .with_field(&trigger.name),
            Self::Unreachable { .. } | Self::Silent { .. } => of(
                "host::unreachable",
                "start the database, or check --host and INFLUXDB3_HOST_URL; \
                 if it is only slow, raise --timeout",
            ),
            Self::Unauthorized { .. } => {
                of("host::unauthorized", "put an admin token in INFLUXDB3_AUTH_TOKEN")
            }
            Self::NoVersion { .. } => of(
                "host::no_version",
                "check that it is an InfluxDB 3 server, and that the URL ends before /api/v3",
            ),
            Self::Refused { status, refusal, reason, .. } => {
                let hint = hint_for_refusal(refusal, *status, reason);
                of("host::refused", hint).with_detail("status", status)
            }
            Self::NotAQueryNode { is_query_host: false, .. } => of(
                "host::wrong_node",
                "keep the process node as --host, and name a query node with --query-host",
            ),
            Self::NotAQueryNode { .. } => {
                of("host::wrong_node", "--query-host must name a node that has the mode `query`")
            }
            Self::NotAProcessNode { .. } => of(
                "host::wrong_node",
                "name the process node with --host, and a query node with --query-host",
            ),
            Self::Unreadable { .. } | Self::Script { .. } | Self::NotDone { .. } => of(
                "host::bad_answer",
                "check that no proxy alters requests or answers; the server's log may say more",
            ),
            Self::InvalidSpec { text, .. } if let Some(spec) = with_seconds(text) => {
                of("trigger::invalid_spec", &format!("write '{spec}'")).with_detail("spec", spec)
            }
            Self::InvalidSpec { .. } => of(
                "trigger::invalid_spec",
                "examples are table:cpu, all_tables, every:90s, 'cron:0 0 6 * * *' and request:notify",
            ),
            Self::NoSuchDatabase { trigger, known } => {
                let command =
                    format!("influxdb3 create database {}", shell_word(&trigger.database));
                let hint = match closest(&trigger.database, known.iter().map(String::as_str)) {
                    Some(likely) => format!("did you mean `{likely}`? If not, run `{command}`"),
                    None => {
                        format!("create it with `{command}`, or deploy with --create-databases")
                    }
                };
                of("deploy::no_such_database", &hint).with_field(&trigger.database)
            }
            Self::PathTaken { trigger, .. } => of(
                "deploy::path_taken",
                "all databases share the request paths: choose another, or delete that trigger; \
                 --prune does, if it is this project's leftover",
            )
            .with_field(&trigger.name),
            Self::PlacementUnknown { trigger, nodes } => {
                let hint = format!(
                    "give it `nodes` in plugins.toml: a list of some of {}, or \"all\" to have each of them run it",
                    list(nodes)
                );
                of("deploy::placement_unknown", &hint).with_field(&trigger.name)
            }
            Self::NoSuchNode { trigger, node, known } => {
                let likely = closest(node, known.iter().map(String::as_str));
                let hint = did_you_mean(likely, &format!("its process nodes are {}", list(known)));
                of("deploy::no_such_node", &hint).with_field(&trigger.name)
            }
            Self::PlacementUnsupported { .. } => of(
                "deploy::placement_unsupported",
                "no trigger was changed; use `nodes = \"all\"`, or take the trigger out of plugins.toml \
                 and make it with `influxdb3 create trigger --node-spec`",
            ),
            Self::Retrying { trigger } => {
                let hint = format!(
                    "first make one run succeed: fix the cause of the error, or deploy a fixed plugin and \
                     leave the trigger as it is. A single-file write trigger gets that code only at a restart \
                     of the server. Or start the server once with neither --plugin-dir nor \
                     INFLUXDB3_PLUGIN_DIR, and run \
                     `influxdb3 delete trigger --force --database {} {}`",
                    shell_word(&trigger.database),
                    shell_word(&trigger.name)
                );
                of("deploy::retrying", &hint).with_field(&trigger.name)
            }
            Self::Stopped { source, aftermath, .. } => aftermath.explain(source.diagnose()),
        }
    }
}

/// Returns what the operator should do about a refused request.
fn hint_for_refusal(refusal: &Refusal, status: u16, reason: &str) -> &'static str {
    match (refusal, status) {
        (Refusal::MissingFile(_), _) => {
            "the server uses another plugin directory: name that with --plugin-dir, or use --upload"
        }
        (Refusal::RestrictedKind, _) => {
            "the server was started with --restrict-plugin-triggers-to: add this kind of trigger there, and restart it"
        }
        (Refusal::UploadsOff, _) => {
            "the server was started with --plugin-dir-only: deploy from its own plugin directory, without --upload"
        }
        (Refusal::TooManyFiles, _) => "restart the server with a higher --query-file-limit",
        (_, 408 | 429 | 502..=504) => {
            "that is most likely a proxy's answer: try again, or raise --retries"
        }
        (_, 300..400) => "the answer is a redirect: give its destination as the host",
        _ if is_web_page(reason) => {
            "the answer is a web page, which InfluxDB never sends: have the proxy pass on all of /api/v3/"
        }
        _ => "check the server's --plugin-dir and its other settings; its log may say more",
    }
}
