//! Adding releases, and signing indexes.

use std::process::Command;

use plugindex_doze::{Addition, Maintainer, check};
use plugindex_signing::{KeyFormat, SecretKey};
use plugindex_testing::{code, codes, failure, has_python_modules, succeed};

use crate::support::{INDEX, PROGRAM, Site};

fn channel(name: &str) -> Vec<String> {
    vec![name.to_owned()]
}

#[test]
fn adding_what_is_there_changes_nothing() {
    let site = Site::new();
    assert!(!site.add(site.release("1.9", "one").protocol(None)).unwrap().is_changed);
}

#[test]
fn triples_and_releases_may_be_added_and_channels_moved() {
    let site = Site::new();
    site.copy("reg", "old");
    site.add(site.release("1.9", "two").protocol(None)).unwrap();
    site.add(site.release("2", "one").channels(channel("beta"))).unwrap();
    assert_eq!(site.selected(), "1.9");
    site.add(Addition::new("2").channels(channel("stable"))).unwrap();
    assert_eq!(site.selected(), "2");

    let checked =
        check(&site.path("reg"), Some(&site.path("old")), None, site.client.limits()).unwrap();
    assert_eq!((checked.artifacts, codes(&checked.findings)), (3, vec![]));
}

#[test]
fn unknown_fields_survive_a_rewrite() {
    let site = Site::new();
    site.write(INDEX, site.read(INDEX) + "note: {kept: [1, two]}\n");
    assert!(!site.add(site.release("1.9", "one")).unwrap().is_changed);
    site.add(site.release("2", "one")).unwrap();
    assert!(site.read(INDEX).contains(r#""note": {"kept":[1,"two"]}"#));
    assert_eq!(site.selected(), "2");
}

/// Asserts that an addition fails with this code, and leaves the index as it was.
#[track_caller]
fn assert_refused(site: &Site, addition: Addition, expected: &str) {
    let before = site.read(INDEX);
    assert_eq!(code(site.add(addition)), expected);
    assert_eq!(site.read(INDEX), before);
}

#[test]
fn a_published_release_never_changes() {
    let site = Site::new();
    assert_refused(&site, site.release("1.9", "three").protocol(Some(2)), "doze::immutable");
    assert_refused(&site, Addition::new("1.9").engines(vec!["9".to_owned()]), "doze::immutable");
    let repacked = site.release("1.9", "one");
    site.pack("1.9", &[(PROGRAM, 0o755), ("more", 0o644)]);
    assert_refused(&site, repacked, "doze::immutable");
}

#[test]
fn an_invalid_or_incomplete_release_is_refused() {
    let site = Site::new();
    let valid = || site.release("2", "one");
    for (addition, expected) in [
        (site.release("3-rc", "one"), "doze::check_failed"),
        (site.release("2", "a/b"), "usage::invalid_value"),
        (valid().channels(channel("a b")), "usage::invalid_value"),
        (valid().engines(vec!["8.1".to_owned()]), "usage::invalid_value"),
        (valid().artifact("one", &site.path("reg/2.tar.gz"), "2.tar.gz"), "usage::invalid_value"),
        (valid().protocol(None), "usage::missing_required_argument"),
        (Addition::new("2").protocol(Some(1)), "usage::missing_required_argument"),
    ] {
        assert_refused(&site, addition, expected);
    }
}

#[test]
fn an_archive_needs_an_executable_program() {
    let site = Site::new();
    let addition = site.release("1.9", "one");
    site.pack("1.9", &[(PROGRAM, 0o644)]);
    assert_refused(&site, addition, "doze::no_executable");
}

#[test]
fn adding_a_release_promotes_no_other_and_each_move_is_reported() {
    let site = Site::new();
    let moved = |version, channels| {
        let moves = site.add(site.release(version, "one").channels(channels)).unwrap().moves;
        Vec::from_iter(moves.into_iter().map(|moved| (moved.channel, moved.previous_version)))
    };
    assert_eq!(moved("2.0", channel("beta")), [("beta".to_owned(), None)]);
    assert_eq!(moved("1.9.1", vec![]), [("stable".to_owned(), Some("1.9".to_owned()))]);
    assert_eq!(moved("1.8.5", vec![]), []);
    assert_eq!(site.selected(), "1.9.1");
}

#[test]
fn an_edit_by_hand_is_signed_by_sign_and_not_by_add() {
    let site = Site::new();
    site.edit(INDEX, "[\"8\"]", "[\"9\"]");
    assert_eq!(code(site.add(site.release("2", "one"))), "doze::bad_signature");
    site.maintainer().sign(&[]).unwrap();
    assert_eq!(site.selected(), "1.9");
}

#[test]
fn another_key_cannot_sign() {
    let site = Site::new();
    let stranger = Maintainer::new(&site.path("reg"), SecretKey::generate().unwrap(), &site.client);
    assert_eq!(code(stranger.sign(&[])), "doze::wrong_key");
}

#[test]
fn an_unsigned_artifact_in_a_signed_index_is_not_signed() {
    let site = Site::new();
    site.edit(INDEX, "sig:", "was:");
    assert_eq!(code(site.maintainer().sign(&[])), "doze::immutable");
}

#[test]
fn a_changed_hash_is_not_signed() {
    let site = Site::new();
    site.edit(INDEX, "sha256: \"", "sha256: \"0");
    let error = failure(site.maintainer().sign(&[]), "doze::check_failed");
    assert!(codes(&error.diagnostics).contains(&"doze::bad_signature"));
}

#[test]
fn an_independent_implementation_verifies_what_we_sign() {
    const VERIFY: &str = r#"
import base64, hashlib, json, sys, yaml
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

key = Ed25519PublicKey.from_public_bytes(base64.b64decode(json.load(open("reg/team/keys.json"))["key"]))
assert serialization.load_der_private_key(base64.b64decode(open("key").read()), None).public_key() == key
index = yaml.safe_load(open("reg/team/cache/index.yaml", encoding="utf-8"))
signed = {name: index[name] for name in ("module", "namespace", "releases", "channels")}
payload = json.dumps(signed, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
key.verify(base64.b64decode(index["signature"]), hashlib.sha256(payload.encode()).hexdigest().encode())
for release in index["releases"].values():
    for artifact in release["artifacts"].values():
        key.verify(base64.b64decode(artifact["sig"]), artifact["sha256"].encode())
        print("verified")
"#;
    if !has_python_modules(&["yaml", "cryptography"]) {
        return;
    }
    let site = Site::new();
    site.key.save(&site.path("key"), KeyFormat::Bare).unwrap();
    let odd_url = "https://example.com/é?a=<b>&c";
    site.add(site.release("1.10", "one").artifact("one", &site.path("reg/1.10.tar.gz"), odd_url))
        .unwrap();
    assert_eq!(
        succeed(Command::new("python3").args(["-c", VERIFY]).current_dir(site.root())),
        "verified\nverified\n"
    );
}
