//! Registries that are added, that move, and that are down.

use plugindex_base::Diagnose;
use plugindex_installer::{Alias, RegistryConfig};
use plugindex_signing::SecretKey;
use plugindex_testing::{Reply, Server, code};
use plugindex_transport::{Credentials, Secret};

use crate::support::Site;

fn main() -> Alias {
    "main".parse().unwrap()
}

/// Both plugins have a newer version, and the registry is now in `moved`.
fn moved() -> Site {
    let site = Site::with_app_and_lib();
    site.plugin("lib", "1.1.0").publish();
    site.plugin("app", "1.1.0").needs(&site.index_url(), "lib", "^1").publish();
    site.rename("reg", "moved");
    site
}

#[track_caller]
fn assert_has_followed(site: &Site) {
    assert_eq!(site.installed(), "app@1.0.0 lib@1.0.0");
    let listed = site.installer().list().unwrap();
    assert!(listed.iter().all(|it| it.plugin.index_url.as_str() == site.url_of("moved")));
    ["db/app", "db/lib"].iter().for_each(|it| site.remove(it));
    assert_eq!(site.ok("sync --locked"), "Restored app, Restored lib");
    assert_eq!((&*site.ok("update"), site.warnings()), ("Updated app, Updated lib", vec![]));
}

#[test]
fn moving_a_registry_keeps_the_locked_versions() {
    let site = moved();
    assert_eq!(site.ok(&format!("move main {}", site.url_of("moved"))), "");
    assert!(site.read("db/plugins.toml").contains("version = 2\n"));
    assert_has_followed(&site);
}

#[test]
fn an_edited_url_is_a_move() {
    for by_command in [false, true] {
        let site = moved();
        site.edit("db/plugins.toml", "/reg/", "/moved/");
        let error = site.refuses("sync --locked", "install::lock_outdated");
        let command =
            error.details["command"].as_str().unwrap().strip_prefix("plugindex registry ").unwrap();
        assert_eq!(site.ok(if by_command { command } else { "sync" }), "");
        assert_eq!(site.warnings(), &["install::registry_moved"][usize::from(by_command)..]);
        assert_has_followed(&site);
    }
}

#[test]
fn a_registry_of_dependencies_alone_is_found_again_by_its_releases() {
    let site = Site::new();
    site.plugin("lib", "1.0.0").publish_to("libs");
    site.plugin("app", "1.0.0").needs(&site.url_of("libs"), "lib", "^1").publish();
    site.add_registry("main", "reg");
    site.add_registry("libs", "libs");
    site.ok("install app");
    site.plugin("lib", "1.1.0").publish_to("libs");
    site.edit("db/plugins.toml", "/libs/", "/moved/");

    site.plugin("lib", "1.0.0").file("other", "").publish_to("moved");
    site.refuses("sync", "resolve::unknown_registry");
    site.remove("moved");
    site.rename("libs", "moved");
    assert_eq!(site.ok("sync"), "");
    assert_eq!(site.ok("update"), "Updated lib");
}

#[test]
fn a_project_with_a_relative_registry_can_be_anywhere() {
    let first = Site::upgradable();
    first.edit("db/plugins.toml", &first.index_url(), "../reg");
    let site = Site::new();
    site.copy(&first.root().to_string_lossy(), "");
    drop(first);

    site.remove("db/a");
    let lockfile = site.read("db/plugins.lock");
    assert_eq!(site.ok("sync --locked"), "Restored a");
    assert_eq!(site.read("db/plugins.lock"), lockfile);
    assert_eq!((site.ok("sync"), site.installed()), (String::new(), "a@1.0.0".to_owned()));
    assert!(site.read("db/plugins.toml").contains("version = 1\n"));
}

#[test]
fn a_move_is_refused_unless_the_same_releases_are_there() {
    let site = Site::upgradable();
    let command = format!("move main {}", site.url_of("other"));
    site.refuses(&command, "transport::not_found");
    site.plugin("a", "1.1.0").publish_to("other");
    site.refuses(&command, "install::locked_version_gone");
    site.plugin("a", "1.0.0").publish_to("other");
    site.refuses(&command, "install::hash_changed");
    site.edit("db/plugins.toml", "/reg/", "/other/");
    ["sync", "update", "install a"]
        .iter()
        .for_each(|it| drop(site.refuses(it, "install::hash_changed")));
}

#[test]
fn what_was_seen_of_a_registry_moves_with_it() {
    let (site, key) = (Site::new(), SecretKey::generate().unwrap());
    let publisher = site.publisher("reg").sign_with([key.clone()]);
    publisher.publish(&[site.plugin("a", "1.0.0").release()]).unwrap();
    site.copy("reg", "old");
    publisher.publish(&[site.plugin("b", "1.0.0").release()]).unwrap();
    let mut settings = RegistryConfig::new(site.index_url());
    settings.keys.push(key.public_key());
    site.installer().add_registry(&main(), &settings).unwrap();
    site.ok("install a");

    site.refuses(&format!("move main {}", site.url_of("old")), "trust::rollback");
    site.rename("reg", "moved");
    site.ok(&format!("move main {}", site.url_of("moved")));
    site.copy("old", "moved");
    site.refuses("update", "trust::rollback");
}

