//! Parses arbitrary bytes as the doze, buildpack and OCI formats. A doze index must survive being rewritten.
#![no_main]

use plugindex_base::Limits;
use plugindex_buildpacks::{Reference, Versions};
use plugindex_doze::{ModuleIndex, Needs};
use plugindex_oci_index::{Answer, Query};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(index) = ModuleIndex::parse(bytes, &Limits::default()) {
        let _ = index.select(&Needs::new(1).engine("8"));
        assert_eq!(
            ModuleIndex::parse(index.to_yaml().as_bytes(), &Limits::default()).unwrap(),
            index
        );
    }
    if let Ok(versions) = Versions::parse(&"example/java".parse().unwrap(), bytes) {
        let _ = versions.resolve(None);
    }
    let text = String::from_utf8_lossy(bytes);
    let _ = (Answer::parse(bytes), text.parse::<Query>(), text.parse::<Reference>());
});
