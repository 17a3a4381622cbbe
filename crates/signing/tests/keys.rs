//! Key files, through the public interface.
#![allow(clippy::unwrap_used)]

use std::path::Path;

use plugindex_signing::{Error, KeyFormat, PublicKey, SecretKey};

/// Saves a new key in each format, and calls `check` with the key, its file and the format.
fn with_each_format(check: impl Fn(&SecretKey, &Path, KeyFormat)) {
    for format in [KeyFormat::Labelled, KeyFormat::Bare] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        let key = SecretKey::generate().unwrap();
        key.save(&path, format).unwrap();
        check(&key, &path, format);
    }
}

#[cfg(unix)]
#[test]
fn only_its_owner_can_read_a_secret_keys_file() {
    with_each_format(|_, path, _| {
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap()) & 0o777, 0o600);
    });
}

#[test]
fn a_key_file_is_never_overwritten() {
    with_each_format(|key, path, format| {
        assert!(matches!(key.save(path, format), Err(Error::Exists { .. })));
    });
}

#[test]
fn debug_output_hides_a_secret_key() {
    with_each_format(|key, path, _| {
        let text = std::fs::read_to_string(path).unwrap();
        assert!(!format!("{key:?}").contains(&text[text.len() - 30..text.len() - 1]));
    });
}

#[test]
fn a_secret_key_is_not_taken_for_a_public_one() {
    with_each_format(|_, path, _| {
        assert!(matches!(PublicKey::load(path), Err(Error::SecretForPublic)));
    });
}

#[test]
fn a_key_file_that_powershell_saved_again_is_read() {
    with_each_format(|key, path, _| {
        let text = std::fs::read_to_string(path).unwrap();
        let resaved = format!("\u{feff}\r\n{}\r\n\r\n", text.trim());
        let utf16: Vec<u8> = resaved.encode_utf16().flat_map(u16::to_le_bytes).collect();
        std::fs::write(path, utf16).unwrap();
        assert_eq!(SecretKey::load(path).unwrap().public_key(), key.public_key());
    });
}

#[test]
fn a_public_key_parses_as_itself_and_not_as_a_secret_one() {
    let public = SecretKey::generate().unwrap().public_key();
    assert_eq!(public.to_string().parse::<PublicKey>().unwrap(), public);
    assert!(matches!(public.to_string().parse::<SecretKey>(), Err(Error::PublicForSecret)));
}

#[test]
fn a_weak_key_that_would_verify_anything_is_refused() {
    assert!("AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=".parse::<PublicKey>().is_err());
}
