//! Builds the error for an invalid index, with the line and column of each problem.

use std::collections::HashMap;
use std::fmt::Write;
use std::ops::Range;

use plugindex_base::text::DecodeError;
use plugindex_base::{Location, Locator};
use plugindex_internal::messages;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::check::{PathSegment, UnlocatedProblem};
use crate::unknown::Members;
use crate::{ParseError, PluginName, Problem, ProblemKind, Version};

/// Returns the error for bytes that could not be decoded as text.
pub(super) fn encoding_error(error: DecodeError) -> ParseError {
    let location = error.location.clone();
    ParseError(vec![Problem { path: String::new(), location, kind: ProblemKind::Encoding(error) }])
}

/// Returns the error for text that is not JSON, or lacks the structure of an index.
pub(super) fn structure_error(source: &str, error: &serde_json::Error) -> ParseError {
    let lines_before = source.split_inclusive('\n').take(error.line().saturating_sub(1));
    let offset = lines_before.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
    let kind = ProblemKind::Structure {
        reason: messages::plain_at(&error.to_string(), source, Some(offset)),
    };
    ParseError(vec![Problem {
        path: String::new(),
        location: Location::new(source, offset..offset + 1),
        kind,
    }])
}

/// Returns the error for an `index_schema_version` that is malformed or not supported.
pub(super) fn schema_error(source: &str, kind: ProblemKind) -> ParseError {
    let problem = UnlocatedProblem {
        entry: None,
        path: vec![PathSegment::Key("index_schema_version")],
        kind,
    };
    locate(source, &[], vec![problem])
}

/// Returns the error for the `problems` of single fields and for any duplicate entries, in entry order.
pub(super) fn field_errors(source: &str, mut problems: Vec<UnlocatedProblem>) -> ParseError {
    let entries: Vec<&RawValue> = parse_member(source, "plugins").unwrap_or_default();
    problems.extend(find_duplicates(&entries));
    problems.sort_by_key(|problem| problem.entry);
    locate(source, &entries, problems)
}

/// Returns a problem for each entry that repeats an earlier version, or spells an earlier name differently.
fn find_duplicates(entries: &[&RawValue]) -> Vec<UnlocatedProblem> {
    #[derive(Deserialize)]
    struct Identity {
        name: PluginName,
        version: String,
    }

    // For each name: its first spelling, with that entry's version and position.
    let mut first_spellings: HashMap<PluginName, (PluginName, String, usize)> = HashMap::new();
    let mut first_positions: HashMap<(PluginName, Version), usize> = HashMap::new();
    let mut problems = Vec::new();
    for (position, entry) in entries.iter().enumerate() {
        let mut report = |kind| {
            problems.push(UnlocatedProblem { entry: Some(position), path: Vec::new(), kind });
        };
        let Ok(Identity { name, version }) = serde_json::from_str(entry.get()) else { continue };
        let (existing, existing_version, first) = first_spellings
            .entry(name.clone())
            .or_insert_with(|| (name.clone(), version.clone(), position))
            .clone();
        if existing.as_str() != name.as_str() {
            report(ProblemKind::NameCollision { name, existing, existing_version, first });
            continue;
        }
        let Ok(version) = version.parse::<Version>() else { continue };
        let first = *first_positions.entry((name.clone(), version.clone())).or_insert(position);
        if first != position {
            report(ProblemKind::Duplicate { name, version, first });
        }
    }
    problems
}

/// Gives each problem its path as text, such as `plugins[3].hash`, and its line and column in `source`.
fn locate(source: &str, entries: &[&RawValue], problems: Vec<UnlocatedProblem>) -> ParseError {
    let mut locator = Locator::new(source);
    let mut cache = ChildCache::default();
    let mut located = Vec::new();
    for UnlocatedProblem { entry, path: segments, kind } in problems {
        let mut path = entry.map(|position| format!("plugins[{position}]")).unwrap_or_default();
        let mut value =
            entry.and_then(|position| entries.get(position)).map_or(source, |entry| entry.get());
        for (depth, segment) in segments.into_iter().enumerate() {
            let _ = match segment {
                PathSegment::Key(key) if path.is_empty() => write!(path, "{key}"),
                PathSegment::Key(key) => write!(path, ".{key}"),
                PathSegment::Item(position) => write!(path, "[{position}]"),
            };
            // A missing field is shown at the object that lacks it.
            value = cache.child(value, depth, segment).unwrap_or(value);
        }
        located.push(Problem { path, location: locator.locate(range_within(source, value)), kind });
    }
    ParseError(located)
}

/// Caches the value that was last parsed at each depth, so that a list with many problems is parsed once.
#[derive(Default)]
struct ChildCache<'a>(HashMap<usize, Children<'a>>);

/// The members of `parent` if it is an object, or its items if it is an array.
#[derive(Default)]
struct Children<'a> {
    parent: &'a str,
    members: Members<'a>,
    items: Vec<&'a RawValue>,
}

impl<'a> ChildCache<'a> {
    /// Returns the source text of the member or item of `parent` that `segment` names, if there is one.
    fn child(&mut self, parent: &'a str, depth: usize, segment: PathSegment) -> Option<&'a str> {
        let children = self.0.entry(depth).or_default();
        if !std::ptr::eq(children.parent, parent) {
            *children = Children {
                parent,
                members: serde_json::from_str(parent).unwrap_or_default(),
                items: serde_json::from_str(parent).unwrap_or_default(),
            };
        }
        match segment {
            PathSegment::Key(key) => children.members.get(key).map(RawValue::get),
            PathSegment::Item(position) => children.items.get(position).map(|item| item.get()),
        }
    }
}

/// Parses the value of `key` in the text of a JSON object. Returns `None` if it is absent or not a `T`.
fn parse_member<'a, T: Deserialize<'a>>(object: &'a str, key: &str) -> Option<T> {
    let members: Members<'a> = serde_json::from_str(object).ok()?;
    serde_json::from_str(members.get(key)?.get()).ok()
}

/// Returns the byte range of `part` in `source`, of which it must be a slice.
fn range_within(source: &str, part: &str) -> Range<usize> {
    let start = part.as_ptr().addr().saturating_sub(source.as_ptr().addr());
    start..start + part.len()
}
