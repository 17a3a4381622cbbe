//! Everything that touches a file or runs git.

mod git;
mod storage;
mod write;

use plugindex_internal::text::closest;
use plugindex_transport::Client;

use self::storage::Storage;
pub use self::write::Written;
use crate::{Checked, Entry, Error, Id, Reference, Versions};

/// An index in a folder, in a git repository, or behind a git URL.
#[derive(Debug)]
pub struct Index {
    storage: Storage,
    location: String,
    client: Client,
}

impl Index {
    /// Opens an index. A URL is cloned into the client's cache, and later only updated.
    ///
    /// If the update fails or the client is offline, the clone is used as it is.
    pub fn open(location: &str, client: &Client) -> Result<Self, Error> {
        Ok(Self {
            storage: Storage::open(location, client)?,
            location: git::shown(location),
            client: client.clone(),
        })
    }

    /// The index as it was at a commit, if it is a git repository on this machine that has one of that name.
    pub fn at_revision(&self, revision: &str) -> Option<Self> {
        Some(Self {
            storage: self.storage.at_revision(revision)?,
            location: format!("{} at {revision}", self.location),
            client: self.client.clone(),
        })
    }

    /// The versions of one buildpack: none if there is no such buildpack.
    pub fn versions(&self, id: &Id) -> Result<Versions, Error> {
        let path = id.path();
        self.parse(
            id,
            &self
                .storage
                .read(std::slice::from_ref(&path), self.client.limits())?
                .remove(&path)
                .unwrap_or_default(),
        )
    }

    /// The entry that a reference means. It is never a yanked one.
    pub fn resolve(&self, reference: &Reference) -> Result<Entry, Error> {
        match self.versions(&reference.id)?.resolve(reference.version.as_deref()) {
            Err(Error::NoSuchBuildpack { id, .. }) => {
                let ids = self.ids()?;
                if ids.contains(&id) {
                    return Err(Error::NoUsableLine { id });
                }
                let ids: Vec<String> = ids.iter().map(Id::to_string).collect();
                Err(Error::NoSuchBuildpack {
                    likely: closest(&id.to_string(), ids.iter().map(String::as_str))
                        .map(str::to_owned),
                    id,
                })
            }
            entry => entry.cloned(),
        }
    }

    /// The buildpacks whose `namespace/name` holds the text, in any case, in order.
    pub fn search(&self, query: &str) -> Result<Vec<Versions>, Error> {
        let query = query.trim().to_lowercase();
        let ids: Vec<Id> = self
            .ids()?
            .into_iter()
            .filter(|id| id.to_string().to_lowercase().contains(&query))
            .collect();
        let files = self
            .storage
            .read(&ids.iter().map(Id::path).collect::<Vec<_>>(), self.client.limits())?;
        // One unreadable file does not hide the others.
        let parse = |id: &Id| {
            self.parse(id, files.get(&id.path())?)
                .map_err(|error| self.client.warn(&error.into()))
                .ok()
        };
        Ok(ids.iter().filter_map(parse).filter(|versions| !versions.entries().is_empty()).collect())
    }

    /// Finds every violation of the specification, and any history rewritten since `earlier`.
    pub fn check(&self, earlier: Option<&Self>) -> Result<Checked, Error> {
        let files =
            |index: &Self| index.storage.read(&index.storage.paths()?, index.client.limits());
        let (files, earlier) = (files(self)?, earlier.map(files).transpose()?);
        if files.is_empty() && earlier.is_none() {
            return Err(Error::NoIndex { location: self.location.clone() });
        }
        Ok(crate::check::check(&files, earlier.as_ref()))
    }

    fn parse(&self, id: &Id, file: &[u8]) -> Result<Versions, Error> {
        Versions::parse(id, file).inspect(|versions| {
            versions.warnings().iter().for_each(|warning| self.client.warn(warning))
        })
    }

    fn ids(&self) -> Result<Vec<Id>, Error> {
        let mut ids: Vec<Id> = self
            .storage
            .paths()?
            .iter()
            .filter_map(|path| Id::of_path(path).filter(|id| id.path() == *path))
            .collect();
        ids.sort();
        Ok(ids)
    }
}
