//! Validates the fields of an index and its entries, and shares the values that repeat.

use std::str::FromStr;
use std::sync::Arc;

use plugindex_base::Limits;

use super::memo::Memo;
use super::raw::{RawDependencies, RawEntry, RawPluginDependency, Text};
use crate::dependencies::Needs;
use crate::field::Fault;
use crate::unknown::{Members, UnknownFields};
use crate::{
    ArtifactsUrl, Dependencies, Entry, FieldError, IndexUrl, Metadata, PluginDependency,
    ProblemKind, PythonRequirement, SchemaVersion, Timestamp, Triggers, VersionReq, WebUrl,
};

use self::Step::{Item, Key};

/// A problem whose position is not known yet.
pub(super) struct Unlocated {
    /// The place in `plugins`, or none for the top level.
    pub(super) entry: Option<usize>,
    pub(super) steps: Vec<Step>,
    pub(super) kind: ProblemKind,
}

#[derive(Clone, Copy)]
pub(super) enum Step {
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

pub(super) struct Checker<'l> {
    pub(super) default_published_at: Option<Timestamp>,
    limits: &'l Limits,
    entries: Vec<Entry>,
    faults: Vec<Unlocated>,
    current: Option<usize>,
    seen: usize,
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
            faults: Vec::new(),
            current: None,
            seen: 0,
            requirements: Memo::new(),
            index_urls: Memo::new(),
            python: Memo::new(),
        }
    }

    /// The valid entries, and the faults of the others.
    pub(super) fn finish(self) -> (Vec<Entry>, Vec<Unlocated>) {
        (self.entries, self.faults)
    }

    pub(super) fn artifacts_url(&mut self, text: &str) -> Option<ArtifactsUrl> {
        self.keep(&[Key("artifacts_url")], text.parse())
    }

    pub(super) fn root_unknown(&mut self, members: &Members<'_>) -> Option<UnknownFields> {
        self.unknown(&[], members)
    }

    pub(super) fn push(&mut self, raw: &RawEntry<'_>) {
        self.current = Some(self.seen);
        let mut entries = std::mem::take(&mut self.entries);
        let entry = self.entry(raw, entries.last().map(Entry::metadata));
        entries.extend(entry);
        self.entries = entries;
        self.current = None;
        self.seen += 1;
    }

    /// Checks every field before giving up on any. In a sorted index, most repeat those `before`.
    fn entry(&mut self, raw: &RawEntry<'_>, before: Option<&Metadata>) -> Option<Entry> {
        let name = self.keep(&[Key("name")], reuse(&raw.name, before.map(|it| &it.name)));
        let version = self.keep(&[Key("version")], raw.version.parse());
        let published_at = match &raw.published_at {
            Some(text) => text.parse(),
            None => self.default_published_at.ok_or_else(|| Fault::TimestampMissing.alone()),
        };
        let published_at = self.keep(&[Key("published_at")], published_at);
        let description = self
            .keep(&[Key("description")], reuse(&raw.description, before.map(|it| &it.description)));
        let triggers = self.triggers(&raw.triggers, before.map(|it| &it.triggers));
        let homepage =
            self.url("homepage", &raw.homepage, before.and_then(|it| it.homepage.as_ref()));
        let repository =
            self.url("repository", &raw.repository, before.and_then(|it| it.repository.as_ref()));
        let documentation = self.url(
            "documentation",
            &raw.documentation,
            before.and_then(|it| it.documentation.as_ref()),
        );
        let dependencies = match before.map(|it| &it.dependencies) {
            Some(before) if repeats(&raw.dependencies, &before.0) => Some(before.clone()),
            _ => self.dependencies(&raw.dependencies),
        };
        let hash = self.keep(&[Key("hash")], raw.hash.parse());
        let unknown = self.unknown(&[], &raw.unknown);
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

    fn triggers(&mut self, raw: &[Text<'_>], before: Option<&Triggers>) -> Option<Triggers> {
        if let Some(before) = before.filter(|before| same_texts(raw, before)) {
            return Some(before.clone());
        }
        let triggers = all(raw, |at, text| self.keep(&[Key("triggers"), Item(at)], text.parse()))?;
        self.keep(&[Key("triggers")], Triggers::new(triggers))
    }

    fn url(
        &mut self,
        key: &'static str,
        raw: &Option<Option<Text<'_>>>,
        before: Option<&WebUrl>,
    ) -> Option<Option<WebUrl>> {
        let text = raw.as_ref().and_then(Option::as_ref);
        self.keep(&[Key(key)], text.map(|text| reuse(text, before)).transpose())
    }

    fn dependencies(&mut self, raw: &RawDependencies<'_>) -> Option<Dependencies> {
        let root = Key("dependencies");
        let database_version = self.requirements.parse(&raw.database_version);
        let database_version = self.keep(&[root, Key("database_version")], database_version);
        let python = match &raw.python {
            Some(raw) => all(raw, |at, text| {
                let requirement = self.python.parse(text);
                self.keep(&[root, Key("python"), Item(at)], requirement)
            })
            .map(Some),
            None => Some(None),
        };
        let raw_plugins = raw.plugins.iter().flatten().enumerate();
        let plugins: Vec<_> =
            raw_plugins.map(|(at, raw)| self.plugin_dependency(at, raw)).collect();
        let valid =
            plugins.iter().enumerate().filter_map(|(at, plugin)| Some((at, plugin.as_ref()?)));
        for (at, error) in PluginDependency::duplicates(valid) {
            self.fail(&[root, Key("plugins"), Item(at)], ProblemKind::Field(error));
        }
        let unknown = self.unknown(&[root], &raw.unknown);
        Some(Dependencies(Arc::new(Needs {
            database_version: database_version?,
            python: python?,
            plugins: plugins.into_iter().collect::<Option<_>>()?,
            unknown: unknown?,
        })))
    }

    fn plugin_dependency(
        &mut self,
        at: usize,
        raw: &RawPluginDependency<'_>,
    ) -> Option<PluginDependency> {
        let path = |key| [Key("dependencies"), Key("plugins"), Item(at), Key(key)];
        let (index_url, version) =
            (self.index_urls.parse(&raw.index_url), self.requirements.parse(&raw.version));
        let index_url = self.keep(&path("index_url"), index_url);
        let name = self.keep(&path("name"), raw.name.parse());
        let version = self.keep(&path("version"), version);
        let unknown = self.unknown(&path("")[..3], &raw.unknown);
        Some(PluginDependency {
            index_url: index_url?,
            name: name?,
            version: version?,
            unknown: unknown?,
        })
    }

    fn unknown(&mut self, steps: &[Step], members: &Members<'_>) -> Option<UnknownFields> {
        UnknownFields::new(members, self.limits)
            .map_err(|error| self.fail(steps, ProblemKind::Limit(error)))
            .ok()
    }

    #[inline]
    fn keep<T>(&mut self, steps: &[Step], value: Result<T, FieldError>) -> Option<T> {
        value.map_err(|error| self.fail(steps, ProblemKind::Field(error))).ok()
    }

    #[cold]
    fn fail(&mut self, steps: &[Step], kind: ProblemKind) {
        self.faults.push(Unlocated { entry: self.current, steps: steps.to_vec(), kind });
    }
}

fn reuse<T>(text: &str, before: Option<&T>) -> Result<T, FieldError>
where
    T: Clone + AsRef<str> + FromStr<Err = FieldError>,
{
    before
        .filter(|before| before.as_ref() == text)
        .map_or_else(|| text.parse(), |before| Ok(before.clone()))
}

/// Checks every item, also those after a bad one.
fn all<T>(texts: &[Text<'_>], mut check: impl FnMut(usize, &str) -> Option<T>) -> Option<Box<[T]>> {
    let mut valid = Vec::with_capacity(texts.len());
    valid.extend(texts.iter().enumerate().filter_map(|(at, text)| check(at, text)));
    (valid.len() == texts.len()).then(|| valid.into())
}

fn same_texts(raw: &[Text<'_>], values: &[impl AsRef<str>]) -> bool {
    raw.iter().map(|text| &**text).eq(values.iter().map(AsRef::as_ref))
}

fn repeats(raw: &RawDependencies<'_>, before: &Needs) -> bool {
    let same_python = match (&raw.python, &before.python) {
        (Some(raw), Some(before)) => same_texts(raw, before),
        (raw, before) => raw.is_none() && before.is_none(),
    };
    let plugins = raw.plugins.as_deref().unwrap_or_default();
    let same_plugin = |(raw, before): (&RawPluginDependency<'_>, &PluginDependency)| {
        [&*raw.index_url, &raw.name, &raw.version]
            == [before.index_url.as_str(), before.name.as_str(), before.version.as_str()]
            && raw.unknown.0.is_empty()
            && before.unknown.is_empty()
    };
    same_python
        && &*raw.database_version == before.database_version.as_str()
        && raw.unknown.0.is_empty()
        && before.unknown.is_empty()
        && plugins.len() == before.plugins.len()
        && plugins.iter().zip(&before.plugins).all(same_plugin)
}
