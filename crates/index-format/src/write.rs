//! The canonical form of an index.

use std::io;

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::{ArtifactsUrl, Dependencies, Entry, Index, Metadata, PluginDependency};

impl Index {
    /// The canonical JSON: sorted, indented by two spaces, with a final newline.
    pub fn to_json(&self) -> String {
        // Serialising these types cannot fail: every key is a string.
        serde_json::to_string_pretty(self).unwrap_or_default() + "\n"
    }

    /// Writes the canonical JSON, in large pieces, so the writer needs no buffer.
    pub fn write_json(&self, writer: impl io::Write) -> io::Result<()> {
        write_pretty(self, writer)
    }

    /// Writes the canonical JSON less `artifacts_url`: what a registry and its mirrors have in common.
    pub fn write_content(&self, writer: impl io::Write) -> io::Result<()> {
        write_pretty(&Document { index: self, artifacts_url: None }, writer)
    }
}

fn write_pretty(value: &impl Serialize, writer: impl io::Write) -> io::Result<()> {
    use io::Write;

    let mut writer = io::BufWriter::with_capacity(1 << 17, writer);
    serde_json::to_writer_pretty(&mut writer, value)?;
    writer.write_all(b"\n")?;
    writer.flush()
}

struct Document<'a> {
    index: &'a Index,
    artifacts_url: Option<&'a ArtifactsUrl>,
}

impl Serialize for Document<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("index_schema_version", &self.index.schema_version)?;
        optional(&mut map, "artifacts_url", self.artifacts_url)?;
        map.serialize_entry("plugins", &self.index.entries().collect::<Vec<_>>())?;
        self.index.unknown.serialize_into(&mut map)?;
        map.end()
    }
}

impl Serialize for Index {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Document { index: self, artifacts_url: Some(&self.artifacts_url) }.serialize(serializer)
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
        optional(&mut map, "yanked", self.yanked.then_some(true))?;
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
    /// An entry has its time of publication between the version and these.
    fn serialize_details<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
        map.serialize_entry("description", &self.description)?;
        map.serialize_entry("triggers", &self.triggers)?;
        optional(map, "homepage", self.homepage.as_ref())?;
        optional(map, "repository", self.repository.as_ref())?;
        optional(map, "documentation", self.documentation.as_ref())?;
        map.serialize_entry("dependencies", &self.dependencies)
    }
}

impl Serialize for Dependencies {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("database_version", self.database_version())?;
        optional(&mut map, "python", self.0.python.as_ref())?;
        optional(&mut map, "plugins", Some(self.plugins()).filter(|plugins| !plugins.is_empty()))?;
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

fn optional<M: SerializeMap>(
    map: &mut M,
    key: &str,
    value: Option<impl Serialize>,
) -> Result<(), M::Error> {
    value.map_or(Ok(()), |value| map.serialize_entry(key, &value))
}
