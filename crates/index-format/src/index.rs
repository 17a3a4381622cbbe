//! The index in memory, and the changes that it allows: append, yank and unyank.

use std::collections::BTreeMap;

use plugindex_base::{Diagnose, Diagnostic};
use serde::Serialize;
use url::Url;

use crate::unknown::UnknownFields;
use crate::{ArtifactsUrl, Entry, PluginName, SchemaVersion, Version};

/// The schema of a new index.
pub(crate) const FIRST_SCHEMA: SchemaVersion = SchemaVersion::new(2, 0);
/// The schema that added `dependencies.plugins`.
pub(crate) const PLUGIN_DEPENDENCIES_SCHEMA: SchemaVersion = SchemaVersion::new(2, 1);

/// A registry's catalogue: every published version of every plugin.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Index {
    pub(crate) schema_version: SchemaVersion,
    pub(crate) artifacts_url: ArtifactsUrl,
    /// Each plugin's entries, in ascending order. A list is never empty, and spells its name one way.
    pub(crate) plugins: BTreeMap<PluginName, Vec<Entry>>,
    pub(crate) unknown: UnknownFields,
}

impl Index {
    /// An empty index, of schema 2.0.
    pub fn new(artifacts_url: ArtifactsUrl) -> Self {
        Self {
            schema_version: FIRST_SCHEMA,
            artifacts_url,
            plugins: BTreeMap::new(),
            unknown: UnknownFields::default(),
        }
    }

    /// The schema version. Appending raises it when an entry needs that, and nothing lowers it.
    pub fn schema_version(&self) -> SchemaVersion {
        self.schema_version
    }

    /// The base URL of the archives.
    pub fn artifacts_url(&self) -> &ArtifactsUrl {
        &self.artifacts_url
    }

    /// Points the index at another copy of its archives.
    pub fn set_artifacts_url(&mut self, artifacts_url: ArtifactsUrl) {
        self.artifacts_url = artifacts_url;
    }

    /// The URL of an entry's archive.
    ///
    /// The `+` of build metadata is left as it is. Request it as `%2B`, or S3 reads a space.
    pub fn artifact_url(&self, entry: &Entry) -> Url {
        self.artifacts_url.join(&entry.metadata.archive_name())
    }

    /// The fields that this crate does not know, in their order.
    pub fn unknown_fields(&self) -> impl Iterator<Item = (&str, serde_json::Value)> {
        self.unknown.iter()
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.plugins.values().map(Vec::len).sum()
    }

    /// Whether nothing has been published.
    pub fn is_empty(&self) -> bool {
        self.plugins.is_empty()
    }

    /// Every entry in the order of the file: by the bytes of the name, then by version.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        let mut plugins: Vec<_> = self.plugins.iter().collect();
        plugins.sort_by_key(|(name, _)| name.as_str());
        plugins.into_iter().flat_map(|(_, versions)| versions)
    }

    /// Every plugin with its versions, oldest first, in the order of the canonical names.
    pub fn plugins(&self) -> impl ExactSizeIterator<Item = (&PluginName, &[Entry])> {
        self.plugins.iter().map(|(name, versions)| (name, versions.as_slice()))
    }

    /// The versions of one plugin, oldest first. Empty if the index lacks it.
    pub fn versions(&self, name: &PluginName) -> &[Entry] {
        self.plugins.get(name).map_or(&[], Vec::as_slice)
    }

    /// Finds an entry, whatever the name's spelling or the version's build metadata.
    pub fn get(&self, name: &PluginName, version: &Version) -> Option<&Entry> {
        let versions = self.versions(name);
        find_version(versions, version).ok().map(|position| &versions[position])
    }

    /// Returns a copy that has only the named plugins. Names that the index lacks are ignored.
    #[must_use]
    pub fn subset<'a>(&self, names: impl IntoIterator<Item = &'a PluginName>) -> Self {
        let kept = names.into_iter().filter_map(|name| self.plugins.get_key_value(name));
        Self {
            schema_version: self.schema_version,
            artifacts_url: self.artifacts_url.clone(),
            plugins: kept.map(|(name, versions)| (name.clone(), versions.clone())).collect(),
            unknown: self.unknown.clone(),
        }
    }

    /// Fails if [`append`](Self::append) would refuse an entry with this name and version.
    pub fn check_append(&self, name: &PluginName, version: &Version) -> Result<(), AppendError> {
        let published = self.versions(name);
        let versions = || published.iter().map(|entry| entry.version().clone()).collect();
        match published.first().map(Entry::name) {
            Some(spelling) if spelling.as_str() != name.as_str() => {
                Err(AppendError::NameCollision {
                    name: name.clone(),
                    published_as: spelling.clone(),
                    versions: versions(),
                })
            }
            _ if find_version(published, version).is_ok() => Err(AppendError::AlreadyPublished {
                name: name.clone(),
                version: version.clone(),
                versions: versions(),
            }),
            _ => Ok(()),
        }
    }

    /// Adds an entry. Fails if its version is already published, or its name is published in another spelling.
    pub fn append(&mut self, entry: Entry) -> Result<(), AppendError> {
        self.check_append(entry.name(), entry.version())?;
        if !entry.dependencies().plugins().is_empty() {
            self.schema_version = self.schema_version.max(PLUGIN_DEPENDENCIES_SCHEMA);
        }
        let versions = self.plugins.entry(entry.name().clone()).or_default();
        versions.insert(versions.partition_point(|other| other.version() < entry.version()), entry);
        Ok(())
    }

    /// Marks a version as unavailable for new installs.
    pub fn yank(
        &mut self,
        name: &PluginName,
        version: &Version,
    ) -> Result<YankOutcome, EntryNotFound> {
        let was_yanked = std::mem::replace(self.yanked_mut(name, version)?, true);
        Ok(if was_yanked { YankOutcome::AlreadyYanked } else { YankOutcome::Yanked })
    }

    /// Makes a yanked version available again.
    pub fn unyank(
        &mut self,
        name: &PluginName,
        version: &Version,
    ) -> Result<YankOutcome, EntryNotFound> {
        let was_yanked = std::mem::replace(self.yanked_mut(name, version)?, false);
        Ok(if was_yanked { YankOutcome::Unyanked } else { YankOutcome::AlreadyUnyanked })
    }

    /// Returns an entry's `yanked` flag, for the caller to set. Fails if there is no such entry.
    fn yanked_mut(
        &mut self,
        name: &PluginName,
        version: &Version,
    ) -> Result<&mut bool, EntryNotFound> {
        let versions = self.plugins.get_mut(name).map_or(&mut [][..], Vec::as_mut_slice);
        match find_version(versions, version) {
            Ok(position) => Ok(&mut versions[position].yanked),
            Err(_) => Err(EntryNotFound {
                name: name.clone(),
                version: version.clone(),
                versions: versions.iter().map(|entry| entry.version().clone()).collect(),
            }),
        }
    }
}

