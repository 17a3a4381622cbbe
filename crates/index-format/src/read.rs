//! Parses and validates JSON into an [`Index`].
//!
//! [`raw`] parses the structure, [`check`] validates the fields, and [`blocks`] runs those two on
//! pieces of a large file in parallel. Only when something is wrong does [`explain`] go over the
//! text again, to say where.

mod blocks;
mod check;
mod deserialize;
mod explain;
mod group;
mod memo;
mod raw;

use std::collections::BTreeMap;
use std::io::{Cursor, Read, Seek, SeekFrom};
use std::str::FromStr;

use plugindex_base::{Limit, Limits, text};

use self::check::{Checker, UnlocatedProblem};
use self::group::{group_by_plugin, split_into_runs};
use self::raw::RawDocument;
use crate::index::{FIRST_SCHEMA, PLUGIN_DEPENDENCIES_SCHEMA};
use crate::{Entry, Index, ParseError, ReadError, Timestamp};

impl Index {
    /// Parses and validates an index, in UTF-8 or UTF-16.
    pub fn from_json(json: &[u8]) -> Result<Self, ParseError> {
        Self::parse_within(json, &Limits::default())
    }

    /// Like [`from_json`](Self::from_json), but with the given limits, including the one on the index's size.
    pub fn from_json_within(json: &[u8], limits: &Limits) -> Result<Self, ReadError> {
        limits.check(Limit::IndexSize, json.len() as u64)?;
        Ok(Self::parse_within(json, limits)?)
    }

    /// Parses and validates an index from a stream that cannot seek, such as a response's body.
    ///
    /// It holds the whole text in memory, and stops reading at the limit on the size.
    pub fn from_reader(reader: impl Read, limits: &Limits) -> Result<Self, ReadError> {
        let mut json = Vec::new();
        reader.take(limits.get(Limit::IndexSize).saturating_add(1)).read_to_end(&mut json)?;
        Self::from_json_within(&json, limits)
    }

    /// Parses an index in parallel blocks if it can, and otherwise whole. It does not check the size limit.
    fn parse_within(json: &[u8], limits: &Limits) -> Result<Self, ParseError> {
        match blocks::read(&mut Cursor::new(json), json.len() as u64, limits) {
            Some(index) => Ok(index),
            None => parse(json, ReadOptions { limits, migration: None }),
        }
    }

    /// Parses and validates an index from the reader's position to its end.
    ///
    /// A large index is read in pieces, on several threads, and is never in memory whole. An
    /// invalid one is read a second time, to find every problem.
    pub fn read(mut reader: impl Read + Seek + Send, limits: &Limits) -> Result<Self, ReadError> {
        let start = reader.stream_position()?;
        let size = reader.seek(SeekFrom::End(0))?.saturating_sub(start);
        limits.check(Limit::IndexSize, size)?;

        reader.seek(SeekFrom::Start(start))?;
        if let Some(index) = blocks::read(&mut reader, size, limits) {
            return Ok(index);
        }
        reader.seek(SeekFrom::Start(start))?;
        let mut json = Vec::new();
        json.try_reserve_exact(usize::try_from(size).unwrap_or(usize::MAX))
            .map_err(std::io::Error::from)?;
        reader.take(size).read_to_end(&mut json)?;
        Ok(parse(&json, ReadOptions { limits, migration: None })?)
    }

    /// Reads an index of schema 1.x or 2.x, and returns it in schema 2.
    ///
    /// An entry of a 1.x index that has no time of publication gets `published_at`, or is an error if that is `None`.
    pub fn migrate(
        json: &[u8],
        published_at: Option<Timestamp>,
        limits: &Limits,
    ) -> Result<Self, ParseError> {
        parse(json, ReadOptions { limits, migration: Some(Migration { published_at }) })
    }

