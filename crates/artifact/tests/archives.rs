//! Packing and unpacking, through the public interface.
#![allow(clippy::unwrap_used)]

use std::io::{Cursor, Write};

use plugindex_artifact::{
    Archive, Error, FilePath, Listing, SourceFile, check_layout, entry_points, hash_reader,
};
use plugindex_base::{Diagnose, Limit, Limits};
use tar::EntryType::{self, Char, Directory, GNULongName, Link, Regular, Symlink};

/// Builds an archive with no checks at all, as an attacker would.
fn raw_archive(entries: &[(&str, EntryType, &[u8])]) -> Vec<u8> {
    let mut tar = tar::Builder::new(Vec::new());
    for &(path, kind, content) in entries {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..path.len()].copy_from_slice(path.as_bytes());
        header.set_entry_type(kind);
        header.set_mode(0o6777);
        header.set_size(content.len() as u64);
        header.set_cksum();
        tar.append(&header, content).unwrap();
    }
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&tar.into_inner().unwrap()).unwrap();
    gzip.finish().unwrap()
}

/// Unpacks, and checks that a failure leaves nothing behind.
fn unpack(bytes: &[u8], limits: &Limits) -> Result<Listing, Error> {
    let folder = tempfile::tempdir().unwrap();
    let mut archive = Archive::verify(Cursor::new(bytes), hash_reader(bytes).unwrap().0, limits)?;
    let result = archive.unpack(Some("p"), &folder.path().join("out"));
    assert_eq!(folder.path().read_dir().unwrap().count(), usize::from(result.is_ok()));
    result
}

/// Returns the code of the error that unpacking these entries fails with.
fn refusal(entries: &[(&str, EntryType, &[u8])]) -> &'static str {
    unpack(&raw_archive(entries), &Limits::default()).unwrap_err().diagnose().code
}

#[test]
fn nothing_lands_outside_the_root() {
    for path in
        ["../x", "/tmp/x", "p/../x", "other/x", "px/y", "p//x", "p/a\\..\\x", "p/\x1b[2J", "p"]
    {
        assert_eq!(
            refusal(&[("p/fine", Regular, b""), (path, Regular, b"")]),
            "artifact::unsafe_path",
            "{path}"
        );
    }
    assert_eq!(refusal(&[("p/../x/", Directory, b"")]), "artifact::unsafe_path");
}

#[test]
fn only_regular_files_are_unpacked() {
    for kind in [Symlink, Link, Char] {
        assert_eq!(refusal(&[("p/x", kind, b"")]), "artifact::special_file");
    }
}

#[test]
fn colliding_paths_are_refused_in_packing_and_unpacking() {
    for [first, second] in
        [["a", "a"], ["a.py", "A.py"], ["\u{e9}", "e\u{301}"], ["d/a", "D/b"], ["d", "d/a"]]
    {
        let entries = [first, second].map(|path| format!("p/{path}"));
        assert_eq!(
            refusal(&[(&entries[0], Regular, b""), (&entries[1], Regular, b"")]),
            "artifact::twin_paths"
        );
        let files = [first, second].map(|path| SourceFile::new(path.parse().unwrap(), path.into()));
        assert!(matches!(check_layout("p", &files, &Limits::default()), Err(Error::Twins { .. })));
    }
}

#[test]
fn sizes_and_counts_are_capped() {
    let bytes = raw_archive(&[("p/a", Regular, &[0; 600]), ("p/b", Regular, &[0; 600])]);
    for (limit, value) in [(Limit::UnpackedSize, 1199), (Limit::Files, 1), (Limit::ArchiveSize, 10)]
    {
        let result = unpack(&bytes, &Limits::default().with(limit, value));
        assert!(matches!(result, Err(Error::Limit(error)) if error.limit == limit));
    }
    assert!(
        unpack(&bytes, &Limits::default().with(Limit::UnpackedSize, 1200).with(Limit::Files, 2))
            .is_ok()
    );
}

#[test]
fn an_oversized_header_is_refused() {
    assert_eq!(
        refusal(&[("x", GNULongName, &vec![b'a'; 1 << 20]), ("p/x", Regular, b"")]),
        "artifact::malformed"
    );
}

#[test]
fn archives_of_other_packers_are_read() {
    let long = format!("p/{}", "x".repeat(120));
    let bytes = raw_archive(&[
        ("./p/", Directory, b""),
        ("././@LongLink", GNULongName, long.as_bytes()),
        ("p/x", Regular, b"hi"),
    ]);
    assert_eq!(unpack(&bytes, &Limits::default()).unwrap()[&long[2..]].size, 2);
}

