//! Rollback protection: a plugin directory refuses an index older than one that it has verified.

use plugindex_installer::{RegistryConfig, Request};
use plugindex_signing::SecretKey;
use plugindex_testing::code;

use crate::support::Site;

/// Creates a site with `a` installed from a registry that two keys sign, and returns it with the keys.
///
/// The folder `before` is a copy of the registry from before it published `b`.
fn signed_site() -> (Site, [SecretKey; 2]) {
    let (site, keys) = (Site::new(), [(); 2].map(|()| SecretKey::generate().unwrap()));
    let publisher = site.publisher("reg").sign_with(keys.clone());
    publisher.publish(&[site.plugin("a", "1.0.0").release()]).unwrap();
    pin(&site, &keys);
    site.ok("install a");
    site.copy("reg", "before");
    publisher.publish(&[site.plugin("b", "1.0.0").release()]).unwrap();
    (site, keys)
}

/// Configures the registry `main` with these keys pinned.
fn pin(site: &Site, keys: &[SecretKey]) {
    let mut settings = RegistryConfig::new(site.index_url());
    settings.keys.extend(keys.iter().map(SecretKey::public_key));
    site.installer().add_registry(&"main".parse().unwrap(), &settings).unwrap();
}

#[test]
fn every_read_of_an_index_except_a_plan_counts_as_seen() {
    type Look = fn(&Site);
    let looks: [(Look, &str); 4] = [
        (|site| drop(site.installer().outdated().unwrap()), "trust::rollback"),
        (|site| drop(site.installer().open_registries(None).unwrap()), "trust::rollback"),
        (|site| drop(site.run("install a@9").unwrap_err()), "trust::rollback"),
        (|site| drop(site.installer().plan(&Request::Update(Vec::new())).unwrap()), "ok"),
    ];
    for (look, expected) in looks {
        let (site, _) = signed_site();
        look(&site);
        site.copy("before", "reg");
        assert_eq!(code(site.run("update")), expected);
    }
}

#[test]
fn a_query_works_where_seen_json_cannot_be_written() {
    let (site, _) = signed_site();
    // Even root cannot take a lock whose file is a link to nowhere.
    #[cfg(unix)]
    std::os::unix::fs::symlink("nowhere/lock", site.path("db/.plugindex/.plugindex.lock")).unwrap();
    assert_eq!(code(site.installer().outdated()), "ok");
}

#[test]
fn a_rollback_is_refused_after_unpinning_either_key_in_both_file_versions() {
    for (kept, is_version_1) in [(0, false), (1, false), (0, true), (1, true)] {
        let (site, keys) = signed_site();
        site.ok("update");
        if is_version_1 {
            let file: serde_json::Value =
                serde_json::from_str(&site.read("db/.plugindex/seen.json")).unwrap();
            let (url, key) = (site.index_url(), keys[0].public_key().to_string());
            let old = serde_json::json!({
                "version": 1,
                "sequences": { &url: { key: file["registries"][&url][""]["sequence"] } },
            });
            site.write("db/.plugindex/seen.json", old.to_string());
        }
        site.copy("before", "reg");
        pin(&site, &keys[kept..=kept]);
        site.refuses("update", "trust::rollback");
    }
}

#[test]
fn a_mirror_that_signs_for_itself_can_be_left_for_its_origin() {
    let (site, keys) = signed_site();
    let mirror_key = SecretKey::generate().unwrap();
    site.copy("before", "mirror");
    for _ in 0..5 {
        site.publisher("mirror").sign_with([mirror_key.clone()]).sign().unwrap();
    }
    let mut settings = RegistryConfig::new(site.index_url());
    settings.mirror = Some(site.url_of("mirror"));
    settings.keys = vec![mirror_key.public_key()];
    site.installer().add_registry(&"main".parse().unwrap(), &settings).unwrap();
    site.ok("update");
    pin(&site, &keys);
    assert_eq!(site.ok("install b"), "Installed b");
}
