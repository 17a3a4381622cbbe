//! What a plugin's page takes from its archive.

use plugindex_artifact::{FilePath, entry_points};
use plugindex_base::{Diagnose, Diagnostic, text};
use plugindex_index_format::{Entry, Trigger};
use plugindex_manifest::Declaration;
use plugindex_registry::Registry;
use plugindex_transport::Client;

use super::readme::render;

#[derive(Default)]
pub(crate) struct Details {
    /// HTML that is already safe.
    pub(super) readme: Option<String>,
    pub(super) declaration: Declaration,
}

impl Details {
    /// An archive that cannot be read costs a warning, and gives nothing.
    pub(crate) fn of(registry: &Registry, entry: &Entry, client: &Client) -> Option<Self> {
        let warn = |error: Diagnostic| {
            let message = format!("{entry} is shown without a README: {error}");
            client.warn(&error.with_message(message));
        };
        Self::read(registry, entry).map_err(warn).ok()
    }

    /// Roughly the bytes that it holds.
    pub(crate) fn size(&self) -> usize {
        let arguments =
            Trigger::ALL.iter().filter_map(|&it| self.declaration.arguments(it)).flatten();
        let texts = arguments.flat_map(|it| [&it.name, &it.example, &it.description]);
        texts.chain(&self.readme).map(String::len).sum()
    }

    fn read(registry: &Registry, entry: &Entry) -> Result<Self, Diagnostic> {
        let (mut archive, root) = (registry.archive(entry)?, entry.metadata().archive_root());
        let is_wanted = |path: &FilePath| path.is_readme() || !entry_points([path]).is_empty();
        // A script that is too large to keep must not cost the README too.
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
