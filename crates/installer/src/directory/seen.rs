//! The newest signatures seen from each registry. They are not in the cache, which may be thrown away.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use plugindex_index_format::{IndexUrl, Timestamp};
use plugindex_internal::files;
use plugindex_registry::Seen;
use plugindex_signing::PublicKey;
use serde::{Deserialize, Serialize};

use crate::project::Configured;
use crate::{Context, Error, stored};

const VERSION: u32 = 2;
const ORIGIN: &str = "";
/// Whoever has the turn holds it only for one small write.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct SeenFile {
    version: u32,
    /// By registry, and then by the mirror that it was read from, or by [`ORIGIN`].
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    registries: BTreeMap<IndexUrl, BTreeMap<String, Seen>>,
    /// All that version 1 had: the best signature's key alone, and not where it was read.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    sequences: BTreeMap<IndexUrl, BTreeMap<PublicKey, u64>>,
}

impl SeenFile {
    pub(crate) fn load(context: &Context) -> Result<Self, Error> {
        let stored =
            stored::read_json_up_to(&path(&context.plugin_dir), VERSION, context.limits())?;
        Ok(stored.unwrap_or_default())
    }

    /// What was seen of a registry, wherever it was at the time.
    ///
    /// A mirror may sign with a key and numbers of its own, so from another place only the pinned keys' count.
    pub(crate) fn of(&self, registry: &Configured, now: Timestamp) -> Seen {
        let (pinned, mut seen) = (&registry.settings.keys, Seen::default());
        for url in registry.other_urls.iter().chain([&registry.index_url]) {
            for (place, there) in self.registries.get(url).into_iter().flatten() {
                seen.merge(&if place == place_of(registry) {
                    there.clone()
                } else {
                    there.only_of(pinned)
                });
            }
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

    /// Writes down what is news. Readers do so too, so this has a turn of its own and waits for no run.
    pub(crate) fn add(context: &Context, registry: &Configured, seen: &Seen) -> Result<(), Error> {
        let is_known = |file: &Self| {
            file.registries.contains_key(&registry.index_url)
                || file.sequences.contains_key(&registry.index_url)
        };
        let is_news = |file: &Self| !is_known(file) || file.of(registry, context.now).merge(seen);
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

    /// Leaves a file of version 1 open to an older program, if the news is only a later number from a key in it.
    fn add_as_version_1(&mut self, registry: &Configured, seen: &Seen) -> bool {
        let known = self.sequences.get_mut(&registry.index_url).filter(|_| self.version == 1);
        let Some(known) =
            known.filter(|it| seen.sequences().keys().all(|key| it.contains_key(key)))
        else {
            return false;
        };
        for (key, sequence) in known {
            *sequence = seen.sequences().get(key).copied().unwrap_or(0).max(*sequence);
        }
        true
    }
}

fn place_of(registry: &Configured) -> &str {
    registry.settings.mirror.as_deref().unwrap_or(ORIGIN)
}

fn path(plugin_dir: &Path) -> PathBuf {
    plugin_dir.join(stored::FOLDER).join("seen.json")
}
