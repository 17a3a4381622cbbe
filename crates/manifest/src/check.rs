//! From TOML to validated values.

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

pub(crate) fn manifest(source: &str) -> Result<(Metadata, Vec<ExcludePattern>), Error> {
    let syntax = |error| Error::syntax(source, &error);
    let mut checker = Checker { locator: Locator::new(source), problems: Vec::new() };

    // The version comes first, because another major may have another shape.
    let written = toml::from_str::<VersionOnly>(source).map_err(syntax)?.manifest_schema_version;
    match checker.parse::<SchemaVersion>("manifest_schema_version", &written) {
        None => return Err(Error::new(checker.problems)),
        Some(version) if version.major() != 1 => {
            return Err(Error::unsupported_schema(version, checker.locator.locate(written.span())));
        }
        Some(_) => {}
    }

    let raw: RawManifest = toml::from_str(source).map_err(syntax)?;
    let Some(metadata) = checker.metadata(&raw) else { return Err(Error::new(checker.problems)) };
    let pattern = |text: Text| ExcludePattern {
        location: checker.locator.locate(text.span()),
        text: text.into_inner(),
    };
    Ok((metadata, raw.plugin.exclude.into_iter().map(pattern).collect()))
}

struct Checker<'a> {
    locator: Locator<'a>,
    problems: Vec<Diagnostic>,
}

impl Checker<'_> {
    /// Checks every field before giving up on any.
    fn metadata(&mut self, RawManifest { plugin, dependencies }: &RawManifest) -> Option<Metadata> {
        let name = self.parse("plugin.name", &plugin.name);
        let version = self.parse("plugin.version", &plugin.version);
        let description = self.parse("plugin.description", &plugin.description);
        let triggers =
            self.parse_all("plugin.triggers", plugin.triggers.get_ref()).and_then(|triggers| {
                self.keep("plugin.triggers", plugin.triggers.span(), Triggers::new(triggers))
            });
        let mut url =
            |path, text: &Option<Text>| text.as_ref().and_then(|text| self.parse(path, text));
        let homepage = url("plugin.homepage", &plugin.homepage);
        let repository = url("plugin.repository", &plugin.repository);
        let documentation = url("plugin.documentation", &plugin.documentation);
        let dependencies = self.dependencies(dependencies);

        let mut metadata = Metadata::new(name?, version?, description?, triggers?, dependencies?);
        (metadata.homepage, metadata.repository, metadata.documentation) =
            (homepage, repository, documentation);
        self.problems.is_empty().then_some(metadata)
    }

    fn dependencies(&mut self, raw: &RawDependencies) -> Option<Dependencies> {
        let database_version = self.parse("dependencies.database_version", &raw.database_version);
        let python =
            raw.python.as_ref().and_then(|python| self.parse_all("dependencies.python", python));

        let mut plugins = Vec::new();
        for (at, raw) in raw.plugins.iter().enumerate() {
            let path = format!("dependencies.plugins[{at}]");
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
        for ((path, span), error) in
            PluginDependency::duplicates(plugins.iter().map(|(tag, plugin)| (tag, plugin)))
        {
            self.keep::<()>(path, span.clone(), Err(error));
        }

        let plugins = plugins.into_iter().map(|(_, plugin)| plugin);
        let dependencies = Dependencies::new(database_version?).with_plugins(plugins).ok()?;
        Some(match python {
            Some(python) => dependencies.with_python(python),
            None => dependencies,
        })
    }

    fn parse_all<T: FromStr<Err = FieldError>>(
        &mut self,
        path: &str,
        texts: &[Text],
    ) -> Option<Vec<T>> {
        let each: Vec<_> = texts
            .iter()
            .enumerate()
            .map(|(at, text)| self.parse(&format!("{path}[{at}]"), text))
            .collect();
        each.into_iter().collect()
    }

    fn parse<T: FromStr<Err = FieldError>>(&mut self, path: &str, text: &Text) -> Option<T> {
        self.keep(path, text.span(), text.get_ref().parse())
    }

    fn keep<T>(
        &mut self,
        path: &str,
        span: Range<usize>,
        value: Result<T, FieldError>,
    ) -> Option<T> {
        let report = |error: FieldError| {
            let mut problem =
                error.diagnose().with_field(path).with_location(self.locator.locate(span));
            problem.message = format!("{path}: {}", problem.message);
            self.problems.push(problem);
        };
        value.map_err(report).ok()
    }
}
