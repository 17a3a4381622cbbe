//! Parses a manifest from its bytes.

use plugindex_base::{Diagnostic, text};
use plugindex_index_format::{ArchiveHash, Entry, Metadata, Timestamp};
use plugindex_internal::newer_toml;
use plugindex_internal::text::is_utf16;

use crate::check::{self, ExcludePattern};
use crate::{Error, FILE_NAME, keys};

/// A valid manifest.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Manifest {
    metadata: Metadata,
    exclude: Vec<ExcludePattern>,
    warnings: Vec<Diagnostic>,
}

impl Manifest {
    /// Parses and validates a manifest.
    ///
    /// It must be UTF-8, because it is shipped as it is and other tools read no other encoding.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        if is_utf16(bytes) {
            return Err(Error::utf16());
        }
        let source = text::decode_utf8(bytes).map_err(Error::single)?;
        let table =
            toml::de::DeTable::parse(source).map_err(|error| Error::syntax(source, &error))?;
        let mut warnings = keys::find_misspelt(source, table.get_ref());
        if let Some((syntax, span)) = newer_toml::find(source) {
            warnings.push(
                Diagnostic::new("manifest::toml_1_1", format!("{syntax} needs TOML 1.1"))
                    .with_location(plugindex_base::Location::new(source, span))
                    .with_hint(
                        "rewrite it in TOML 1.0, or InfluxData's tool cannot read this manifest",
                    ),
            );
        }

        let warnings = warnings.into_iter().map(|warning| warning.in_file(FILE_NAME)).collect();
        match check::validate(source) {
            Ok((metadata, exclude)) => Ok(Self { metadata, exclude, warnings }),
            Err(error) => Err(error.with_hints_from(warnings)),
        }
    }

    /// The fields that go into the index.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// The patterns that keep files out of the archive.
    pub fn exclude(&self) -> &[ExcludePattern] {
        &self.exclude
    }

    /// Warnings about what is valid but probably not intended, such as a misspelt key.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Creates the index entry for this manifest's archive.
    pub fn to_entry(&self, hash: ArchiveHash, published_at: Timestamp) -> Entry {
        Entry::new(self.metadata.clone(), published_at, hash)
    }
}
