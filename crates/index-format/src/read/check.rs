//! Validates the fields of an index and its entries, and shares the values that repeat.

use std::str::FromStr;
use std::sync::Arc;

use plugindex_base::Limits;

use super::memo::Memo;
use super::raw::{RawDependencies, RawEntry, RawPluginDependency, Text};
use crate::dependencies::DependencyFields;
use crate::field::Fault;
use crate::unknown::{Members, UnknownFields};
use crate::{
    ArtifactsUrl, Dependencies, Entry, FieldError, IndexUrl, Metadata, PluginDependency,
    ProblemKind, PythonRequirement, SchemaVersion, Timestamp, Triggers, VersionReq, WebUrl,
};

use self::PathSegment::{Item, Key};

/// A problem whose line and column have not been looked up yet.
pub(super) struct UnlocatedProblem {
    /// The entry's position in `plugins`, or `None` for a top-level field.
    pub(super) entry: Option<usize>,
    /// The path to the field, from the entry or from the top level.
    pub(super) path: Vec<PathSegment>,
    pub(super) kind: ProblemKind,
}

/// One part of a path into JSON: the key of an object's member, or the position of an array's item.
#[derive(Clone, Copy)]
pub(super) enum PathSegment {
    Key(&'static str),
    Item(usize),
}

/// Parses an index's schema version, and fails unless it is 2.x, or 1.x in a migration.
pub(super) fn schema_version(text: &str, is_migration: bool) -> Result<SchemaVersion, ProblemKind> {
    let found: SchemaVersion = text.parse().map_err(ProblemKind::Field)?;
    match found.major() {
        2 => Ok(found),
        1 if is_migration => Ok(found),
        _ => Err(ProblemKind::UnsupportedSchema { found }),
    }
}

/// Validates raw entries one by one, and collects the valid ones and the problems of the others.
///
/// A method that returns `None` has recorded a problem.
pub(super) struct Checker<'l> {
    /// The time for entries that have none. It is set only in a migration.
    pub(super) default_published_at: Option<Timestamp>,
    limits: &'l Limits,
    entries: Vec<Entry>,
    problems: Vec<UnlocatedProblem>,
    /// The position in `plugins` of the entry that is being validated.
    current_entry: Option<usize>,
    entries_seen: usize,
    requirements: Memo<VersionReq>,
    index_urls: Memo<IndexUrl>,
    python: Memo<PythonRequirement>,
}

impl<'l> Checker<'l> {
    pub(super) fn new(limits: &'l Limits) -> Self {
        Self {
            default_published_at: None,
            limits,
            entries: Vec::new(),
            problems: Vec::new(),
            current_entry: None,
            entries_seen: 0,
            requirements: Memo::new(),
            index_urls: Memo::new(),
            python: Memo::new(),
        }
    }

    /// Returns the valid entries, and every problem that was found.
    pub(super) fn finish(self) -> (Vec<Entry>, Vec<UnlocatedProblem>) {
        (self.entries, self.problems)
    }

    /// Validates the index's `artifacts_url`.
    pub(super) fn artifacts_url(&mut self, text: &str) -> Option<ArtifactsUrl> {
        self.value_or_report(&[Key("artifacts_url")], text.parse())
    }

    /// Copies the index's unknown top-level fields, unless they are nested too deeply.
    pub(super) fn top_level_unknown_fields(
        &mut self,
        members: &Members<'_>,
    ) -> Option<UnknownFields> {
        self.unknown_fields(&[], members)
    }

    /// Validates the next entry of `plugins`, and stores it or its problems.
    pub(super) fn add_entry(&mut self, raw: &RawEntry<'_>) {
        self.current_entry = Some(self.entries_seen);
        let mut entries = std::mem::take(&mut self.entries);
        if let Some(entry) = self.entry(raw, entries.last().map(Entry::metadata)) {
            entries.push(entry);
        }
        self.entries = entries;
        self.current_entry = None;
        self.entries_seen += 1;
    }

