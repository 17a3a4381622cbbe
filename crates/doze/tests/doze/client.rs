use plugindex_base::Limits;
use plugindex_doze::{KeyTrust, ModuleIndex, Needs, Registry};
use plugindex_testing::{code, utf16};

use crate::support::{INDEX, Site, id};

#[test]
fn a_release_is_selected_fetched_and_verified() {
    let site = Site::new();
    site.add(site.release("1.10", "one")).unwrap();
    assert_eq!(site.selected(), "1.10");
    let (module, out) = (site.module().unwrap(), site.path("out"));
    module.fetch("1.10", "one", &out).unwrap();
    assert_eq!(site.read("out/bin/cache-plugin"), "1.10");
    site.module_offline().unwrap().fetch("1.10", "one", &out).unwrap();
    assert_eq!(code(module.fetch("1.10", "two", &out)), "doze::no_artifact");
    assert_eq!(code(module.fetch("1.9", "one", &out)), "doze::occupied");

    site.remove("out");
    site.remove("cache");
    site.write("reg/1.10.tar.gz", "other bytes");
    assert_eq!(code(module.fetch("1.10", "one", &out)), "artifact::hash_mismatch");
    assert!(!out.exists());
}

#[test]
fn what_is_not_there_is_called_so() {
    let site = Site::new();
    let registry = site.registry(&site.server.url, &site.client);
    assert_eq!(code(registry.module(&"team/absent".parse().unwrap())), "doze::not_found");
    let needs = Needs::new(1).channel("nope".to_owned());
    assert_eq!(code(site.module().unwrap().index().select(&needs)), "doze::no_such_channel");
}

#[test]
fn a_key_is_pinned_at_first_use() {
    let (site, impostor) = (Site::new(), Site::new());
    site.write(INDEX, utf16(&site.read(INDEX)));
    site.module().unwrap();
    let url = &impostor.server.url;
    assert_eq!(code(site.registry(url, &site.client).module(&id())), "doze::key_changed");
    let with_key_of = |owner: &Site| {
        let trust = KeyTrust::Given(owner.key.public_key());
        code(Registry::new(url.parse().unwrap(), trust, &site.client).module(&id()))
    };
    assert_eq!([with_key_of(&site), with_key_of(&impostor)], ["doze::bad_signature", "ok"]);
}

#[test]
fn yaml_that_would_explode_is_refused() {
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
