//! What a plugin's page takes from its archive.

use plugindex_artifact::{FilePath, entry_points};
use plugindex_base::{Diagnose, Diagnostic, text};
use plugindex_index_format::{Entry, Trigger};
use plugindex_manifest::Declaration;
use plugindex_registry::Registry;
use plugindex_transport::Client;

use super::readme::render;

/// A plugin's README and declared arguments.
#[derive(Default)]
pub(crate) struct Details {
    /// The README as HTML, which needs no more escaping.
    pub(super) readme: Option<String>,
    pub(super) declaration: Declaration,
}

impl Details {
    /// Reads the details from a plugin's archive. If that fails, warns and returns `None`.
    pub(crate) fn read_or_warn(
        registry: &Registry,
        entry: &Entry,
        client: &Client,
    ) -> Option<Self> {
        match Self::read(registry, entry) {
            Ok(details) => Some(details),
            Err(error) => {
                let message = format!("{entry} is shown without a README: {error}");
                client.warn(&error.with_message(message));
                None
            }
        }
    }

    /// Estimates the bytes of memory that the details take.
    pub(crate) fn size(&self) -> usize {
        let arguments = Trigger::ALL
            .iter()
            .filter_map(|&trigger| self.declaration.arguments(trigger))
            .flatten();
        let texts = arguments
            .flat_map(|argument| [&argument.name, &argument.example, &argument.description]);
        texts.chain(&self.readme).map(String::len).sum()
    }

    /// Verifies the plugin's archive, and reads the README and the entry point from it.
    fn read(registry: &Registry, entry: &Entry) -> Result<Self, Diagnostic> {
        let mut archive = registry.archive(entry)?;
        let root = entry.metadata().archive_root();
        let is_wanted = |path: &FilePath| path.is_readme() || !entry_points([path]).is_empty();
        // If a script is too large to keep in memory, the README alone is still worth showing.
        let contents = archive
            .inspect(Some(&root), is_wanted)
            .or_else(|_| archive.inspect(Some(&root), FilePath::is_readme));
        let contents = contents.map_err(|error| error.diagnose())?;

        let text_of = |path: &FilePath| {
            let bytes = contents.kept.get(path)?;
            Some(text::decode(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes)))
        };
        let readme = contents.kept.keys().find(|path| path.is_readme()).and_then(text_of);
        let source = entry_points(contents.listing.keys()).first().copied().and_then(text_of);
        let declaration = Declaration::read(&source.unwrap_or_default());
        Ok(Self { readme: readme.as_deref().map(render), declaration })
    }
}
