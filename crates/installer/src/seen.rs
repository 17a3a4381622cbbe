//! The newest signature seen from each key of each registry. It is not in the cache, which may be thrown away.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use plugindex_base::Limits;
use plugindex_index_format::IndexUrl;
use plugindex_internal::files;
use plugindex_registry::Attestation;
use plugindex_signing::PublicKey;
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::config::Configured;
use crate::stored::{self, Versioned};

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Seen {
    sequences: BTreeMap<IndexUrl, BTreeMap<PublicKey, u64>>,
}

impl Seen {
    pub(crate) fn load(plugin_dir: &Path, limits: &Limits) -> Result<Self, Error> {
        Ok(stored::read_json(&path(plugin_dir), limits)?.unwrap_or_default())
    }

    /// The lowest sequence to accept from a registry, wherever it was when that was seen.
    pub(crate) fn floor(&self, registry: &Configured) -> u64 {
        let urls = registry.former_urls.iter().chain([&registry.index_url]);
        let seen = urls.filter_map(|url| self.sequences.get(url));
        // Only keys that are still pinned count, so a stolen one cannot leave a number that nothing reaches.
        let pinned =
            seen.flat_map(|seen| registry.settings.keys.iter().filter_map(|key| seen.get(key)));
        pinned.copied().max().unwrap_or(0)
    }

    /// Returns whether that is news.
    pub(crate) fn add(&mut self, index_url: &IndexUrl, attestation: &Attestation) -> bool {
        let seen = self.sequences.entry(index_url.clone()).or_default();
        let sequence = seen.entry(attestation.key).or_default();
        let is_news = attestation.sequence > *sequence;
        *sequence = attestation.sequence.max(*sequence);
        is_news
    }

    pub(crate) fn save(&self, plugin_dir: &Path) -> Result<(), Error> {
        files::create_folder_for(&path(plugin_dir))?;
        Ok(files::write(&path(plugin_dir), &Versioned::json(self)?)?)
    }
}

fn path(plugin_dir: &Path) -> PathBuf {
    plugin_dir.join(stored::FOLDER).join("seen.json")
}
