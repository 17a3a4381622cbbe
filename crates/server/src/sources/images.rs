//! The sources of OCI images: layouts in a folder, and a live registry.
//!
//! Readers get a copy that has its own lock, so they do not wait for the lock that a refresh holds.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use plugindex_base::Diagnose;
use plugindex_oci_index::{Crawler, Gap, Hosted, Layouts, Repository};
use plugindex_transport::{Address, Client};

use crate::Error;

/// The pause after a scan for changed layouts is this many times as long as the scan, within the bounds below.
const SCAN_PAUSE_FACTOR: u32 = 50;
const MIN_SCAN_PAUSE: Duration = Duration::from_millis(50);
const MAX_SCAN_PAUSE: Duration = Duration::from_secs(10);

/// A value, with the number of times that it has been replaced.
#[derive(Debug)]
pub(crate) struct Versioned<T> {
    pub(crate) generation: u64,
    pub(crate) value: T,
}

/// A shared value that can be replaced while readers keep the old one.
#[derive(Debug)]
struct Latest<T>(Mutex<Arc<Versioned<T>>>);

impl<T> Latest<T> {
    fn new(value: T) -> Self {
        Self(Mutex::new(Arc::new(Versioned { generation: 0, value })))
    }

    fn get(&self) -> Arc<Versioned<T>> {
        self.0.lock().clone()
    }

    /// Replaces the value, and raises the generation.
    fn set(&self, value: T) {
        let mut latest = self.0.lock();
        *latest = Arc::new(Versioned { generation: latest.generation + 1, value });
    }
}

/// The image layouts under a folder, which is scanned for changes from time to time.
#[derive(Debug)]
pub(crate) struct WatchedLayouts {
    layouts: Mutex<Layouts>,
    latest: Latest<BTreeMap<String, Arc<Hosted>>>,
    next_scan: Mutex<Instant>,
}

impl WatchedLayouts {
    pub(super) fn load(folder: &Path, client: &Client) -> Result<Self, Error> {
        let mut layouts = Layouts::new(folder, client);
        layouts.refresh()?;
        Ok(Self {
            latest: Latest::new(layouts.hosted().clone()),
            layouts: Mutex::new(layouts),
            next_scan: Mutex::new(Instant::now()),
        })
    }

    /// Returns the repositories by name, as of the last scan.
    pub(crate) fn current(&self) -> Arc<Versioned<BTreeMap<String, Arc<Hosted>>>> {
        self.latest.get()
    }

    /// Returns the layouts and images that could not be read.
    pub(super) fn gaps(&self) -> Vec<Gap> {
        self.layouts.lock().gaps().to_vec()
    }

    /// Whether it is time for the next scan.
    pub(super) fn is_due(&self) -> bool {
        *self.next_scan.lock() <= Instant::now()
    }

    /// Scans for changed layouts if a scan is due, and schedules the next. A failure is only a warning.
    pub(super) fn refresh(&self, client: &Client) {
        let mut layouts = self.layouts.lock();
        if !self.is_due() {
            return;
        }
        let start = Instant::now();
        match layouts.refresh() {
            Ok(true) => self.latest.set(layouts.hosted().clone()),
            Ok(false) => {}
            Err(error) => client.warn(&error.diagnose()),
        }
        let pause = (start.elapsed() * SCAN_PAUSE_FACTOR).clamp(MIN_SCAN_PAUSE, MAX_SCAN_PAUSE);
        *self.next_scan.lock() = Instant::now() + pause;
    }
}

/// A live OCI registry, with the images that its last crawl found.
#[derive(Debug)]
pub(crate) struct CrawledRegistry {
    pub(crate) registry: Address,
    crawler: Mutex<Crawler>,
    latest: Latest<BTreeMap<String, Repository>>,
}

impl CrawledRegistry {
    /// Crawls the registry for the first time.
    pub(super) fn load(mut crawler: Crawler) -> Result<Self, Error> {
        crawler.refresh()?;
        Ok(Self {
            registry: crawler.registry().clone(),
            latest: Latest::new(crawler.repositories().clone()),
            crawler: Mutex::new(crawler),
        })
    }

    /// Returns the repositories by name, as of the last crawl that succeeded.
    pub(crate) fn current(&self) -> Arc<Versioned<BTreeMap<String, Repository>>> {
        self.latest.get()
    }

    /// Returns the repositories and images that the last crawl could not read.
    pub(super) fn gaps(&self) -> Vec<Gap> {
        self.crawler.lock().gaps().to_vec()
    }

    /// Crawls the registry again. If that fails, warns and keeps the earlier images.
    pub(super) fn refresh(&self, client: &Client) {
        let mut crawler = self.crawler.lock();
        match crawler.refresh() {
            Ok(()) if *crawler.repositories() != self.current().value => {
                self.latest.set(crawler.repositories().clone())
            }
            Ok(()) => {}
            Err(error) => client
                .warn(&error.diagnose().with_hint("the images of the last crawl are still served")),
        }
    }
}
