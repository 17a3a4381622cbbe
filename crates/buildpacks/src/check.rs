//! Checks an index against the specification. Lines may be in any order, and a yank is allowed.

use std::collections::hash_map::Entry as Slot;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt::Display;
use std::ops::Range;

use plugindex_base::{Diagnose, Diagnostic, Locator, text};

use crate::address::is_pullable_by_digest;
use crate::entry::{decode, is_semver, lines};
use crate::{Entry, Id};

/// The contents of an index's files, by path. The paths use `/`.
pub(crate) type Files = BTreeMap<String, Vec<u8>>;

/// What a check found.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Checked {
    /// The number of buildpack files.
    pub files: usize,
    /// The number of lines that could be read as entries.
    pub entries: usize,
    /// Every violation, with its file and line.
    pub findings: Vec<Diagnostic>,
}

/// Turns the violations in one file into findings.
struct Reporter<'a> {
    path: &'a str,
    locator: Locator<'a>,
    /// The bytes of the file that the next findings point at.
    span: Range<usize>,
    findings: &'a mut Vec<Diagnostic>,
}

impl<'a> Reporter<'a> {
    /// Creates a reporter that points at the start of the file.
    fn new(path: &'a str, source: &'a str, findings: &'a mut Vec<Diagnostic>) -> Self {
        Self { path, locator: Locator::new(source), span: 0..0, findings }
    }

    /// Makes the next findings point at these bytes.
    fn point_at(&mut self, span: Range<usize>) {
        self.span = span;
    }

    /// Adds a finding, with the path and the line number in front of its message.
    fn report(&mut self, code: &'static str, message: impl Display, hint: &str) {
        let location = self.locator.locate(self.span.clone());
        let finding = Diagnostic::new(code, format!("{}:{}: {message}", self.path, location.line));
        self.findings.push(
            finding
                .with_field(self.path)
                .with_hint(hint)
                .with_location(location)
                .in_file(self.path),
        );
    }
}

/// Checks every file of an index. With `earlier`, also finds the entries that were removed or changed since.
pub(crate) fn check(files: &Files, earlier: Option<&Files>) -> Checked {
    let mut checked = Checked { files: files.len(), ..Checked::default() };
    let mut by_lowercase_path = HashMap::new();
    for (path, bytes) in files {
        let case_twin = by_lowercase_path.insert(path.to_lowercase(), path);
        match decode(path, bytes) {
            Ok(source) => {
                let mut reporter = Reporter::new(path, &source, &mut checked.findings);
                check_file(bytes, &source, case_twin, &mut reporter);
                checked.entries += check_lines(&source, &mut reporter);
            }
            Err(error) => checked.findings.push(error.diagnose()),
        }
    }
    let Some(earlier) = earlier else { return checked };
    for (path, old) in earlier {
        let new = files.get(path);
        if new != Some(old) {
            let old = text::decode(old).unwrap_or_default();
            let new = new.and_then(|bytes| text::decode(bytes).ok()).unwrap_or_default();
            check_history(&old, &new, &mut Reporter::new(path, &old, &mut checked.findings));
        }
    }
    checked
}

/// Checks a file as a whole: its path, its encoding and its end.
///
/// `source` is `bytes` decoded. `case_twin` is another file whose path differs only in case.
fn check_file(bytes: &[u8], source: &str, case_twin: Option<&String>, reporter: &mut Reporter<'_>) {
    if let Some(twin) = case_twin {
        reporter.report(
            "buildpacks::case_twin",
            format!("the path differs only in case from {twin}"),
            "keep one: macOS and Windows cannot hold both",
        );
    }
    if bytes != source.as_bytes() {
        reporter.report(
            "buildpacks::encoding",
            "the file is UTF-16 or has a byte-order mark",
            "save it as plain UTF-8",
        );
    }
    reporter.point_at(source.len()..source.len());
    if source.is_empty() {
        reporter.report("buildpacks::empty_file", "the file has no entry", "delete it");
    } else if !source.ends_with('\n') {
        reporter.report(
            "buildpacks::no_final_newline",
            "the last entry has no newline",
            "add one, or the next entry joins its line",
        );
    }
}

