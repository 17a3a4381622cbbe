//! The operations that can be planned and run on a plugin directory.

use std::path::PathBuf;

use plugindex_index_format::PluginName;
use plugindex_transport::Address;

use crate::{Alias, Spec};

/// An operation to [plan](crate::Installer::plan) or run. Each is also a method of [`Installer`](crate::Installer),
/// where it is described in full.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// Add plugins. [`Request::install`] makes one.
    #[non_exhaustive]
    Install {
        /// The plugins.
        specs: Vec<Spec>,
        /// The registry to take them from, if not the configured ones.
        index: Option<Address>,
        /// The folders of path plugins.
        folders: Vec<PathBuf>,
    },
    /// Match `plugins.toml`.
    Sync,
    /// Match `plugins.lock`.
    SyncLocked,
    /// Move these plugins, or with no names all, to their newest versions.
    Update(Vec<PluginName>),
    /// Remove these plugins.
    Remove(Vec<PluginName>),
    /// Follow a registry to another place. [`Request::move_registry`] makes one.
    #[non_exhaustive]
    MoveRegistry {
        /// The registry.
        alias: Alias,
        /// The path or URL of its new index.
        index: String,
    },
}

impl Request {
    /// Creates the request that [`Installer::install`](crate::Installer::install) runs.
    pub fn install(specs: &[Spec], index: Option<&Address>) -> Self {
        Self::install_with_folders(specs, index, [])
    }

    /// Like [`install`](Self::install), and adds the plugins in these folders too, as path plugins.
    ///
    /// Each installed copy follows its source at every sync. A relative path starts at the working directory.
    pub fn install_with_folders(
        specs: &[Spec],
        index: Option<&Address>,
        folders: impl IntoIterator<Item = PathBuf>,
    ) -> Self {
        let folders = folders.into_iter().collect();
        Self::Install { specs: specs.to_vec(), index: index.cloned(), folders }
    }

    /// Creates the request that [`Installer::move_registry`](crate::Installer::move_registry) runs.
    pub fn move_registry(alias: &Alias, index: &str) -> Self {
        Self::MoveRegistry { alias: alias.clone(), index: index.to_owned() }
    }

    /// Whether this is a sync, with or without `--locked`.
    pub(crate) fn is_sync(&self) -> bool {
        matches!(self, Self::Sync | Self::SyncLocked)
    }
}
