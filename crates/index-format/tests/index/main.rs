//! The index format, through its public interface.
#![allow(clippy::unwrap_used)]

mod embedding;
mod fields;
mod large;
mod properties;
mod rules;

use plugindex_index_format::{Index, ParseError};
use serde_json::{Value, json};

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

fn document(entries: Vec<Value>) -> Value {
    json!({ "index_schema_version": "2.0", "artifacts_url": "https://example.com/a", "plugins": entries })
}

fn parse(document: &Value) -> Result<Index, ParseError> {
    serde_json::to_string_pretty(document).unwrap().parse()
}

fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(7);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
}

/// What `write_json` gives, which takes another way than `to_json`.
fn written(index: &Index) -> String {
    let mut bytes = Vec::new();
    index.write_json(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}
