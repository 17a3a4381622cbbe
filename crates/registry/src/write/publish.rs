//! Adds releases to a registry.
//!
//! `look` reads the store, `decide` makes a plan without I/O, and this file hands that to a transaction.

mod decide;
mod look;
mod release;

use std::collections::BTreeMap;

use plugindex_artifact::Archive;
use plugindex_base::Limits;
use plugindex_index_format::Metadata;

use self::decide::{Plan, PlannedUpload, decide};
use self::look::StoreReader;
pub use self::release::{Published, Release};
use super::Publisher;
use super::archives::Upload;
use super::change::Change;
use crate::Error;

impl Publisher {
    /// Publishes all of the releases or none, and creates the registry if there is none.
    pub fn publish(&self, releases: &[Release]) -> Result<Vec<Published>, Error> {
        let releases = without_duplicates(releases)?;
        let mut reader = StoreReader::new(self);
        self.transact(|current, _| {
            let observation = reader.look(current, &releases)?;
            let Plan { index, is_new_index, uploads, published, warnings } =
                decide(observation, self.index_url.as_ref(), self.now)?;
            let uploads =
                uploads.into_iter().map(|planned| upload(planned, self.client.limits())).collect();
            Ok((Change { uploads, warnings, ..Change::new(index, is_new_index) }, published))
        })
    }
}

/// Returns the upload of a release. It verifies the file's hash, because a wrong one would be in the index for ever.
fn upload<'a>(planned: PlannedUpload<'a>, limits: &'a Limits) -> Upload<'a> {
    let PlannedUpload { release, is_repair } = planned;
    let open_verified = move || {
        let archive = Archive::verify(release.open()?, release.hash, limits)
            .map_err(|source| Error::Archive { release: release.label(), source })?;
        Ok(archive.into_inner()?)
    };
    Upload {
        name: release.metadata.archive_name(),
        hash: release.hash,
        is_listed: is_repair,
        open: Box::new(open_verified),
    }
}

/// Returns each version once, sorted by name and version. Fails if one is given with two different hashes.
fn without_duplicates(releases: &[Release]) -> Result<Vec<&Release>, Error> {
    let mut by_version = BTreeMap::new();
    for release in releases {
        let Metadata { name, version, .. } = &release.metadata;
        if by_version.entry((name, version)).or_insert(release).hash != release.hash {
            return Err(Error::GivenTwice { release: release.label() });
        }
    }
    Ok(by_version.into_values().collect())
}
