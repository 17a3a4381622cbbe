use crate::{Dependencies, Description, PluginDependency, PluginName, Triggers, Version, WebUrl};

/// What a plugin's manifest says about one version, and its index entry repeats.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metadata {
    /// The plugin's name.
    pub name: PluginName,
    /// This version.
    pub version: Version,
    /// What the plugin does.
    pub description: Description,
    /// The functions that the plugin implements.
    pub triggers: Triggers,
    /// The project's home page.
    pub homepage: Option<WebUrl>,
    /// Where the source is.
    pub repository: Option<WebUrl>,
    /// Where the documentation is.
    pub documentation: Option<WebUrl>,
    /// What the plugin needs.
    pub dependencies: Dependencies,
}

impl Metadata {
    /// Creates metadata from the required fields, with no URLs.
    pub fn new(
        name: PluginName,
        version: Version,
        description: Description,
        triggers: Triggers,
        dependencies: Dependencies,
    ) -> Self {
        Self {
            name,
            version,
            description,
            triggers,
            homepage: None,
            repository: None,
            documentation: None,
            dependencies,
        }
    }

    /// The name of the one folder inside the archive, `{name}-{version}`.
    pub fn archive_root(&self) -> String {
        format!("{}-{}", self.name, self.version)
    }

    /// The archive's file name, `{name}-{version}.tar.gz`.
    pub fn archive_name(&self) -> String {
        format!("{}.tar.gz", self.archive_root())
    }

    /// Returns the names of the fields whose meaning differs from `other`'s.
    ///
    /// Spelling does not count, because other tools rewrite URLs and version requirements as they index them.
    pub fn disagreements(&self, other: &Self) -> Vec<&'static str> {
        let same_url = |a: &Option<WebUrl>, b: &Option<WebUrl>| {
            a == b || a.as_ref().map(WebUrl::normalised) == b.as_ref().map(WebUrl::normalised)
        };
        let parsed_form = |plugin: &PluginDependency| {
            (plugin.index_url.clone(), plugin.name.clone(), plugin.version.as_semver().clone())
        };
        let (ours, theirs) = (&self.dependencies, &other.dependencies);
        let fields = [
            ("name", self.name == other.name),
            ("version", self.version == other.version),
            ("description", self.description == other.description),
            ("triggers", self.triggers == other.triggers),
            ("homepage", same_url(&self.homepage, &other.homepage)),
            ("repository", same_url(&self.repository, &other.repository)),
            ("documentation", same_url(&self.documentation, &other.documentation)),
            (
                "dependencies.database_version",
                ours.database_version().as_semver() == theirs.database_version().as_semver(),
            ),
            ("dependencies.python", ours.python() == theirs.python()),
            (
                "dependencies.plugins",
                ours.plugins().iter().map(parsed_form).eq(theirs.plugins().iter().map(parsed_form)),
            ),
        ];
        fields.into_iter().filter(|&(_, agrees)| !agrees).map(|(field, _)| field).collect()
    }
}
