//! Parses arbitrary text as the index's values. A timestamp and a description must survive being printed.
#![no_main]

use plugindex_base::text;
use plugindex_index_format::{Description, PythonRequirement, Timestamp, WebUrl};

libfuzzer_sys::fuzz_target!(|value: &str| {
    let _ = (value.parse::<PythonRequirement>(), value.parse::<WebUrl>(), text::redact(value));
    if let Ok(time) = value.parse::<Timestamp>() {
        assert_eq!(time.to_string(), value);
    }
    if let Ok(description) = value.parse::<Description>() {
        assert_eq!(description.as_str().parse(), Ok(description));
    }
});
