//! Properties of reading and writing, on seeded random indexes.

use plugindex_index_format::Index;
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::{document, entry, parse};

/// Generates the JSON of up to 11 valid and distinct entries, some with unknown fields.
fn entries() -> impl Strategy<Value = Vec<Value>> {
    let identity = ("(a|B|c-d|c0|E_f)", "[0-2]\\.(0|9|10)\\.0(-(rc\\.[29]|rc\\.10|beta))?");
    let python =
        proptest::option::of(proptest::collection::vec("[a-c](>=1| ; os_name == 'nt')?", 0..3));
    let details =
        ("[^\r\n]{1,30}", "(\\+b7)?", python, any::<bool>(), proptest::option::of(any::<i64>()));
    proptest::collection::btree_map(identity, details, 0..12).prop_map(|all| {
        all.into_iter()
            .map(|((name, version), (description, build, python, yanked, future))| {
                let mut entry = entry(&name, &format!("{version}{build}"));
                entry["description"] = json!(description);
                entry["yanked"] = json!(yanked);
                if let Some(python) = python {
                    entry["dependencies"]["python"] = json!(python);
                }
                if let Some(future) = future {
                    entry["future"] = json!([future, { "text": description }]);
                    entry["dependencies"]["future"] = json!(future);
                }
                entry
            })
            .collect()
    })
}

proptest! {
    #![proptest_config(crate::seeded_config())]

    #[test]
    fn write_then_read_is_the_identity(entries in entries()) {
        let index = parse(&document(entries)).unwrap();
        let reread: Index = index.to_json().parse().unwrap();
        prop_assert_eq!(reread.to_json(), index.to_json());
        prop_assert_eq!(crate::written(&index), index.to_json());
        prop_assert_eq!(reread, index);
    }

    #[test]
    fn canonical_output_ignores_input_order(
        (sorted, shuffled) in entries().prop_flat_map(|all| (Just(all.clone()), Just(all).prop_shuffle())),
    ) {
        let canonical = parse(&document(sorted)).unwrap().to_json();
        prop_assert_eq!(&parse(&document(shuffled.clone())).unwrap().to_json(), &canonical);

        let mut appended = parse(&document(Vec::new())).unwrap();
        for entry in shuffled {
            let single = parse(&document(vec![entry])).unwrap();
            appended.append(single.entries().next().unwrap().clone()).unwrap();
        }
        prop_assert_eq!(appended.to_json(), canonical);
    }
}
