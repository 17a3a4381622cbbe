//! Registries that are added, that move, and that are down.

use plugindex_base::Diagnose;
use plugindex_installer::{Alias, RegistryConfig};
use plugindex_signing::SecretKey;
use plugindex_testing::{Reply, Server, code};
use plugindex_transport::{Credentials, Secret};

use crate::support::Site;

fn main_alias() -> Alias {
    "main".parse().unwrap()
}

/// Creates a site where `app` and `lib` each have a newer version, and the registry's folder is renamed to `moved`.
fn site_with_moved_registry() -> Site {
    let site = Site::with_app_and_lib();
    site.plugin("lib", "1.1.0").publish();
    site.plugin("app", "1.1.0").needs(&site.index_url(), "lib", "^1").publish();
    site.rename("reg", "moved");
    site
}

/// Asserts that the lock has the old versions at the new URL, and that syncing and updating work from there.
#[track_caller]
fn assert_has_followed(site: &Site) {
    assert_eq!(site.installed(), "app@1.0.0 lib@1.0.0");
    let listed = site.installer().list().unwrap();
    assert!(listed.iter().all(|entry| entry.plugin.index_url.as_str() == site.url_of("moved")));
    site.remove("db/app");
    site.remove("db/lib");
    assert_eq!(site.ok("sync --locked"), "Restored app, Restored lib");
    assert_eq!((&*site.ok("update"), site.warnings()), ("Updated app, Updated lib", vec![]));
}

#[test]
fn moving_a_registry_keeps_the_locked_versions() {
    let site = site_with_moved_registry();
    assert_eq!(site.ok(&format!("move main {}", site.url_of("moved"))), "");
    assert!(site.read("db/plugins.toml").contains("version = 2\n"));
    assert_has_followed(&site);
}

