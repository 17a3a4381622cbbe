//! Which signed indexes a mirror accepts from its source. What it copies is in `copies`.

use plugindex_index_format::Timestamp;
use plugindex_testing::code;

use crate::support::{NEW, OLD, STRANGER, Site};

/// A kind of mirror: whole or partial, with the publisher's signature or a key of its own, pinned or not.
struct Kind {
    names: &'static [&'static str],
    own_keys: &'static [usize],
    pinned: &'static [usize],
}

fn every_kind() -> impl Iterator<Item = Kind> {
    (0..8).map(|bits| Kind {
        names: if bits & 1 == 0 { &[] } else { &["a"] },
        own_keys: if bits & 2 == 0 { &[] } else { &[NEW] },
        pinned: if bits & 4 == 0 { &[] } else { &[OLD] },
    })
}

impl Kind {
    /// Mirrors the folder `source` to `out`, and returns `ok` or the error code.
    fn mirror(&self, site: &Site, source: &str, out: &str) -> &'static str {
        let names: Vec<_> = self.names.iter().map(|name| name.parse().unwrap()).collect();
        code(
            site.open(source, self.pinned)
                .and_then(|registry| site.writer(out, self.own_keys).mirror(&registry, &names)),
        )
    }
}

#[test]
fn no_kind_of_mirror_goes_back() {
    for kind in every_kind() {
        let site = Site::yanked(&[OLD]);
        assert_eq!(kind.mirror(&site, "reg", "copy"), "ok");
        let before = site.files("copy");
        assert_eq!(kind.mirror(&site, "before", "copy"), "trust::rollback");
        site.add_signature("before", STRANGER, u64::MAX);
        assert_eq!(kind.mirror(&site, "before", "copy"), "trust::rollback");

        site.remove("before/index.signers");
        site.remove(&format!("before/{}", site.digest("before").file_name()));
        assert_ne!(kind.mirror(&site, "before", "copy"), "ok");
        site.writer("before", &[STRANGER]).sign().unwrap();
        assert_ne!(kind.mirror(&site, "before", "copy"), "ok");
        assert_eq!([kind.mirror(&site, "reg", "copy")], ["ok"]);
        assert_eq!(site.files("copy"), before);
    }
}

#[test]
fn no_kind_of_mirror_starts_from_an_index_older_than_its_sources_record() {
    for kind in every_kind() {
        let site = Site::yanked(&[OLD]);
        site.write("reg/index.json", site.read("before/index.json"));
        assert_eq!(
            (kind.mirror(&site, "reg", "copy"), site.file_names("copy")),
            ("trust::rollback", vec![])
        );
    }
}

#[test]
fn a_strangers_signature_neither_stops_a_mirror_nor_becomes_its_signer() {
    for kind in every_kind() {
        let site = Site::yanked(&[OLD]);
        site.add_signature("reg", STRANGER, u64::MAX);
        assert_eq!(kind.mirror(&site, "reg", "copy"), "ok");
        site.publish("b", &[OLD]);
        assert_eq!(kind.mirror(&site, "reg", "copy"), "ok");
        assert!(
            !site.read("copy/index.source").contains(&site.keys[STRANGER].public_key().to_string())
        );
    }
}

#[test]
fn a_mirror_of_the_first_release_does_not_go_back_either() {
    for kind in every_kind().filter(|kind| kind.names.is_empty()) {
        let site = Site::yanked(&[OLD]);
        assert_eq!(kind.mirror(&site, "reg", "copy"), "ok");
        site.remove("copy/index.source");
        assert_eq!(
            [kind.mirror(&site, "before", "copy"), kind.mirror(&site, "reg", "copy")],
            ["trust::rollback", "ok"]
        );
    }
}

#[test]
fn a_source_that_moves_on_during_the_run_is_no_rollback() {
    let site = Site::yanked(&[OLD]);
    let source = site.open("reg", &[OLD]).unwrap();
    site.publish("b", &[OLD]);
    assert_eq!(site.writer("copy", &[]).mirror(&source, &[]).unwrap().entries, 2);
}

#[test]
fn a_mirror_that_was_itself_put_back_is_mended_or_refused() {
    for kind in every_kind() {
        let site = Site::yanked(&[OLD]);
        assert_eq!(kind.mirror(&site, "before", "copy"), "ok");
        let older = site.read("copy/index.json");
        assert_eq!(kind.mirror(&site, "reg", "copy"), "ok");
        site.write("copy/index.json", older);
        let can_mend = kind.own_keys.is_empty();
        assert_eq!(
            kind.mirror(&site, "reg", "copy"),
            if can_mend { "ok" } else { "trust::rollback" }
        );
        assert_eq!(site.read("copy/index.json").contains("yanked"), can_mend);
    }
}

#[test]
fn a_mirror_that_the_first_release_signed_anew_is_no_rollback() {
    for lead in [-100, 100] {
        let mut site = Site::yanked(&[OLD]);
        site.now = Timestamp::from_unix_seconds(site.now.unix_seconds() + lead).unwrap();
        let kind = Kind { names: &[], own_keys: &[NEW], pinned: &[OLD] };
        assert_eq!(kind.mirror(&site, "reg", "copy"), "ok");
        site.remove("copy/index.source");
        site.edit_json("copy/index.signers", |record| {
            let key = site.keys[if lead > 0 { NEW } else { OLD }].public_key();
            *record =
                serde_json::json!({ "version": 1, "sequence": record["sequence"], "keys": [key] });
        });
        assert_eq!(
            [kind.mirror(&site, "copy", "second"), kind.mirror(&site, "reg", "copy")],
            ["ok"; 2]
        );
    }
}

#[test]
fn only_a_mirror_that_vouches_for_nothing_goes_on_without_its_signer() {
    for kind in every_kind().filter(|kind| kind.pinned.is_empty()) {
        let site = Site::yanked(&[OLD]);
        assert_eq!(kind.mirror(&site, "reg", "copy"), "ok");
        site.remove("reg/index.signers");
        site.remove(&format!("reg/{}", site.digest("reg").file_name()));
        site.plugin("a", "2.0.0").publish();
        let is_unsigned = kind.own_keys.is_empty() && !kind.names.is_empty();
        assert_eq!(
            kind.mirror(&site, "reg", "copy"),
            if is_unsigned { "ok" } else { "trust::key_required" }
        );
    }
}

#[test]
fn a_mirror_changes_its_signer_only_when_told_to() {
    let site = Site::new();
    site.publish("a", &[OLD]);
    let whole = Kind { names: &[], own_keys: &[], pinned: &[] };
    let part = Kind { names: &["a"], own_keys: &[], pinned: &[] };
    assert_eq!([whole.mirror(&site, "reg", "copy"), part.mirror(&site, "reg", "part")], ["ok"; 2]);
    site.writer("reg", &[STRANGER]).sign().unwrap();
    assert_eq!(site.publish("b", &[STRANGER]), "ok");

    assert_eq!(whole.mirror(&site, "reg", "copy"), "trust::key_required");
    assert_eq!(Kind { pinned: &[STRANGER], ..whole }.mirror(&site, "reg", "copy"), "ok");
    assert_eq!(part.mirror(&site, "reg", "part"), "ok");
}