#[test]
fn a_cut_off_archive_is_refused() {
    let noise: Vec<u8> =
        (0..20_000_u32).flat_map(|n| n.wrapping_mul(2_654_435_761).to_le_bytes()).collect();
    let bytes = raw_archive(&[("p/a", Regular, &noise)]);
    assert!(matches!(
        unpack(&bytes[..bytes.len() / 2], &Limits::default()),
        Err(Error::Malformed(_))
    ));
}

#[test]
fn an_archive_with_another_hash_is_refused() {
    let bytes = raw_archive(&[("p/a", Regular, b"ours")]);
    let other = hash_reader(&b"other"[..]).unwrap().0;
    assert!(matches!(
        Archive::verify(Cursor::new(bytes), other, &Limits::default()),
        Err(Error::HashMismatch { .. })
    ));
}

#[test]
fn a_path_that_ustar_cannot_hold_is_an_error() {
    let layout = |path: String| {
        check_layout("p", &[SourceFile::new(path.parse().unwrap(), "x".into())], &Limits::default())
    };
    assert!(layout(format!("{}/{}", "d".repeat(150), "f".repeat(100))).is_ok());
    assert!(matches!(layout("f".repeat(101)), Err(Error::PathTooLong { .. })));
}

#[test]
fn the_entry_point_is_the_package_or_else_any_top_level_script() {
    let cases: [(&[&str], &[&str]); 4] = [
        (&["a.py", "__init__.py"], &["__init__.py"]),
        (&["a.py", "lib/__init__.py", "README.md"], &["a.py"]),
        (&["a.py", "b.py"], &["a.py", "b.py"]),
        (&["lib/a.py"], &[]),
    ];
    for (files, expected) in cases {
        let files: Vec<FilePath> = files.iter().map(|path| path.parse().unwrap()).collect();
        let found: Vec<_> = entry_points(&files).into_iter().map(FilePath::as_str).collect();
        assert_eq!(found, expected);
    }
}

#[cfg(unix)]
mod reproducible {
    use std::os::unix::fs::PermissionsExt;
    use std::time::{Duration, UNIX_EPOCH};

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Each file's path, content, and whether it is executable.
    type Files = Vec<(String, (Vec<u8>, bool))>;

    /// Writes the files with this umask and modification time, and returns their archive.
    fn packed(files: &Files, umask: u32, seconds: u64) -> Vec<u8> {
        let folder = tempfile::tempdir().unwrap();
        let write = |(at, (path, (content, executable))): (usize, &(String, (Vec<u8>, bool)))| {
            let source = folder.path().join(at.to_string());
            let mut file = std::fs::File::create(&source).unwrap();
            file.write_all(content).unwrap();
            file.set_modified(UNIX_EPOCH + Duration::from_secs(seconds)).unwrap();
            file.set_permissions(PermissionsExt::from_mode(
                if *executable { 0o777 } else { 0o666 } & !umask,
            ))
            .unwrap();
            SourceFile::new(path.parse().unwrap(), source)
        };
        let mut bytes = Vec::new();
        plugindex_artifact::pack(
            "p",
            &files.iter().enumerate().map(write).collect::<Vec<_>>(),
            &mut bytes,
            &Limits::default(),
        )
        .unwrap();
        bytes
    }

    fn files() -> impl Strategy<Value = Files> {
        let content = (proptest::collection::vec(any::<u8>(), 0..1500), any::<bool>());
        proptest::collection::btree_map("([ab]/){0,2}[ab]\\.py", content, 0..6)
            .prop_map(Vec::from_iter)
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 48,
            rng_seed: RngSeed::Fixed(7),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn archives_ignore_times_umask_and_order(
            (files, shuffled) in files().prop_flat_map(|files| (Just(files.clone()), Just(files).prop_shuffle())),
            umask in 0..0o100_u32,
            seconds in 0..2_000_000_000_u64,
        ) {
            let bytes = packed(&files, 0o022, 1);
            prop_assert_eq!(&packed(&shuffled, umask, seconds), &bytes);

            let listing = unpack(&bytes, &Limits::default()).unwrap();
            prop_assert_eq!(listing.len(), files.len());
            for (path, (content, executable)) in files {
                let record = listing[path.as_str()];
                prop_assert_eq!((record.hash, record.executable), (hash_reader(&content[..]).unwrap().0, executable));
            }
        }
    }
}
