//! Rollbacks, forged records, stolen keys and expiry, as publishers and consumers meet them.

use std::time::Duration;

use plugindex_registry::{Registry, Seen};
use plugindex_testing::code;

use crate::support::{NEW, OLD, STRANGER, Site};

const DAY: Duration = Duration::from_secs(86_400);

/// Leaves the store's record as the first release wrote it.
fn as_first_release(site: &Site) {
    site.edit_json("reg/index.signers", |record| {
        record
            .as_object_mut()
            .unwrap()
            .retain(|key, _| ["version", "sequence", "keys"].contains(&&**key));
    });
}

#[test]
fn an_index_that_was_put_back_is_signed_only_by_sign() {
    for is_first_release in [false, true] {
        let site = Site::yanked(&[OLD]);
        let mut seen = Seen::default();
        assert_eq!(site.consume(&mut seen, "reg", &[OLD]), "ok");
        site.write("reg/index.json", site.read("before/index.json"));
        if is_first_release {
            as_first_release(&site);
        }
        let before = site.files("reg");
        let writer = site.writer("reg", &[OLD]);
        let refusals = [
            site.publish("b", &[OLD]),
            site.publish("a", &[OLD]),
            site.publish("a", &[]),
            code(site.yank(&writer)),
            code(site.writer("reg", &[]).dry_run(true).publish(&[])),
            code(writer.mirror(&site.open("before", &[]).unwrap(), &[])),
        ];
        assert_eq!((refusals, site.files("reg")), (["trust::rollback"; 6], before));

        writer.sign().unwrap();
        let [warning] = &site.observed.take_warnings()[..] else { panic!() };
        assert_eq!(warning.code, "trust::accepted");
        assert_eq!(warning.message.ends_with("a@1.0.0 is no longer yanked"), !is_first_release);
        assert_eq!([site.consume(&mut seen, "reg", &[OLD]), site.publish("b", &[OLD])], ["ok"; 2]);
    }
}

#[test]
fn a_publisher_with_a_memory_notices_a_whole_store_put_back_or_stripped() {
    let site = Site::new();
    let writer = site.writer("reg", &[OLD]).remember_in(site.path("memory"));
    writer.publish(&[site.plugin("a", "1.0.0").release()]).unwrap();
    site.copy("reg", "before");
    site.yank(&writer).unwrap();
    site.remove("reg");
    site.copy("before", "reg");
    assert_eq!(code(writer.publish(&[site.plugin("b", "1.0.0").release()])), "trust::rollback");
    let dry_run = |keys| site.writer("reg", keys).remember_in(site.path("memory")).dry_run(true);
    assert_eq!(code(dry_run(&[]).publish(&[])), "trust::rollback");
    dry_run(&[NEW]).sign().unwrap();
    assert_eq!(site.observed.take_codes(), ["trust::accepted"]);

    site.remove("reg/index.signers");
    site.remove(&format!("reg/{}", site.digest("reg").file_name()));
    assert_eq!(code(site.yank(&writer)), "trust::changed_unsigned");
    site.remove("reg/index.json");
    let other = site.plugin("a", "1.0.0").file("other", "").release();
    assert_eq!(code(writer.publish(&[other])), "publish::archive_in_the_way");
    writer.publish(&[]).unwrap();
    assert_eq!(site.observed.take_codes(), ["trust::first_signature"]);
}

#[test]
fn a_strangers_signature_lends_neither_its_sequence_nor_its_expiry() {
    let site = Site::yanked(&[OLD]);
    site.writer("reg", &[OLD]).expires_in(DAY).sign().unwrap();
    let publish = || assert_eq!(site.publish("b", &[OLD]), "ok");
    let sign = || assert_eq!(site.writer("reg", &[OLD]).sign().unwrap().len(), 1);
    for write in [&publish as &dyn Fn(), &sign] {
        let before = site.statement(OLD);
        site.add_signature("reg", STRANGER, u64::MAX);
        write();
        let after = site.statement(OLD);
        assert_eq!((after.sequence, after.expires_at), (before.sequence + 1, before.expires_at));
    }
    assert_eq!(site.observed.take_codes(), [""; 0]);
}

#[test]
fn a_forged_record_can_block_a_publish_but_does_not_set_its_sequence() {
    for forged in [1 << 52, u64::MAX] {
        let site = Site::yanked(&[OLD]);
        let before = site.statement(OLD).sequence;
        as_first_release(&site);
        site.edit_json("reg/index.signers", |record| record["sequence"] = forged.into());
        assert_eq!(site.publish("b", &[OLD]), "trust::rollback");
        site.writer("reg", &[OLD]).sign().unwrap();
        assert_eq!((site.publish("b", &[OLD]), site.statement(OLD).sequence), ("ok", before + 2));
    }
}

#[test]
fn a_new_statement_outranks_the_old_one() {
    let site = Site::yanked(&[OLD]);
    let mut seen = Seen::default();
    let file = format!("reg/{}", site.digest("reg").file_name());
    let older = site.read(&file);
    site.writer("reg", &[OLD]).expires_in(DAY).sign().unwrap();
    assert_eq!(site.consume(&mut seen, "reg", &[OLD]), "ok");
    site.write(&file, older);
    assert_eq!(
        [site.consume(&mut seen, "reg", &[OLD]), site.publish("b", &[OLD])],
        ["trust::rollback"; 2]
    );
}

