//! The content that is served, and its reloading.

mod images;
mod plugin_images;
mod plugins;

use std::path::Path;
use std::sync::Arc;

use plugindex_index_format::Timestamp;
use plugindex_internal::parallel;
use plugindex_oci_index::{Answer, Crawler, Gap, Hosted, Query};
use plugindex_transport::{Address, Client};

pub(crate) use self::images::{CrawledRegistry, WatchedLayouts};
pub(crate) use self::plugins::{Snapshot, WatchedRegistry};
use crate::Error;

/// A plugin registry, image layouts and a live OCI registry: any of them, or all.
///
/// Each source is loaded when it is added, so those calls block. If a later reload fails, the client's
/// observer gets a warning, and the last good state is still served.
#[derive(Debug)]
#[must_use]
pub struct Sources {
    pub(crate) client: Client,
    pub(crate) plugins: Option<WatchedRegistry>,
    pub(crate) layouts: Option<WatchedLayouts>,
    pub(crate) crawled: Option<CrawledRegistry>,
}

impl Sources {
    /// Creates an empty set of sources.
    pub fn new(client: &Client) -> Self {
        Self { client: client.clone(), plugins: None, layouts: None, crawled: None }
    }

    /// Adds the plugin registry in a folder, whose archives are beside its index.
    pub fn registry(self, folder: &Path, now: Timestamp) -> Result<Self, Error> {
        Ok(Self { plugins: Some(WatchedRegistry::load(folder, &self.client, now)?), ..self })
    }

    /// Adds the OCI image layouts under a folder.
    pub fn layouts(self, folder: &Path) -> Result<Self, Error> {
        Ok(Self { layouts: Some(WatchedLayouts::load(folder, &self.client)?), ..self })
    }

    /// Adds a live OCI registry.
    pub fn crawler(self, crawler: Crawler) -> Result<Self, Error> {
        Ok(Self { crawled: Some(CrawledRegistry::load(crawler)?), ..self })
    }

    /// Whether [`refresh_local`](Self::refresh_local) has work: the index changed, or a layout scan is due.
    ///
    /// This takes one `stat` at most.
    pub(crate) fn is_stale(&self) -> bool {
        self.plugins.as_ref().is_some_and(WatchedRegistry::is_stale)
            || self.layouts.as_ref().is_some_and(WatchedLayouts::is_due)
    }

    /// Reloads the plugin registry and the layouts, if they have changed.
    pub(crate) fn refresh_local(&self) {
        if let Some(plugins) = &self.plugins {
            plugins.refresh();
        }
        if let Some(layouts) = &self.layouts {
            layouts.refresh(&self.client);
        }
    }

    /// Crawls the live registry again, if there is one.
    pub(crate) fn refresh_crawled(&self) {
        if let Some(crawled) = &self.crawled {
            crawled.refresh(&self.client);
        }
    }

    /// Returns a counter for each source, which goes up whenever that source changes.
    pub(crate) fn generation(&self) -> [u64; 3] {
        [
            self.plugins.as_ref().map_or(0, |plugins| plugins.snapshot().generation),
            self.layouts.as_ref().map_or(0, |layouts| layouts.current().generation),
            self.crawled.as_ref().map_or(0, |crawled| crawled.current().generation),
        ]
    }

    /// Returns the crawled registry's address if it is the only source, and otherwise `None`.
    pub(crate) fn sole_upstream(&self) -> Option<&Address> {
        if self.plugins.is_some() || self.layouts.is_some() {
            return None;
        }
        Some(&self.crawled.as_ref()?.registry)
    }

    /// Finds a local OCI repository: a layout, or else a plugin of that name. Crawled repositories are not local.
    pub(crate) fn hosted(&self, name: &str) -> Option<Arc<Hosted>> {
        let layout =
            self.layouts.as_ref().and_then(|layouts| layouts.current().value.get(name).cloned());
        layout.or_else(|| self.plugins.as_ref()?.images(name))
    }

    /// Returns the sorted names of the local OCI repositories: the layouts and the plugins.
    pub(crate) fn hosted_names(&self) -> Vec<String> {
        let mut names = Vec::new();
        if let Some(layouts) = &self.layouts {
            names.extend(layouts.current().value.keys().cloned());
        }
        if let Some(plugins) = &self.plugins {
            names.extend(plugins.repository_names());
        }
        names.sort();
        names.dedup();
        names
    }

    /// Iterates over what the sources could not read. A plugin's archive is tried only once an answer needs it.
    pub(crate) fn gaps(&self) -> impl Iterator<Item = Gap> {
        let crawled = self.crawled.iter().flat_map(CrawledRegistry::gaps);
        let layouts = self.layouts.iter().flat_map(WatchedLayouts::gaps);
        let plugins = self.plugins.iter().flat_map(WatchedRegistry::gaps);
        crawled.chain(layouts).chain(plugins)
    }

    /// Answers an OCI query from all sources, with `registry` as the URL to pull from.
    ///
    /// A local repository hides a crawled one of the same name.
    pub(crate) fn answer(&self, query: &Query, registry: &str) -> Answer {
        let hosted_names = self.hosted_names();
        let admitted = hosted_names.iter().filter(|name| query.admits_repository(name));
        // Each repository is filtered as soon as it is built, so that only the matches stay in memory.
        let hosted_results =
            parallel::map(admitted, parallel::processors(), |name| match self.hosted(name) {
                Some(hosted) => query.answer(registry, [hosted.repository()]).results,
                None => Vec::new(),
            });

        let crawled = self.crawled.as_ref().map(CrawledRegistry::current);
        let not_hidden = crawled
            .iter()
            .flat_map(|crawled| crawled.value.values())
            .filter(|repository| hosted_names.binary_search(&repository.name).is_err());
        let mut answer = query.answer(registry, not_hidden);
        answer.results.extend(hosted_results.into_iter().flatten());
        answer.results.sort_by(|a, b| a.name.cmp(&b.name));
        answer
    }
}
