//! What a run keeps in `.plugindex`, so that the next one can tell how far it got.
//!
//! New directories and their receipts are built in `staging`, which is worthless until it is renamed
//! to `swapping`. From then on, each plugin has there:
//!
//! | Entry | Content |
//! |---|---|
//! | `NAME.json` | Its next receipt. It leaves last, when nothing else here matters any more. |
//! | `NAME/` | Its next directory. After an exchange, its old one. |
//! | `NAME.merge` | If it is being changed file by file, the list of those. |
//! | `NAME.old/` | What has been taken out of its live directory. |

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use plugindex_artifact::FilePath;
use plugindex_base::Limits;
use plugindex_index_format::PluginName;
use plugindex_manifest::FILE_NAME as MANIFEST;
use serde::{Deserialize, Serialize};

use crate::directory::look::has_content;
use crate::directory::receipts::{self, Receipt, Receipts};
use crate::directory::uploads::Uploads;
use crate::{Error, stored};

pub(crate) struct Journal<'a> {
    pub(crate) plugin_dir: &'a Path,
    pub(crate) limits: &'a Limits,
    pub(crate) staging: PathBuf,
    pub(crate) swapping: PathBuf,
    /// The old files of the plugins that a deploy is changing, in case it has to put them back.
    pub(crate) previous: PathBuf,
}

/// The places of one plugin once the swapping has begun.
pub(crate) struct Places {
    pub(crate) live: PathBuf,
    pub(crate) next: PathBuf,
    pub(crate) retired: PathBuf,
    pub(crate) merge: PathBuf,
    pub(crate) pending_receipt: PathBuf,
    pub(crate) receipt: PathBuf,
}

/// A change of a live directory file by file, in this order.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Merge {
    pub(crate) write: Vec<FilePath>,
    pub(crate) delete: Vec<FilePath>,
}

impl<'a> Journal<'a> {
    pub(crate) fn new(plugin_dir: &'a Path, limits: &'a Limits) -> Self {
        let folder = plugin_dir.join(stored::FOLDER);
        Self {
            plugin_dir,
            limits,
            staging: folder.join("staging"),
            swapping: folder.join("swapping"),
            previous: folder.join("previous"),
        }
    }

    pub(crate) fn places(&self, name: &PluginName) -> Places {
        Places {
            live: self.plugin_dir.join(name.as_str()),
            next: self.swapping.join(name.as_str()),
            retired: self.swapping.join(format!("{name}.old")),
            merge: self.swapping.join(format!("{name}.merge")),
            pending_receipt: self.swapping.join(receipts::file_name(name)),
            receipt: receipts::folder(self.plugin_dir).join(receipts::file_name(name)),
        }
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.staging.exists() || self.swapping.exists()
    }

    /// The plugins that an interrupted run had ready.
    pub(crate) fn unfinished(&self) -> BTreeSet<PluginName> {
        let folders = [&self.staging, &self.swapping].map(std::fs::read_dir);
        let entries = folders.into_iter().flatten().flatten().flatten();
        entries
            .filter_map(|it| it.file_name().to_str()?.strip_suffix(".json")?.parse().ok())
            .collect()
    }

    /// What is in the live directories, or will be once an interrupted run has been finished.
    pub(crate) fn receipts(&self) -> Result<Receipts, Error> {
        let mut filed = receipts::read_all(&receipts::folder(self.plugin_dir), self.limits)?;
        for (name, pending) in self.pending()? {
            if self.has_gone_live(&pending, filed.get(&name))? {
                filed.insert(name, pending);
            }
        }
        Uploads::read(self.plugin_dir)?.add_to(&mut filed, self.plugin_dir);
        Ok(filed)
    }

    pub(crate) fn pending(&self) -> Result<Receipts, Error> {
        receipts::read_all(&self.swapping, self.limits)
    }

    /// Whether a pending change is past the point from which it can only be finished.
    pub(crate) fn has_gone_live(
        &self,
        pending: &Receipt,
        filed: Option<&Receipt>,
    ) -> Result<bool, Error> {
        let places = self.places(&pending.name);
        if places.merge.exists() {
            return Ok(true);
        }
        Ok(match pending.files.get(MANIFEST) {
            // Directories are exchanged only if their manifests differ, so that tells which is where.
            Some(manifest) => !has_content(&places.next.join(MANIFEST), manifest)?,
            None => {
                let mut installed = filed.into_iter().flat_map(|filed| filed.files.keys());
                places.retired.exists() || !installed.any(|file| file.under(&places.live).is_file())
            }
        })
    }
}
