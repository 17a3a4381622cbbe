//! Withdraws a version from new installs, or offers it again.

use plugindex_index_format::{Entry, EntryNotFound, Index, PluginName, Version, YankOutcome};

use super::Publisher;
use super::change::Change;
use crate::Error;

/// What a yank or an unyank did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Yanked {
    /// The entry as it now is.
    pub entry: Entry,
    /// Whether it changed, and how.
    pub outcome: YankOutcome,
}

impl Publisher {
    /// Marks a version as unavailable for new installs.
    pub fn yank(&self, name: &PluginName, version: &Version) -> Result<Yanked, Error> {
        self.set_yanked(name, version, Index::yank)
    }

    /// Makes a yanked version available again.
    pub fn unyank(&self, name: &PluginName, version: &Version) -> Result<Yanked, Error> {
        self.set_yanked(name, version, Index::unyank)
    }

    /// Runs `apply`, which is [`Index::yank`] or [`Index::unyank`], as a transaction.
    fn set_yanked(
        &self,
        name: &PluginName,
        version: &Version,
        apply: fn(&mut Index, &PluginName, &Version) -> Result<YankOutcome, EntryNotFound>,
    ) -> Result<Yanked, Error> {
        self.require_registry()?;
        self.transact(|current, _| {
            let mut index = current.ok_or_else(|| self.no_registry())?;
            let outcome = apply(&mut index, name, version)?;
            let entry = index.get(name, version).cloned().ok_or_else(|| self.no_registry())?;
            Ok((Change::new(index, outcome.is_change()), Yanked { entry, outcome }))
        })
    }
}
