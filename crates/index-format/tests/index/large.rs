//! Large indexes are read and written in pieces. `migrate` and `to_json` work whole, and are the references.

use std::io::{Cursor, Read, Seek, SeekFrom};

use plugindex_index_format::{Index, Limit, Limits, ReadError};
use serde_json::{Value, json};

use crate::{document, entry, parse, written};

/// Returns 3,000 entries of 300 plugins, out of order.
fn entries() -> Vec<Value> {
    (0..3000).map(|n| entry(&format!("p{}", n * 7 % 300), &format!("1.{n}.0"))).collect()
}

/// Asserts that reading in blocks gives the same result as reading whole. Returns the index if it is valid.
fn assert_same_as_whole(source: &str) -> Option<Index> {
    let whole = Index::migrate(source.as_bytes(), None, &Limits::default());
    assert!(source.parse::<Index>() == whole);
    whole.ok()
}

#[test]
fn a_valid_index_is_read_only_once() {
    struct Counting {
        source: Cursor<String>,
        bytes_read: usize,
    }

    impl Read for Counting {
        fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
            let length = self.source.read(buffer)?;
            self.bytes_read += length;
            Ok(length)
        }
    }

    impl Seek for Counting {
        fn seek(&mut self, to: SeekFrom) -> std::io::Result<u64> {
            self.source.seek(to)
        }
    }

    let mut source = document(entries());
    source["before"] = json!(1);
    source["zafter"] = json!(2);
    let whole = assert_same_as_whole(&source.to_string()).unwrap();
    for text in [source.to_string(), whole.to_json()] {
        let mut reader = Counting { source: Cursor::new(text.clone()), bytes_read: 0 };
        assert!(Index::read(&mut reader, &Limits::default()).unwrap() == whole);
        assert_eq!(reader.bytes_read, text.len());
    }
}

#[test]
fn text_that_only_looks_like_a_boundary_changes_nothing() {
    let mut nested = entries();
    for entry in &mut nested {
        entry["zfuture"] = json!([{ "dependencies": 1 }, { "dependencies": 2 }]);
    }
    assert_eq!(assert_same_as_whole(&document(nested).to_string()).unwrap().len(), 3000);

    let mut decoy = document(vec![entry("real", "1.0.0")]);
    decoy["retired"] = json!(entries());
    assert_eq!(assert_same_as_whole(&decoy.to_string()).unwrap().len(), 1);
}

#[test]
fn a_problem_in_the_last_block_is_found() {
    let source = document(entries()).to_string();
    let body = source.strip_suffix("]}").unwrap();
    for ending in [
        format!(",{}]}}", entry("p0", "1.0.0")),
        format!(",{}]}}", entry("P0", "9.0.0")),
        format!(",{}]}}", entry("p0", "x")),
        r#"],"artifacts_url":"https://other"}"#.to_owned(),
        r#"],"plugins":[]}"#.to_owned(),
        ",]}".to_owned(),
        String::new(),
    ] {
        assert!(assert_same_as_whole(&format!("{body}{ending}")).is_none(), "{ending}");
    }
}

#[test]
fn the_size_limit_holds_before_anything_is_parsed() {
    let result =
        Index::read(Cursor::new("not even JSON"), &Limits::default().with(Limit::IndexSize, 5));
    assert!(matches!(result, Err(ReadError::Limit(_))));
}

#[test]
fn writing_in_batches_changes_no_byte() {
    for length in [0, 1, 511, 512, 513, 1024, 3000] {
        let mut source = document(entries()[..length].to_vec());
        source["zafter"] = json!({ "plugins": [], "text": "\n  \"plugins\": []" });
        let index = parse(&source).unwrap();
        assert!(written(&index) == index.to_json(), "{length}");
    }
}

#[test]
fn a_writer_that_fills_up_ends_the_write_with_its_error() {
    let many = (0..20_000).map(|n| entry("p", &format!("1.{n}.0"))).collect();
    let error = parse(&document(many)).unwrap().write_json(&mut [0; 1000][..]).unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::WriteZero);
}