    /// Validates every field of an entry, also after a bad one.
    ///
    /// In a sorted index most fields repeat those of the `previous` entry, so they are shared and not parsed again.
    fn entry(&mut self, raw: &RawEntry<'_>, previous: Option<&Metadata>) -> Option<Entry> {
        let name = reuse_or_parse(&raw.name, previous.map(|metadata| &metadata.name));
        let name = self.value_or_report(&[Key("name")], name);
        let version = self.value_or_report(&[Key("version")], raw.version.parse());
        let published_at = match &raw.published_at {
            Some(text) => text.parse(),
            None => {
                self.default_published_at.ok_or_else(|| Fault::TimestampMissing.without_value())
            }
        };
        let published_at = self.value_or_report(&[Key("published_at")], published_at);
        let description =
            reuse_or_parse(&raw.description, previous.map(|metadata| &metadata.description));
        let description = self.value_or_report(&[Key("description")], description);
        let triggers = self.triggers(&raw.triggers, previous.map(|metadata| &metadata.triggers));
        let [homepage, repository, documentation] = match previous {
            Some(metadata) => [&metadata.homepage, &metadata.repository, &metadata.documentation],
            None => [&None; 3],
        };
        let homepage = self.optional_url("homepage", &raw.homepage, homepage.as_ref());
        let repository = self.optional_url("repository", &raw.repository, repository.as_ref());
        let documentation =
            self.optional_url("documentation", &raw.documentation, documentation.as_ref());
        let dependencies = match previous.map(|metadata| &metadata.dependencies) {
            Some(previous) if same_dependencies(&raw.dependencies, &previous.0) => {
                Some(previous.clone())
            }
            _ => self.dependencies(&raw.dependencies),
        };
        let hash = self.value_or_report(&[Key("hash")], raw.hash.parse());
        let unknown = self.unknown_fields(&[], &raw.unknown);
        Some(Entry {
            metadata: Metadata {
                name: name?,
                version: version?,
                description: description?,
                triggers: triggers?,
                homepage: homepage?,
                repository: repository?,
                documentation: documentation?,
                dependencies: dependencies?,
            },
            published_at: published_at?,
            hash: hash?,
            yanked: raw.yanked.unwrap_or_default(),
            unknown: unknown?,
        })
    }

