use std::time::SystemTime;

use plugindex_base::{Diagnostic, Limits};
use plugindex_index_format::Timestamp;
use plugindex_transport::{Client, Config};
use serde::Serialize;

use crate::arguments::GlobalArguments;
use crate::output::{Outcome, Output, Text};

/// What every command works with.
pub(crate) struct Context<'a> {
    pub(crate) client: Client,
    pub(crate) now: Timestamp,
    pub(crate) output: &'a Output,
    /// Not inside another program, whose signals are its own.
    pub(crate) may_catch_signals: bool,
}

impl<'a> Context<'a> {
    pub(crate) fn new(
        global: &GlobalArguments,
        output: &'a Output,
        may_catch_signals: bool,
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
        Ok(Self { client, now: SystemTime::now().try_into()?, output, may_catch_signals })
    }

    pub(crate) fn limits(&self) -> &Limits {
        self.client.limits()
    }

    pub(crate) fn warn_all<'w>(&self, warnings: impl IntoIterator<Item = &'w Diagnostic>) {
        warnings.into_iter().for_each(|warning| self.client.warn(warning));
    }

    /// A success, as `result` for programs or as what `describe` writes for people.
    pub(crate) fn report(
        &self,
        result: &impl Serialize,
        describe: impl FnOnce(&mut Text),
    ) -> Outcome {
        self.output.report(result, describe)
    }
}
