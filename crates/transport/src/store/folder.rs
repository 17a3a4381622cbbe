use std::path::{Path, PathBuf};
use std::{fmt, io};

use plugindex_base::Limit;
use plugindex_internal::files::{self, AtomicFile};

use super::backend::{Backend, Condition, Content, Object, Revision};
use crate::{Client, Error, Turn};

/// A store in a local folder.
///
/// A writer holds a lock, so nothing changes between its reads and writes, and all revisions are equal.
#[derive(Debug)]
pub(super) struct Folder {
    pub(super) path: PathBuf,
    pub(super) client: Client,
}

impl Backend for Folder {
    fn folder(&self) -> Option<&Path> {
        Some(&self.path)
    }

    fn identity(&self) -> String {
        self.path.canonicalize().as_ref().unwrap_or(&self.path).display().to_string()
    }

    fn read(&self, name: &str, limit: Limit) -> Result<Option<Object>, Error> {
        let file = match fs_err::File::open(self.path.join(name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            file => file?,
        };
        self.client.check_limit(limit, file.metadata()?.len(), file.path().display())?;
        Ok(Some(Object { file: file.into_file(), revision: Revision::default() }))
    }

    fn prepare(&self) -> Result<Option<Turn>, Error> {
        files::create_folder(&self.path)?;
        self.client.take_turn(&self.path).map(Some)
    }

    fn put(
        &self,
        name: &str,
        content: Content<'_>,
        condition: Condition<'_>,
    ) -> Result<Option<Revision>, Error> {
        let path = self.path.join(name);
        if matches!(condition, Condition::Absent) && path.symlink_metadata().is_ok() {
            return Ok(None);
        }
        let mut file = AtomicFile::new(&path)?;
        (content.write)(&mut file)?;
        file.sync()?;
        file.commit()?;
        Ok(Some(Revision::default()))
    }

    fn remove(&self, name: &str) -> Result<(), Error> {
        match fs_err::remove_file(self.path.join(name)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error.into()),
            _ => Ok(()),
        }
    }
}

impl fmt::Display for Folder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.display().fmt(f)
    }
}
