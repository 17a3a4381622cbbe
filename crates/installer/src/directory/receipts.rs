//! What we put into each plugin's directory, so that it can be told from what the user did.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use plugindex_artifact::{FilePath, Listing};
use plugindex_base::Limits;
use plugindex_index_format::{ArchiveHash, PluginName, Version};
use serde::{Deserialize, Serialize};

use crate::{Error, stored};

/// Receipts by the name of their directory, which is the plugin's as its registry spells it.
pub(crate) type Receipts = BTreeMap<String, Receipt>;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Receipt {
    pub(crate) name: PluginName,
    /// None after a removal that left the user's files: the directory is still ours to install into.
    pub(crate) release: Option<InstalledRelease>,
    pub(crate) files: Listing,
    /// Those of the files in whose place an edit was kept.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) kept: BTreeSet<FilePath>,
    /// The lockfile that had this plugin was lost, so its absence from a later one is no wish to remove it.
    #[serde(default, rename = "stray", skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_stray: bool,
    /// When the receipt was last touched, which is just after its files were.
    #[serde(skip)]
    pub(crate) touched_at: Option<SystemTime>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct InstalledRelease {
    pub(crate) version: Version,
    pub(crate) hash: ArchiveHash,
    pub(crate) entry_point: FilePath,
}

impl Receipt {
    /// The receipt of a directory that has no release in it.
    pub(crate) fn empty(name: &PluginName) -> Self {
        Self {
            name: name.clone(),
            release: None,
            files: Listing::new(),
            kept: BTreeSet::new(),
            is_stray: false,
            touched_at: None,
        }
    }

    /// Whether the folder is a path plugin's source, which runs from where it is.
    pub(crate) fn is_of_a_source(&self) -> bool {
        self.release.is_some() && self.files.is_empty()
    }
}

impl InstalledRelease {
    pub(crate) fn is_package(&self) -> bool {
        self.entry_point.is_package_entry_point()
    }

    pub(crate) fn trigger_path(&self, name: &PluginName) -> String {
        if self.is_package() { name.to_string() } else { format!("{name}/{}", self.entry_point) }
    }
}

pub(crate) fn folder(plugin_dir: &Path) -> PathBuf {
    plugin_dir.join(stored::FOLDER).join("installed")
}

pub(crate) fn file_name(name: &PluginName) -> String {
    format!("{name}.json")
}

/// The receipts in one folder, which need not exist.
pub(crate) fn read_all(folder: &Path, limits: &Limits) -> Result<Receipts, Error> {
    let entries = match fs_err::read_dir(folder) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(Receipts::new()),
        entries => entries?,
    };
    let mut receipts = Receipts::new();
    for entry in entries {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "json")
            && let Some(receipt) = stored::read_json::<Receipt>(&path, limits)?
        {
            let touched_at = path.metadata().and_then(|metadata| metadata.modified()).ok();
            receipts.insert(receipt.name.to_string(), Receipt { touched_at, ..receipt });
        }
    }
    Ok(receipts)
}
