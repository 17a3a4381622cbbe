//! The rules of the specification. The order of lines is not one, and neither is a yank.

use std::collections::hash_map::Entry as Slot;
use std::collections::{BTreeMap, HashMap, HashSet};

use plugindex_base::{Diagnose, Diagnostic, Locator, text};

use crate::entry::{Line, decode, is_image, is_version, lines};
use crate::{Entry, Id};

/// An index's files, by their paths with `/`.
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

/// The code, the fault and the cure.
type Violation = (&'static str, String, &'static str);

/// Reports the violations of one file.
struct Reporter<'a> {
    path: &'a str,
    locator: Locator<'a>,
    findings: &'a mut Vec<Diagnostic>,
}

impl Reporter<'_> {
    fn report(&mut self, offset: usize, length: usize, (code, fault, cure): Violation) {
        let location = self.locator.locate(offset..offset + length);
        let finding = Diagnostic::new(code, format!("{}:{}: {fault}", self.path, location.line));
        self.findings.push(
            finding
                .with_field(self.path)
                .with_hint(cure)
                .with_location(location)
                .in_file(self.path),
        );
    }
}

pub(crate) fn check(files: &Files, earlier: Option<&Files>) -> Checked {
    let mut checked = Checked { files: files.len(), ..Checked::default() };
    let mut spellings = HashMap::new();
    for (path, bytes) in files {
        let twin = spellings.insert(path.to_lowercase(), path);
        match decode(path, bytes) {
            Ok(source) => {
                let mut reporter = Reporter {
                    path,
                    locator: Locator::new(&source),
                    findings: &mut checked.findings,
                };
                file_violations(bytes, &source, twin)
                    .into_iter()
                    .for_each(|(offset, violation)| reporter.report(offset, 0, violation));
                checked.entries += check_lines(&source, &mut reporter);
            }
            Err(error) => checked.findings.push(error.diagnose()),
        }
    }
    for (path, old) in
        earlier.into_iter().flatten().filter(|&(path, old)| files.get(path) != Some(old))
    {
        let [old, new] = [&old[..], files.get(path).map_or(&[], Vec::as_slice)]
            .map(|bytes| text::decode(bytes).unwrap_or_default());
        check_history(
            &old,
            &new,
            &mut Reporter { path, locator: Locator::new(&old), findings: &mut checked.findings },
        );
    }
    checked
}

fn file_violations(bytes: &[u8], source: &str, twin: Option<&String>) -> Vec<(usize, Violation)> {
    let twin = twin.map(|twin| {
        (
            "buildpacks::case_twin",
            format!("the path differs only in case from {twin}"),
            "keep one: macOS and Windows cannot hold both",
        )
    });
    let encoding = (bytes != source.as_bytes()).then(|| {
        (
            "buildpacks::encoding",
            "the file is UTF-16 or has a byte-order mark".to_owned(),
            "save it as plain UTF-8",
        )
    });
    let ending = match source.chars().last() {
        None => Some(("buildpacks::empty_file", "the file has no entry".to_owned(), "delete it")),
        Some('\n') => None,
        Some(_) => Some((
            "buildpacks::no_final_newline",
            "the last entry has no newline".to_owned(),
            "add one, or the next entry joins its line",
        )),
    };
    twin.into_iter()
        .chain(encoding)
        .map(|violation| (0, violation))
        .chain(ending.map(|violation| (source.len(), violation)))
        .collect()
}

fn check_lines(source: &str, reporter: &mut Reporter<'_>) -> usize {
    let (mut seen, mut entries) = (HashMap::new(), 0);
    for (number, line) in (1..).zip(lines(source)) {
        let violations = match &line.entry {
            Err(_) if line.text.trim().is_empty() => vec![(
                "buildpacks::blank_line",
                "the line is blank".to_owned(),
                "delete it: pack fails the whole file on it",
            )],
            Err(reason) => vec![(
                "buildpacks::invalid_entry",
                reason.clone(),
                "write one object with ns, name, version, yanked and addr, and no comma after it",
            )],
            Ok(entry) => {
                entries += 1;
                let repeat = match seen.entry(entry.version.clone()) {
                    Slot::Occupied(first) => Some(repetition(entry, first.get())),
                    Slot::Vacant(slot) => {
                        slot.insert((number, entry.addr.clone()));
                        None
                    }
                };
                entry_violations(&line, entry, reporter.path).into_iter().chain(repeat).collect()
            }
        };
        violations
            .into_iter()
            .for_each(|violation| reporter.report(line.offset, line.text.len(), violation));
    }
    entries
}

