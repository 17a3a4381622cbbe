//! The index format, through its public interface.
#![allow(clippy::unwrap_used)]

mod embedding;
mod fields;
mod large;
mod properties;
mod rules;
mod search;

use plugindex_index_format::{Index, ParseError};
use serde_json::{Value, json};

/// Returns the JSON of a valid entry.
fn entry(name: &str, version: &str) -> Value {
    json!({
        "name": name,
        "version": version,
        "published_at": "2026-04-29T18:45:12Z",
        "description": "Does one thing.",
        "triggers": ["process_writes"],
        "dependencies": { "database_version": ">=3.0.0,<4" },
        "hash": format!("sha256:{}", "a".repeat(64)),
    })
}

/// Returns the JSON of an index with these entries.
fn document(entries: Vec<Value>) -> Value {
    json!({ "index_schema_version": "2.0", "artifacts_url": "https://example.com/a", "plugins": entries })
}

fn parse(document: &Value) -> Result<Index, ParseError> {
    serde_json::to_string_pretty(document).unwrap().parse()
}

/// Returns proptest settings that give the same cases on every run.
fn seeded_config() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(7);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
}

/// Returns the output of `write_json`, which is implemented separately from `to_json`.
fn written(index: &Index) -> String {
    let mut bytes = Vec::new();
    index.write_json(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}
