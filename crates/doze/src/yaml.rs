//! Reads `index.yaml` as doze's Go client does, and writes what its Go and JavaScript both read alike.

use std::collections::BTreeMap;

use plugindex_base::{Limit, Limits, Location, text};
use plugindex_internal::text::is_unprintable;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_saphyr::budget::BudgetBreach;

use crate::index::or_default;
use crate::{Artifact, Error, ModuleIndex, Release};

/// The schema number alone. It is read first, since another schema may have other fields.
#[derive(Deserialize)]
struct SchemaOnly {
    schema: Option<i64>,
}

/// The fields of `index.yaml`. Versions are read as strings, so an unquoted `1.10` keeps its zero.
#[derive(Deserialize)]
struct File {
    module: String,
    namespace: String,
    #[serde(default, deserialize_with = "or_default")]
    releases: BTreeMap<String, Release>,
    channels: Option<BTreeMap<String, String>>,
    #[serde(default, deserialize_with = "or_default")]
    signature: String,
}

impl ModuleIndex {
    /// Parses an index, in UTF-8 or UTF-16. Unknown fields are ignored, and a repeated key is an error.
    pub fn parse(yaml: &[u8], limits: &Limits) -> Result<Self, Error> {
        let source = text::decode(yaml)?;
        if deserialize::<SchemaOnly>(&source, limits)?.schema != Some(1) {
            return Err(Error::Schema);
        }
        let File { module, namespace, releases, channels, signature } =
            deserialize(&source, limits)?;
        Ok(Self { module, namespace, releases, channels, signature })
    }

    /// Renders the index as YAML, with every string quoted.
    pub fn to_yaml(&self) -> String {
        self.to_yaml_with_unknown_fields(&Value::Null)
    }

    /// Renders the index as YAML, and keeps the unknown fields of `earlier`, the file that it was read from.
    pub(crate) fn to_yaml_with_unknown_fields(&self, earlier: &Value) -> String {
        let mut yaml = Writer(String::new());
        yaml.field(0, "schema", 1);
        yaml.field(0, "module", self.module.as_str());
        yaml.field(0, "namespace", self.namespace.as_str());
        yaml.start_map(0, "releases", self.releases.is_empty());
        for (version, release) in &self.releases {
            yaml.release(version, release, &earlier["releases"][version]);
        }
        if let Some(channels) = &self.channels {
            yaml.start_map(0, "channels", channels.is_empty());
            for (name, version) in channels {
                yaml.field(1, &quoted(name), version.as_str());
            }
        }
        if !self.signature.is_empty() {
            yaml.field(0, "signature", self.signature.as_str());
        }
        let known = ["schema", "module", "namespace", "releases", "channels", "signature"];
        yaml.unknown_fields(0, earlier, &known);
        yaml.0
    }
}

/// Deserializes YAML, within the limits on nesting and on the number of nodes.
pub(crate) fn deserialize<T: DeserializeOwned>(source: &str, limits: &Limits) -> Result<T, Error> {
    let max = |limit| usize::try_from(limits.get(limit)).unwrap_or(usize::MAX);
    let mut budget = serde_saphyr::Budget::default();
    budget.max_depth = max(Limit::Nesting);
    budget.flow_nesting_limit = max(Limit::Nesting) + 1;
    budget.max_nodes = max(Limit::YamlNodes);
    budget.max_events = usize::MAX;
    let mut options = serde_saphyr::Options::default();
    options.budget = Some(budget);
    options.alias_limits.max_total_replayed_events = max(Limit::YamlNodes);
    options.with_snippet = false;

    serde_saphyr::from_str_with_options(source, options).map_err(|error| match &error {
        serde_saphyr::Error::Budget { breach: BudgetBreach::Depth { .. }, .. } => {
            limits.exceeded(Limit::Nesting).into()
        }
        serde_saphyr::Error::Budget { breach: BudgetBreach::Nodes { .. }, .. }
        | serde_saphyr::Error::AliasReplayLimitExceeded { .. } => {
            limits.exceeded(Limit::YamlNodes).into()
        }
        _ => {
            let location = error.location().map(|at| locate(source, at.line(), at.column()));
            let line =
                location.as_ref().and_then(|at| source.lines().nth(at.line.saturating_sub(1)));
            let message = error.render_with_formatter(&serde_saphyr::UserMessageFormatter);
            let reason = plugindex_internal::messages::plain_in(&message, line.unwrap_or_default());
            Error::Malformed { reason, location }
        }
    })
}

