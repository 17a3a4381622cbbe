//! The commands that start a plugin, for people to copy.

use std::fmt;

use plugindex_index_format::Trigger;
use plugindex_internal::text::shell_word;
use serde::Serialize;

use super::look::Usage;
use crate::arguments::{flag_for, pair};

/// The `influxdb3 create trigger` command for one of a plugin's triggers. It displays as that command.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TriggerCommand {
    /// The function.
    pub trigger: Trigger,
    /// The value for `--path`: the file of a single-file plugin, or the directory of a multi-file one.
    pub path: String,
    /// The whole command, with `DB` for the database, and the spec and arguments of an example.
    /// A value in capitals is the user's to fill in.
    pub command: String,
    /// The `plugindex trigger add` command that declares the same trigger in `plugins.toml`.
    pub declare: String,
}

impl TriggerCommand {
    pub(crate) fn all(usage: &Usage) -> Vec<Self> {
        usage.kinds.iter().map(|&kind| Self::new(usage, kind)).collect()
    }

    fn new(usage: &Usage, trigger: Trigger) -> Self {
        let (plugin, path, spec) = (&usage.name, usage.path(), usage.example_spec(trigger));
        let suffix =
            if usage.kinds.len() > 1 { trigger.as_str().trim_start_matches("process") } else { "" };
        let (spec, arguments) = (shell_word(&spec), usage.example_arguments(trigger));

        let mut command = format!(
            "influxdb3 create trigger --database DB --path {} --trigger-spec {spec}",
            shell_word(&path)
        );
        // That command splits its arguments at every comma.
        let pairs =
            arguments.iter().map(|(name, it)| pair(name, if it.contains(',') { "" } else { it }));
        let pairs = Vec::from_iter(pairs);
        if !pairs.is_empty() {
            command += &format!(" --trigger-arguments {}", shell_word(&pairs.join(",")));
        }
        command += &format!(" {plugin}{suffix}");

        let mut declare = format!("plugindex trigger add {plugin} --database DB --spec {spec}");
        if !suffix.is_empty() {
            declare += &format!(" --name {plugin}{suffix}");
        }
        declare.extend(arguments.iter().map(|(name, it)| format!(" {}", flag_for(name, it))));
        Self { trigger, path, command, declare }
    }
}

impl fmt::Display for TriggerCommand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.command)
    }
}
