//! Finds where in the source each problem is. Valid indexes never come here.

use std::collections::HashMap;
use std::fmt::Write;
use std::ops::Range;

use plugindex_base::text::DecodeError;
use plugindex_base::{Location, Locator};
use plugindex_internal::messages;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::check::{Step, Unlocated};
use crate::unknown::Members;
use crate::{ParseError, PluginName, Problem, ProblemKind, Version};

pub(super) fn encoding(error: DecodeError) -> ParseError {
    let location = error.location.clone();
    ParseError(vec![Problem { path: String::new(), location, kind: ProblemKind::Encoding(error) }])
}

pub(super) fn structure(source: &str, error: &serde_json::Error) -> ParseError {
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

pub(super) fn schema(source: &str, kind: ProblemKind) -> ParseError {
    let fault = Unlocated { entry: None, steps: vec![Step::Key("index_schema_version")], kind };
    locate(source, &[], vec![fault])
}

/// Adds the duplicates and collisions to the faults of single fields.
pub(super) fn fields(source: &str, mut faults: Vec<Unlocated>) -> ParseError {
    let entries: Vec<&RawValue> = member(source, "plugins").unwrap_or_default();
    faults.extend(identity_faults(&entries));
    faults.sort_by_key(|fault| fault.entry);
    locate(source, &entries, faults)
}

fn identity_faults(entries: &[&RawValue]) -> Vec<Unlocated> {
    #[derive(Deserialize)]
    struct Identity {
        name: PluginName,
        version: String,
    }

    let mut spellings: HashMap<PluginName, (PluginName, String, usize)> = HashMap::new();
    let mut versions: HashMap<(PluginName, Version), usize> = HashMap::new();
    let mut clash = |at: usize, entry: &RawValue| {
        let Identity { name, version } = serde_json::from_str(entry.get()).ok()?;
        let (existing, existing_version, first) = spellings
            .entry(name.clone())
            .or_insert_with(|| (name.clone(), version.clone(), at))
            .clone();
        if existing.as_str() != name.as_str() {
            return Some(ProblemKind::NameCollision { name, existing, existing_version, first });
        }
        let version: Version = version.parse().ok()?;
        let first = *versions.entry((name.clone(), version.clone())).or_insert(at);
        (first != at).then_some(ProblemKind::Duplicate { name, version, first })
    };
    let fault = |(at, entry): (usize, &&RawValue)| {
        Some(Unlocated { entry: Some(at), steps: Vec::new(), kind: clash(at, entry)? })
    };
    entries.iter().enumerate().filter_map(fault).collect()
}

fn locate(source: &str, entries: &[&RawValue], faults: Vec<Unlocated>) -> ParseError {
    let mut locator = Locator::new(source);
    let mut children = Children::default();
    let problem = |Unlocated { entry, steps, kind }| {
        let mut path = entry.map(|at| format!("plugins[{at}]")).unwrap_or_default();
        let mut value = entry.and_then(|at| entries.get(at)).map_or(source, |entry| entry.get());
        for (depth, step) in steps.into_iter().enumerate() {
            let _ = match step {
                Step::Key(key) if path.is_empty() => write!(path, "{key}"),
                Step::Key(key) => write!(path, ".{key}"),
                Step::Item(at) => write!(path, "[{at}]"),
            };
            // A missing field is shown at the object that lacks it.
            value = children.of(value, depth, step).unwrap_or(value);
        }
        Problem { path, location: locator.locate(span(source, value)), kind }
    };
    ParseError(faults.into_iter().map(problem).collect())
}

/// The value last opened at each depth, so that a list with many faults is parsed once.
#[derive(Default)]
struct Children<'a>(HashMap<usize, (&'a str, Members<'a>, Vec<&'a RawValue>)>);

impl<'a> Children<'a> {
    fn of(&mut self, parent: &'a str, depth: usize, step: Step) -> Option<&'a str> {
        let (opened, members, items) = self.0.entry(depth).or_default();
        if !std::ptr::eq(*opened, parent) {
            *opened = parent;
            *members = serde_json::from_str(parent).unwrap_or_default();
            *items = serde_json::from_str(parent).unwrap_or_default();
        }
        match step {
            Step::Key(key) => members.get(key).map(RawValue::get),
            Step::Item(at) => items.get(at).map(|item| item.get()),
        }
    }
}

fn member<'a, T: Deserialize<'a>>(object: &'a str, key: &str) -> Option<T> {
    let members: Members<'a> = serde_json::from_str(object).ok()?;
    serde_json::from_str(members.get(key)?.get()).ok()
}

/// The range of `part`, which is borrowed from `source`.
fn span(source: &str, part: &str) -> Range<usize> {
    let start = part.as_ptr().addr().saturating_sub(source.as_ptr().addr());
    start..start + part.len()
}
