//! `uploaded.json`: the files that `deploy --upload` sent to this directory, which must not be taken for edits.

use std::collections::BTreeMap;
use std::path::Path;

use plugindex_artifact::{FilePath, FileRecord, hash_reader};
use plugindex_index_format::{ArchiveHash, PluginName};
use plugindex_manifest::FILE_NAME as MANIFEST;
use serde::{Deserialize, Serialize};

use super::decide::{Content, is_code};
use super::mode::Mode;
use super::receipts::{Receipt, Receipts};
use crate::{Error, stored};

/// The record's path, relative to the plugin directory.
pub(crate) const UPLOADED: &str = ".plugindex/uploaded.json";

/// The hash of each uploaded file as it was sent, by path. It tells an edit on the server from an older release.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Uploads {
    #[serde(default)]
    pub(crate) files: BTreeMap<String, ArchiveHash>,
    /// The mode that each file was sent with, if that is not the default.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    modes: BTreeMap<String, Mode>,
}

impl Uploads {
    /// Returns the file that was sent to this path, if any was.
    pub(crate) fn get(&self, path: &str) -> Option<Content> {
        let mode = self.modes.get(path).copied().unwrap_or_default();
        Some(Content { hash: *self.files.get(path)?, mode })
    }

    /// Records what was sent to a path, or with `None` that nothing there is ours.
    pub(crate) fn set(&mut self, path: &str, content: Option<Content>) {
        self.files.remove(path);
        self.modes.remove(path);
        let Some(Content { hash, mode }) = content else { return };
        self.files.insert(path.to_owned(), hash);
        if mode != Mode::default() {
            self.modes.insert(path.to_owned(), mode);
        }
    }

    /// Parses the record. A damaged one counts as empty, which only means that more backups are kept.
    pub(crate) fn parse(text: &str) -> Result<Self, Error> {
        Ok(stored::parse_json(Path::new(UPLOADED), text, stored::FORMAT_VERSION)?
            .unwrap_or_default())
    }

    /// Reads the record, which counts as empty if it is missing or unreadable.
    pub(super) fn read(plugin_dir: &Path) -> Result<Self, Error> {
        Self::parse(&std::fs::read_to_string(plugin_dir.join(UPLOADED)).unwrap_or_default())
    }

    /// Adds to the receipts each uploaded file that is still as it was sent, so that a sync may replace it.
    pub(super) fn add_to(&self, receipts: &mut Receipts, plugin_dir: &Path) {
        for (path, &sent) in &self.files {
            let Some((name, file)) = path.split_once('/') else { continue };
            let (Ok(name), Ok(file)) = (name.parse::<PluginName>(), file.parse::<FilePath>())
            else {
                continue;
            };
            let known = receipts.get(name.as_str());
            let installed =
                known.and_then(|receipt| receipt.files.get(&file)).map(|record| record.hash);
            // Any other file may be the user's own, which a sync must leave.
            let belongs_to_release =
                installed.is_some() || is_code(Path::new(path)) || file.as_str() == MANIFEST;
            if installed == Some(sent)
                || !belongs_to_release
                || known.is_some_and(Receipt::is_in_place_source)
            {
                continue;
            }
            let live = file.under(&plugin_dir.join(name.as_str()));
            if !live.is_file() {
                continue;
            }
            let Ok((hash, size)) = std::fs::File::open(live).and_then(hash_reader) else {
                continue;
            };
            if hash != sent {
                continue;
            }
            let receipt = receipts.entry(name.to_string()).or_insert_with(|| Receipt::empty(&name));
            receipt.files.insert(file, FileRecord::new(hash, size));
            if let Some(release) = &mut receipt.release {
                // The folder no longer holds the locked release, so give it a hash that matches none.
                release.hash = hash;
            }
        }
    }
}