/// Checks each line of a file, and returns the number of lines that parse as entries.
fn check_lines(source: &str, reporter: &mut Reporter<'_>) -> usize {
    // The line number and the image of each version's first entry.
    let mut first_entries = HashMap::new();
    let mut entries = 0;
    for (number, line) in (1..).zip(lines(source)) {
        reporter.point_at(line.span());
        match &line.entry {
            Err(_) if line.text.trim().is_empty() => reporter.report(
                "buildpacks::blank_line",
                "the line is blank",
                "delete it: a blank line makes `pack` reject the whole file",
            ),
            Err(reason) => reporter.report(
                "buildpacks::invalid_entry",
                reason,
                "write one object with ns, name, version, yanked and addr, and no comma after it",
            ),
            Ok(entry) => {
                entries += 1;
                check_id(entry, reporter);
                check_entry(entry, line.text, reporter);
                match first_entries.entry(entry.version.clone()) {
                    Slot::Vacant(slot) => {
                        slot.insert((number, entry.addr.clone()));
                    }
                    Slot::Occupied(first) => {
                        let (first_line, first_addr) = first.get();
                        report_repeat(entry, *first_line, first_addr, reporter);
                    }
                }
            }
        }
    }
    entries
}

/// Reports an entry whose version is already on line `first_line`, where it has the image `first_addr`.
fn report_repeat(entry: &Entry, first_line: usize, first_addr: &str, reporter: &mut Reporter<'_>) {
    let version = &entry.version;
    let hint = "delete this line: clients take the first";
    if entry.addr == first_addr {
        let message = format!("version {version} repeats line {first_line}");
        reporter.report("buildpacks::repeated_entry", message, hint);
    } else {
        let message = format!("version {version} has another image on line {first_line}");
        reporter.report("buildpacks::conflicting_version", message, hint);
    }
}

/// Checks that an entry's ID is valid, that every system can hold its path, and that the entry is in that file.
fn check_id(entry: &Entry, reporter: &mut Reporter<'_>) {
    let id = entry.id().ok();
    if !id.as_ref().is_some_and(Id::is_conformant) {
        reporter.report(
            "buildpacks::invalid_id",
            format!("\"{}/{}\" is not a valid ID", entry.ns, entry.name),
            "use 1 to 253 lowercase letters, digits, `-` and `.` in each part",
        );
    }
    let Some(id) = id else { return };
    let path = id.path();
    if id.is_conformant() && id.require_writable().is_err() {
        let message = format!("{path} could not be checked out on every system");
        reporter.report("buildpacks::invalid_id", message, "use another ID");
    }
    if path != reporter.path {
        let message = format!("{id} belongs in {path}");
        reporter.report("buildpacks::wrong_path", message, "move the line there");
    }
}

/// Checks an entry's version and image, and that `json`, the text of its line, is minified.
fn check_entry(entry: &Entry, json: &str, reporter: &mut Reporter<'_>) {
    if !is_semver(&entry.version) {
        reporter.report(
            "buildpacks::invalid_entry",
            format!("the version {:?} is not SemVer", entry.version),
            "use the version in its buildpack.toml",
        );
    }
    if !is_pullable_by_digest(&entry.addr) {
        reporter.report(
            "buildpacks::invalid_addr",
            format!("{:?} is not an image pinned by its digest", entry.addr),
            "use a valid lowercase name, a whole @digest, and no :tag",
        );
    }
    if has_spaces_between_tokens(json) {
        reporter.report(
            "buildpacks::not_minified",
            "the line is not minified",
            "remove the spaces between its tokens",
        );
    }
}

/// Whether a line of JSON has a space or a tab outside its strings.
fn has_spaces_between_tokens(json: &str) -> bool {
    json.replace(r"\\", "")
        .replace(r#"\""#, "")
        .split('"')
        .step_by(2)
        .any(|outside_strings| outside_strings.contains([' ', '\t']))
}

/// Reports each version in the `old` text of a file that `new` lacks, or has changed in more than `yanked`.
///
/// The findings point into `old`. Only a version's first line counts, as clients ignore any repeats.
fn check_history(old: &str, new: &str, reporter: &mut Reporter<'_>) {
    let mut current = HashMap::new();
    for entry in lines(new).filter_map(|line| line.entry.ok()) {
        current.entry(entry.version.clone()).or_insert(entry);
    }
    let mut seen = HashSet::new();
    for line in lines(old) {
        let Ok(entry) = &line.entry else { continue };
        if !seen.insert(entry.version.clone()) {
            continue;
        }
        let (code, change) = match current.get(&entry.version) {
            None => ("buildpacks::entry_removed", "was removed"),
            Some(now) if *now != (Entry { yanked: now.yanked, ..entry.clone() }) => {
                ("buildpacks::entry_changed", "was changed")
            }
            Some(_) => continue,
        };
        reporter.point_at(line.span());
        reporter.report(
            code,
            format!("version {} {change}", entry.version),
            "restore it, and yank it if it must not be used",
        );
    }
}
