//! Loads a plugin whose Python source is arbitrary bytes. That must not panic.
#![no_main]

use plugindex_authoring::{Plugin, Scaffold};
use plugindex_index_format::{Limits, Trigger, VersionReq};

libfuzzer_sys::fuzz_target!(|source: &[u8]| {
    let folder = tempfile::tempdir().unwrap();
    Scaffold::plugin(Trigger::Writes, &"p".parse().unwrap(), &VersionReq::any())
        .write(folder.path(), false)
        .unwrap();
    std::fs::write(folder.path().join("p.py"), source).unwrap();
    let _ = Plugin::load(folder.path(), &[], &Limits::default());
});
