use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::PathBuf;

use plugindex_artifact::{Archive, Listing};
use plugindex_base::{Diagnostic, Limit, Limits};
use plugindex_index_format::{AppendError, ArchiveHash, Entry, Index, Metadata};

use super::Publisher;
use super::archives::Upload;
use super::change::Change;
use crate::Error;

/// A packed plugin, ready to be published.
#[derive(Debug, Clone)]
pub struct Release {
    metadata: Metadata,
    archive: PathBuf,
    hash: ArchiveHash,
}

impl Release {
    /// The file `archive`, which has this hash and was packed from a manifest with this metadata.
    pub fn new(metadata: Metadata, archive: PathBuf, hash: ArchiveHash) -> Self {
        Self { metadata, archive, hash }
    }
}

/// What became of one [`Release`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Published {
    /// Its entry in the registry.
    pub entry: Entry,
    /// False if the version was there already, with the same files.
    pub is_new: bool,
}

impl Publisher {
    /// Publishes all of the releases or none, and creates the registry if there is none.
    pub fn publish(&self, releases: &[Release]) -> Result<Vec<Published>, Error> {
        let releases = distinct(releases)?;
        self.transact(|current, _| {
            if let Some(entry) = current
                .iter()
                .flat_map(Index::entries)
                .next()
                .filter(|entry| self.lacks_archive(entry))
            {
                let message =
                    format!("{} lacks the archive of the published {entry}", self.archive_store());
                self.client.warn(
                    &Diagnostic::new("publish::archives_elsewhere", message).with_hint(
                        "if the archives are kept elsewhere, name that place with --artifacts \
                         in this run and in every later one",
                    ),
                );
            }
            let artifacts_url = self.chosen_artifacts_url(current.as_ref())?;
            let is_new_index =
                current.as_ref().is_none_or(|index| *index.artifacts_url() != artifacts_url);
            let mut change = Change::new(
                current.unwrap_or_else(|| Index::new(artifacts_url.clone())),
                is_new_index,
            );
            change.index.set_artifacts_url(artifacts_url);

            let (mut published, mut refusals) = (Vec::new(), Vec::new());
            for release in &releases {
                match self.add(&mut change, release) {
                    Ok(outcome) => published.push(outcome),
                    Err(refusal) => refusals.push(refusal),
                }
            }
            refusals.extend(
                published
                    .iter()
                    .filter(|it| it.is_new)
                    .flat_map(|it| self.unmet_dependencies(&change.index, &it.entry)),
            );
            match refusals.len() {
                0 => Ok((change, published)),
                1 => Err(refusals.swap_remove(0)),
                _ => Err(Error::Refused(refusals)),
            }
        })
    }

    fn add<'a>(
        &'a self,
        change: &mut Change<'a>,
        release: &'a Release,
    ) -> Result<Published, Error> {
        let entry = Entry::new(release.metadata.clone(), self.now, release.hash);
        match (
            change.index.get(entry.name(), entry.version()),
            change.index.check_append(entry.name(), entry.version()),
        ) {
            (Some(existing), Err(AppendError::AlreadyPublished { .. })) => {
                self.require_same_files(existing, &entry, release)?;
                if existing.hash() == release.hash
                    && self.is_archive_damaged_or_missing(existing)?
                {
                    change
                        .uploads
                        .push(Upload { is_listed: true, ..upload(release, self.client.limits()) });
                }
                Ok(Published { entry: existing.clone(), is_new: false })
            }
            _ => {
                change.index.append(entry.clone())?;
                change.is_new_index = true;
                change.uploads.push(upload(release, self.client.limits()));
                Ok(Published { entry, is_new: true })
            }
        }
    }

    /// Another hash need not mean other files: another tool may have packed them.
    fn require_same_files(
        &self,
        existing: &Entry,
        new: &Entry,
        release: &Release,
    ) -> Result<(), Error> {
        if existing.hash() == new.hash() {
            return Ok(());
        }
        let store = self.archive_store();
        let stored = store.read(&existing.metadata().archive_name(), Limit::ArchiveSize)?;
        let stored = stored.ok_or_else(|| Error::ArchiveMissing {
            release: existing.to_string(),
            location: store.to_string(),
        })?;
        let (old, new) = (self.listing(existing, stored.file)?, self.listing(new, open(release)?)?);

        let paths: BTreeSet<_> = old.keys().chain(new.keys()).collect();
        let files: Vec<_> = paths
            .into_iter()
            .filter(|&path| old.get(path) != new.get(path))
            .map(ToString::to_string)
            .collect();
        if files.is_empty() {
            Ok(())
        } else {
            Err(Error::ChangedWithoutBump { release: existing.to_string(), files })
        }
    }

    fn listing(&self, entry: &Entry, file: File) -> Result<Listing, Error> {
        Archive::verify(file, entry.hash(), self.client.limits())
            .and_then(|mut archive| {
                archive.inspect(Some(&entry.metadata().archive_root()), |_| false)
            })
            .map(|contents| contents.listing)
            .map_err(|source| Error::Archive { release: entry.to_string(), source })
    }

    fn unmet_dependencies(&self, index: &Index, entry: &Entry) -> Vec<Error> {
        let local = entry
            .dependencies()
            .plugins()
            .iter()
            .filter(|it| self.is_named_by(it.index_url()) == Some(true));
        local
            .filter(|it| {
                !index
                    .versions(it.name())
                    .iter()
                    .any(|other| !other.is_yanked() && it.version().matches(other.version()))
            })
            .map(|it| Error::UnmetDependency {
                release: entry.to_string(),
                dependency: format!("{} {}", it.name(), it.version()),
            })
            .collect()
    }
}

/// The hash is checked as the file is sent, because a wrong one would be in the index for ever.
fn upload<'a>(release: &'a Release, limits: &'a Limits) -> Upload<'a> {
    let refused = |source| Error::Archive {
        release: format!("{}@{}", release.metadata.name, release.metadata.version),
        source,
    };
    let verified = move || {
        Ok(Archive::verify(open(release)?, release.hash, limits).map_err(refused)?.into_inner()?)
    };
    Upload {
        name: release.metadata.archive_name(),
        hash: release.hash,
        is_listed: false,
        open: Box::new(verified),
    }
}

fn open(release: &Release) -> std::io::Result<File> {
    fs_err::File::open(&release.archive).map(fs_err::File::into_file)
}

fn distinct(releases: &[Release]) -> Result<Vec<&Release>, Error> {
    let mut seen = BTreeMap::new();
    for release in releases {
        let Metadata { name, version, .. } = &release.metadata;
        if seen.entry((name, version)).or_insert(release).hash != release.hash {
            return Err(Error::GivenTwice { release: format!("{name}@{version}") });
        }
    }
    Ok(seen.into_values().collect())
}
