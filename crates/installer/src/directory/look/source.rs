//! A path plugin: a folder of the user's, packed in memory as `package` would pack it.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use plugindex_artifact::{Archive, Listing};
use plugindex_authoring::Plugin;
use plugindex_base::{Diagnostic, Limits};
use plugindex_index_format::{Entry, IndexUrl, PluginName};
use plugindex_manifest::FILE_NAME as MANIFEST;

use super::Release;
use crate::context::real_path;
use crate::project::url_of_folder;
use crate::{Context, Error, ProjectError};

pub(crate) type Sources = BTreeMap<PluginName, Source>;

/// The folder as it was at one moment. A later edit changes nothing that is proved or installed from this.
#[derive(Clone)]
pub(crate) struct Source {
    /// As `plugins.toml` has it.
    pub(crate) path: String,
    /// It stands in for a registry's URL.
    pub(crate) url: IndexUrl,
    pub(crate) entry: Entry,
    /// Whether the folder is the very one that the plugin would be installed in.
    pub(crate) is_in_place: bool,
    pub(crate) warnings: Vec<Diagnostic>,
    archive: Arc<[u8]>,
}

impl Source {
    /// Validates and packs the folder at this path from the project.
    pub(crate) fn read(path: &str, context: &Context) -> Result<Self, Error> {
        let (folder, plugin_dir) = (folder_of(path, context), real_path(&context.plugin_dir));
        if !folder.join(MANIFEST).is_file() {
            return Err(ProjectError::NoManifest { exists: folder.exists(), path: folder }.into());
        }
        let invalid = |error: plugindex_authoring::Error| ProjectError::InvalidPlugin(error.into());
        let outputs = Vec::from_iter((folder != plugin_dir).then(|| plugin_dir.clone()));
        let plugin = Plugin::load(&folder, &outputs, context.limits()).map_err(invalid)?;
        let mut archive = Vec::new();
        let hash = plugin.pack(&mut archive).map_err(invalid)?;
        Ok(Self {
            path: path.to_owned(),
            url: url_of_folder(path, &context.project_dir)?,
            is_in_place: folder == plugin_dir.join(plugin.metadata().name.as_str()),
            entry: Entry::new(plugin.metadata().clone(), context.now, hash),
            warnings: plugin.warnings().to_vec(),
            archive: archive.into(),
        })
    }

    /// What installing it puts in the plugin directory, unpacked `into` a folder if one is given.
    ///
    /// One that is in place ships no file, so that no run ever takes a source file for its own.
    pub(crate) fn release(&self, into: Option<&Path>, limits: &Limits) -> Result<Release, Error> {
        if self.is_in_place {
            return Ok(Release { files: Listing::new(), ..self.unpack(None, limits)? });
        }
        self.unpack(into, limits)
    }

    /// The files that `package` would choose.
    pub(crate) fn files(&self, limits: &Limits) -> Result<Listing, Error> {
        Ok(self.unpack(None, limits)?.files)
    }

    fn unpack(&self, into: Option<&Path>, limits: &Limits) -> Result<Release, Error> {
        let archive = Archive::verify(Cursor::new(&self.archive), self.entry.hash(), limits)
            .map_err(|source| Error::Archive { release: self.entry.to_string(), source })?;
        Release::read(archive, &self.entry, into, limits)
    }
}

impl std::fmt::Debug for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Source").field("path", &self.path).finish_non_exhaustive()
    }
}

/// The real folder behind a path in `plugins.toml`.
pub(crate) fn folder_of(path: &str, context: &Context) -> PathBuf {
    real_path(&context.project_dir.join(path))
}
