//! The `dependencies` object of an entry or a manifest.

use std::sync::Arc;

use crate::field::Fault;
use crate::unknown::UnknownFields;
use crate::{FieldError, IndexUrl, PluginName, PythonRequirement, VersionReq};

/// What a plugin needs: a database version, Python packages, and other plugins.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Dependencies(pub(crate) Arc<DependencyFields>);

/// The content of [`Dependencies`]. It is behind an `Arc`, because a plugin's versions mostly share it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct DependencyFields {
    pub(crate) database_version: VersionReq,
    /// An absent list and an empty one mean the same, and each is written back as it came.
    pub(crate) python: Option<Box<[PythonRequirement]>>,
    pub(crate) plugins: Box<[PluginDependency]>,
    pub(crate) unknown: UnknownFields,
}

impl Dependencies {
    /// Creates dependencies on a database version alone, with no packages or plugins.
    pub fn new(database_version: VersionReq) -> Self {
        let unknown = UnknownFields::default();
        Self(Arc::new(DependencyFields {
            database_version,
            python: None,
            plugins: Box::default(),
            unknown,
        }))
    }

    /// Sets the Python packages.
    #[must_use]
    pub fn with_python(mut self, python: impl IntoIterator<Item = PythonRequirement>) -> Self {
        Arc::make_mut(&mut self.0).python = Some(python.into_iter().collect());
        self
    }

    /// Sets the other plugins. Fails if one is named twice.
    pub fn with_plugins(
        mut self,
        plugins: impl IntoIterator<Item = PluginDependency>,
    ) -> Result<Self, FieldError> {
        let plugins: Box<[_]> = plugins.into_iter().collect();
        let duplicates = PluginDependency::duplicates(plugins.iter().enumerate());
        if let Some((_, error)) = duplicates.into_iter().next() {
            return Err(error);
        }
        Arc::make_mut(&mut self.0).plugins = plugins;
        Ok(self)
    }

    /// The database versions that the plugin runs on.
    pub fn database_version(&self) -> &VersionReq {
        &self.0.database_version
    }

    /// The Python packages.
    pub fn python(&self) -> &[PythonRequirement] {
        self.0.python.as_deref().unwrap_or_default()
    }

    /// The fields that this crate does not know, in their order.
    pub fn unknown_fields(&self) -> impl Iterator<Item = (&str, serde_json::Value)> {
        self.0.unknown.iter()
    }

    /// The other plugins.
    pub fn plugins(&self) -> &[PluginDependency] {
        &self.0.plugins
    }
}

/// A dependency on another plugin, in any registry.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PluginDependency {
    pub(crate) index_url: IndexUrl,
    pub(crate) name: PluginName,
    pub(crate) version: VersionReq,
    pub(crate) unknown: UnknownFields,
}

impl PluginDependency {
    /// Creates a dependency on the plugin `name` of the registry at `index_url`.
    pub fn new(index_url: IndexUrl, name: PluginName, version: VersionReq) -> Self {
        Self { index_url, name, version, unknown: UnknownFields::default() }
    }

    /// The registry that has the plugin.
    pub fn index_url(&self) -> &IndexUrl {
        &self.index_url
    }

    /// The plugin's name.
    pub fn name(&self) -> &PluginName {
        &self.name
    }

    /// The acceptable versions.
    pub fn version(&self) -> &VersionReq {
        &self.version
    }

    /// The fields that this crate does not know, in their order.
    pub fn unknown_fields(&self) -> impl Iterator<Item = (&str, serde_json::Value)> {
        self.unknown.iter()
    }

    /// Returns an error for each dependency that has the name and registry of an earlier one.
    ///
    /// The caller pairs each dependency with a tag, such as its position, which is returned with the error.
    pub fn duplicates<'a, T>(
        tagged: impl IntoIterator<Item = (T, &'a Self)>,
    ) -> Vec<(T, FieldError)> {
        let mut seen = std::collections::BTreeSet::new();
        let mut errors = Vec::new();
        for (tag, dependency) in tagged {
            if !seen.insert((&dependency.name, &dependency.index_url)) {
                errors.push((tag, Fault::DuplicateDependency.with_value(dependency.name.as_str())));
            }
        }
        errors
    }
}
