//! The state that every command is given.

use std::time::SystemTime;

use plugindex_base::{Diagnostic, Limits};
use plugindex_index_format::Timestamp;
use plugindex_transport::{Client, Config};
use serde::Serialize;

use crate::arguments::GlobalArguments;
use crate::output::{Outcome, Output, Text};

/// What every command works with: the network client, the time, and the place to print to.
pub(crate) struct Context<'a> {
    pub(crate) client: Client,
    /// When the command started.
    pub(crate) now: Timestamp,
    pub(crate) output: &'a Output,
    pub(crate) signals: Signals,
    /// Whether the program was started under the name of InfluxData's tool.
    pub(crate) is_upstream_tool: bool,
}

/// Whether a deploy may install handlers for SIGINT and SIGTERM.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Signals {
    /// The process is ours, so it may.
    Catch,
    /// The process may belong to another program, which handles its own signals.
    LeaveAlone,
}

impl<'a> Context<'a> {
    /// Configures a client from the global flags, and sends its progress and warnings to `output`.
    pub(crate) fn new(
        global: &GlobalArguments,
        output: &'a Output,
        signals: Signals,
    ) -> Result<Self, Diagnostic> {
        let mut config = Config::default();
        config.cache_dir = Config::user_cache_dir();
        config.offline = global.offline;
        config.ca_files.clone_from(&global.ca_file);
        config.timeout = global.timeout.unwrap_or(config.timeout);
        config.retries = global.retries.unwrap_or(config.retries);
        config.limits = global.limits();

        let observer = output.clone();
        let client = Client::new(config).with_observer(move |event| observer.observe(&event));
        Ok(Self {
            client,
            now: SystemTime::now().try_into()?,
            output,
            signals,
            is_upstream_tool: false,
        })
    }

    pub(crate) fn limits(&self) -> &Limits {
        self.client.limits()
    }

    pub(crate) fn warn_all<'w>(&self, warnings: impl IntoIterator<Item = &'w Diagnostic>) {
        for warning in warnings {
            self.client.warn(warning);
        }
    }

    /// Renders a command's result without printing it: `result` as JSON, or what `describe` writes for people.
    pub(crate) fn report(
        &self,
        result: &impl Serialize,
        describe: impl FnOnce(&mut Text),
    ) -> Outcome {
        self.output.report(result, describe)
    }
}
