//! An archive that any index may list is never replaced, and a damaged one is mended.

use plugindex_registry::Publisher;
use plugindex_testing::code;
use plugindex_transport::Store;

use crate::support::Site;

const ARCHIVE: &str = "a-1.0.0.tar.gz";

impl Site {
    /// Returns a publisher that keeps the index and the archives in these two folders.
    fn split(&self, registry: &str, artifacts: &str) -> Publisher {
        self.writer(registry, &[])
            .artifacts(Store::in_folder(self.path(artifacts), &self.observed.client))
    }

    /// Publishes `a@1.0.0` with a file that holds `variant`, and returns `ok` or the error code.
    fn publish_variant(&self, publisher: &Publisher, variant: &str) -> &'static str {
        code(publisher.publish(&[self.plugin("a", "1.0.0").file("variant", variant).release()]))
    }
}

#[test]
fn another_registrys_archive_is_never_replaced() {
    type Place = fn(&Site) -> Publisher;
    let (host, guest, other_guest): (Place, Place, Place) = (
        |site| site.writer("prod", &[]),
        |site| site.split("staging", "prod"),
        |site| site.split("third", "prod"),
    );
    for (first, second) in [(host, guest), (guest, host), (guest, other_guest)] {
        let site = Site::new();
        assert_eq!(site.publish_variant(&first(&site), "first"), "ok");
        let before = site.files("prod");
        for publisher in [second(&site).dry_run(true), second(&site), second(&site)] {
            assert_eq!(site.publish_variant(&publisher, "second"), "publish::archive_in_the_way");
        }
        assert_eq!(site.files("prod"), before);
        assert_eq!(site.publish_variant(&second(&site), "first"), "ok");
    }
}

#[test]
fn a_file_of_unknown_origin_in_a_separate_store_stays() {
    let site = Site::new();
    site.write(&format!("files/{ARCHIVE}"), "another tool's");
    site.split("reg", "files").publish(&[site.plugin("b", "1.0.0").release()]).unwrap();
    assert_eq!(
        site.publish_variant(&site.split("reg", "files"), "ours"),
        "publish::archive_in_the_way"
    );
}

#[test]
fn a_dead_publishers_archive_beside_our_own_index_is_replaced() {
    let site = Site::new();
    site.publish_variant(&site.writer("reg", &[]), "dead");
    site.remove("reg/index.json");
    assert_eq!(site.publish_variant(&site.split("reg", "reg"), "live"), "ok");
    assert!(site.is_sound("reg"));
}

#[test]
fn a_rerun_mends_a_damaged_archive() {
    let damages: [fn(&mut Vec<u8>); 4] =
        [|bytes| bytes.push(7), |bytes| bytes[40] ^= 1, |bytes| bytes.truncate(100), Vec::clear];
    for (damage, store) in
        damages.into_iter().flat_map(|damage| ["copy", "files"].map(|store| (damage, store)))
    {
        let site = Site::new();
        site.publish_variant(&site.writer("reg", &[]), "ours");
        let source = site.open("reg", &[]).unwrap();
        let publisher = site.split("copy", store);
        let mirror = || publisher.mirror(&source, &[]).unwrap().copied;
        assert_eq!([mirror(), mirror()], [1, 0]);

        let mirror_again = || assert_eq!(mirror(), 1);
        let publish_again = || assert_eq!(site.publish_variant(&publisher, "ours"), "ok");
        for rerun in [&mirror_again as &dyn Fn(), &publish_again] {
            let mut archive = site.files(store).remove(ARCHIVE).unwrap();
            damage(&mut archive);
            site.write(&format!("{store}/{ARCHIVE}"), archive);
            rerun();
            assert!(site.is_sound("copy"));
        }
    }
}

#[test]
fn a_repair_does_not_replace_what_may_be_another_registrys() {
    let site = Site::new();
    site.publish_variant(&site.split("reg", "files"), "ours");
    site.publish_variant(&site.writer("other", &[]), "theirs");
    site.write(&format!("files/{ARCHIVE}"), &site.files("other")[ARCHIVE]);
    assert_eq!(
        site.publish_variant(&site.split("reg", "files"), "ours"),
        "publish::archive_in_the_way"
    );
}
