//! Everything that touches a file or runs git.

mod clone;
mod git;
mod storage;
mod write;

use plugindex_internal::text::closest;
use plugindex_transport::Client;

use self::storage::Storage;
pub use self::write::Written;
use crate::check::Files;
use crate::{Checked, Entry, Error, Id, Reference, Versions};

/// An index in a folder, in a git repository, or behind a git URL.
#[derive(Debug)]
pub struct Index {
    storage: Storage,
    /// The location as messages show it, without secrets.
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
            location: git::without_secrets(location),
            client: client.clone(),
        })
    }

    /// Opens the index as it was at a revision. Returns `None` unless it is a local git repository that has it.
    pub fn at_revision(&self, revision: &str) -> Option<Self> {
        Some(Self {
            storage: self.storage.at_revision(revision)?,
            location: format!("{} at {revision}", self.location),
            client: self.client.clone(),
        })
    }

    /// Reads the versions of one buildpack. They are empty if there is no such buildpack.
    pub fn versions(&self, id: &Id) -> Result<Versions, Error> {
        let path = id.path();
        let mut files = self.storage.read(std::slice::from_ref(&path), self.client.limits())?;
        self.parse_and_warn(id, &files.remove(&path).unwrap_or_default())
    }

    /// Returns the entry that a reference means. Fails if it is yanked or missing.
    pub fn resolve(&self, reference: &Reference) -> Result<Entry, Error> {
        match self.versions(&reference.id)?.resolve(reference.version.as_deref()) {
            Err(Error::NoSuchBuildpack { id, .. }) => {
                let ids = self.ids()?;
                if ids.contains(&id) {
                    return Err(Error::NoUsableLine { id });
                }
                let names: Vec<String> = ids.iter().map(Id::to_string).collect();
                let likely = closest(&id.to_string(), names.iter().map(String::as_str));
                Err(Error::NoSuchBuildpack { id, likely: likely.map(str::to_owned) })
            }
            entry => entry.cloned(),
        }
    }

    /// Finds the buildpacks whose `namespace/name` contains the text, ignoring case. They are sorted by ID.
    pub fn search(&self, query: &str) -> Result<Vec<Versions>, Error> {
        let query = query.trim().to_lowercase();
        let mut ids = self.ids()?;
        ids.retain(|id| id.to_string().to_lowercase().contains(&query));
        let paths: Vec<String> = ids.iter().map(Id::path).collect();
        let files = self.storage.read(&paths, self.client.limits())?;
        let mut found = Vec::new();
        for (id, path) in ids.iter().zip(&paths) {
            let Some(file) = files.get(path) else { continue };
            match self.parse_and_warn(id, file) {
                Ok(versions) if versions.entries().is_empty() => {}
                Ok(versions) => found.push(versions),
                // One unreadable file does not hide the others.
                Err(error) => self.client.warn(&error.into()),
            }
        }
        Ok(found)
    }

    /// Finds every violation of the specification, and any history rewritten since `earlier`.
    pub fn check(&self, earlier: Option<&Self>) -> Result<Checked, Error> {
        let files = self.read_all()?;
        let earlier = earlier.map(Self::read_all).transpose()?;
        if files.is_empty() && earlier.is_none() {
            return Err(Error::NoIndex { location: self.location.clone() });
        }
        Ok(crate::check::check(&files, earlier.as_ref()))
    }

    /// Reads every buildpack file of the index.
    fn read_all(&self) -> Result<Files, Error> {
        self.storage.read(&self.storage.paths()?, self.client.limits())
    }

    /// Parses a buildpack's file, and gives the client's observer a warning for each skipped line.
    fn parse_and_warn(&self, id: &Id, file: &[u8]) -> Result<Versions, Error> {
        let versions = Versions::parse(id, file)?;
        for warning in versions.warnings() {
            self.client.warn(warning);
        }
        Ok(versions)
    }

    /// Lists the buildpacks whose file is at the right path, in order.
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
