//! What a publish takes and refuses, and what an audit finds.

use plugindex_registry::{Audit, Error, Publisher};
use plugindex_testing::{code, codes, failure};
use plugindex_transport::Store;

use crate::support::Site;

const ARCHIVE: &str = "a-1.0.0.tar.gz";

/// Publishes every plugin in `src`, and counts the new versions.
fn publish(site: &Site, publisher: Publisher) -> Result<usize, Error> {
    Ok(publisher.publish(&site.releases())?.iter().filter(|published| published.is_new).count())
}

#[test]
fn a_publish_is_all_or_nothing_and_reports_every_plugin() {
    let site = Site::new();
    for name in ["bad", "worse"] {
        site.plugin(name, "1.0.0").publish();
    }
    let before = site.files("reg");
    site.plugin("good", "1.0.0");
    site.plugin("bad", "1.0.0").file("extra", "");
    site.plugin("worse", "1.0.0").edit("worse", "Worse");
    let refusals = failure(publish(&site, site.publisher("reg")), "publish::refused").diagnostics;
    assert_eq!(codes(&refusals), ["publish::version_not_bumped", "package::canonical_collision"]);
    assert_eq!(refusals[0].details["files"], serde_json::json!(["extra"]));
    assert_eq!(site.files("reg"), before);
}

#[test]
fn the_same_files_are_unchanged_also_from_another_compressor() {
    let site = Site::new();
    site.plugin("a", "1.0.0").publish();
    assert_eq!(publish(&site, site.publisher("reg")).unwrap(), 0);

    site.repack(ARCHIVE);
    assert_eq!(publish(&site, site.publisher("reg")).unwrap(), 0);
}

#[test]
fn a_dry_run_checks_and_writes_nothing() {
    let site = Site::new();
    let url = "https://example.com/index.json";
    let dry_run = || site.publisher("reg").dry_run(true);
    site.plugin("a", "1.0.0").needs(url, "b", "^2");
    assert_eq!(publish(&site, dry_run()).unwrap(), 1);

    site.plugin("b", "1.0.0");
    assert_eq!(
        code(publish(&site, dry_run().index_url(url.parse().ok()))),
        "publish::unmet_dependency"
    );
    site.plugin("b", "2.0.0");
    assert_eq!(publish(&site, dry_run().index_url(url.parse().ok())).unwrap(), 2);
    assert!(!site.path("reg").exists());
}

#[test]
fn what_a_dead_publisher_left_does_not_block() {
    let site = Site::new();
    site.write(&format!("reg/{ARCHIVE}"), "other bytes");
    site.write("reg/.plugindex-tmp-abc", "half a file");
    site.plugin("a", "1.0.0").publish();
    assert!(site.is_sound("reg"));
    assert_eq!(site.file_names("reg"), [ARCHIVE, "index.json"]);
}

#[test]
fn a_separate_store_that_was_forgotten_is_mended_by_a_rerun() {
    let site = Site::new();
    let split = || {
        site.writer("reg", &[])
            .artifacts(Store::in_folder(site.path("files"), &site.observed.client))
    };
    site.plugin("a", "1.0.0");
    publish(&site, split()).unwrap();
    site.plugin("a", "2.0.0");
    publish(&site, site.writer("reg", &[])).unwrap();
    assert_eq!(
        (site.observed.take_codes(), site.is_sound("reg")),
        (vec!["publish::archives_elsewhere"], false)
    );
    publish(&site, split()).unwrap();
    assert!(site.is_sound("reg"));
}

#[test]
fn values_stay_verbatim() {
    let site = Site::new();
    let plugin = site.plugin("a", "1.0.0").edit(">=3.0.0", ">=3.0.0,<4");
    plugin.edit("exclude", "homepage = \"https://Example.com\"\nexclude").publish();
    let index = site.read("reg/index.json");
    assert!(
        index.contains("\">=3.0.0,<4\"") && index.contains("\"https://Example.com\""),
        "{index}"
    );
    assert!(!index.contains("python"), "{index}");
}

#[test]
fn an_audit_finds_every_kind_of_damage() {
    let site = Site::new();
    for name in ["a", "b", "c"] {
        site.plugin(name, "1.0.0").publish();
    }
    let earlier = site.open("reg", &[]).unwrap();
    site.edit("reg/index.json", "A test.", "A lie.");
    site.write("reg/b-1.0.0.tar.gz", "damaged");
    site.remove("reg/c-1.0.0.tar.gz");

    let audit = || Audit::new(site.source("reg", &[]));
    let findings =
        |audit: Audit<'_>| codes(&audit.run(&site.observed.client, site.now).unwrap().findings);
    assert_eq!(findings(audit()), [""; 0]);
    assert_eq!(
        findings(audit().artifacts(true).against(Some(earlier.index()))),
        [
            "history::entry_changed",
            "registry::manifest_mismatch",
            "artifact::hash_mismatch",
            "registry::archive_missing"
        ]
    );
}

#[test]
fn a_registry_may_be_named_by_its_folder_on_either_side() {
    let (file, folder) = ("https://example.com/index.json", "https://example.com/");
    for (needed, own) in [(file, folder), (folder, file)] {
        let site = Site::new();
        let writer = |store| site.writer(store, &[]).index_url(own.parse().ok());
        site.plugin("a", "1.0.0").needs(needed, "b", "*");
        assert_eq!(code(publish(&site, writer("reg"))), "publish::unmet_dependency");
        site.plugin("b", "1.0.0");
        publish(&site, writer("reg")).unwrap();
        let mirrored =
            writer("copy").mirror(&site.open("reg", &[]).unwrap(), &["a".parse().unwrap()]);
        assert_eq!(mirrored.unwrap().entries, 2);
    }
}
