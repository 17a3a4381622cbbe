//! The files that `deploy --upload` has put in this directory from elsewhere. They are no edits.

use std::collections::BTreeMap;
use std::path::Path;

use plugindex_artifact::{FilePath, FileRecord, hash_reader};
use plugindex_index_format::{ArchiveHash, PluginName};
use plugindex_manifest::FILE_NAME as MANIFEST;
use serde::{Deserialize, Serialize};

use super::decide::is_code;
use super::receipts::{Receipt, Receipts};
use crate::{Error, stored};

pub(crate) const UPLOADED: &str = ".plugindex/uploaded.json";

/// What `uploaded.json` holds: each file as it was sent. That tells an edit on the server from an older release.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Uploads {
    #[serde(default)]
    pub(crate) files: BTreeMap<String, ArchiveHash>,
}

impl Uploads {
    /// A damaged record only means that more copies are kept.
    pub(crate) fn parse(text: &str) -> Result<Self, Error> {
        stored::parse_json_or_default(Path::new(UPLOADED), text)
    }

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
            let installed = known.and_then(|it| it.files.get(&file)).map(|record| record.hash);
            // Any other file may be the user's own, which a sync must leave.
            let is_a_releases =
                installed.is_some() || is_code(Path::new(path)) || file.as_str() == MANIFEST;
            if installed == Some(sent)
                || !is_a_releases
                || known.is_some_and(Receipt::is_of_a_source)
            {
                continue;
            }
            let live = Some(file.under(&plugin_dir.join(name.as_str()))).filter(|it| it.is_file());
            let found = live.and_then(|live| std::fs::File::open(live).and_then(hash_reader).ok());
            let Some((hash, size)) = found.filter(|(hash, _)| *hash == sent) else { continue };
            let receipt = receipts.entry(name.to_string()).or_insert_with(|| Receipt::empty(&name));
            receipt.files.insert(file, FileRecord::new(hash, size));
            if let Some(release) = &mut receipt.release {
                // It is no longer any release that a lock has.
                release.hash = hash;
            }
        }
    }
}
