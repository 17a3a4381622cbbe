//! The plugin registry in a folder, reloaded when its index changes.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use parking_lot::Mutex;
use plugindex_base::Diagnose;
use plugindex_index_format::{ArchiveHash, Entry, Index, Timestamp};
use plugindex_oci_index::{Gap, Hosted, Layer};
use plugindex_registry::{INDEX_FILE, Registry, Source};
use plugindex_transport::{Address, Client};

use super::plugin_images;
use crate::Error;
use crate::response::{IndexBody, PreparedBody};

/// The metadata by which a change to a file is noticed without reading it.
#[derive(Debug, PartialEq, Eq)]
struct Stamp {
    modified: Option<SystemTime>,
    size: u64,
    /// On Unix, the inode and its change time in seconds and nanoseconds.
    identity: (u64, i64, i64),
}

impl Stamp {
    /// Reads a file's stamp. Returns `None` if the file is missing or its metadata cannot be read.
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

/// One valid state of the index, with the response bodies that are built from it on first use.
#[derive(Debug)]
pub(crate) struct Snapshot {
    pub(crate) registry: Registry,
    /// The number of successful reloads before this state.
    pub(crate) generation: u64,
    pub(crate) body: OnceLock<IndexBody>,
    pub(crate) search_data: OnceLock<PreparedBody>,
}

impl Snapshot {
    /// Reads the index at `index_path`.
    fn load(
        index_path: &Path,
        generation: u64,
        client: &Client,
        now: Timestamp,
    ) -> Result<Arc<Self>, Error> {
        // As a mirror, the registry takes its archives from beside the index, whatever `artifacts_url` says.
        let registry =
            Registry::open(Source::mirror(Address::from_path(index_path)?), client, now)?;
        Ok(Arc::new(Self {
            registry,
            generation,
            body: OnceLock::new(),
            search_data: OnceLock::new(),
        }))
    }

    pub(crate) fn index(&self) -> &Index {
        self.registry.index()
    }

    /// Finds the entry whose archive has exactly this file name.
    ///
    /// Both a name and a version may hold dashes, so each dash is tried as the separator.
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

/// The result of the last attempt to load the index.
#[derive(Debug)]
struct Loaded {
    /// The stamp of the file that was tried, valid or not.
    stamp: Option<Stamp>,
    /// The last valid state.
    snapshot: Arc<Snapshot>,
}

/// A plugin registry in a folder, which is reloaded when its index changes.
#[derive(Debug)]
pub(crate) struct WatchedRegistry {
    pub(crate) folder: PathBuf,
    index_path: PathBuf,
    client: Client,
    now: Timestamp,
    loaded: Mutex<Loaded>,
    reloading: Mutex<()>,
    /// Each archive as an image layer, cached to save decompressing it again. Archives never change.
    layers: Mutex<HashMap<ArchiveHash, Layer>>,
    /// The archives that could not be read when they were last tried.
    gaps: Mutex<HashMap<ArchiveHash, Gap>>,
}

impl WatchedRegistry {
    pub(super) fn load(folder: &Path, client: &Client, now: Timestamp) -> Result<Self, Error> {
        let index_path = folder.join(INDEX_FILE);
        let stamp = Stamp::of(&index_path);
        let snapshot = Snapshot::load(&index_path, 0, client, now)?;
        Ok(Self {
            folder: folder.to_owned(),
            index_path,
            client: client.clone(),
            now,
            loaded: Mutex::new(Loaded { stamp, snapshot }),
            reloading: Mutex::default(),
            layers: Mutex::default(),
            gaps: Mutex::default(),
        })
    }

    /// Returns the last valid state of the index, without looking at the disk.
    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.loaded.lock().snapshot.clone()
    }

    /// Whether the index file has changed since the last attempt to load it.
    pub(super) fn is_stale(&self) -> bool {
        let stamp = Stamp::of(&self.index_path);
        self.loaded.lock().stamp != stamp
    }

    /// Reloads the index if its file has changed. If that fails, warns and keeps the last valid state.
    pub(super) fn refresh(&self) {
        let _lock = self.reloading.lock();
        if !self.is_stale() {
            return;
        }
        // The stamp is taken first, so that a change during the read is noticed next time.
        let stamp = Stamp::of(&self.index_path);
        let current = self.snapshot();
        let generation = current.generation + 1;
        let snapshot = match Snapshot::load(&self.index_path, generation, &self.client, self.now) {
            Ok(reloaded) => reloaded,
            Err(error) => {
                let hint = "the last valid index is served until this is fixed";
                self.client.warn(&error.diagnose().with_hint(hint));
                current
            }
        };
        *self.loaded.lock() = Loaded { stamp, snapshot };
    }

    /// Returns the OCI repository name of each plugin.
    pub(super) fn repository_names(&self) -> Vec<String> {
        self.snapshot()
            .index()
            .plugins()
            .map(|(name, _)| plugin_images::repository_name(name))
            .collect()
    }

    /// Builds the OCI repository of a plugin's versions. Returns `None` if no plugin has that repository name.
    ///
    /// A version whose archive is missing or damaged is left out.
    pub(super) fn images(&self, repository: &str) -> Option<Arc<Hosted>> {
        let snapshot = self.snapshot();
        let name = plugin_images::plugin_name(repository)?;
        let versions = snapshot.index().versions(&name);
        // The index also finds other spellings of a name, but a repository has only one.
        if plugin_images::repository_name(versions.first()?.name()) != repository {
            return None;
        }
        let layer_of = |entry: &Entry| self.layer(&snapshot, entry);
        Some(Arc::new(plugin_images::build_repository(repository, versions, layer_of)))
    }

    /// Returns a version's archive as a layer, and caches it. On failure, warns, notes a gap and returns `None`.
    fn layer(&self, snapshot: &Snapshot, entry: &Entry) -> Option<Layer> {
        if let Some(cached) = self.layers.lock().get(&entry.hash()) {
            return Some(cached.clone());
        }
        let path = self.folder.join(entry.metadata().archive_name());
        match plugin_images::read_layer(&snapshot.registry, entry, path, self.client.limits()) {
            Ok(layer) => {
                self.gaps.lock().remove(&entry.hash());
                Some(self.layers.lock().entry(entry.hash()).or_insert(layer).clone())
            }
            Err(error) => {
                self.client.warn(&error.diagnose().with_code("oci::image_skipped"));
                let repository = plugin_images::repository_name(entry.name());
                let gap = Gap::new(&repository, Some(&plugin_images::tag(entry)), &error);
                self.gaps.lock().insert(entry.hash(), gap);
                None
            }
        }
    }

    /// Returns the versions whose archive could not be read when it was last tried.
    pub(super) fn gaps(&self) -> Vec<Gap> {
        self.gaps.lock().values().cloned().collect()
    }
}
