use std::path::Path;

use plugindex_index_format::{Entry, IndexUrl};
use plugindex_internal::parallel;
use plugindex_registry::Registry;
use plugindex_transport::Client;

use crate::export::write;
use crate::pages::{self, Details, Pages};
use crate::{Error, Mirrored};

const THREADS: usize = 8;

/// Writes the pages that the server shows as static files, for any host and any path prefix.
///
/// `index_url` goes into the install lines. Returns the number of pages. [`Site`] has more settings.
pub fn write_site(
    registry: &Registry,
    index_url: Option<&IndexUrl>,
    out: &Path,
    client: &Client,
) -> Result<usize, Error> {
    Site::default().index_url(index_url.cloned()).write(registry, out, client)
}

/// What the commands on a registry's static pages say.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Site {
    index_url: Option<IndexUrl>,
    mirrored: Option<Mirrored>,
}

impl Site {
    /// Where people reach the registry's index.
    pub fn index_url(self, index_url: Option<IndexUrl>) -> Self {
        Self { index_url, ..self }
    }

    /// The registry that it is a copy of.
    pub fn mirror_of(self, mirrored: Option<Mirrored>) -> Self {
        Self { mirrored, ..self }
    }

    /// Writes the pages, and returns their number.
    pub fn write(&self, registry: &Registry, out: &Path, client: &Client) -> Result<usize, Error> {
        let (index, index_url) =
            (registry.index(), self.index_url.as_ref().map(|url| url.as_url().to_string()));
        let pages = Pages::new(index, index_url, self.mirrored.as_ref());
        let featured: Vec<_> =
            index.plugins().filter_map(|(_, versions)| pages::featured(versions)).collect();
        let plugin_page =
            |entry: &Entry| out.join(pages::plugin_path(entry.name())).join("index.html");
        let catalogue_page = |number| out.join(pages::catalogue_path(number)).join("index.html");

        let catalogue = (1..=pages.page_count()).map(catalogue_page);
        let mut targets = catalogue.chain(featured.iter().copied().map(plugin_page));
        if let Some(path) = targets.find(|path| is_foreign(path)) {
            return Err(Error::Occupied { path });
        }

        let assets = out.join("assets");
        pages::ASSETS
            .iter()
            .try_for_each(|(name, content)| write(&assets.join(name), content.as_bytes()))?;

        // What is linked to is written before what links to it.
        let plugins = parallel::try_map(featured, THREADS, |entry| {
            let details = Details::of(registry, entry, client).unwrap_or_default();
            write(&plugin_page(entry), pages.plugin(entry, &details).as_bytes())
        })?;
        write(&assets.join(pages::SEARCH_DATA), pages::search_data(index).as_bytes())?;
        for number in (1..=pages.page_count()).rev() {
            write(&catalogue_page(number), pages.catalogue(number).unwrap_or_default().as_bytes())?;
        }
        Ok(plugins.len() + pages.page_count())
    }
}

fn is_foreign(page: &Path) -> bool {
    std::fs::read(page).is_ok_and(|html| !String::from_utf8_lossy(&html).contains(pages::GENERATOR))
}