/// Searches one plugin's sorted entries. Returns the version's position, or as `Err` where it would go.
fn find_version(versions: &[Entry], version: &Version) -> Result<usize, usize> {
    versions.binary_search_by(|entry| entry.version().cmp(version))
}

/// What a yank or an unyank did.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum YankOutcome {
    /// The version has been yanked.
    Yanked,
    /// The version has been made available again.
    Unyanked,
    /// The version was already yanked.
    AlreadyYanked,
    /// The version was already available.
    AlreadyUnyanked,
}

impl YankOutcome {
    /// Whether the index changed.
    pub fn is_change(self) -> bool {
        matches!(self, Self::Yanked | Self::Unyanked)
    }
}

/// An entry cannot be added to an index. `versions` lists the plugin's published versions.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum AppendError {
    #[error("{name}@{version} is already published")]
    #[non_exhaustive]
    AlreadyPublished { name: PluginName, version: Version, versions: Vec<Version> },
    #[error("the name `{name}` is another spelling of the published `{published_as}`")]
    #[non_exhaustive]
    NameCollision { name: PluginName, published_as: PluginName, versions: Vec<Version> },
}

impl Diagnose for AppendError {
    fn diagnose(&self) -> Diagnostic {
        match self {
            Self::AlreadyPublished { name, version, versions } => {
                Diagnostic::of("package::already_published", self)
                    .with_field(format!("{name}@{version}"))
                    .with_detail("name", name)
                    .with_detail("version", version)
                    .with_detail("existing_versions", versions)
                    .with_hint(
                        "a published version never changes: raise plugin.version in manifest.toml",
                    )
            }
            Self::NameCollision { name, published_as, versions } => {
                let existing =
                    |version| serde_json::json!({ "name": published_as, "version": version });
                Diagnostic::of("package::canonical_collision", self)
                    .with_field("plugin.name")
                    .with_detail("name", name)
                    .with_detail("canonical", name.canonical())
                    .with_detail("existing", versions.iter().map(existing).collect::<Vec<_>>())
                    .with_hint(format!(
                        "spell it `{published_as}` if it is that plugin, or choose another name"
                    ))
            }
        }
    }
}

/// The index has no such version.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{name}@{version} is not in the index")]
pub struct EntryNotFound {
    name: PluginName,
    version: Version,
    versions: Vec<Version>,
}

impl EntryNotFound {
    /// The plugin that was asked for.
    pub fn name(&self) -> &PluginName {
        &self.name
    }

    /// The version that was asked for.
    pub fn version(&self) -> &Version {
        &self.version
    }

    /// The versions that the plugin has, oldest first. Empty if the index lacks the plugin.
    pub fn versions(&self) -> &[Version] {
        &self.versions
    }
}

impl Diagnose for EntryNotFound {
    fn diagnose(&self) -> Diagnostic {
        Diagnostic::of("yank::entry_not_found", self)
            .with_field(format!("{}@{}", self.name, self.version))
            .with_detail("name", &self.name)
            .with_detail("version", &self.version)
            .with_hint(match self.versions.as_slice() {
                [] => "check the name with `plugindex search --include-yanked`".to_owned(),
                versions => format!(
                    "its versions are {}",
                    plugindex_internal::text::list(versions.iter().rev())
                ),
            })
    }
}
