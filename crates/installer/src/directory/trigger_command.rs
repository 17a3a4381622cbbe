//! Builds the example commands that create a plugin's triggers, for the user to copy.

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
    /// The kind of trigger.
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
    /// Returns the commands for each kind of trigger that the plugin has.
    pub(crate) fn all(usage: &Usage) -> Vec<Self> {
        usage.kinds.iter().map(|&kind| Self::new(usage, kind)).collect()
    }

    pub(crate) fn new(usage: &Usage, trigger: Trigger) -> Self {
        let plugin = &usage.name;
        let path = usage.path();
        let spec = usage.example_spec(trigger);
        // With several kinds, each trigger needs a name of its own, such as `alarm_request`.
        let suffix =
            if usage.kinds.len() > 1 { trigger.as_str().trim_start_matches("process") } else { "" };
        let spec = shell_word(&spec);
        let arguments = usage.example_arguments(trigger);

        let mut command = format!(
            "influxdb3 create trigger --database DB --path {} --trigger-spec {spec}",
            shell_word(&path)
        );
        // That command splits its arguments at every comma, so a value with a comma gets a placeholder.
        let pairs = arguments
            .iter()
            .map(|(name, value)| pair(name, if value.contains(',') { "" } else { value }));
        let pairs = Vec::from_iter(pairs);
        if !pairs.is_empty() {
            command += &format!(" --trigger-arguments {}", shell_word(&pairs.join(",")));
        }
        command += &format!(" {plugin}{suffix}");

        let mut declare = format!("plugindex trigger add {plugin} --database DB --spec {spec}");
        if !suffix.is_empty() {
            declare += &format!(" --name {plugin}{suffix}");
        }
        declare.extend(arguments.iter().map(|(name, value)| format!(" {}", flag_for(name, value))));
        Self { trigger, path, command, declare }
    }
}

impl fmt::Display for TriggerCommand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.command)
    }
}