/// Turns the parser's line and column, which count from 1, into a location in `source`.
fn locate(source: &str, line: u64, column: u64) -> Location {
    let before = |number: u64| usize::try_from(number.saturating_sub(1)).unwrap_or(usize::MAX);
    let start: usize = source.split_inclusive('\n').take(before(line)).map(str::len).sum();
    let offset =
        start + source[start..].chars().take(before(column)).map(char::len_utf8).sum::<usize>();
    Location::new(source, offset..offset + 1)
}

/// Writes YAML as block maps whose values are JSON, which every YAML parser reads the same way.
///
/// Each `depth` is a level of indentation. Each `key` is written as it is given.
struct Writer(String);

impl Writer {
    /// Writes one entry of `releases`. `earlier` is that entry in the file that was read.
    fn release(&mut self, version: &str, release: &Release, earlier: &Value) {
        self.start_map(1, &quoted(version), false);
        self.field(2, "protocol", release.protocol);
        if !release.engines.is_empty() {
            self.field(2, "engines", release.engines.clone());
        }
        self.start_map(2, "artifacts", release.artifacts.is_empty());
        for (triple, artifact) in &release.artifacts {
            self.artifact(triple, artifact, &earlier["artifacts"][triple]);
        }
        self.unknown_fields(2, earlier, &["protocol", "engines", "artifacts"]);
    }

    /// Writes one entry of `artifacts`. `earlier` is that entry in the file that was read.
    fn artifact(&mut self, triple: &str, artifact: &Artifact, earlier: &Value) {
        self.start_map(3, &quoted(triple), false);
        self.field(4, "url", artifact.url.as_str());
        self.field(4, "sha256", artifact.sha256.as_str());
        if !artifact.sig.is_empty() {
            self.field(4, "sig", artifact.sig.as_str());
        }
        self.unknown_fields(4, earlier, &["url", "sha256", "sig"]);
    }

    /// Copies the fields of the map `earlier` whose keys are not `known`.
    fn unknown_fields(&mut self, depth: usize, earlier: &Value, known: &[&str]) {
        let Some(fields) = earlier.as_object() else { return };
        for (key, value) in fields {
            if !known.contains(&key.as_str()) {
                self.line(depth, &quoted(key), &yaml_safe_json(value));
            }
        }
    }

    /// Writes the key of a nested map, followed by `{}` if the map will have no entries.
    fn start_map(&mut self, depth: usize, key: &str, is_empty: bool) {
        self.line(depth, key, if is_empty { "{}" } else { "" });
    }

    /// Writes a key with its value as JSON.
    fn field(&mut self, depth: usize, key: &str, value: impl Into<Value>) {
        self.line(depth, key, &yaml_safe_json(&value.into()));
    }

    /// Writes `key: value` on a line of its own.
    fn line(&mut self, depth: usize, key: &str, value: &str) {
        self.0 += format!("{}{key}: {value}", "  ".repeat(depth)).trim_end();
        self.0.push('\n');
    }
}

/// Renders text as a double-quoted YAML string.
fn quoted(text: &str) -> String {
    yaml_safe_json(&text.into())
}

/// Renders a value as JSON, and also escapes the characters that YAML forbids or takes for line breaks.
fn yaml_safe_json(value: &Value) -> String {
    let needs_escape = |c| is_unprintable(c) || matches!(c, '\u{feff}' | '\u{fffe}' | '\u{ffff}');
    value
        .to_string()
        .chars()
        .map(|c| if needs_escape(c) { format!("\\u{:04x}", u32::from(c)) } else { c.to_string() })
        .collect()
}
