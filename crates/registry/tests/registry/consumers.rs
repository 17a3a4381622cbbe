//! A signed registry through its ordinary life, as a consumer that remembers sees it.

use std::time::Duration;

use plugindex_registry::{Audit, Registry, Seen};
use plugindex_testing::{code, codes};

use crate::support::{NEW, OLD, Site};

/// `reg` has `a`, signed by the old key.
fn signed() -> Site {
    let site = Site::new();
    assert_eq!(site.publish("a", &[OLD]), "ok");
    site.observed.take_warnings();
    site
}

#[test]
fn a_signature_covers_neither_the_layout_nor_the_artifacts_url() {
    let site = signed();
    site.edit("reg/index.json", "file://", "file://localhost");
    site.write("reg/index.json", site.read("reg/index.json").replace('\n', ""));
    assert_eq!(code(site.open("reg", &[OLD])), "ok");
}

#[test]
fn an_altered_index_is_unsigned() {
    let site = signed();
    site.edit("reg/index.json", "\"hash\"", "\"yanked\": true, \"hash\"");
    assert_eq!(code(site.open("reg", &[OLD])), "trust::unsigned");
    let audit = Audit::new(site.source("reg", &[OLD])).run(&site.observed.client, site.now);
    assert_eq!(codes(&audit.unwrap().findings), ["trust::unsigned"]);
}

#[test]
fn neither_an_altered_signature_nor_that_of_another_key_is_accepted() {
    let site = signed();
    let signature = format!("reg/{}", site.digest("reg").file_name());
    site.edit(&signature, "\"sequence\": ", "\"sequence\": 9");
    assert_eq!(code(site.open("reg", &[OLD])), "trust::wrong_signature");
    site.writer("reg", &[NEW]).sign().unwrap();
    assert_eq!(code(site.open("reg", &[OLD])), "trust::wrong_signature");
}

#[test]
fn an_older_index_is_refused_but_old_content_may_return() {
    let site = Site::yanked(&[OLD]);
    let mut seen = Seen::default();
    let mut consume = |place| site.consume(&mut seen, place, &[OLD]);
    site.copy("reg", "yanked");
    assert_eq!(["before", "reg", "before"].map(&mut consume), ["ok", "ok", "trust::rollback"]);

    site.writer("reg", &[OLD]).unyank(&"a".parse().unwrap(), &"1.0.0".parse().unwrap()).unwrap();
    assert_eq!(site.read("reg/index.json"), site.read("before/index.json"));
    assert_eq!(["reg", "yanked"].map(consume), ["ok", "trust::rollback"]);
}

#[test]
fn signing_a_reverted_index_makes_it_the_newest() {
    let site = Site::yanked(&[OLD]);
    let mut seen = Seen::default();
    assert_eq!(site.consume(&mut seen, "reg", &[OLD]), "ok");
    site.write("reg/index.json", site.read("before/index.json"));
    site.writer("reg", &[OLD]).sign().unwrap();
    assert_eq!(site.consume(&mut seen, "reg", &[OLD]), "ok");
}

#[test]
fn writing_without_the_key_changes_nothing() {
    let site = signed();
    let before = site.files("reg");
    let refused = [
        site.publish("b", &[]),
        site.publish("b", &[NEW]),
        code(site.yank(&site.writer("reg", &[]))),
    ];
    assert_eq!(refused, ["trust::key_required"; 3]);
    site.writer("reg", &[]).dry_run(true).publish(&site.releases()).unwrap();
    assert_eq!(site.files("reg"), before);
}

#[test]
fn a_publisher_does_not_vouch_for_tampering_unawares() {
    let site = signed();
    site.edit("reg/index.json", "A test.", "Tampered.");
    assert_eq!(
        [site.publish("b", &[]), site.publish("b", &[OLD])],
        ["trust::key_required", "trust::changed_unsigned"]
    );
    site.writer("reg", &[OLD]).sign().unwrap();
    assert_eq!(site.publish("b", &[OLD]), "ok");
}

#[test]
fn a_publish_with_nothing_new_still_signs() {
    let site = Site::new();
    assert_eq!([site.publish("a", &[]), site.publish("a", &[OLD])], ["ok"; 2]);
    assert_eq!(site.observed.take_codes(), ["trust::first_signature"]);
    let before = site.files("reg");
    assert_eq!([site.publish("a", &[OLD]), code(site.open("reg", &[OLD]))], ["ok"; 2]);
    assert_eq!(site.files("reg"), before);
}

#[test]
fn keys_rotate_without_a_gap() {
    let site = signed();
    let mut seen = Seen::default();
    site.writer("reg", &[NEW]).sign().unwrap();
    assert_eq!([site.publish("b", &[OLD, NEW]), site.consume(&mut seen, "reg", &[OLD])], ["ok"; 2]);
    site.copy("reg", "both");

    site.observed.take_warnings();
    assert_eq!(
        (site.publish("c", &[NEW]), site.observed.take_codes()),
        ("ok", vec!["trust::key_dropped"])
    );
    assert_eq!(
        ["reg", "both"].map(|place| site.consume(&mut seen, place, &[OLD, NEW])),
        ["ok", "trust::rollback"]
    );
}

#[test]
fn an_expiry_is_inherited_and_enforced() {
    let site = signed();
    let sign_for = |days: u64| {
        site.writer("reg", &[OLD]).expires_in(Duration::from_secs(days * 86_400)).sign().unwrap()
    };
    sign_for(30);
    site.publish("b", &[OLD]);
    let expires_at = site.statement(OLD).expires_at.unwrap();
    assert_eq!(expires_at.unix_seconds() - site.now.unix_seconds(), 30 * 86_400);
    let opened = Registry::open(site.source("reg", &[OLD]), &site.observed.client, expires_at);
    assert_eq!(code(opened), "trust::expired");
    assert_eq!(sign_for(0)[0].expires_at, None);
}
