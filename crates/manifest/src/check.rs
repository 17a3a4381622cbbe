//! Deserializes a manifest's TOML, and validates every field.

use std::ops::Range;
use std::str::FromStr;

use plugindex_base::{Diagnose, Diagnostic, Location, Locator};
use plugindex_index_format::{
    Dependencies, FieldError, Metadata, PluginDependency, SchemaVersion, Triggers,
};
use serde::Deserialize;
use toml::Spanned;

use crate::Error;

/// One gitignore-style pattern of `plugin.exclude`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExcludePattern {
    /// The pattern as it was written.
    pub text: String,
    /// Where it was written.
    pub location: Location,
}

/// A string, with its position in the source.
type Text = Spanned<String>;

#[derive(Deserialize)]
struct VersionOnly {
    manifest_schema_version: Text,
}

#[derive(Deserialize)]
struct RawManifest {
    plugin: RawPlugin,
    dependencies: RawDependencies,
}

#[derive(Deserialize)]
#[serde(expecting = "a [plugin] table")]
struct RawPlugin {
    name: Text,
    version: Text,
    description: Text,
    triggers: Spanned<Vec<Text>>,
    homepage: Option<Text>,
    repository: Option<Text>,
    documentation: Option<Text>,
    #[serde(default)]
    exclude: Vec<Text>,
}

#[derive(Deserialize)]
#[serde(expecting = "a [dependencies] table")]
struct RawDependencies {
    database_version: Text,
    python: Option<Vec<Text>>,
    #[serde(default)]
    plugins: Vec<RawPluginDependency>,
}

#[derive(Deserialize)]
#[serde(expecting = "a [[dependencies.plugins]] table")]
struct RawPluginDependency {
    index_url: Text,
    name: Text,
    version: Text,
}

/// Validates a manifest's text. Returns its metadata and its `plugin.exclude` patterns.
pub(crate) fn validate(source: &str) -> Result<(Metadata, Vec<ExcludePattern>), Error> {
    let syntax_error = |error| Error::syntax(source, &error);
    let mut checker = Checker { locator: Locator::new(source), problems: Vec::new() };

    // The version comes first, because another major may have another shape.
    let written =
        toml::from_str::<VersionOnly>(source).map_err(syntax_error)?.manifest_schema_version;
    match checker.parse::<SchemaVersion>("manifest_schema_version", &written) {
        None => return Err(Error::new(checker.problems)),
        Some(version) if version.major() != 1 => {
            return Err(Error::unsupported_schema(version, checker.locator.locate(written.span())));
        }
        Some(_) => {}
    }

    let raw: RawManifest = toml::from_str(source).map_err(syntax_error)?;
    let Some(metadata) = checker.metadata(&raw) else { return Err(Error::new(checker.problems)) };
    let pattern = |text: Text| ExcludePattern {
        location: checker.locator.locate(text.span()),
        text: text.into_inner(),
    };
    Ok((metadata, raw.plugin.exclude.into_iter().map(pattern).collect()))
}

/// Validates fields, and collects their problems. A method that returns `None` has recorded one.
struct Checker<'a> {
    locator: Locator<'a>,
    problems: Vec<Diagnostic>,
}

impl Checker<'_> {
    /// Validates every field, also after a bad one. Returns `None` if there is any problem.
    fn metadata(&mut self, RawManifest { plugin, dependencies }: &RawManifest) -> Option<Metadata> {
        let name = self.parse("plugin.name", &plugin.name);
        let version = self.parse("plugin.version", &plugin.version);
        let description = self.parse("plugin.description", &plugin.description);
        let triggers =
            self.parse_all("plugin.triggers", plugin.triggers.get_ref()).and_then(|triggers| {
                self.value_or_report(
                    "plugin.triggers",
                    plugin.triggers.span(),
                    Triggers::new(triggers),
                )
            });
        let mut url =
            |path, text: &Option<Text>| text.as_ref().and_then(|text| self.parse(path, text));
        let homepage = url("plugin.homepage", &plugin.homepage);
        let repository = url("plugin.repository", &plugin.repository);
        let documentation = url("plugin.documentation", &plugin.documentation);
        let dependencies = self.dependencies(dependencies);

        let mut metadata = Metadata::new(name?, version?, description?, triggers?, dependencies?);
        metadata.homepage = homepage;
        metadata.repository = repository;
        metadata.documentation = documentation;
        self.problems.is_empty().then_some(metadata)
    }

    /// Validates the `[dependencies]` table, and reports any plugin that is listed twice.
    ///
    /// An invalid Python list or plugin is recorded as a problem, and left out of the result.
    fn dependencies(&mut self, raw: &RawDependencies) -> Option<Dependencies> {
        let database_version = self.parse("dependencies.database_version", &raw.database_version);
        let python =
            raw.python.as_ref().and_then(|python| self.parse_all("dependencies.python", python));

        let mut plugins = Vec::new();
        for (position, raw) in raw.plugins.iter().enumerate() {
            let path = format!("dependencies.plugins[{position}]");
            let index_url = self.parse(&format!("{path}.index_url"), &raw.index_url);
            let name = self.parse(&format!("{path}.name"), &raw.name);
            let version = self.parse(&format!("{path}.version"), &raw.version);
            if let (Some(index_url), Some(name), Some(version)) = (index_url, name, version) {
                plugins.push((
                    (path, raw.name.span()),
                    PluginDependency::new(index_url, name, version),
                ));
            }
        }
        let located = plugins.iter().map(|(location, plugin)| (location, plugin));
        for ((path, span), error) in PluginDependency::duplicates(located) {
            self.report(path, span.clone(), &error);
        }

        let plugins = plugins.into_iter().map(|(_, plugin)| plugin);
        let dependencies = Dependencies::new(database_version?).with_plugins(plugins).ok()?;
        Some(match python {
            Some(python) => dependencies.with_python(python),
            None => dependencies,
        })
    }

    /// Parses every item of the list `path`, and records each bad one. Returns `None` if there is any.
    fn parse_all<T: FromStr<Err = FieldError>>(
        &mut self,
        path: &str,
        texts: &[Text],
    ) -> Option<Vec<T>> {
        // Collecting straight into an `Option` would stop at the first bad item.
        let values: Vec<_> = texts
            .iter()
            .enumerate()
            .map(|(position, text)| self.parse(&format!("{path}[{position}]"), text))
            .collect();
        values.into_iter().collect()
    }

    /// Parses the field `path`, or records its problem and returns `None`.
    fn parse<T: FromStr<Err = FieldError>>(&mut self, path: &str, text: &Text) -> Option<T> {
        self.value_or_report(path, text.span(), text.get_ref().parse())
    }

    /// Returns the value, or records its error and returns `None`.
    fn value_or_report<T>(
        &mut self,
        path: &str,
        span: Range<usize>,
        value: Result<T, FieldError>,
    ) -> Option<T> {
        value.map_err(|error| self.report(path, span, &error)).ok()
    }

    /// Records a problem with the field `path`, whose value is at `span` in the source.
    fn report(&mut self, path: &str, span: Range<usize>, error: &FieldError) {
        let mut problem =
            error.diagnose().with_field(path).with_location(self.locator.locate(span));
        problem.message = format!("{path}: {}", problem.message);
        self.problems.push(problem);
    }
}
