//! Fetching, verifying and unpacking a module.

use plugindex_base::Limits;
use plugindex_doze::{KeyTrust, ModuleIndex, Registry};
use plugindex_testing::{code, utf16};

use crate::support::{INDEX, Site, id};

#[test]
fn a_release_is_selected_and_fetched_and_then_cached() {
    let site = Site::new();
    site.add(site.release("1.10", "one")).unwrap();
    assert_eq!(site.selected(), "1.10");
    let out = site.path("out");
    site.module().unwrap().fetch("1.10", "one", &out).unwrap();
    assert_eq!(site.read("out/bin/cache-plugin"), "1.10");
    site.module_offline().unwrap().fetch("1.10", "one", &out).unwrap();
}

#[test]
fn a_fetch_overwrites_no_other_content() {
    let site = Site::new();
    site.add(site.release("1.10", "one")).unwrap();
    let module = site.module().unwrap();
    module.fetch("1.10", "one", &site.path("out")).unwrap();
    assert_eq!(code(module.fetch("1.9", "one", &site.path("out"))), "doze::occupied");
}

#[test]
fn an_archive_with_other_bytes_is_not_unpacked() {
    let site = Site::new();
    site.write("reg/1.9.tar.gz", "other bytes");
    let out = site.path("out");
    assert_eq!(code(site.module().unwrap().fetch("1.9", "one", &out)), "artifact::hash_mismatch");
    assert!(!out.exists());
}

#[test]
fn a_missing_triple_is_an_error() {
    let site = Site::new();
    let fetched = site.module().unwrap().fetch("1.9", "two", &site.path("out"));
    assert_eq!(code(fetched), "doze::no_artifact");
}

#[test]
fn a_missing_module_is_not_found_even_if_the_host_answers_with_a_page() {
    let site = Site::new();
    let registry = site.registry(&site.server.url, &site.client);
    assert_eq!(code(registry.module(&"team/absent".parse().unwrap())), "doze::not_found");
}

#[test]
fn an_index_in_utf16_verifies() {
    let site = Site::new();
    site.write(INDEX, utf16(&site.read(INDEX)));
    site.module().unwrap();
}

#[test]
fn a_key_is_pinned_at_first_use() {
    let (site, impostor) = (Site::new(), Site::new());
    site.module().unwrap();
    let registry = site.registry(&impostor.server.url, &site.client);
    assert_eq!(code(registry.module(&id())), "doze::key_changed");
}

#[test]
fn a_given_key_is_used_whatever_the_registry_says() {
    let (site, other) = (Site::new(), Site::new());
    let verify_with_key_of = |owner: &Site| {
        let trust = KeyTrust::Given(owner.key.public_key());
        code(Registry::new(site.server.url.parse().unwrap(), trust, &site.client).module(&id()))
    };
    assert_eq!(verify_with_key_of(&other), "doze::bad_signature");
    assert_eq!(verify_with_key_of(&site), "ok");
}

#[test]
fn yaml_with_runaway_aliases_or_nesting_is_refused() {
    let aliases: String =
        (1..40).map(|level| format!("a{level}: &a{level} [*a{0}, *a{0}]\n", level - 1)).collect();
    let index = Site::new().read(INDEX);
    let parse =
        |more: &str| ModuleIndex::parse(format!("{index}{more}").as_bytes(), &Limits::default());
    assert!(parse("a0: &a0 [x]\na1: [*a0]\n").is_ok());
    for bomb in [format!("a0: &a0 [x]\n{aliases}"), format!("deep: {}\n", "[".repeat(100_000))] {
        assert!(parse(&bomb).is_err());
    }
}

#[test]
fn a_garbled_answer_does_not_replace_the_cached_index() {
    let site = Site::new();
    let good = site.module().unwrap();
    for file in [INDEX, "reg/team/keys.json"] {
        let before = site.read(file);
        site.write(file, r#"{"message":"maintenance"}"#);
        assert!(site.module().is_err());
        assert_eq!(site.module_offline().unwrap().index(), good.index());
        site.write(file, before);
    }
}
