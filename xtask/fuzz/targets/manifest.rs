//! Parses arbitrary bytes as `manifest.toml`. An error must name at least one problem.
#![no_main]

libfuzzer_sys::fuzz_target!(|toml: &[u8]| {
    if let Err(error) = plugindex_manifest::Manifest::parse(toml) {
        assert!(!error.problems().is_empty());
    }
});
