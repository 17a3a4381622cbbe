//! Reads one buildpack's file, and resolves a version in it.

use std::collections::HashSet;

use plugindex_base::{Diagnostic, Locator};

use crate::address::is_pinned;
use crate::entry::{decode, lines};
use crate::{Entry, Error, Id};

/// The versions of one buildpack, in the order of its file. Where one is repeated, the first line counts.
#[derive(Debug, Clone)]
pub struct Versions {
    id: Id,
    entries: Vec<Entry>,
    warnings: Vec<Diagnostic>,
}

impl Versions {
    /// Reads a buildpack's file. A line that cannot be used is skipped, with a warning unless it is blank.
    pub fn parse(id: &Id, file: &[u8]) -> Result<Self, Error> {
        let path = id.path();
        let source = decode(&path, file)?;
        let mut entries = Vec::new();
        let mut warnings = Vec::new();
        let mut seen = HashSet::new();
        let mut locator = Locator::new(&source);
        for line in lines(&source).filter(|line| !line.text.trim().is_empty()) {
            let span = line.span();
            let reason = match line.entry {
                // Where case is ignored, opening one buildpack's file may give another's.
                Ok(entry) if !entry.belongs_to(id) => {
                    format!("it belongs to {}/{}", entry.ns, entry.name)
                }
                Ok(entry) if is_pinned(&entry.addr) => {
                    if seen.insert(entry.version.clone()) {
                        entries.push(entry);
                    }
                    continue;
                }
                Ok(_) => "its image is not pinned by a digest".to_owned(),
                Err(reason) => reason,
            };
            let location = locator.locate(span);
            let warning = Diagnostic::new(
                "buildpacks::line_skipped",
                format!("{path}:{} was skipped: {reason}", location.line),
            );
            warnings.push(warning.with_location(location).in_file(&path));
        }
        Ok(Self { id: id.clone(), entries, warnings })
    }

    /// The buildpack.
    pub fn id(&self) -> &Id {
        &self.id
    }

    /// Every version, yanked or not.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// A warning for each line that was skipped.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Returns the highest version that is not yanked. A version that is not SemVer ranks below all that are.
    pub fn latest(&self) -> Option<&Entry> {
        let rank =
            |entry: &&Entry| semver::Version::parse(entry.version.trim_start_matches('v')).ok();
        self.entries.iter().filter(|entry| !entry.yanked).max_by_key(rank)
    }

    /// Returns the entry for `version`, or without one the [latest](Self::latest). Fails if it is yanked or missing.
    pub fn resolve(&self, version: Option<&str>) -> Result<&Entry, Error> {
        if self.entries.is_empty() {
            return Err(self.no_entries_error());
        }
        let Some(version) = version else {
            return self.latest().ok_or_else(|| Error::AllYanked { id: self.id.clone() });
        };
        let entry = self.find(version)?;
        if entry.yanked {
            return Err(Error::Yanked {
                id: self.id.clone(),
                version: version.to_owned(),
                latest: self.latest().map(|latest| latest.version.clone()),
            });
        }
        Ok(entry)
    }

    /// Returns the entry for exactly this version, even if it is yanked.
    pub(crate) fn find(&self, version: &str) -> Result<&Entry, Error> {
        match self.entries.iter().find(|entry| entry.version == version) {
            Some(entry) => Ok(entry),
            None if self.entries.is_empty() => Err(self.no_entries_error()),
            None => Err(Error::NoSuchVersion {
                id: self.id.clone(),
                version: version.to_owned(),
                versions: self.entries.iter().rev().map(|entry| entry.version.clone()).collect(),
            }),
        }
    }

    /// Builds the error for a buildpack without entries: either it does not exist, or all its lines were skipped.
    fn no_entries_error(&self) -> Error {
        let id = self.id.clone();
        if self.warnings.is_empty() {
            Error::NoSuchBuildpack { id, likely: None }
        } else {
            Error::NoUsableLine { id }
        }
    }
}