    /// Like [`migrate`](Self::migrate), but also accepts twins: versions that differ only in build metadata.
    ///
    /// InfluxData's tool can write twins, although the format forbids them. The first to be published
    /// stays, unless it is yanked and another is not. The others are returned beside the index.
    pub fn migrate_twins(
        json: &[u8],
        published_at: Option<Timestamp>,
        limits: &Limits,
    ) -> Result<(Self, Vec<Entry>), ParseError> {
        let mut twins = Vec::new();
        let options = ReadOptions { limits, migration: Some(Migration { published_at }) };
        let index = parse_and_prune(json, options, |entries| twins = take_twins(entries))?;
        Ok((index, twins))
    }
}

impl FromStr for Index {
    type Err = ParseError;

    fn from_str(json: &str) -> Result<Self, ParseError> {
        Self::from_json(json.as_bytes())
    }
}

#[derive(Clone, Copy)]
struct ReadOptions<'a> {
    limits: &'a Limits,
    /// `Some` if schema 1.x is accepted too.
    migration: Option<Migration>,
}

/// The settings for reading an index of schema 1.x.
#[derive(Clone, Copy)]
struct Migration {
    /// The time for entries that have none.
    published_at: Option<Timestamp>,
}

/// Parses and validates a whole index on one thread, and reports every problem with its position.
fn parse(json: &[u8], options: ReadOptions<'_>) -> Result<Index, ParseError> {
    parse_and_prune(json, options, |_| {})
}

/// Removes and returns the surplus entries among versions that differ only in build metadata.
///
/// Of each such group, the earliest that is not yanked stays, or else the earliest.
fn take_twins(entries: &mut Vec<Entry>) -> Vec<Entry> {
    entries.sort_by_key(|entry| (entry.is_yanked(), entry.published_at()));
    let mut kept_spellings = BTreeMap::new();
    let is_twin = |entry: &mut Entry| {
        let spelling = entry.version().to_string();
        let identity = (entry.name().to_string(), entry.version().clone());
        *kept_spellings.entry(identity).or_insert_with(|| spelling.clone()) != spelling
    };
    entries.extract_if(.., is_twin).collect()
}

/// Like [`parse`], but lets `prune` remove valid entries before the check for duplicates.
fn parse_and_prune(
    json: &[u8],
    options: ReadOptions<'_>,
    prune: impl FnOnce(&mut Vec<Entry>),
) -> Result<Index, ParseError> {
    let source = text::decode(json).map_err(explain::encoding_error)?;
    // The version comes first, because another major may have another structure.
    let version =
        raw::schema_version(&source).map_err(|error| explain::structure_error(&source, &error))?;
    let version = check::schema_version(&version, options.migration.is_some())
        .map_err(|kind| explain::schema_error(&source, kind))?;
    let is_schema_1 = version < FIRST_SCHEMA;

    let mut checker = Checker::new(options.limits);
    if is_schema_1 && let Some(migration) = options.migration {
        checker.default_published_at = migration.published_at;
    }
    let document = RawDocument::parse(&source, |entry| checker.add_entry(entry))
        .and_then(RawDocument::require_all_keys)
        .map_err(|error| explain::structure_error(&source, &error))?;

    let artifacts_url =
        checker.artifacts_url(document.artifacts_url.as_deref().unwrap_or_default());
    let unknown = checker.top_level_unknown_fields(&document.unknown);
    let (mut entries, problems): (Vec<Entry>, Vec<UnlocatedProblem>) = checker.finish();
    prune(&mut entries);
    let has_plugin_dependencies =
        entries.iter().any(|entry| !entry.dependencies().plugins().is_empty());
    match (artifacts_url, unknown, group_by_plugin(split_into_runs(entries))) {
        (Some(artifacts_url), Some(unknown), Some(plugins)) if problems.is_empty() => {
            let schema_version = match (is_schema_1, has_plugin_dependencies) {
                (false, _) => version,
                (true, false) => FIRST_SCHEMA,
                (true, true) => PLUGIN_DEPENDENCIES_SCHEMA,
            };
            Ok(Index { schema_version, artifacts_url, plugins, unknown })
        }
        _ => Err(explain::field_errors(&source, problems)),
    }
}