fn repetition(entry: &Entry, (first, addr): &(usize, String)) -> Violation {
    let cure = "delete this line: clients take the first";
    if entry.addr == *addr {
        (
            "buildpacks::repeated_entry",
            format!("version {} repeats line {first}", entry.version),
            cure,
        )
    } else {
        (
            "buildpacks::conflicting_version",
            format!("version {} has another image on line {first}", entry.version),
            cure,
        )
    }
}

fn entry_violations(line: &Line<'_>, entry: &Entry, path: &str) -> Vec<Violation> {
    let id = entry.id().ok();
    let invalid_id = (!id.as_ref().is_some_and(Id::is_conformant)).then(|| {
        (
            "buildpacks::invalid_id",
            format!("\"{}/{}\" is not a valid ID", entry.ns, entry.name),
            "use 1 to 253 lowercase letters, digits, `-` and `.` in each part",
        )
    });
    let unportable =
        id.as_ref().filter(|id| id.is_conformant() && id.require_writable().is_err()).map(|id| {
            (
                "buildpacks::invalid_id",
                format!("{} could not be checked out on every system", id.path()),
                "use another ID",
            )
        });
    let misplaced = id.filter(|id| id.path() != path).map(|id| {
        ("buildpacks::wrong_path", format!("{id} belongs in {}", id.path()), "move the line there")
    });
    let no_version = (!is_version(&entry.version)).then(|| {
        (
            "buildpacks::invalid_entry",
            format!("the version {:?} is not SemVer", entry.version),
            "use the one in buildpack.toml",
        )
    });
    let unpinned = (!is_image(&entry.addr)).then(|| {
        (
            "buildpacks::invalid_addr",
            format!("{:?} is not an image by digest", entry.addr),
            "use a valid lowercase name, a whole @digest, and no :tag",
        )
    });
    let padded = has_padding(line.text).then(|| {
        (
            "buildpacks::not_minified",
            "the line is not minified".to_owned(),
            "remove the spaces between its tokens",
        )
    });
    [invalid_id, unportable, misplaced, no_version, unpinned, padded]
        .into_iter()
        .flatten()
        .collect()
}

fn has_padding(json: &str) -> bool {
    json.replace(r"\\", "")
        .replace(r#"\""#, "")
        .split('"')
        .step_by(2)
        .any(|outside_strings| outside_strings.contains([' ', '\t']))
}

/// Lines are those of the earlier file. Dropping a later repeat of a version changes nothing for any client.
fn check_history(old: &str, new: &str, reporter: &mut Reporter<'_>) {
    let mut current = HashMap::new();
    lines(new)
        .filter_map(|line| line.entry.ok())
        .for_each(|entry| _ = current.entry(entry.version.clone()).or_insert(entry));
    let mut seen = HashSet::new();
    for line in lines(old) {
        let Some(entry) = line.entry.ok().filter(|entry| seen.insert(entry.version.clone())) else {
            continue;
        };
        let (code, what) = match current.get(&entry.version) {
            None => ("buildpacks::entry_removed", "was removed"),
            Some(now) if *now != (Entry { yanked: now.yanked, ..entry.clone() }) => {
                ("buildpacks::entry_changed", "was changed")
            }
            Some(_) => continue,
        };
        reporter.report(
            line.offset,
            line.text.len(),
            (
                code,
                format!("version {} {what}", entry.version),
                "restore it, and yank it if it must not be used",
            ),
        );
    }
}
