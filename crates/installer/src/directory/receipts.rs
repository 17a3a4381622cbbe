//! Receipts record what we installed in each plugin's folder, so that the user's changes can be told from it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use plugindex_artifact::{FilePath, Listing};
use plugindex_base::Limits;
use plugindex_index_format::{ArchiveHash, PluginName, Version};
use serde::{Deserialize, Serialize};

use crate::{Error, stored};

/// Receipts by the name of their folder, which is the plugin's name as its registry spells it.
pub(crate) type Receipts = BTreeMap<String, Receipt>;

/// The record of one plugin's folder, stored in `.plugindex/installed/NAME.json`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Receipt {
    pub(crate) name: PluginName,
    /// `None` after a removal that left the user's files behind. The folder is still ours to install into.
    pub(crate) release: Option<InstalledRelease>,
    /// The files that the release ships.
    pub(crate) files: Listing,
    /// The shipped files that were not written, because the user's edit was kept.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) kept: BTreeSet<FilePath>,
    /// The files of earlier releases that were left in place, because a trigger needed them.
    #[serde(default, skip_serializing_if = "Listing::is_empty")]
    pub(crate) spared: Listing,
    /// The lock that had this plugin was lost, so its absence from a later lock is not a request to remove it.
    #[serde(default, rename = "stray", skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_stray: bool,
    /// The receipt file's modification time, which is set together with that of the installed files.
    #[serde(skip)]
    pub(crate) touched_at: Option<SystemTime>,
}

/// What identifies an installed release.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct InstalledRelease {
    pub(crate) version: Version,
    pub(crate) hash: ArchiveHash,
    pub(crate) entry_point: FilePath,
}

impl Receipt {
    /// Returns the receipt of a folder that has no release in it.
    pub(crate) fn empty(name: &PluginName) -> Self {
        Self {
            name: name.clone(),
            release: None,
            files: Listing::new(),
            kept: BTreeSet::new(),
            spared: Listing::new(),
            is_stray: false,
            touched_at: None,
        }
    }

    /// Returns every file that we have put in the folder: the release's, and those that were spared.
    pub(crate) fn placed(&self) -> Listing {
        let mut files = self.spared.clone();
        files.extend(self.files.clone());
        files
    }

    /// Whether the folder is a path plugin's source that runs in place, so that none of its files is ours.
    pub(crate) fn is_in_place_source(&self) -> bool {
        self.release.is_some() && self.files.is_empty()
    }
}

impl InstalledRelease {
    /// Whether it is a multi-file plugin, whose entry point is `__init__.py`.
    pub(crate) fn is_package(&self) -> bool {
        self.entry_point.is_package_entry_point()
    }

    /// Returns the value for a trigger's `--path`: `NAME` for a multi-file plugin, and otherwise `NAME/FILE.py`.
    pub(crate) fn trigger_path(&self, name: &PluginName) -> String {
        if self.is_package() { name.to_string() } else { format!("{name}/{}", self.entry_point) }
    }
}

/// Returns the folder that holds a plugin directory's receipts.
pub(crate) fn folder(plugin_dir: &Path) -> PathBuf {
    plugin_dir.join(stored::FOLDER).join("installed")
}

/// Returns the file name of a plugin's receipt.
pub(crate) fn file_name(name: &PluginName) -> String {
    format!("{name}.json")
}

/// Reads all the receipts in a folder. A missing folder has none.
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
