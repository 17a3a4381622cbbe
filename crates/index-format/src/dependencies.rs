use std::sync::Arc;

use crate::field::Fault;
use crate::unknown::UnknownFields;
use crate::{FieldError, IndexUrl, PluginName, PythonRequirement, VersionReq};

/// What a plugin needs: a database version, Python packages, and other plugins.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Dependencies(pub(crate) Arc<Needs>);

/// Behind an `Arc`, because a plugin's versions mostly need the same.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Needs {
    pub(crate) database_version: VersionReq,
    /// An absent list and an empty one mean the same, and each is written back as it came.
    pub(crate) python: Option<Box<[PythonRequirement]>>,
    pub(crate) plugins: Box<[PluginDependency]>,
    pub(crate) unknown: UnknownFields,
}

impl Dependencies {
    /// Needs a database of this version, and nothing else.
    pub fn new(database_version: VersionReq) -> Self {
        let unknown = UnknownFields::default();
        Self(Arc::new(Needs { database_version, python: None, plugins: Box::default(), unknown }))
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
        if let Some((_, error)) =
            PluginDependency::duplicates(plugins.iter().enumerate()).into_iter().next()
        {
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
    /// Needs the plugin `name` of the registry at `index_url`.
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

    /// The versions that will do.
    pub fn version(&self) -> &VersionReq {
        &self.version
    }

    /// The fields that this crate does not know, in their order.
    pub fn unknown_fields(&self) -> impl Iterator<Item = (&str, serde_json::Value)> {
        self.unknown.iter()
    }

    /// Finds each dependency that repeats an earlier one, and returns its tag with the error.
    pub fn duplicates<'a, T>(
        tagged: impl IntoIterator<Item = (T, &'a Self)>,
    ) -> Vec<(T, FieldError)> {
        let mut seen = std::collections::BTreeSet::new();
        tagged
            .into_iter()
            .filter(|(_, dependency)| !seen.insert((&dependency.name, &dependency.index_url)))
            .map(|(tag, dependency)| (tag, Fault::DuplicateDependency.of(dependency.name.as_str())))
            .collect()
    }
}
