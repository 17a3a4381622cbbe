//! What a plugin directory has verified, it does not go back from.

use plugindex_installer::{RegistryConfig, Request};
use plugindex_signing::SecretKey;
use plugindex_testing::code;

use crate::support::Site;

/// `a` is installed from a registry that two keys sign. `before` is that registry before it published `b`.
fn signed() -> (Site, [SecretKey; 2]) {
    let (site, keys) = (Site::new(), [(); 2].map(|()| SecretKey::generate().unwrap()));
    let publisher = site.publisher("reg").sign_with(keys.clone());
    publisher.publish(&[site.plugin("a", "1.0.0").release()]).unwrap();
    pin(&site, &keys);
    site.ok("install a");
    site.copy("reg", "before");
    publisher.publish(&[site.plugin("b", "1.0.0").release()]).unwrap();
    (site, keys)
}

fn pin(site: &Site, keys: &[SecretKey]) {
    let mut settings = RegistryConfig::new(site.index_url());
    settings.keys.extend(keys.iter().map(SecretKey::public_key));
    site.installer().add_registry(&"main".parse().unwrap(), &settings).unwrap();
}

#[test]
fn whatever_verifies_an_index_has_seen_it_but_for_a_plan() {
    type Look = fn(&Site);
    let looks: [(Look, &str); 4] = [
        (|site| drop(site.installer().outdated().unwrap()), "trust::rollback"),
        (|site| drop(site.installer().open_registries(None).unwrap()), "trust::rollback"),
        (|site| drop(site.run("install a@9").unwrap_err()), "trust::rollback"),
        (|site| drop(site.installer().plan(&Request::Update(Vec::new())).unwrap()), "ok"),
    ];
    for (look, expected) in looks {
        let (site, _) = signed();
        look(&site);
        site.copy("before", "reg");
        assert_eq!(code(site.run("update")), expected);
    }
}

#[test]
fn a_directory_that_cannot_be_written_can_still_be_asked() {
    let (site, _) = signed();
    // Even root cannot take a turn whose file is a link to nowhere.
    #[cfg(unix)]
    std::os::unix::fs::symlink("nowhere/lock", site.path("db/.plugindex/.plugindex.lock")).unwrap();
    assert_eq!(code(site.installer().outdated()), "ok");
}

#[test]
fn the_floor_survives_dropping_either_key_also_from_a_file_of_version_1() {
    for (kept, is_version_1) in [(0, false), (1, false), (0, true), (1, true)] {
        let (site, keys) = signed();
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
    let ((site, keys), own) = (signed(), SecretKey::generate().unwrap());
    site.copy("before", "mirror");
    (0..5).for_each(|_| drop(site.publisher("mirror").sign_with([own.clone()]).sign().unwrap()));
    let mut settings = RegistryConfig::new(site.index_url());
    (settings.mirror, settings.keys) = (Some(site.url_of("mirror")), vec![own.public_key()]);
    site.installer().add_registry(&"main".parse().unwrap(), &settings).unwrap();
    site.ok("update");
    pin(&site, &keys);
    assert_eq!(site.ok("install b"), "Installed b");
}
