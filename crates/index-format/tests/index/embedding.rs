//! What an application needs when it embeds this crate: other serde formats, and streams.

use std::io::Read;

use plugindex_index_format::{Entry, Index, Limit, LimitExceeded, Limits, ReadError};
use serde_json::json;

use crate::{document, entry, parse};

#[test]
fn an_index_and_an_entry_pass_through_another_format_with_their_unknown_fields() {
    let mut extended = entry("a", "1.0.0");
    extended["later"] = json!({ "count": -3, "flags": [true], "ratio": 0.5 });
    let index = parse(&document(vec![extended.clone()])).unwrap();
    let first = index.entries().next().unwrap();
    assert_eq!(Vec::from_iter(first.unknown_fields()), [("later", extended["later"].clone())]);

    let text = toml::to_string(&index).unwrap();
    assert!(text.contains("count = -3") && !text.contains("serde_json"), "{text}");
    assert_eq!(toml::from_str::<Index>(&text).unwrap(), index);
    assert_eq!(toml::from_str::<Entry>(&toml::to_string(first).unwrap()).unwrap(), *first);
    assert_eq!(json!(first.metadata())["dependencies"], extended["dependencies"]);
}

#[test]
fn deserializing_validates_as_parsing_does() {
    let error = serde_json::from_value::<Entry>(entry("2fast", "1.0.0")).unwrap_err();
    assert!(error.to_string().contains("is not a plugin name"));
    assert!(serde_json::from_value::<Index>(document(vec![entry("a", "1.0.0"); 2])).is_err());
}

#[test]
fn a_stream_is_read_within_limits() {
    let json = document(vec![entry("a", "1.0.0")]).to_string();
    let (start, end) = json.as_bytes().split_at(9);
    assert_eq!(Index::from_reader(start.chain(end), &Limits::default()).unwrap().len(), 1);

    let small = Limits::default().with(Limit::IndexSize, 100);
    for result in [
        Index::from_reader(std::io::repeat(b' '), &small),
        Index::from_json_within(json.as_bytes(), &small),
    ] {
        assert!(matches!(result, Err(ReadError::Limit(LimitExceeded { .. }))));
    }
}

#[test]
fn an_unquoted_toml_time_is_read_as_a_timestamp() {
    let index = parse(&document(vec![entry("a", "1.0.0")])).unwrap();
    let time = index.entries().next().unwrap().published_at();
    let text = toml::to_string(&index).unwrap();
    let unquoted = text.replace(&format!("\"{time}\""), &time.to_string());
    assert!(unquoted != text && toml::from_str::<Index>(&unquoted).unwrap() == index);
}

#[test]
fn an_arbitrary_precision_number_keeps_its_spelling() {
    // serde_json passes a number like this in any program that turns on its feature `arbitrary_precision`.
    let mut source = document(Vec::new());
    source["ratio"] = json!({ "$serde_json::private::Number": "1.50" });
    assert!(serde_json::from_value::<Index>(source).unwrap().to_json().contains("\"ratio\": 1.50"));
}

#[test]
fn a_deserializing_error_gives_no_position_in_the_intermediate_json() {
    let error = serde_json::from_value::<Index>(document(vec![json!(1)])).unwrap_err().to_string();
    assert!(error.contains("expected") && !error.contains("column"), "{error}");
}
