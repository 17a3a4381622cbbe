//! Edge cases of the canonical payload, which must be byte for byte that of doze's Go client.

use plugindex_base::Limits;
use plugindex_doze::ModuleIndex;

/// Parses an index that has every edge case.
fn odd_index() -> ModuleIndex {
    let yaml = r#"
schema: 1
future: ignored
namespace: n
module: m
releases:
  0.9.0: {protocol: 1, engines: [], artifacts: }
  0.10.0:
    protocol: 2
    engines: [9, 8.0, 1.10, yes]
    artifacts:
      t: {url: "https://h/<a>&é\u2028\x7f", sha256: AB01, sig: ""}
"#;
    ModuleIndex::parse(yaml.as_bytes(), &Limits::default()).unwrap()
}

#[test]
fn the_payload_is_that_of_the_go_client() {
    assert_eq!(
        odd_index().canonical_payload(),
        "{\"channels\":null,\"module\":\"m\",\"namespace\":\"n\",\
         \"releases\":{\"0.10.0\":{\"artifacts\":{\"t\":{\"sha256\":\"ab01\",\
         \"url\":\"https://h/<a>&é\\u2028\x7f\"}},\"engines\":[\"9\",\"8.0\",\"1.10\",\"yes\"],\"protocol\":2},\
         \"0.9.0\":{\"artifacts\":{},\"protocol\":1}}}"
    );
}

#[test]
fn an_index_survives_our_own_yaml() {
    let index = odd_index();
    assert_eq!(ModuleIndex::parse(index.to_yaml().as_bytes(), &Limits::default()).unwrap(), index);
}
