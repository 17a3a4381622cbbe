//! From JSON to an [`Index`].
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

use self::check::{Checker, Unlocated};
use self::group::{group, runs};
use self::raw::RawDocument;
use crate::index::FIRST_SCHEMA;
use crate::{Entry, Index, ParseError, ReadError, SchemaVersion, Timestamp};

impl Index {
    /// Parses and validates an index, in UTF-8 or UTF-16.
    pub fn from_json(json: &[u8]) -> Result<Self, ParseError> {
        Self::parse_within(json, &Limits::default())
    }

    /// Like [`from_json`](Self::from_json), with limits of your own, that on the size too.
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

    fn parse_within(json: &[u8], limits: &Limits) -> Result<Self, ParseError> {
        match blocks::read(&mut Cursor::new(json), json.len() as u64, limits) {
            Some(index) => Ok(index),
            None => parse(json, Reading { limits, migration: None }),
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
        Ok(parse(&json, Reading { limits, migration: None })?)
    }

    /// Reads an index of schema 1.x or 2.x, and returns it in schema 2.
    ///
    /// Entries of a 1.x index that lack `published_at` get the time given here, and are an error without one.
    pub fn migrate(
        json: &[u8],
        published_at: Option<Timestamp>,
        limits: &Limits,
    ) -> Result<Self, ParseError> {
        parse(json, Reading { limits, migration: Some(Migration { published_at }) })
    }

    /// Like [`migrate`](Self::migrate), but it also takes versions that differ only in build metadata.
    ///
    /// InfluxData's tool can write those, although the format allows one. The first to be published
    /// stays, unless it is yanked and another is not. The others are returned beside the index.
    pub fn migrate_twins(
        json: &[u8],
        published_at: Option<Timestamp>,
        limits: &Limits,
    ) -> Result<(Self, Vec<Entry>), ParseError> {
        let mut twins = Vec::new();
        let reading = Reading { limits, migration: Some(Migration { published_at }) };
        let index = parse_with(json, reading, |entries| twins = take_twins(entries))?;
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
struct Reading<'a> {
    limits: &'a Limits,
    migration: Option<Migration>,
}

#[derive(Clone, Copy)]
struct Migration {
    published_at: Option<Timestamp>,
}

fn parse(json: &[u8], reading: Reading<'_>) -> Result<Index, ParseError> {
    parse_with(json, reading, |_| {})
}

/// Removes each entry that another one outranks, and whose version is that one's but for its build metadata.
fn take_twins(entries: &mut Vec<Entry>) -> Vec<Entry> {
    entries.sort_by_key(|entry| (entry.is_yanked(), entry.published_at()));
    let mut kept = BTreeMap::new();
    let is_twin = |entry: &mut Entry| {
        let spelling = entry.version().to_string();
        let first = kept.entry((entry.name().to_string(), entry.version().clone()));
        *first.or_insert_with(|| spelling.clone()) != spelling
    };
    entries.extract_if(.., is_twin).collect()
}

/// `prune` may drop valid entries before they are checked against each other.
fn parse_with(
    json: &[u8],
    reading: Reading<'_>,
    prune: impl FnOnce(&mut Vec<Entry>),
) -> Result<Index, ParseError> {
    let source = text::decode(json).map_err(explain::encoding)?;
    // The version comes first, because another major may have another structure.
    let version =
        raw::schema_version(&source).map_err(|error| explain::structure(&source, &error))?;
    let version = check::schema_version(&version, reading.migration.is_some())
        .map_err(|kind| explain::schema(&source, kind))?;
    let is_old = version < FIRST_SCHEMA;

    let mut checker = Checker::new(reading.limits);
    checker.default_published_at =
        reading.migration.filter(|_| is_old).and_then(|migration| migration.published_at);
    let document = RawDocument::parse(&source, |entry| checker.push(entry))
        .and_then(RawDocument::complete)
        .map_err(|error| explain::structure(&source, &error))?;

    let artifacts_url =
        checker.artifacts_url(document.artifacts_url.as_deref().unwrap_or_default());
    let unknown = checker.root_unknown(&document.unknown);
    let (mut entries, faults): (Vec<Entry>, Vec<Unlocated>) = checker.finish();
    prune(&mut entries);
    let needs_plugins = entries.iter().any(|entry| !entry.dependencies().plugins().is_empty());
    match (artifacts_url, unknown, group(runs(entries))) {
        (Some(artifacts_url), Some(unknown), Some(plugins)) if faults.is_empty() => {
            let schema_version =
                if is_old { SchemaVersion::new(2, needs_plugins.into()) } else { version };
            Ok(Index { schema_version, artifacts_url, plugins, unknown })
        }
        _ => Err(explain::fields(&source, faults)),
    }
}
