use std::collections::HashSet;

use plugindex_base::{Diagnostic, Locator};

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
    /// Reads a buildpack's file. A line that cannot be used is passed over, with a warning unless it is blank.
    pub fn parse(id: &Id, file: &[u8]) -> Result<Self, Error> {
        let path = id.path();
        let source = decode(&path, file)?;
        let (mut entries, mut warnings, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
        let mut locator = Locator::new(&source);
        for line in lines(&source).filter(|line| !line.text.trim().is_empty()) {
            let reason = match line.entry {
                // Where case is ignored, opening one buildpack's file may give another's.
                Ok(entry) if !entry.is_of(id) => format!("it is of {}/{}", entry.ns, entry.name),
                Ok(entry) if entry.is_pinned() => {
                    entries.extend(seen.insert(entry.version.clone()).then_some(entry));
                    continue;
                }
                Ok(_) => "its image is not pinned by a digest".to_owned(),
                Err(reason) => reason,
            };
            let location = locator.locate(line.offset..line.offset + line.text.len());
            let warning = Diagnostic::new(
                "buildpacks::line_skipped",
                format!("{path}:{} was passed over: {reason}", location.line),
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

    /// The lines that were passed over.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The highest version by SemVer that is not yanked. One that is not SemVer is below all that are.
    pub fn latest(&self) -> Option<&Entry> {
        let rank =
            |entry: &&Entry| semver::Version::parse(entry.version.trim_start_matches('v')).ok();
        self.entries.iter().filter(|entry| !entry.yanked).max_by_key(rank)
    }

    /// That version, or with none the [latest](Self::latest). A yanked one is an error.
    pub fn resolve(&self, version: Option<&str>) -> Result<&Entry, Error> {
        let id = self.id.clone();
        let Some(version) = version else {
            return self.latest().ok_or(if self.entries.is_empty() {
                self.none_found()
            } else {
                Error::AllYanked { id }
            });
        };
        match self.find(version)? {
            entry if entry.yanked => Err(Error::Yanked {
                id,
                version: version.to_owned(),
                latest: self.latest().map(|it| it.version.clone()),
            }),
            entry => Ok(entry),
        }
    }

    fn none_found(&self) -> Error {
        let id = self.id.clone();
        if self.warnings.is_empty() {
            Error::NoSuchBuildpack { id, likely: None }
        } else {
            Error::NoUsableLine { id }
        }
    }

    pub(crate) fn find(&self, version: &str) -> Result<&Entry, Error> {
        self.entries.iter().find(|entry| entry.version == version).ok_or_else(|| {
            match self.entries.as_slice() {
                [] => self.none_found(),
                all => {
                    let versions = all.iter().rev().map(|entry| entry.version.clone()).collect();
                    Error::NoSuchVersion {
                        id: self.id.clone(),
                        version: version.to_owned(),
                        versions,
                    }
                }
            }
        })
    }
}
