//! Reads `index.yaml` as doze's Go client does, and writes what its Go and JavaScript both read alike.

use std::collections::BTreeMap;

use plugindex_base::{Limit, Limits, Location, text};
use plugindex_internal::text::is_unprintable;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_saphyr::budget::BudgetBreach;

use crate::index::or_default;
use crate::{Error, ModuleIndex, Release};

#[derive(Deserialize)]
struct SchemaOnly {
    schema: Option<i64>,
}

/// Every scalar here is read as a string, so an unquoted `1.10` keeps its zero.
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
        if read::<SchemaOnly>(&source, limits)?.schema != Some(1) {
            return Err(Error::Schema);
        }
        let File { module, namespace, releases, channels, signature } = read(&source, limits)?;
        Ok(Self { module, namespace, releases, channels, signature })
    }

    /// The index as YAML, with every string quoted.
    pub fn to_yaml(&self) -> String {
        self.to_yaml_keeping(&Value::Null)
    }

    /// `earlier` is the file that this index was read from, whose unknown fields follow the known ones.
    pub(crate) fn to_yaml_keeping(&self, earlier: &Value) -> String {
        let mut yaml = Writer(String::new());
        yaml.fields(
            0,
            &[
                ("schema", 1.into()),
                ("module", self.module.clone().into()),
                ("namespace", self.namespace.clone().into()),
            ],
        );
        yaml.map(0, "releases", self.releases.is_empty());
        for (version, release) in &self.releases {
            let earlier = &earlier["releases"][version];
            yaml.map(1, &quoted(version), false);
            yaml.fields(
                2,
                &[
                    ("protocol", release.protocol.into()),
                    ("engines", release.engines.clone().into()),
                ],
            );
            yaml.map(2, "artifacts", release.artifacts.is_empty());
            for (triple, artifact) in &release.artifacts {
                yaml.map(3, &quoted(triple), false);
                yaml.fields(
                    4,
                    &[
                        ("url", artifact.url.clone().into()),
                        ("sha256", artifact.sha256.clone().into()),
                        ("sig", artifact.sig.clone().into()),
                    ],
                );
                yaml.unknown(4, &earlier["artifacts"][triple], &["url", "sha256", "sig"]);
            }
            yaml.unknown(2, earlier, &["protocol", "engines", "artifacts"]);
        }
        if let Some(channels) = &self.channels {
            yaml.map(0, "channels", channels.is_empty());
            channels
                .iter()
                .for_each(|(name, version)| yaml.line(1, &quoted(name), &quoted(version)));
        }
        yaml.fields(0, &[("signature", self.signature.clone().into())]);
        yaml.unknown(
            0,
            earlier,
            &["schema", "module", "namespace", "releases", "channels", "signature"],
        );
        yaml.0
    }
}

pub(crate) fn read<T: DeserializeOwned>(source: &str, limits: &Limits) -> Result<T, Error> {
    let most = |limit| usize::try_from(limits.get(limit)).unwrap_or(usize::MAX);
    let mut budget = serde_saphyr::Budget::default();
    budget.max_depth = most(Limit::Nesting);
    budget.flow_nesting_limit = most(Limit::Nesting) + 1;
    budget.max_nodes = most(Limit::YamlNodes);
    budget.max_events = usize::MAX;
    let mut options = serde_saphyr::Options::default();
    options.budget = Some(budget);
    options.alias_limits.max_total_replayed_events = most(Limit::YamlNodes);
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

fn locate(source: &str, line: u64, column: u64) -> Location {
    let before = |number: u64| usize::try_from(number.saturating_sub(1)).unwrap_or(usize::MAX);
    let start: usize = source.split_inclusive('\n').take(before(line)).map(str::len).sum();
    let offset =
        start + source[start..].chars().take(before(column)).map(char::len_utf8).sum::<usize>();
    Location::new(source, offset..offset + 1)
}

/// Block maps whose values are JSON, which every YAML parser reads the same way.
struct Writer(String);

impl Writer {
    fn line(&mut self, depth: usize, key: &str, value: &str) {
        self.0 += format!("{}{key}: {value}", "  ".repeat(depth)).trim_end();
        self.0.push('\n');
    }

    fn map(&mut self, depth: usize, key: &str, is_empty: bool) {
        self.line(depth, key, if is_empty { "{}" } else { "" });
    }

    /// Leaves out an empty optional field.
    fn fields(&mut self, depth: usize, fields: &[(&str, Value)]) {
        let is_left_out = |key: &str, value: &Value| {
            matches!(key, "engines" | "sig" | "signature")
                && (value == "" || *value == Value::Array(Vec::new()))
        };
        fields
            .iter()
            .filter(|(key, value)| !is_left_out(key, value))
            .for_each(|(key, value)| self.line(depth, key, &json(value)));
    }

    fn unknown(&mut self, depth: usize, earlier: &Value, known: &[&str]) {
        let fields = earlier
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(key, _)| !known.contains(&key.as_str()));
        fields.for_each(|(key, value)| self.line(depth, &quoted(key), &json(value)));
    }
}

fn quoted(text: &str) -> String {
    json(&text.into())
}

/// YAML forbids some characters that JSON leaves raw, and takes others for line breaks.
fn json(value: &Value) -> String {
    let needs_escape = |c| is_unprintable(c) || matches!(c, '\u{feff}' | '\u{fffe}' | '\u{ffff}');
    value
        .to_string()
        .chars()
        .map(|c| if needs_escape(c) { format!("\\u{:04x}", u32::from(c)) } else { c.to_string() })
        .collect()
}
