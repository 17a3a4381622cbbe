//! Path plugins. Each is resolved as the only release of a registry of its own.

use std::path::Path;

use plugindex_index_format::{Index, IndexUrl, PluginName};

use super::Chooser;
use crate::directory::look::Source;
use crate::project::{Lockfile, Wanted, paths};
use crate::{Error, ProjectError};

impl Chooser<'_> {
    /// Adds the plugin in this folder to `plugins.toml`. A relative path starts at the working directory.
    pub(super) fn add_folder(&mut self, folder: &Path) -> Result<(), Error> {
        let project_dir = &self.context.project_dir;
        let relative = if folder.is_relative() {
            paths::relative(folder, project_dir)
        } else {
            paths::inside(folder, project_dir)
        };
        let absolute = std::path::absolute(folder)?.to_string_lossy().into_owned();
        let source = Source::read(&relative.unwrap_or(absolute), self.context)?;
        let name = source.entry.name().clone();
        self.config.set_plugin(&name, Wanted::at(&source.path));
        self.warnings.extend_from_slice(&source.warnings);
        self.sources.insert(name, source);
        Ok(())
    }

    /// Reads each path plugin that `plugins.toml` wants, unless that has happened.
    pub(super) fn read_sources(&mut self) -> Result<(), Error> {
        for (name, wanted) in &self.config.plugins {
            let Some(path) = wanted.path.as_ref().filter(|_| !self.sources.contains_key(name))
            else {
                continue;
            };
            let source = Source::read(path, self.context)?;
            if source.entry.name() != name {
                let (path, name, found) = (path.clone(), name.clone(), source.entry.name().clone());
                return Err(ProjectError::OtherName { path, name, found }.into());
            }
            self.sources.insert(name.clone(), source);
        }
        Ok(())
    }

    /// The part of the lock that meets `plugins.toml` and the path plugins' manifests, or why none does.
    ///
    /// Each path plugin in it has the hash of its source as it is now.
    pub(super) fn fitted(&self) -> Result<Lockfile, String> {
        let mut fitted = self.earlier.fitted_to(&self.config)?;
        for (name, source) in &self.sources {
            let Some(locked) = fitted.0.get_mut(name) else { continue };
            let is_same_name = locked.name.as_str() == source.entry.name().as_str();
            if !is_same_name || locked.require_agreement(source.entry.metadata()).is_err() {
                return Err(format!(
                    "the manifest in {} has other needs or another version",
                    source.path
                ));
            }
            locked.hash = source.entry.hash();
        }
        Ok(fitted)
    }

    pub(super) fn source_indexes(&self) -> Result<Vec<(&IndexUrl, Index)>, Error> {
        let mut indexes = Vec::new();
        for source in self.sources.values() {
            let mut index = Index::new(source.url.as_str().parse()?);
            index.append(source.entry.clone()).map_err(plugindex_registry::Error::from)?;
            indexes.push((&source.url, index));
        }
        Ok(indexes)
    }

    pub(super) fn path_of(&self, name: &PluginName) -> Option<String> {
        self.sources.get(name).map(|source| source.path.clone())
    }
}
