//! Writes a registry's web pages as static files.

use std::path::Path;

use plugindex_index_format::{Entry, IndexUrl};
use plugindex_internal::parallel;
use plugindex_registry::Registry;
use plugindex_transport::Client;

use crate::export::write_atomically;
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

/// Settings for a registry's static pages. They decide what the commands on the pages say.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Site {
    index_url: Option<IndexUrl>,
    mirrored: Option<Mirrored>,
}

impl Site {
    /// Sets the URL at which people reach the registry's index.
    pub fn index_url(self, index_url: Option<IndexUrl>) -> Self {
        Self { index_url, ..self }
    }

    /// Names the registry that this one mirrors.
    pub fn mirror_of(self, mirrored: Option<Mirrored>) -> Self {
        Self { mirrored, ..self }
    }

    /// Writes the pages, and returns their number. Fails first if one would replace a file that we did not write.
    pub fn write(&self, registry: &Registry, out: &Path, client: &Client) -> Result<usize, Error> {
        let index = registry.index();
        let index_url = self.index_url.as_ref().map(|url| url.as_url().to_string());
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
        for (name, content) in pages::ASSETS {
            write_atomically(&assets.join(name), content.as_bytes())?;
        }

        // The catalogue comes last, so that its links work as soon as it is there.
        let plugins = parallel::try_map(featured, THREADS, |entry| {
            let details = Details::read_or_warn(registry, entry, client).unwrap_or_default();
            write_atomically(&plugin_page(entry), pages.plugin(entry, &details).as_bytes())
        })?;
        write_atomically(&assets.join(pages::SEARCH_DATA), pages::search_data(index).as_bytes())?;
        for number in (1..=pages.page_count()).rev() {
            write_atomically(
                &catalogue_page(number),
                pages.catalogue(number).unwrap_or_default().as_bytes(),
            )?;
        }
        Ok(plugins.len() + pages.page_count())
    }
}

/// Whether there is a file at this path that lacks the mark of a page that we generated.
fn is_foreign(page: &Path) -> bool {
    std::fs::read(page).is_ok_and(|html| !String::from_utf8_lossy(&html).contains(pages::GENERATOR))
}
