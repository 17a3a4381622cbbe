//! The working folders that a run keeps in `.plugindex`, from which the next run can tell how far it got.
//!
//! New plugin folders and their receipts are built in `staging`, which can be thrown away at any time. Renaming it to
//! `swapping` commits the run. From then on, each plugin has these entries there:
//!
//! | Entry | Content |
//! |---|---|
//! | `NAME.json` | Its next receipt. It is moved out last, when nothing else here is needed any more. |
//! | `NAME/` | Its next folder. After an exchange, its old one. |
//! | `NAME.merge` | The files to write and delete, if it is being changed file by file. |
//! | `NAME.old/` | The retired files: those that were taken out of its live folder. |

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

/// The folder of the staged config files, relative to the plugin directory. Each is under its own path.
pub(crate) const NEW_COPIES: &str = ".plugindex/copies/new";
/// The same for the files that those have replaced.
pub(crate) const OLD_COPIES: &str = ".plugindex/copies/old";

/// The paths of a plugin directory's working folders, and what their content says about an interrupted run.
pub(crate) struct Journal<'a> {
    pub(crate) plugin_dir: &'a Path,
    pub(crate) limits: &'a Limits,
    pub(crate) staging: PathBuf,
    pub(crate) swapping: PathBuf,
    /// The old files of the plugins that a deploy is changing, in case it has to put them back.
    pub(crate) previous: PathBuf,
    /// The parent of [`NEW_COPIES`] and [`OLD_COPIES`].
    pub(crate) copies: PathBuf,
}

/// The paths that one plugin's change uses once `staging` has become `swapping`.
pub(crate) struct Places {
    /// The plugin's folder in the plugin directory, which the database reads.
    pub(crate) live: PathBuf,
    pub(crate) next: PathBuf,
    pub(crate) retired: PathBuf,
    pub(crate) merge: PathBuf,
    pub(crate) pending_receipt: PathBuf,
    pub(crate) receipt: PathBuf,
}

/// The files to write and then to delete, in order, when a live folder is changed file by file.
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
            copies: folder.join("copies"),
        }
    }

    /// Returns the paths that a change of this plugin uses.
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

    /// Whether a run has left its working folders behind: it was killed, or is still under way.
    pub(crate) fn is_interrupted(&self) -> bool {
        self.staging.exists() || self.swapping.exists() || self.copies.exists()
    }

    /// Returns the plugins that an interrupted run had staged or was swapping.
    pub(crate) fn unfinished(&self) -> BTreeSet<PluginName> {
        let mut names = BTreeSet::new();
        for folder in [&self.staging, &self.swapping] {
            let Ok(entries) = std::fs::read_dir(folder) else { continue };
            names.extend(entries.flatten().filter_map(|entry| {
                entry.file_name().to_str()?.strip_suffix(".json")?.parse::<PluginName>().ok()
            }));
        }
        names
    }

    /// Returns the receipts of what is installed, counting uploads and the changes that recovery will finish.
    pub(crate) fn receipts(&self) -> Result<Receipts, Error> {
        let mut installed = receipts::read_all(&receipts::folder(self.plugin_dir), self.limits)?;
        for (name, pending) in self.pending()? {
            if self.has_gone_live(&pending, installed.get(&name))? {
                installed.insert(name, pending);
            }
        }
        Uploads::read(self.plugin_dir)?.add_to(&mut installed, self.plugin_dir);
        Ok(installed)
    }

    /// Returns the receipts in `swapping`, whose changes are not finished.
    pub(crate) fn pending(&self) -> Result<Receipts, Error> {
        receipts::read_all(&self.swapping, self.limits)
    }

    /// Whether a pending change has touched the live folder, so that it must be finished and cannot be dropped.
    ///
    /// `installed` is the plugin's receipt from before the change.
    pub(crate) fn has_gone_live(
        &self,
        pending: &Receipt,
        installed: Option<&Receipt>,
    ) -> Result<bool, Error> {
        let places = self.places(&pending.name);
        if places.merge.exists() {
            return Ok(true);
        }
        Ok(match pending.files.get(MANIFEST) {
            // Folders are exchanged only if their manifests differ, so the manifest shows which is where.
            Some(manifest) => !has_content(&places.next.join(MANIFEST), manifest)?,
            None => {
                let has_old_files = installed.is_some_and(|receipt| {
                    receipt.files.keys().any(|file| file.under(&places.live).is_file())
                });
                places.retired.exists() || !has_old_files
            }
        })
    }
}
