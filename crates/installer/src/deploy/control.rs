//! What a deploy can do inside the server's process. With the script that is much, and without it nothing.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_index_format::PluginName;
use serde::Serialize;
use serde_json::json;

use super::access::NoScript;
use super::script::Script;
use crate::python::Inventory;
use crate::{Error, TriggerError};

/// A deploy's hold on the server's process.
pub(super) trait Control: Sync {
    /// The script, for the work that is left out without it, or else why it does not run.
    fn script(&self) -> Result<&Script, &str>;

    /// Fails if another deploy has taken the lease, or if that is unknown.
    fn require_lease(&self) -> Result<(), Error>;

    /// Whether the server says that another deploy has taken the lease.
    fn has_lost_lease(&self) -> bool {
        matches!(self.require_lease(), Err(Error::Trigger(TriggerError::LeaseLost)))
    }

    /// Lists the packages of the server's own interpreter, if that can be asked.
    fn inventory(&self) -> Result<Option<Inventory>, Error>;

    /// Blocks new calls to these multi-file plugins, and returns those whose calls have not ended within a second.
    fn block_calls(&self, plugins: &BTreeSet<PluginName>) -> Result<Vec<String>, Error>;

    /// Applies `action` to these plugins' modules, and lets the blocked calls go on.
    fn unblock_calls(
        &self,
        plugins: &BTreeSet<PluginName>,
        action: ModuleAction,
    ) -> Result<(), Error>;
}

/// What is done with a multi-file plugin's modules when its blocked calls go on.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum ModuleAction {
    /// Drops them, so that the next call imports the files on disk.
    Reload,
    /// Drops them only if they may be older than the files on disk.
    #[serde(rename = "renew")]
    ReloadIfStale,
    /// Brings back the modules that this deploy dropped, if it has dropped any.
    Restore,
}

impl Control for Script {
    fn script(&self) -> Result<&Script, &str> {
        Ok(self)
    }

    fn require_lease(&self) -> Result<(), Error> {
        self.renew_lease()
    }

    fn inventory(&self) -> Result<Option<Inventory>, Error> {
        self.packages().map(Some)
    }

    fn block_calls(&self, plugins: &BTreeSet<PluginName>) -> Result<Vec<String>, Error> {
        if plugins.is_empty() {
            return Ok(Vec::new());
        }
        self.run_leased_task("hold", json!({ "packages": plugins }))
    }

    fn unblock_calls(
        &self,
        plugins: &BTreeSet<PluginName>,
        action: ModuleAction,
    ) -> Result<(), Error> {
        if plugins.is_empty() {
            return Ok(());
        }
        let actions: BTreeMap<_, _> = plugins.iter().map(|name| (name.as_str(), action)).collect();
        self.run_leased_task("release", json!({ "packages": actions }))
    }
}

/// Without the script, deploys do not queue, and calls are not blocked.
impl Control for NoScript {
    fn script(&self) -> Result<&Script, &str> {
        Err(self.reason())
    }

    fn require_lease(&self) -> Result<(), Error> {
        Ok(())
    }

    fn inventory(&self) -> Result<Option<Inventory>, Error> {
        Ok(None)
    }

    fn block_calls(&self, _: &BTreeSet<PluginName>) -> Result<Vec<String>, Error> {
        Ok(Vec::new())
    }

    fn unblock_calls(&self, _: &BTreeSet<PluginName>, _: ModuleAction) -> Result<(), Error> {
        Ok(())
    }
}
