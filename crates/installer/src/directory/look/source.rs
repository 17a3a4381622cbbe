//! Reads a path plugin's source folder, and packs it as `package` would.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use plugindex_artifact::{Archive, FilePath, Listing};
use plugindex_authoring::Plugin;
use plugindex_base::{Diagnostic, Limits};
use plugindex_index_format::{Entry, IndexUrl, PluginName};
use plugindex_manifest::FILE_NAME as MANIFEST;
use tempfile::SpooledTempFile;

use super::Release;
use crate::context::real_path;
use crate::project::url_of_folder;
use crate::{Context, Error, ProjectError};

/// The size in bytes above which a packed source goes to a temporary file, and is not held in memory.
const LARGEST_IN_MEMORY: usize = 16 << 20;

/// The sources of the path plugins, by name.
pub(crate) type Sources = BTreeMap<PluginName, Source>;

/// A path plugin's source as it was when it was read. Later edits do not affect what is installed from it.
#[derive(Clone)]
pub(crate) struct Source {
    /// The folder, as `plugins.toml` has it.
    pub(crate) path: String,
    /// The folder's URL, which serves as the plugin's registry URL.
    pub(crate) url: IndexUrl,
    /// An index entry for the packed archive.
    pub(crate) entry: Entry,
    /// Whether the source is itself the plugin's folder in the plugin directory, so that nothing is copied.
    pub(crate) is_in_place: bool,
    pub(crate) warnings: Vec<Diagnostic>,
    folder: PathBuf,
    archive: Arc<Mutex<SpooledTempFile>>,
}

impl Source {
    /// Validates and packs the folder at `path`, which is relative to the project.
    pub(crate) fn read(path: &str, context: &Context) -> Result<Self, Error> {
        let folder = folder_of(path, context);
        let plugin_dir = real_path(&context.plugin_dir);
        let has_manifest = match fs_err::metadata(folder.join(MANIFEST)) {
            Ok(metadata) => metadata.is_file(),
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                false
            }
            Err(error) => return Err(error.into()),
        };
        if !has_manifest {
            return Err(ProjectError::NoManifest { exists: folder.exists(), path: folder }.into());
        }
        let invalid = |error: plugindex_authoring::Error| ProjectError::InvalidPlugin(error.into());
        // A plugin directory inside the source must not be packed with it.
        let outputs = if folder == plugin_dir { Vec::new() } else { vec![plugin_dir.clone()] };
        let plugin = Plugin::load(&folder, &outputs, context.limits()).map_err(invalid)?;
        let mut archive = SpooledTempFile::new(LARGEST_IN_MEMORY);
        let hash = plugin.pack(&mut archive).map_err(invalid)?;
        Ok(Self {
            path: path.to_owned(),
            url: url_of_folder(path, &context.project_dir)?,
            is_in_place: folder == plugin_dir.join(plugin.metadata().name.as_str()),
            entry: Entry::new(plugin.metadata().clone(), context.now, hash),
            warnings: plugin.warnings().to_vec(),
            folder,
            archive: Arc::new(Mutex::new(archive)),
        })
    }

    /// Returns its warnings, without those about imports of these plugins, which are no missing packages.
    pub(crate) fn warnings_among(&self, plugins: &BTreeSet<String>) -> Vec<Diagnostic> {
        let is_of_plugin = |warning: &Diagnostic| {
            let module = warning.details.get("module").and_then(|module| module.as_str());
            module.is_some_and(|module| plugins.contains(module))
        };
        self.warnings.iter().filter(|warning| !is_of_plugin(warning)).cloned().collect()
    }

    /// Returns the release to install, and unpacks it `into` a folder if one is given.
    ///
    /// A source that is in place ships no files, so that no run ever replaces or deletes a source file.
    pub(crate) fn release(&self, into: Option<&Path>, limits: &Limits) -> Result<Release, Error> {
        if self.is_in_place {
            return Ok(Release { files: Listing::new(), ..self.unpack(None, limits)? });
        }
        Ok(Release { source: Some(self.folder.clone()), ..self.unpack(into, limits)? })
    }

    /// Lists the packed files, even if the source is in place.
    pub(crate) fn files(&self, limits: &Limits) -> Result<Listing, Error> {
        Ok(self.unpack(None, limits)?.files)
    }

    /// Returns the content of the packed files that `is_wanted` selects.
    pub(crate) fn contents(
        &self,
        is_wanted: impl Fn(&FilePath) -> bool,
        limits: &Limits,
    ) -> Result<BTreeMap<FilePath, Vec<u8>>, Error> {
        self.with_archive(limits, |archive| Release::contents(archive, &self.entry, is_wanted))
    }

    /// Reads the packed archive as a release, and unpacks it `into` a folder if one is given.
    fn unpack(&self, into: Option<&Path>, limits: &Limits) -> Result<Release, Error> {
        self.with_archive(limits, |archive| Release::read(archive, &self.entry, into, limits))
    }

    fn with_archive<T>(
        &self,
        limits: &Limits,
        read: impl FnOnce(Archive<&mut SpooledTempFile>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut file = self.archive.lock().unwrap_or_else(PoisonError::into_inner);
        let archive = Archive::verify(&mut *file, self.entry.hash(), limits)
            .map_err(|source| Error::Archive { release: self.entry.to_string(), source })?;
        read(archive)
    }
}

impl std::fmt::Debug for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Source").field("path", &self.path).finish_non_exhaustive()
    }
}

/// Returns the absolute folder, with links resolved, for a `path` in `plugins.toml`.
pub(crate) fn folder_of(path: &str, context: &Context) -> PathBuf {
    real_path(&context.project_dir.join(path))
}
