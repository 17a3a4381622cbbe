//! Reads the path plugins for a choice. Each is resolved as the only release in a registry of its own.

use std::path::Path;

use plugindex_index_format::{Index, IndexUrl, PluginName};

use super::Chooser;
use crate::directory::look::Source;
use crate::project::{Lockfile, WantedPlugin, paths};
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
        self.config.set_plugin(&name, WantedPlugin::at(&source.path));
        self.warnings.extend_from_slice(&source.warnings);
        self.named_sources.push(name.clone());
        self.sources.insert(name, source);
        Ok(())
    }

    /// Reads each path plugin in `plugins.toml` that has not been read yet. Fails if its manifest has another name.
    pub(super) fn read_sources(&mut self) -> Result<(), Error> {
        for (name, wanted) in &self.config.plugins {
            let Some(path) = &wanted.path else { continue };
            if self.sources.contains_key(name) {
                continue;
            }
            let source = Source::read(path, self.context)?;
            if source.entry.name() != name {
                let (name, found) = (name.clone(), source.entry.name().clone());
                return Err(ProjectError::OtherName { path: path.clone(), name, found }.into());
            }
            self.sources.insert(name.clone(), source);
        }
        Ok(())
    }

    /// Returns the needed part of the existing lock, in which each path plugin has the current hash of its source.
    ///
    /// If the lock does not satisfy `plugins.toml` or a path plugin's manifest, the error is the reason.
    pub(super) fn existing_lock(&self) -> Result<Lockfile, String> {
        let mut lockfile = self.earlier.needed_for(&self.config)?;
        for (name, source) in &self.sources {
            let Some(locked) = lockfile.0.get_mut(name) else { continue };
            let is_same_name = locked.name.as_str() == source.entry.name().as_str();
            if !is_same_name || locked.require_agreement(source.entry.metadata()).is_err() {
                return Err(format!(
                    "the manifest in {} has other requirements or another version",
                    source.path
                ));
            }
            locked.hash = source.entry.hash();
        }
        Ok(lockfile)
    }

    /// Builds an index with one entry for each path plugin, and returns it with the plugin's folder URL.
    pub(super) fn source_indexes(&self) -> Result<Vec<(&IndexUrl, Index)>, Error> {
        let mut indexes = Vec::new();
        for source in self.sources.values() {
            let mut index = Index::new(source.url.as_str().parse()?);
            index.append(source.entry.clone()).map_err(plugindex_registry::Error::from)?;
            indexes.push((&source.url, index));
        }
        Ok(indexes)
    }

    /// Returns a path plugin's folder as `plugins.toml` has it, or `None` for any other plugin.
    pub(super) fn path_of(&self, name: &PluginName) -> Option<String> {
        self.sources.get(name).map(|source| source.path.clone())
    }
}
