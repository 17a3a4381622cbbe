//! The plugin registry in a folder, reloaded when its index changes.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use parking_lot::Mutex;
use plugindex_base::Diagnose;
use plugindex_index_format::{ArchiveHash, Entry, Index, PluginName, Timestamp};
use plugindex_oci_index::{Gap, Hosted, Layer};
use plugindex_registry::{INDEX_FILE, Registry, Source};
use plugindex_transport::{Address, Client};

use super::plugin_images;
use crate::Error;
use crate::response::{IndexBody, Prepared};

/// What tells one state of a file from the next, without reading it.
#[derive(Debug, PartialEq, Eq)]
struct Stamp {
    modified: Option<SystemTime>,
    size: u64,
    identity: (u64, i64, i64),
}

impl Stamp {
    fn of(path: &Path) -> Option<Self> {
        let metadata = path.metadata().ok()?;
        #[cfg(unix)]
        let identity = {
            use std::os::unix::fs::MetadataExt;
            (metadata.ino(), metadata.ctime(), metadata.ctime_nsec())
        };
        #[cfg(not(unix))]
        let identity = Default::default();
        Some(Self { modified: metadata.modified().ok(), size: metadata.len(), identity })
    }
}

/// One valid state of the index, and what is made from it when first asked for.
#[derive(Debug)]
pub(crate) struct Snapshot {
    pub(crate) registry: Registry,
    pub(crate) generation: u64,
    pub(crate) body: OnceLock<IndexBody>,
    pub(crate) search_data: OnceLock<Prepared>,
}

impl Snapshot {
    pub(crate) fn index(&self) -> &Index {
        self.registry.index()
    }

    /// The entry whose archive has this file name. A name may hold dashes, and so may a version.
    pub(crate) fn entry_of_archive(&self, file_name: &str) -> Option<&Entry> {
        let stem = file_name.strip_suffix(".tar.gz")?;
        let mut splits = stem
            .match_indices('-')
            .map(|(at, _)| (&stem[..at], &stem[at + 1..]))
            .take_while(|(name, _)| !name.contains('.'));
        let entry = splits.find_map(|(name, version)| {
            self.index().get(&name.parse().ok()?, &version.parse().ok()?)
        })?;
        (entry.metadata().archive_name() == file_name).then_some(entry)
    }
}

#[derive(Debug)]
pub(crate) struct Plugins {
    pub(crate) folder: PathBuf,
    index_path: PathBuf,
    client: Client,
    now: Timestamp,
    /// The stamp is of the last file that was tried, valid or not.
    state: Mutex<(Option<Stamp>, Arc<Snapshot>)>,
    reloading: Mutex<()>,
    /// An archive never changes, so this outlives snapshots. It saves decompressing each again.
    layers: Mutex<HashMap<ArchiveHash, Layer>>,
    /// The archives that could not be read when they were last tried.
    gaps: Mutex<HashMap<ArchiveHash, Gap>>,
}

impl Plugins {
    pub(super) fn load(folder: &Path, client: &Client, now: Timestamp) -> Result<Self, Error> {
        let index_path = folder.join(INDEX_FILE);
        let state = Mutex::new((Stamp::of(&index_path), snapshot(&index_path, 0, client, now)?));
        Ok(Self {
            folder: folder.to_owned(),
            index_path,
            client: client.clone(),
            now,
            state,
            reloading: Mutex::default(),
            layers: Mutex::default(),
            gaps: Mutex::default(),
        })
    }

    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.state.lock().1.clone()
    }

    pub(super) fn is_stale(&self) -> bool {
        let stamp = Stamp::of(&self.index_path);
        self.state.lock().0 != stamp
    }

    pub(super) fn refresh(&self) {
        let _one_at_a_time = self.reloading.lock();
        if !self.is_stale() {
            return;
        }
        // Taken first, so that a change during the read is noticed next time.
        let stamp = Stamp::of(&self.index_path);
        let current = self.snapshot();
        let next = snapshot(&self.index_path, current.generation + 1, &self.client, self.now)
            .unwrap_or_else(|error| {
                self.client
                    .warn(&error.diagnose().with_hint("the last good index stays in service"));
                current
            });
        *self.state.lock() = (stamp, next);
    }

    pub(super) fn repository_names(&self) -> Vec<String> {
        self.snapshot()
            .index()
            .plugins()
            .map(|(name, _)| plugin_images::repository_name(name))
            .collect()
    }

    /// A plugin's versions as images. One whose archive is missing or damaged is left out.
    pub(super) fn images(&self, repository: &str) -> Option<Arc<Hosted>> {
        let (snapshot, name): (_, PluginName) =
            (self.snapshot(), plugin_images::plugin_name(repository)?);
        let versions = snapshot.index().versions(&name);
        let is_named = versions
            .first()
            .is_some_and(|entry| plugin_images::repository_name(entry.name()) == repository);
        is_named.then(|| {
            Arc::new(plugin_images::hosted(repository, versions, |entry| {
                self.layer(&snapshot, entry)
            }))
        })
    }

    fn layer(&self, snapshot: &Snapshot, entry: &Entry) -> Option<Layer> {
        if let Some(known) = self.layers.lock().get(&entry.hash()) {
            return Some(known.clone());
        }
        let layer = plugin_images::layer(
            &snapshot.registry,
            entry,
            self.folder.join(entry.metadata().archive_name()),
            self.client.limits(),
        );
        match layer {
            Ok(layer) => {
                self.gaps.lock().remove(&entry.hash());
                Some(self.layers.lock().entry(entry.hash()).or_insert(layer).clone())
            }
            Err(error) => {
                self.client.warn(&error.diagnose().with_code("oci::image_skipped"));
                let (name, tag) =
                    (plugin_images::repository_name(entry.name()), plugin_images::tag(entry));
                self.gaps.lock().insert(entry.hash(), Gap::new(&name, Some(&tag), &error));
                None
            }
        }
    }

    pub(super) fn gaps(&self) -> Vec<Gap> {
        self.gaps.lock().values().cloned().collect()
    }
}

/// As a mirror, the registry takes its archives from beside the index, whatever `artifacts_url` says.
fn snapshot(
    index_path: &Path,
    generation: u64,
    client: &Client,
    now: Timestamp,
) -> Result<Arc<Snapshot>, Error> {
    let registry = Registry::open(Source::mirror(Address::from_path(index_path)?), client, now)?;
    Ok(Arc::new(Snapshot {
        registry,
        generation,
        body: OnceLock::new(),
        search_data: OnceLock::new(),
    }))
}
