//! Searches an index, and picks a version of one plugin.

use std::mem::discriminant;

use serde::Serialize;
use unicode_normalization::UnicodeNormalization;

use crate::{DatabaseVersion, Entry, Index, PluginName, Trigger, Version, VersionReq};

/// Which versions a search or a look-up sees. By default, all that are not yanked.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Query {
    text: String,
    trigger: Option<Trigger>,
    database_version: Option<DatabaseVersion>,
    include_yanked: bool,
    include_incompatible: bool,
}

impl Query {
    /// A query without conditions.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps versions whose name or description holds the text, in any case.
    pub fn text(self, text: &str) -> Self {
        Self { text: text.trim().nfc().collect::<String>().to_lowercase(), ..self }
    }

    /// Keeps versions that implement the trigger.
    pub fn trigger(self, trigger: impl Into<Option<Trigger>>) -> Self {
        Self { trigger: trigger.into(), ..self }
    }

    /// Hides versions that do not run on this database.
    pub fn database_version(self, version: impl Into<Option<DatabaseVersion>>) -> Self {
        Self { database_version: version.into(), ..self }
    }

    /// Shows yanked versions too.
    pub fn include_yanked(self, include_yanked: bool) -> Self {
        Self { include_yanked, ..self }
    }

    /// Shows versions that do not run on the database too.
    pub fn include_incompatible(self, include_incompatible: bool) -> Self {
        Self { include_incompatible, ..self }
    }

    /// Returns why the entry is not offered by default: it is yanked, or does not run on the database.
    ///
    /// The two `include_` settings make no difference here.
    pub fn hidden_reasons(&self, entry: &Entry) -> Vec<HiddenReason> {
        let mut reasons = Vec::new();
        if entry.is_yanked() {
            reasons.push(HiddenReason::Yanked);
        }
        let required = entry.dependencies().database_version();
        if let Some(actual) = &self.database_version
            && !actual.satisfies(required)
        {
            reasons.push(HiddenReason::IncompatibleDatabaseVersion {
                required: required.clone(),
                actual: actual.clone(),
            });
        }
        reasons
    }

    /// Whether the entry passes the yank and database filters. The text and the trigger are not checked.
    fn shows(&self, entry: &Entry) -> bool {
        self.hidden_reasons(entry).iter().all(|reason| match reason {
            HiddenReason::Yanked => self.include_yanked,
            HiddenReason::IncompatibleDatabaseVersion { .. } => self.include_incompatible,
        })
    }

    /// Returns the newest of one plugin's versions that meets every condition of the query.
    fn newest_match<'a>(&self, name: &PluginName, versions: &'a [Entry]) -> Option<&'a Entry> {
        let name_matches = name.canonical().contains(&self.text.replace('-', "_"));
        let mut last_mismatch = None;
        versions.iter().rev().find(|entry| {
            let description = Some(entry.description());
            // Versions mostly repeat their description, so one that has just failed is not searched again.
            if !name_matches
                && (description == last_mismatch
                    || !entry.description().as_str().to_lowercase().contains(&self.text))
            {
                last_mismatch = description;
                return false;
            }
            self.trigger.is_none_or(|trigger| entry.triggers().contains(&trigger))
                && self.shows(entry)
        })
    }
}

/// Why a version is not offered.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum HiddenReason {
    /// Its publisher withdrew it.
    Yanked,
    /// It does not run on the database.
    #[non_exhaustive]
    IncompatibleDatabaseVersion {
        /// What the plugin needs.
        required: VersionReq,
        /// What the database is.
        actual: DatabaseVersion,
    },
}

impl std::fmt::Display for HiddenReason {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Yanked => f.write_str("yanked"),
            Self::IncompatibleDatabaseVersion { required, actual } => {
                write!(f, "needs database {required}, not {actual}")
            }
        }
    }
}

/// The answer of [`Index::lookup`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lookup<'a> {
    /// The version that was asked for, or else the newest that the query shows.
    Found(&'a Entry),
    /// The index has no such plugin or version.
    NotFound,
    /// The query hides every version. One reason of each kind is given.
    FilteredOut(Vec<HiddenReason>),
}

impl Index {
    /// The newest matching version of each plugin, in the order of the canonical names.
    pub fn search(&self, query: &Query) -> Vec<&Entry> {
        self.plugins().filter_map(|(name, versions)| query.newest_match(name, versions)).collect()
    }

    /// The version that an install of this plugin alone would choose, if its own dependencies can be met.
    ///
    /// It is the newest that meets the requirement, runs on the database and is not yanked. A
    /// pre-release counts only if the requirement names one.
    pub fn choose(
        &self,
        name: &PluginName,
        requirement: &VersionReq,
        database: Option<&DatabaseVersion>,
    ) -> Option<&Entry> {
        let query = Query::new().database_version(database.cloned());
        self.versions(name)
            .iter()
            .rfind(|entry| requirement.matches(entry.version()) && query.shows(entry))
    }

    /// Finds the given version of a plugin, even if the query hides it, or else the newest that the query shows.
    ///
    /// Unlike [`choose`](Self::choose), it may pick a pre-release. The query's text and trigger are ignored.
    pub fn lookup(
        &self,
        name: &PluginName,
        version: Option<&Version>,
        query: &Query,
    ) -> Lookup<'_> {
        if let Some(version) = version {
            return self.get(name, version).map_or(Lookup::NotFound, Lookup::Found);
        }
        let versions = self.versions(name);
        if let Some(entry) = versions.iter().rev().find(|entry| query.shows(entry)) {
            return Lookup::Found(entry);
        }
        let mut reasons: Vec<HiddenReason> = Vec::new();
        for reason in versions.iter().flat_map(|entry| query.hidden_reasons(entry)) {
            if reasons.iter().all(|known| discriminant(known) != discriminant(&reason)) {
                reasons.push(reason);
            }
        }
        if reasons.is_empty() { Lookup::NotFound } else { Lookup::FilteredOut(reasons) }
    }
}
