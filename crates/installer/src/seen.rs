//! The newest signatures seen from each registry. They are not in the cache, which may be thrown away.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use plugindex_index_format::IndexUrl;
use plugindex_internal::files;
use plugindex_registry::Seen;
use plugindex_signing::PublicKey;
use serde::{Deserialize, Serialize};

use crate::config::Configured;
use crate::{Error, Installer, stored};

const VERSION: u32 = 2;
/// Whoever has the turn holds it only for one small write.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct SeenFile {
    version: u32,
    #[serde(default)]
    registries: BTreeMap<IndexUrl, Seen>,
    /// All that version 1 had.
    #[serde(default, skip_serializing)]
    sequences: BTreeMap<IndexUrl, BTreeMap<PublicKey, u64>>,
}

impl SeenFile {
    pub(crate) fn load(installer: &Installer) -> Result<Self, Error> {
        let stored = stored::read_json_up_to(
            &path(&installer.plugin_dir),
            VERSION,
            installer.client.limits(),
        )?;
        let mut file = Self { version: VERSION, ..stored.unwrap_or_default() };
        for (index_url, sequences) in std::mem::take(&mut file.sequences) {
            file.registries.insert(index_url, Seen::of_keys(sequences, installer.now));
        }
        Ok(file)
    }

    /// What was seen of a registry, wherever it was at the time.
    pub(crate) fn of(&self, registry: &Configured) -> Seen {
        let urls = registry.former_urls.iter().chain([&registry.index_url]);
        let mut seen = Seen::default();
        urls.filter_map(|url| self.registries.get(url)).for_each(|it| _ = seen.merge(it));
        seen
    }

    /// Writes down what is news. Readers do so too, so this has a turn of its own and waits for no run.
    pub(crate) fn add(
        installer: &Installer,
        index_url: &IndexUrl,
        seen: &Seen,
    ) -> Result<(), Error> {
        let with_news = || {
            let mut file = Self::load(installer)?;
            let is_news = file.registries.entry(index_url.clone()).or_default().merge(seen);
            Ok::<_, Error>(is_news.then_some(file))
        };
        if *seen == Seen::default() || with_news()?.is_none() {
            return Ok(());
        }
        let path = path(&installer.plugin_dir);
        files::create_folder_for(&path)?;
        let client = installer.client.reconfigured(|config| config.max_wait = Some(LONGEST_WAIT));
        let _turn =
            client.with_observer(|_| {}).take_turn(&installer.plugin_dir.join(stored::FOLDER))?;
        let Some(file) = with_news()? else { return Ok(()) };
        Ok(files::write(&path, &serde_json::to_vec(&file).map_err(std::io::Error::from)?)?)
    }
}

fn path(plugin_dir: &Path) -> PathBuf {
    plugin_dir.join(stored::FOLDER).join("seen.json")
}