#[test]
fn an_edited_url_is_a_move() {
    for by_command in [false, true] {
        let site = site_with_moved_registry();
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
    for command in ["sync", "update", "install a"] {
        site.refuses(command, "install::hash_changed");
    }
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
    site.installer().add_registry(&main_alias(), &settings).unwrap();
    site.ok("install a");

    site.refuses(&format!("move main {}", site.url_of("old")), "trust::rollback");
    site.rename("reg", "moved");
    site.ok(&format!("move main {}", site.url_of("moved")));
    site.copy("old", "moved");
    site.refuses("update", "trust::rollback");
}

/// Creates a site with two registries, of which `other` is down. `a` and `app` come from `main`, and `b` and `lib`,
/// which `app` needs, from `other`.
fn site_with_one_registry_down() -> Site {
    let site = Site::upgradable();
    for name in ["b", "lib"] {
        site.plugin(name, "1.0.0").publish_to("other");
    }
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
        let site = site_with_one_registry_down();
        site.observed.take_warnings();
        let outdated = site.installer().outdated().unwrap();
        assert_eq!(
            outdated.iter().map(|plugin| plugin.name.as_str()).collect::<Vec<_>>(),
            ["a", "app"]
        );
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
    let site = site_with_one_registry_down();
    site.plugin("c", "1.0.0").publish();
    for command in ["update b", "install b", "install app@2"] {
        site.refuses(command, "transport::not_found");
    }
    assert!(site.refuses("install c", "transport::not_found").hint.unwrap().contains("ALIAS/c"));
}

#[test]
fn a_search_skips_a_registry_that_is_down_unless_no_other_has_the_plugin() {
    let site = site_with_one_registry_down();
    assert_eq!(site.installer().open_registries(None).unwrap().len(), 1);
    assert_eq!(
        code(site.installer().open_registries(Some(&"b".parse().unwrap()))),
        "transport::not_found"
    );
}

#[test]
fn an_update_fails_if_every_registry_is_down() {
    let site = site_with_one_registry_down();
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

    site.installer().add_registry(&main_alias(), &pinned).unwrap();
    assert_eq!(site.warnings(), ["install::registry_unusable"]);
    site.installer().add_registry(&main_alias(), &plain).unwrap();
    assert_eq!(keys(), [key]);
    site.installer().add_registry_unpinning(&main_alias(), &plain).unwrap();
    assert_eq!(keys(), []);
}

#[test]
fn a_registry_with_an_invalid_index_is_not_added() {
    let site = Site::new();
    site.write(
        "reg/index.json",
        r#"{"index_schema_version":"2.0","artifacts_url":"s3://bucket","plugins":[]}"#,
    );
    let refusal =
        site.installer().add_registry(&main_alias(), &RegistryConfig::new(site.index_url()));
    assert!(format!("{:?}", refusal.unwrap_err().diagnose()).contains("artifacts_url"));
    assert!(!site.path("db").exists());
}

#[test]
fn a_registry_that_cannot_be_read_yet_is_added_with_a_warning() {
    let site = Site::new();
    let server = Server::new(|_| Reply::ok(r#"{"message":"maintenance"}"#));
    site.installer()
        .add_registry(&main_alias(), &RegistryConfig::new(format!("{}/", server.url)))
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
    site.installer().add_registry(&main_alias(), &settings).unwrap();
    site.refuses("install a", "transport::missing_credentials");

    let token = Credentials::bearer(&Secret::new("hunter2"), &server.url.parse().unwrap()).unwrap();
    let installer = site.installer().credentials(&main_alias(), token);
    installer.install(&["a".parse().unwrap()], None).unwrap();
    assert!(!format!("{installer:?}").contains("hunter2"));
    assert!(
        site.files("db").values().all(|bytes| !String::from_utf8_lossy(bytes).contains("hunter2"))
    );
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

#[test]
fn an_alias_is_a_letter_and_then_letters_digits_underscores_and_hyphens() {
    for (text, is_valid) in [
        ("a", true),
        ("My_team-2", true),
        ("", false),
        ("2nd", false),
        ("_a", false),
        ("a.b", false),
        ("café", false),
    ] {
        assert_eq!(text.parse::<Alias>().is_ok(), is_valid, "{text}");
    }
}

#[test]
fn a_default_alias_comes_from_the_url() {
    for (url, expected) in [
        ("https://github.com/acme/plugins/releases/download/registry/index.json", "acme"),
        ("https://plugins.example.com/index.json", "example"),
        ("file:///srv/team/index.json", "team"),
        ("http://localhost/index.json", "default"),
        ("http://127.0.0.1/index.json", "default"),
    ] {
        assert_eq!(Alias::for_index(&url.parse().unwrap()).as_str(), expected, "{url}");
    }
}

#[test]
fn credential_settings_that_cannot_work_are_a_fault() {
    // The token's variable, the user, the password's variable, a further origin, and a part of the fault.
    let cases = [
        (None, None, None, None, None),
        (Some("TOKEN"), None, None, Some("https://example.com"), None),
        (None, Some("me"), Some("PASSWORD"), None, None),
        (Some("hunter2"), None, None, None, Some("never the secret")),
        (Some("TOKEN"), Some("me"), Some("PASSWORD"), None, Some("both a token and a password")),
        (None, Some("me"), None, None, Some("go together")),
        (None, None, Some("PASSWORD"), None, Some("go together")),
        (Some("TOKEN"), None, None, Some("file:///srv"), Some("auth-origins")),
    ];
    for (token, user, password, origin, expected) in cases {
        let mut settings = RegistryConfig::new("reg");
        settings.token_env = token.map(str::to_owned);
        settings.username = user.map(str::to_owned);
        settings.password_env = password.map(str::to_owned);
        settings.auth_origins = Vec::from_iter(origin.map(str::to_owned));
        match (settings.fault(), expected) {
            (Some(fault), Some(part)) => assert!(fault.contains(part), "{fault}"),
            (fault, _) => assert_eq!(fault, expected, "{settings:?}"),
        }
    }
}
