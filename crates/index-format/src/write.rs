//! Writes an index as canonical JSON.

use std::io;

use plugindex_internal::parallel;
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::ser::{Formatter, PrettyFormatter};

use crate::{ArtifactsUrl, Dependencies, Entry, Index, Metadata, PluginDependency};

/// The entries in one batch: few enough to stay in the processor's cache between rendering and writing.
const BATCH_SIZE: usize = 512;
const USUAL_ENTRY_SIZE: usize = 1024;

impl Index {
    /// The canonical JSON: sorted, indented by two spaces, with a final newline.
    pub fn to_json(&self) -> String {
        // Serialising these types cannot fail: every key is a string.
        serde_json::to_string_pretty(self).unwrap_or_default() + "\n"
    }

    /// Writes the canonical JSON, in large pieces, so the writer needs no buffer.
    pub fn write_json(&self, writer: impl io::Write) -> io::Result<()> {
        self.write(Some(&self.artifacts_url), writer)
    }

    /// Writes the canonical JSON without `artifacts_url`, which is what a registry and its mirrors have in common.
    pub fn write_content(&self, writer: impl io::Write) -> io::Result<()> {
        self.write(None, writer)
    }

    /// Writes the canonical JSON, with `artifacts_url` only if one is given.
    ///
    /// The entries are rendered in batches on several threads, to the same bytes as in [`to_json`](Self::to_json).
    fn write(
        &self,
        artifacts_url: Option<&ArtifactsUrl>,
        mut writer: impl io::Write,
    ) -> io::Result<()> {
        let without_entries =
            serde_json::to_string_pretty(&Document { index: self, artifacts_url, entries: &[] })?;
        // Only strings come before this key, and no string holds a line break.
        let (head, tail) = without_entries.split_once("\n  \"plugins\": []").unwrap_or_default();
        let entries: Vec<_> = self.entries().collect();
        let batches: Vec<_> = entries.chunks(BATCH_SIZE).enumerate().collect();

        writer.write_all(format!("{head}\n  \"plugins\": [").as_bytes())?;
        parallel::stream(
            &batches,
            |&(number, batch)| render_batch(batch, number == 0),
            |text| writer.write_all(&text?),
        )?;
        let indent = if entries.is_empty() { "" } else { "\n  " };
        writer.write_all(format!("{indent}]{tail}\n").as_bytes())?;
        writer.flush()
    }
}

/// Renders entries as items of the `plugins` array, each with the comma and indentation that precede it.
fn render_batch(entries: &[&Entry], is_first_batch: bool) -> io::Result<Vec<u8>> {
    // Entering an object and an array gives the formatter the indentation of an entry.
    let mut formatter = PrettyFormatter::new();
    formatter.begin_object(&mut io::sink())?;
    formatter.begin_array(&mut io::sink())?;

    let mut text = Vec::with_capacity(entries.len() * USUAL_ENTRY_SIZE);
    for entry in entries {
        let is_first = is_first_batch && text.is_empty();
        formatter.begin_array_value(&mut text, is_first)?;
        entry
            .serialize(&mut serde_json::Serializer::with_formatter(&mut text, formatter.clone()))?;
    }
    Ok(text)
}

/// The top-level object to serialize. It lets the caller leave out `artifacts_url` or the entries.
struct Document<'a> {
    index: &'a Index,
    artifacts_url: Option<&'a ArtifactsUrl>,
    entries: &'a [&'a Entry],
}

impl Serialize for Document<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("index_schema_version", &self.index.schema_version)?;
        serialize_if_some(&mut map, "artifacts_url", self.artifacts_url)?;
        map.serialize_entry("plugins", self.entries)?;
        self.index.unknown.serialize_into(&mut map)?;
        map.end()
    }
}

impl Serialize for Index {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let entries = &Vec::from_iter(self.entries());
        Document { index: self, artifacts_url: Some(&self.artifacts_url), entries }
            .serialize(serializer)
    }
}

impl Serialize for Entry {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let metadata = &self.metadata;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("name", &metadata.name)?;
        map.serialize_entry("version", &metadata.version)?;
        map.serialize_entry("published_at", &self.published_at)?;
        metadata.serialize_details(&mut map)?;
        map.serialize_entry("hash", &self.hash)?;
        if self.yanked {
            map.serialize_entry("yanked", &true)?;
        }
        self.unknown.serialize_into(&mut map)?;
        map.end()
    }
}

impl Serialize for Metadata {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("name", &self.name)?;
        map.serialize_entry("version", &self.version)?;
        self.serialize_details(&mut map)?;
        map.end()
    }
}

impl Metadata {
    /// Adds every field after the name and the version. An entry puts `published_at` before these.
    fn serialize_details<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
        map.serialize_entry("description", &self.description)?;
        map.serialize_entry("triggers", &self.triggers)?;
        serialize_if_some(map, "homepage", self.homepage.as_ref())?;
        serialize_if_some(map, "repository", self.repository.as_ref())?;
        serialize_if_some(map, "documentation", self.documentation.as_ref())?;
        map.serialize_entry("dependencies", &self.dependencies)
    }
}

impl Serialize for Dependencies {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("database_version", self.database_version())?;
        serialize_if_some(&mut map, "python", self.0.python.as_ref())?;
        if !self.plugins().is_empty() {
            map.serialize_entry("plugins", self.plugins())?;
        }
        self.0.unknown.serialize_into(&mut map)?;
        map.end()
    }
}

impl Serialize for PluginDependency {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("index_url", &self.index_url)?;
        map.serialize_entry("name", &self.name)?;
        map.serialize_entry("version", &self.version)?;
        self.unknown.serialize_into(&mut map)?;
        map.end()
    }
}

/// Adds a key to the map, unless its value is `None`.
fn serialize_if_some<M: SerializeMap>(
    map: &mut M,
    key: &str,
    value: Option<impl Serialize>,
) -> Result<(), M::Error> {
    match value {
        Some(value) => map.serialize_entry(key, &value),
        None => Ok(()),
    }
}