/// `a` comes from `main`, and `b` and the `lib` that `app` needs from `other`, which is gone.
fn half_down() -> Site {
    let site = Site::upgradable();
    ["b", "lib"].iter().for_each(|name| site.plugin(name, "1.0.0").publish_to("other"));
    site.plugin("app", "1.0.0").needs(&site.url_of("other"), "lib", "^1").publish();
    site.add_registry("other", "other");
    site.ok("install b app");
    site.plugin("app", "2.0.0").needs(&site.url_of("other"), "lib", "^2").publish();
    site.remove("other");
    site
}

#[test]
fn what_comes_from_a_registry_that_is_down_stays_as_locked() {
    for command in ["update a", "update", "install main/a@1.1.0"] {
        let site = half_down();
        site.observed.take_warnings();
        let outdated = site.installer().outdated().unwrap();
        assert_eq!(outdated.iter().map(|it| it.name.as_str()).collect::<Vec<_>>(), ["a", "app"]);
        assert_eq!(site.warnings(), ["install::registry_down"]);

        assert_eq!(
            (&*site.ok(command), site.warnings()),
            ("Updated a", vec!["install::registry_down"])
        );
        assert_eq!(site.installed(), "a@1.1.0 app@1.0.0 b@1.0.0 lib@1.0.0");
    }
}

#[test]
fn a_run_that_needs_the_registry_that_is_down_says_so() {
    let site = half_down();
    site.plugin("c", "1.0.0").publish();
    for command in ["update b", "install b", "install app@2"] {
        site.refuses(command, "transport::not_found");
    }
    assert!(site.refuses("install c", "transport::not_found").hint.unwrap().contains("ALIAS/c"));
    assert_eq!(site.installer().open_registries(None).unwrap().len(), 1);
    assert_eq!(
        code(site.installer().open_registries(Some(&"b".parse().unwrap()))),
        "transport::not_found"
    );
    site.remove("reg");
    site.refuses("update", "transport::not_found");
}

#[test]
fn adding_a_registry_again_keeps_its_keys_unless_it_unpins() {
    let (site, key) = (Site::upgradable(), SecretKey::generate().unwrap().public_key());
    let keys = || site.installer().registries().unwrap().remove(0).1.keys;
    let plain = RegistryConfig::new(site.index_url());
    let mut pinned = plain.clone();
    pinned.keys.push(key);

    site.installer().add_registry(&main(), &pinned).unwrap();
    assert_eq!(site.warnings(), ["install::registry_unusable"]);
    site.installer().add_registry(&main(), &plain).unwrap();
    assert_eq!(keys(), [key]);
    site.installer().add_registry_unpinning(&main(), &plain).unwrap();
    assert_eq!(keys(), []);
}

#[test]
fn a_registry_is_read_as_it_is_added() {
    let site = Site::new();
    site.write(
        "reg/index.json",
        r#"{"index_schema_version":"2.0","artifacts_url":"s3://bucket","plugins":[]}"#,
    );
    let refusal = site.installer().add_registry(&main(), &RegistryConfig::new(site.index_url()));
    assert!(format!("{:?}", refusal.unwrap_err().diagnose()).contains("artifacts_url"));
    assert!(!site.path("db").exists());

    let server = Server::new(|_| Reply::ok(r#"{"message":"maintenance"}"#));
    site.installer()
        .add_registry(&main(), &RegistryConfig::new(format!("{}/", server.url)))
        .unwrap();
    site.add_registry("slip", "nowhere");
    assert_eq!(site.warnings(), ["install::registry_unusable", "install::index_missing"]);
    assert_eq!(site.installer().registries().unwrap().len(), 2);
}

#[test]
fn credentials_can_be_given_as_values() {
    let site = Site::new();
    let folder = site.path("reg");
    let server = Server::new(move |request| match request.header("authorization") {
        Some("Bearer hunter2") => request.serve_from(&folder),
        _ => Reply::status(401),
    });
    let publisher = site.publisher("reg").artifacts_url(server.url.parse().ok());
    publisher.publish(&[site.plugin("a", "1.0.0").release()]).unwrap();
    let mut settings = RegistryConfig::new(format!("{}/", server.url));
    settings.token_env = Some("PLUGINDEX_TEST_UNSET".to_owned());
    site.installer().add_registry(&main(), &settings).unwrap();
    site.refuses("install a", "transport::missing_credentials");

    let token = Credentials::bearer(&Secret::new("hunter2"), &server.url.parse().unwrap()).unwrap();
    let installer = site.installer().credentials(&main(), token);
    installer.install(&["a".parse().unwrap()], None).unwrap();
    assert!(!format!("{installer:?}").contains("hunter2"));
    assert!(site.files("db").values().all(|it| !String::from_utf8_lossy(it).contains("hunter2")));
}

#[test]
fn a_dependency_may_name_a_registry_by_its_folder() {
    for ending in ["/", ""] {
        let site = Site::new();
        site.plugin("lib", "1.0.0").publish();
        site.plugin("app", "1.0.0")
            .needs(&site.index_url().replace("/index.json", ending), "lib", "^1")
            .publish();
        site.add_registry("main", "reg");
        assert_eq!(site.ok("install app"), "Installed app, Installed lib");
        assert_eq!((site.ok("sync --locked"), site.warnings()), (String::new(), vec![]));
    }
}
