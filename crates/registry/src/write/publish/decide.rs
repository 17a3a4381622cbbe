//! Decides what a publish writes, or why it is refused. It does no I/O.

#[cfg(test)]
mod cases;

use std::collections::BTreeSet;

use plugindex_artifact::Listing;
use plugindex_base::Diagnostic;
use plugindex_index_format::{Entry, Index, IndexUrl, Timestamp};

use super::look::{MissingArchive, Observation, Stored};
use super::release::{Published, Release};
use crate::Error;
use crate::write::urls::{artifacts_url_warning, is_same_registry};

/// What a publish is to write, warn of and return.
pub(super) struct Plan<'a> {
    pub(super) index: Index,
    /// Whether `index` differs from the one in the store.
    pub(super) is_new_index: bool,
    pub(super) uploads: Vec<PlannedUpload<'a>>,
    pub(super) published: Vec<Published>,
    pub(super) warnings: Vec<Diagnostic>,
}

/// A release whose archive is to be written to the store.
pub(super) struct PlannedUpload<'a> {
    pub(super) release: &'a Release,
    /// Whether the version is already listed, and this replaces its missing or damaged archive.
    pub(super) is_repair: bool,
}

/// Plans to publish all of the releases, or fails with the reason for each one that cannot be published.
///
/// Dependencies on this registry are checked only if `own_url` says which URL that is. New entries get the time `now`.
pub(super) fn decide<'a>(
    observation: Observation<'a>,
    own_url: Option<&IndexUrl>,
    now: Timestamp,
) -> Result<Plan<'a>, Error> {
    let Observation { index: current, artifacts_url, missing_archive, releases } = observation;
    let mut warnings = Vec::new();
    if let Some(missing) = &missing_archive {
        warnings.push(archives_elsewhere_warning(missing));
    }
    if let Some(warning) = artifacts_url_warning(current.as_ref(), &artifacts_url) {
        warnings.push(warning);
    }
    let is_new_index = current.as_ref().is_none_or(|index| *index.artifacts_url() != artifacts_url);
    let mut index = current.unwrap_or_else(|| Index::new(artifacts_url.clone()));
    index.set_artifacts_url(artifacts_url);
    let mut plan =
        Plan { index, is_new_index, uploads: Vec::new(), published: Vec::new(), warnings };

    let mut refusals = Vec::new();
    for (release, stored) in releases {
        match plan.add(release, stored, now) {
            Ok(published) => plan.published.push(published),
            Err(refusal) => refusals.push(refusal),
        }
    }
    // This comes last, because a dependency may be among the releases.
    if let Some(own_url) = own_url {
        for published in plan.published.iter().filter(|published| published.is_new) {
            refusals.extend(unmet_dependencies(&published.entry, &plan.index, own_url));
        }
    }
    match refusals.len() {
        0 => Ok(plan),
        1 => Err(refusals.swap_remove(0)),
        _ => Err(Error::Refused(refusals)),
    }
}

impl<'a> Plan<'a> {
    /// Adds the entry and the upload that one release needs, if any, and returns what becomes of it.
    fn add(
        &mut self,
        release: &'a Release,
        stored: Stored,
        now: Timestamp,
    ) -> Result<Published, Error> {
        match stored {
            Stored::Unlisted => {
                let entry = Entry::new(release.metadata.clone(), now, release.hash);
                self.index.append(entry.clone())?;
                self.is_new_index = true;
                self.uploads.push(PlannedUpload { release, is_repair: false });
                Ok(Published { entry, is_new: true })
            }
            Stored::Intact(entry) => Ok(Published { entry, is_new: false }),
            Stored::Damaged(entry) => {
                self.uploads.push(PlannedUpload { release, is_repair: true });
                Ok(Published { entry, is_new: false })
            }
            Stored::OtherHash { entry, published_files, new_files } => {
                let files = differing_files(&published_files, &new_files);
                if !files.is_empty() {
                    return Err(Error::ChangedWithoutBump { release: entry.to_string(), files });
                }
                Ok(Published { entry, is_new: false })
            }
            Stored::Unreadable(error) => Err(error),
        }
    }
}

fn archives_elsewhere_warning(MissingArchive { store, release }: &MissingArchive) -> Diagnostic {
    let message = format!("{store} lacks the archive of the published {release}");
    Diagnostic::new("publish::archives_elsewhere", message).with_hint(
        "if the archives are kept elsewhere, name that place with --artifacts \
         in this run and in every later one",
    )
}

/// Returns the sorted paths of the files that were added, removed or changed.
fn differing_files(old: &Listing, new: &Listing) -> Vec<String> {
    let paths: BTreeSet<_> = old.keys().chain(new.keys()).collect();
    paths
        .into_iter()
        .filter(|&path| old.get(path) != new.get(path))
        .map(ToString::to_string)
        .collect()
}

/// Returns an error for each of the entry's dependencies on this registry that no version meets, yanked ones aside.
fn unmet_dependencies(entry: &Entry, index: &Index, own_url: &IndexUrl) -> Vec<Error> {
    let mut unmet = Vec::new();
    for dependency in entry.dependencies().plugins() {
        let is_suitable =
            |other: &Entry| !other.is_yanked() && dependency.version().matches(other.version());
        if is_same_registry(own_url, dependency.index_url())
            && !index.versions(dependency.name()).iter().any(is_suitable)
        {
            unmet.push(Error::UnmetDependency {
                release: entry.to_string(),
                dependency: format!("{} {}", dependency.name(), dependency.version()),
            });
        }
    }
    unmet
}