    /// Validates an entry's triggers, or shares the `previous` entry's if they are the same.
    fn triggers(&mut self, raw: &[Text<'_>], previous: Option<&Triggers>) -> Option<Triggers> {
        if let Some(previous) = previous
            && same_texts(raw, previous)
        {
            return Some(previous.clone());
        }
        let triggers = check_each(raw, |position, text| {
            self.value_or_report(&[Key("triggers"), Item(position)], text.parse())
        })?;
        self.value_or_report(&[Key("triggers")], Triggers::new(triggers))
    }

    /// Validates the URL field `key`. Returns `Some(None)` if it is absent or null, and `None` if it is invalid.
    fn optional_url(
        &mut self,
        key: &'static str,
        raw: &Option<Option<Text<'_>>>,
        previous: Option<&WebUrl>,
    ) -> Option<Option<WebUrl>> {
        let text = raw.as_ref().and_then(Option::as_ref);
        self.value_or_report(
            &[Key(key)],
            text.map(|text| reuse_or_parse(text, previous)).transpose(),
        )
    }

    /// Validates an entry's `dependencies`, and reports any plugin that is listed twice.
    fn dependencies(&mut self, raw: &RawDependencies<'_>) -> Option<Dependencies> {
        let root = Key("dependencies");
        let database_version = self.requirements.parse(&raw.database_version);
        let database_version =
            self.value_or_report(&[root, Key("database_version")], database_version);
        let python = match &raw.python {
            Some(raw) => check_each(raw, |position, text| {
                let requirement = self.python.parse(text);
                self.value_or_report(&[root, Key("python"), Item(position)], requirement)
            })
            .map(Some),
            None => Some(None),
        };
        let raw_plugins = raw.plugins.iter().flatten().enumerate();
        let plugins: Vec<_> =
            raw_plugins.map(|(position, raw)| self.plugin_dependency(position, raw)).collect();
        let valid = plugins
            .iter()
            .enumerate()
            .filter_map(|(position, plugin)| Some((position, plugin.as_ref()?)));
        for (position, error) in PluginDependency::duplicates(valid) {
            self.report(&[root, Key("plugins"), Item(position)], ProblemKind::Field(error));
        }
        let unknown = self.unknown_fields(&[root], &raw.unknown);
        Some(Dependencies(Arc::new(DependencyFields {
            database_version: database_version?,
            python: python?,
            plugins: plugins.into_iter().collect::<Option<_>>()?,
            unknown: unknown?,
        })))
    }

    /// Validates the item at `position` in `dependencies.plugins`.
    fn plugin_dependency(
        &mut self,
        position: usize,
        raw: &RawPluginDependency<'_>,
    ) -> Option<PluginDependency> {
        let path = |key| [Key("dependencies"), Key("plugins"), Item(position), Key(key)];
        let index_url = self.index_urls.parse(&raw.index_url);
        let index_url = self.value_or_report(&path("index_url"), index_url);
        let name = self.value_or_report(&path("name"), raw.name.parse());
        let version = self.requirements.parse(&raw.version);
        let version = self.value_or_report(&path("version"), version);
        let unknown = self
            .unknown_fields(&[Key("dependencies"), Key("plugins"), Item(position)], &raw.unknown);
        Some(PluginDependency {
            index_url: index_url?,
            name: name?,
            version: version?,
            unknown: unknown?,
        })
    }

    /// Copies the unknown fields of the object at `path`, unless they are nested too deeply.
    fn unknown_fields(
        &mut self,
        path: &[PathSegment],
        members: &Members<'_>,
    ) -> Option<UnknownFields> {
        UnknownFields::new(members, self.limits)
            .map_err(|error| self.report(path, ProblemKind::Limit(error)))
            .ok()
    }

    /// Returns the value, or records its error at `path` and returns `None`.
    #[inline]
    fn value_or_report<T>(
        &mut self,
        path: &[PathSegment],
        value: Result<T, FieldError>,
    ) -> Option<T> {
        value.map_err(|error| self.report(path, ProblemKind::Field(error))).ok()
    }

    /// Records a problem at `path` in the current entry, or at the top level if there is no current entry.
    #[cold]
    fn report(&mut self, path: &[PathSegment], kind: ProblemKind) {
        self.problems.push(UnlocatedProblem {
            entry: self.current_entry,
            path: path.to_vec(),
            kind,
        });
    }
}

/// Returns a clone of `previous` if it has this text, and otherwise parses the text.
fn reuse_or_parse<T>(text: &str, previous: Option<&T>) -> Result<T, FieldError>
where
    T: Clone + AsRef<str> + FromStr<Err = FieldError>,
{
    match previous {
        Some(previous) if previous.as_ref() == text => Ok(previous.clone()),
        _ => text.parse(),
    }
}

/// Calls `check` with each text and its position, also after a failure. Returns `None` if any call did.
fn check_each<T>(
    texts: &[Text<'_>],
    mut check: impl FnMut(usize, &str) -> Option<T>,
) -> Option<Box<[T]>> {
    let mut valid = Vec::with_capacity(texts.len());
    valid.extend(texts.iter().enumerate().filter_map(|(position, text)| check(position, text)));
    (valid.len() == texts.len()).then(|| valid.into())
}

/// Whether the raw strings are exactly the texts of the values, in order.
fn same_texts(raw: &[Text<'_>], values: &[impl AsRef<str>]) -> bool {
    raw.iter().map(|text| &**text).eq(values.iter().map(AsRef::as_ref))
}

/// Whether raw dependencies are spelt exactly as `previous`, and neither has unknown fields.
fn same_dependencies(raw: &RawDependencies<'_>, previous: &DependencyFields) -> bool {
    let same_python = match (&raw.python, &previous.python) {
        (Some(raw), Some(previous)) => same_texts(raw, previous),
        (raw, previous) => raw.is_none() && previous.is_none(),
    };
    let plugins = raw.plugins.as_deref().unwrap_or_default();
    let same_plugin = |(raw, previous): (&RawPluginDependency<'_>, &PluginDependency)| {
        [&*raw.index_url, &raw.name, &raw.version]
            == [previous.index_url.as_str(), previous.name.as_str(), previous.version.as_str()]
            && raw.unknown.0.is_empty()
            && previous.unknown.is_empty()
    };
    same_python
        && &*raw.database_version == previous.database_version.as_str()
        && raw.unknown.0.is_empty()
        && previous.unknown.is_empty()
        && plugins.len() == previous.plugins.len()
        && plugins.iter().zip(&previous.plugins).all(same_plugin)
}
