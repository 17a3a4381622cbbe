//! Parses arbitrary bytes as `index.json`. A valid index must survive being rewritten, and an error must say why.
#![no_main]

use plugindex_index_format::{Diagnose, Index};

libfuzzer_sys::fuzz_target!(|json: &[u8]| match Index::from_json(json) {
    Ok(index) => assert_eq!(index.to_json().parse::<Index>().unwrap().to_json(), index.to_json()),
    Err(error) => assert!(!error.diagnose().diagnostics.is_empty()),
});
