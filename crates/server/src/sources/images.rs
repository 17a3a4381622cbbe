//! Image sources. Each is refreshed behind one lock, and read from a copy behind another.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use plugindex_base::Diagnose;
use plugindex_oci_index::{Crawler, Gap, Hosted, Layouts, Repository};
use plugindex_transport::{Address, Client};

use crate::Error;

/// Looking for changed layouts takes at most one part in this many of the server's time.
const SCAN_SHARE: u32 = 50;

#[derive(Debug)]
pub(crate) struct Versioned<T> {
    pub(crate) generation: u64,
    pub(crate) value: T,
}

#[derive(Debug)]
struct Latest<T>(Mutex<Arc<Versioned<T>>>);

impl<T> Latest<T> {
    fn new(value: T) -> Self {
        Self(Mutex::new(Arc::new(Versioned { generation: 0, value })))
    }

    fn get(&self) -> Arc<Versioned<T>> {
        self.0.lock().clone()
    }

    fn set(&self, value: T) {
        let mut latest = self.0.lock();
        *latest = Arc::new(Versioned { generation: latest.generation + 1, value });
    }
}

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

    pub(crate) fn current(&self) -> Arc<Versioned<BTreeMap<String, Arc<Hosted>>>> {
        self.latest.get()
    }

    pub(super) fn gaps(&self) -> Vec<Gap> {
        self.layouts.lock().gaps().to_vec()
    }

    pub(super) fn is_due(&self) -> bool {
        *self.next_scan.lock() <= Instant::now()
    }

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
        *self.next_scan.lock() = Instant::now()
            + (start.elapsed() * SCAN_SHARE)
                .clamp(Duration::from_millis(50), Duration::from_secs(10));
    }
}

#[derive(Debug)]
pub(crate) struct Crawled {
    pub(crate) registry: Address,
    crawler: Mutex<Crawler>,
    latest: Latest<BTreeMap<String, Repository>>,
}

impl Crawled {
    pub(super) fn load(mut crawler: Crawler) -> Result<Self, Error> {
        crawler.refresh()?;
        Ok(Self {
            registry: crawler.registry().clone(),
            latest: Latest::new(crawler.repositories().clone()),
            crawler: Mutex::new(crawler),
        })
    }

    pub(crate) fn current(&self) -> Arc<Versioned<BTreeMap<String, Repository>>> {
        self.latest.get()
    }

    pub(super) fn gaps(&self) -> Vec<Gap> {
        self.crawler.lock().gaps().to_vec()
    }

    pub(crate) fn refresh(&self, client: &Client) {
        let mut crawler = self.crawler.lock();
        match crawler.refresh() {
            Ok(()) if *crawler.repositories() != self.current().value => {
                self.latest.set(crawler.repositories().clone())
            }
            Ok(()) => {}
            Err(error) => client
                .warn(&error.diagnose().with_hint("the images of the last crawl stay in service")),
        }
    }
}
