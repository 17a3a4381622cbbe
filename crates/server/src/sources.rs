//! What there is to serve, kept current.

mod images;
mod plugin_images;
mod plugins;

use std::path::Path;
use std::sync::Arc;

use plugindex_index_format::Timestamp;
use plugindex_oci_index::{Answer, Crawler, Gap, Hosted, Query};
use plugindex_transport::{Address, Client};

pub(crate) use self::images::{Crawled, WatchedLayouts};
pub(crate) use self::plugins::{Plugins, Snapshot};
use crate::Error;

/// A plugin registry, image layouts and a live OCI registry: any of them, or all.
///
/// Each is loaded as it is added, so these calls block. Later failures go to the client's observer
/// as warnings, and the last good state stays in service.
#[derive(Debug)]
#[must_use]
pub struct Sources {
    pub(crate) client: Client,
    pub(crate) plugins: Option<Plugins>,
    pub(crate) layouts: Option<WatchedLayouts>,
    pub(crate) crawled: Option<Crawled>,
}

impl Sources {
    /// No sources.
    pub fn new(client: &Client) -> Self {
        Self { client: client.clone(), plugins: None, layouts: None, crawled: None }
    }

    /// The plugin registry in a folder, whose archives are beside its index.
    pub fn registry(self, folder: &Path, now: Timestamp) -> Result<Self, Error> {
        Ok(Self { plugins: Some(Plugins::load(folder, &self.client, now)?), ..self })
    }

    /// The OCI image layouts under a folder.
    pub fn layouts(self, folder: &Path) -> Result<Self, Error> {
        Ok(Self { layouts: Some(WatchedLayouts::load(folder, &self.client)?), ..self })
    }

    /// A live OCI registry.
    pub fn crawler(self, crawler: Crawler) -> Result<Self, Error> {
        Ok(Self { crawled: Some(Crawled::load(crawler)?), ..self })
    }

    /// Whether [`refresh_local`](Self::refresh_local) has something to do. This takes one `stat` at most.
    pub(crate) fn is_stale(&self) -> bool {
        self.plugins.as_ref().is_some_and(Plugins::is_stale)
            || self.layouts.as_ref().is_some_and(WatchedLayouts::is_due)
    }

    pub(crate) fn refresh_local(&self) {
        self.plugins.iter().for_each(Plugins::refresh);
        self.layouts.iter().for_each(|layouts| layouts.refresh(&self.client));
    }

    /// Changes whenever an answer to some query may have.
    pub(crate) fn generation(&self) -> [u64; 3] {
        [
            self.plugins.as_ref().map_or(0, |plugins| plugins.snapshot().generation),
            self.layouts.as_ref().map_or(0, |layouts| layouts.current().generation),
            self.crawled.as_ref().map_or(0, |crawled| crawled.current().generation),
        ]
    }

    /// The registry that holds every image, if that is the crawled one.
    pub(crate) fn sole_upstream(&self) -> Option<&Address> {
        self.crawled
            .as_ref()
            .filter(|_| self.plugins.is_none() && self.layouts.is_none())
            .map(|crawled| &crawled.registry)
    }

    /// One of the repositories that we have the content of. A layout hides a plugin of the same name.
    pub(crate) fn hosted(&self, name: &str) -> Option<Arc<Hosted>> {
        let layout =
            self.layouts.as_ref().and_then(|layouts| layouts.current().value.get(name).cloned());
        layout.or_else(|| self.plugins.as_ref()?.images(name))
    }

    /// The names of those repositories, in order.
    pub(crate) fn hosted_names(&self) -> Vec<String> {
        let mut names: Vec<String> = self
            .layouts
            .iter()
            .flat_map(|layouts| Vec::from_iter(layouts.current().value.keys().cloned()))
            .collect();
        names.extend(self.plugins.iter().flat_map(Plugins::repository_names));
        names.sort();
        names.dedup();
        names
    }

    /// What the answers so far have had to leave out.
    pub(crate) fn gaps(&self) -> impl Iterator<Item = Gap> {
        (self.crawled.iter().flat_map(Crawled::gaps))
            .chain(self.layouts.iter().flat_map(WatchedLayouts::gaps))
            .chain(self.plugins.iter().flat_map(Plugins::gaps))
    }

    pub(crate) fn answer(&self, query: &Query, registry: &str) -> Answer {
        let names = self.hosted_names();
        let admitted = names.iter().filter(|name| query.admits_repository(name));
        // One repository at a time, so that only what matches is ever in memory at once.
        let matching =
            |name: &String| Some(query.answer(registry, [self.hosted(name)?.repository()]).results);
        let hosted = plugindex_internal::parallel::map(
            admitted,
            plugindex_internal::parallel::processors(),
            matching,
        );

        let crawled = self.crawled.as_ref().map(Crawled::current);
        let others = crawled
            .iter()
            .flat_map(|crawled| crawled.value.values())
            .filter(|repository| names.binary_search(&repository.name).is_err());
        let mut answer = query.answer(registry, others);
        answer.results.extend(hosted.into_iter().flatten().flatten());
        answer.results.sort_by(|a, b| a.name.cmp(&b.name));
        answer
    }
}