#[test]
fn a_rollback_is_refused_after_any_change_of_pinned_keys() {
    let site = Site::yanked(&[OLD, NEW]);
    let pins: [&[usize]; 3] = [&[OLD], &[NEW], &[OLD, NEW]];
    for (first, then) in pins.into_iter().flat_map(|first| pins.map(|then| (first, then))) {
        let mut seen = Seen::default();
        let verdicts = [("reg", first), ("before", then), ("reg", then)]
            .map(|(place, pins)| site.consume(&mut seen, place, pins));
        assert_eq!(verdicts, ["ok", "trust::rollback", "ok"], "{first:?} {then:?}");
    }
}

#[test]
fn an_added_key_keeps_the_expiry_and_leaves_the_other_key_good() {
    let site = Site::yanked(&[OLD]);
    let mut seen = Seen::default();
    site.writer("reg", &[OLD]).expires_in(DAY).sign().unwrap();
    assert_eq!(site.writer("reg", &[NEW]).sign().unwrap().len(), 2);
    assert_eq!(site.statement(NEW).expires_at, site.statement(OLD).expires_at);
    assert_eq!(
        [&[OLD, NEW][..], &[OLD]].map(|pins| site.consume(&mut seen, "reg", pins)),
        ["ok"; 2]
    );
    assert_eq!(site.observed.take_codes(), [""; 0]);

    assert_eq!([site.publish("b", &[OLD]), site.consume(&mut seen, "reg", &[OLD])], ["ok"; 2]);
    assert_eq!(site.observed.take_codes(), ["trust::key_dropped"]);
}

#[test]
fn a_new_key_recovers_from_a_stolen_one() {
    let site = Site::yanked(&[OLD]);
    let mut seen = Seen::default();
    assert_eq!(site.consume(&mut seen, "reg", &[OLD]), "ok");
    site.copy("reg", "good");
    site.publish("evil", &[OLD]);
    site.add_signature("reg", OLD, u64::MAX);
    site.writer("reg", &[OLD]).sign().unwrap();
    assert_eq!(site.observed.take_codes(), ["trust::sequence_exhausted"]);
    assert_eq!(site.consume(&mut seen, "reg", &[OLD]), "ok");

    site.write("reg/index.json", site.read("good/index.json"));
    site.writer("reg", &[NEW]).sign().unwrap();
    assert_eq!(site.observed.take_codes(), ["trust::accepted"]);
    assert_eq!([site.consume(&mut seen, "reg", &[NEW]), site.publish("b", &[NEW])], ["ok"; 2]);
    assert_eq!(site.consume(&mut seen, "reg", &[NEW]), "ok");
    site.write("reg/index.json", site.read("good/index.json"));
    assert_eq!(site.consume(&mut seen, "reg", &[NEW]), "trust::rollback");
}

#[test]
fn a_further_key_must_have_signed_too() {
    let site = Site::yanked(&[OLD]);
    site.plugin("a", "1.0.0").publish_to("plain");
    let open = |place, pinned, further: usize| {
        let source = site.source(place, pinned).also_signed_by([site.keys[further].public_key()]);
        code(Registry::open_plugin(source, &"a".parse().unwrap(), &site.observed.client, site.now))
    };
    assert_eq!(
        [open("plain", &[], OLD), open("reg", &[OLD], NEW), open("reg", &[], OLD)],
        ["trust::unsigned", "trust::wrong_signature", "ok"]
    );
}

#[test]
fn an_expiry_without_a_key_is_refused() {
    let site = Site::new();
    site.plugin("a", "1.0.0").publish_to("plain");
    assert_eq!(code(site.yank(&site.writer("plain", &[]).expires_in(DAY))), "trust::key_required");
}

#[test]
fn an_index_below_the_minimum_sequence_is_refused() {
    let site = Site::yanked(&[OLD]);
    let source = site.source("reg", &[OLD]).not_older_than(site.statement(OLD).sequence + 1);
    assert_eq!(code(Registry::open(source, &site.observed.client, site.now)), "trust::rollback");
}

#[test]
fn neither_an_old_record_nor_a_thief_decides_the_expiry() {
    let site = Site::new();
    site.publish("a", &[OLD]);
    site.copy("reg", "first");
    site.yank(&site.writer("reg", &[OLD]).expires_in(DAY)).unwrap();
    let expiry = site.statement(OLD).expires_at;
    site.write("reg/index.signers", site.read("first/index.signers"));
    assert_eq!(site.writer("reg", &[OLD]).sign().unwrap()[0].expires_at, expiry);

    let good = site.read("reg/index.json");
    let thief = site.writer("reg", &[OLD]).expires_in(Duration::from_secs(2));
    thief.publish(&[site.plugin("evil", "1.0.0").release()]).unwrap();
    site.write("reg/index.json", good);
    assert_eq!(site.writer("reg", &[NEW]).sign().unwrap()[0].expires_at, expiry);
}
