//! `seen.json`: the newest signatures seen from each registry, by which a rollback to an older index is refused.
//!
//! It is kept in the plugin directory, because the cache may be thrown away. A project that was given no
//! plugin directory has only its work folder in the cache.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use plugindex_index_format::{IndexUrl, Timestamp};
use plugindex_internal::files;
use plugindex_registry::Seen;
use plugindex_signing::PublicKey;
use serde::{Deserialize, Serialize};

use crate::project::ConfiguredRegistry;
use crate::{Context, Error, stored};

const VERSION: u32 = 2;
/// The key for a registry that was read from its own URL, and not from a mirror.
const ORIGIN: &str = "";
/// How long to wait for the file's lock, which is only ever held for one small write.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct SeenFile {
    version: u32,
    /// By registry, and then by the mirror that it was read from, or by [`ORIGIN`].
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    registries: BTreeMap<IndexUrl, BTreeMap<String, Seen>>,
    /// The data of format version 1: each key's highest sequence number, without where the index was read.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    sequences: BTreeMap<IndexUrl, BTreeMap<PublicKey, u64>>,
}

impl SeenFile {
    /// Reads `seen.json`, which counts as empty if it does not exist.
    pub(crate) fn load(context: &Context) -> Result<Self, Error> {
        let stored =
            stored::read_json_up_to(&path(&context.plugin_dir), VERSION, context.limits())?;
        Ok(stored.unwrap_or_default())
    }

    /// Returns all that was seen of a registry, under its current URL or a former one.
    ///
    /// A mirror may sign with its own key and sequence numbers. So of what was read from another mirror or origin than
    /// the current one, only the pinned keys' signatures count.
    pub(crate) fn for_registry(&self, registry: &ConfiguredRegistry, now: Timestamp) -> Seen {
        let pinned = &registry.settings.keys;
        let mut seen = Seen::default();
        for url in registry.other_urls.iter().chain([&registry.index_url]) {
            for (place, there) in self.registries.get(url).into_iter().flatten() {
                if place == place_of(registry) {
                    seen.merge(there);
                } else {
                    seen.merge(&there.only_of(pinned));
                }
            }
            // Version 1 data counts for the pinned keys. If it has none of those, it counts only until there
            // is newer data.
            let mut old = self.sequences.get(url).cloned().unwrap_or_default();
            if pinned.iter().any(|key| old.contains_key(key)) {
                old.retain(|key, _| pinned.contains(key));
            } else if self.registries.contains_key(url) {
                continue;
            }
            seen.merge(&Seen::of_keys(old, now));
        }
        seen
    }

    /// Merges `seen` into `seen.json`, if the registry has pinned keys and there is anything new.
    ///
    /// Read-only commands call this too, so it takes a lock of its own and does not wait for a run.
    pub(crate) fn add(
        context: &Context,
        registry: &ConfiguredRegistry,
        seen: &Seen,
    ) -> Result<(), Error> {
        let is_known = |file: &Self| {
            file.registries.contains_key(&registry.index_url)
                || file.sequences.contains_key(&registry.index_url)
        };
        let is_news =
            |file: &Self| !is_known(file) || file.for_registry(registry, context.now).merge(seen);
        if registry.settings.keys.is_empty() || !is_news(&Self::load(context)?) {
            return Ok(());
        }
        let path = path(&context.plugin_dir);
        files::create_folder_for(&path)?;
        let client = context.client.reconfigured(|config| config.max_wait = Some(LONGEST_WAIT));
        let _turn =
            client.with_observer(|_| {}).take_turn(&context.plugin_dir.join(stored::FOLDER))?;
        let mut file = Self::load(context)?;
        if !file.add_as_version_1(registry, seen) {
            file.version = VERSION;
            let places = file.registries.entry(registry.index_url.clone()).or_default();
            places.entry(place_of(registry).to_owned()).or_default().merge(seen);
        }
        Ok(files::write(&path, &serde_json::to_vec(&file).map_err(std::io::Error::from)?)?)
    }

    /// Updates a file of version 1 in its own format, so that an older plugindex can still read it.
    ///
    /// Returns `false`, and changes nothing, unless the file is of version 1 and already has every key in `seen`.
    fn add_as_version_1(&mut self, registry: &ConfiguredRegistry, seen: &Seen) -> bool {
        let Some(known) = self.sequences.get_mut(&registry.index_url) else { return false };
        if self.version != 1 || !seen.sequences().keys().all(|key| known.contains_key(key)) {
            return false;
        }
        for (key, sequence) in known {
            *sequence = seen.sequences().get(key).copied().unwrap_or(0).max(*sequence);
        }
        true
    }
}

/// Returns the key for where a registry is read from: its mirror, or [`ORIGIN`].
fn place_of(registry: &ConfiguredRegistry) -> &str {
    registry.settings.mirror.as_deref().unwrap_or(ORIGIN)
}

/// Returns the path of `seen.json`.
fn path(plugin_dir: &Path) -> PathBuf {
    plugin_dir.join(stored::FOLDER).join("seen.json")
}
