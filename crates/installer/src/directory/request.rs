use std::path::PathBuf;

use plugindex_index_format::PluginName;
use plugindex_transport::Address;

use crate::{Alias, Spec};

/// What to [plan](crate::Installer::plan). Each is a method of [`Installer`](crate::Installer) too, which says more.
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
        /// Its index now.
        index: String,
    },
}

impl Request {
    /// What [`Installer::install`](crate::Installer::install) does.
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

    /// What [`Installer::move_registry`](crate::Installer::move_registry) does.
    pub fn move_registry(alias: &Alias, index: &str) -> Self {
        Self::MoveRegistry { alias: alias.clone(), index: index.to_owned() }
    }

    pub(crate) fn is_sync(&self) -> bool {
        matches!(self, Self::Sync | Self::SyncLocked)
    }
}
