//! Which versions are installed, and what the two files say of them.

use plugindex_installer::{Installer, Spec};
use plugindex_testing::{code, failure, now, utf16};

use crate::support::{Site, parse};

/// Creates a site where `app` and the `lib` that it needs are published in the registry `main`, and not installed.
fn published() -> Site {
    let site = Site::new();
    site.publish_app_and_lib();
    site.add_registry("main", "reg");
    site
}

fn yank(site: &Site, name: &str, version: &str) {
    site.publisher("reg").yank(&name.parse().unwrap(), &version.parse().unwrap()).unwrap();
}

/// Like [`published`], with later versions of `lib`: 1.1.0, a yanked one, one for a newer database, and a pre-release.
fn with_later_libs() -> Site {
    let site = published();
    for version in ["1.1.0", "1.2.0", "1.4.0-rc.1"] {
        site.plugin("lib", version).publish();
    }
    site.plugin("lib", "1.3.0").edit(">=3.0.0", ">=3.10").publish();
    yank(&site, "lib", "1.2.0");
    site
}

#[test]
fn the_newest_version_that_suits_is_taken() {
    let site = with_later_libs();
    site.ok("install app");
    assert_eq!(site.installed(), "app@1.0.0 lib@1.1.0");
}

#[test]
fn a_refusal_says_why_each_version_is_ruled_out() {
    let site = with_later_libs();
    site.ok("install app");
    let error = site.refuses("install lib@>=1.2", "resolve::no_solution");
    let reasons = "lib 1.3.0 needs database >=3.10, you have 3.9.0; lib 1.2.0 is yanked";
    assert!(error.message.contains(reasons), "{error}");
}

#[test]
fn a_misspelt_name_gets_a_suggestion() {
    let site = Site::with_app_and_lib();
    let error = site.refuses("install lob", "registry::no_such_plugin");
    assert_eq!(error.hint.unwrap(), "did you mean `lib`?");
    let error = site.refuses("remove ap", "install::not_installed");
    assert_eq!(error.hint.unwrap(), "did you mean `app`?");
}

#[test]
fn one_changed_byte_leaves_nothing_behind() {
    let site = Site::new();
    site.publish_app_and_lib();
    let mut archive = site.files("reg").remove("lib-1.0.0.tar.gz").unwrap();
    archive[40] ^= 1;
    site.write("reg/lib-1.0.0.tar.gz", archive);
    let installed =
        site.installer().install(&["app".parse().unwrap()], site.index_url().parse().ok().as_ref());
    assert_eq!(code(installed), "artifact::hash_mismatch");
    assert_eq!(site.path("db").read_dir().unwrap().count(), 0);
}

#[test]
fn an_archive_must_agree_with_its_entry() {
    let site = published();
    site.edit("reg/index.json", ">=3.0.0", ">=2.0.0");
    let error = site.refuses("install app", "registry::manifest_mismatch");
    assert_eq!(error.details["fields"][0], "dependencies.database_version");
    site.edit("reg/index.json", ">=2.0.0", ">= 3.0.0");
    site.ok("install app");
}

#[test]
fn the_two_files_reproduce_the_directory_even_after_a_yank() {
    let site = Site::with_app_and_lib();
    site.plugin("lib", "1.1.0").publish();
    yank(&site, "lib", "1.0.0");
    site.rename("db", "first");
    for file in ["plugins.toml", "plugins.lock"] {
        site.write(&format!("db/{file}"), utf16(&site.read(&format!("first/{file}"))));
    }
    let before = site.files("db");
    site.ok("sync --locked");
    assert_eq!(site.warnings(), ["install::yanked"]);
    assert_eq!(
        ["db/app", "db/lib"].map(|folder| site.files(folder)),
        ["first/app", "first/lib"].map(|folder| site.files(folder))
    );
    assert_eq!(site.files("db")["plugins.lock"], before["plugins.lock"]);
}

#[test]
fn locked_fails_rather_than_choose() {
    let site = Site::with_app_and_lib();
    let installer = Installer::new(&site.path("db"), &site.observed.client, now()).unwrap();
    let wanted = site.read("db/plugins.toml");
    for edited in [
        wanted.replace("\"*\"", "\"^2\""),
        wanted.replace("app = ", "#"),
        wanted.replace("3.9.0", "2.0.0"),
    ] {
        site.write("db/plugins.toml", edited);
        let before = site.files("db");
        assert_eq!(code(installer.sync_locked()), "install::lock_outdated");
        assert_eq!(site.files("db"), before);
    }
}

#[test]
fn sync_fails_without_plugins_toml() {
    let site = Site::with_app_and_lib();
    site.remove("db/plugins.toml");
    assert_eq!(code(site.installer().sync()), "install::not_set_up");
}

#[test]
fn a_registry_that_rewrites_a_locked_version_is_an_error() {
    let site = published();
    site.ok("install lib");
    site.remove("reg");
    site.plugin("lib", "1.0.0").file("extra", "").publish();
    site.remove("db/lib");
    for command in ["sync", "sync --locked", "update", "install lib"] {
        site.refuses(command, "install::hash_changed");
    }
    site.remove("reg");
    site.plugin("lib", "1.1.0").publish();
    site.refuses("sync", "install::locked_version_gone");
    site.ok("update lib");
    assert_eq!(site.installed(), "lib@1.1.0");
}

#[test]
fn update_moves_what_is_named_and_touches_nothing_else() {
    let site = Site::with_app_and_lib();
    for version in ["1.1.0", "2.0.0"] {
        site.plugin("lib", version).publish();
    }
    site.plugin("app", "1.1.0").needs(&site.index_url(), "lib", "^1").publish();
    assert_eq!(site.ok("install app"), "");

    let modified = |path| site.path(path).metadata().unwrap().modified().unwrap();
    let lib_before = modified("db/lib/main.py");
    let last_read = std::time::SystemTime::now();
    site.ok("update app");
    assert_eq!(site.installed(), "app@1.1.0 lib@1.0.0");
    assert!(modified("db/app/main.py") > last_read && modified("db/lib/main.py") == lib_before);
    site.ok("update");
    assert_eq!(site.installed(), "app@1.1.0 lib@1.1.0");
}

#[test]
fn a_plugin_that_is_only_a_dependency_cannot_be_removed() {
    let site = Site::with_app_and_lib();
    site.remove("reg");
    site.refuses("remove lib", "install::only_dependency");
}

#[test]
fn remove_takes_unneeded_dependencies_along_and_needs_no_registry() {
    let site = Site::with_app_and_lib();
    site.remove("reg");
    site.ok("remove App");
    assert_eq!(site.warnings(), ["host::stale_triggers"; 2]);
    assert_eq!(site.file_names("db"), ["plugins.lock", "plugins.toml"]);
    site.installer().remove_registry(&"main".parse().unwrap()).unwrap();
    assert!(site.installer().registries().unwrap().is_empty());
}

#[test]
fn edits_keep_comments_and_line_endings() {
    let site = Site::new();
    site.publish_app_and_lib();
    let installer = Installer::new(&site.path("db"), &site.observed.client, now()).unwrap();
    site.plugin("extra", "1.0.0").publish();
    let wanted = "# Ours\n[registries.main] # the team's\nindex = \"../reg\"\n\n[plugins]\n# \
         Alerting\nlib = \"1\"\nApp = '1' # pinned\n";
    site.write("db/plugins.toml", format!("\u{feff}{}", wanted.replace('\n', "\r\n")));
    for command in ["sync", "install extra app@^1.0", "remove lib"] {
        let (installer, request) = parse(installer.clone(), command);
        installer.run(&request).unwrap();
    }
    let expected = "# Ours\n[registries.main] # the team's\nindex = \"../reg\"\n\n[plugins]\n# Alerting\n\
                    App = { version = \"^1.0\", registry = \"main\" } # pinned\nextra = { version \
                    = \"*\", registry = \"main\" }\n";
    assert_eq!(site.read("db/plugins.toml"), expected.replace('\n', "\r\n"));
}

#[test]
fn a_plugins_toml_of_a_later_format_is_refused() {
    let site = Site::new();
    site.write("db/plugins.toml", "version = 99\nnew = true\n");
    failure(site.run("sync"), "install::newer_format");
}

#[test]
fn a_spec_is_an_optional_alias_a_name_and_an_optional_requirement() {
    let cases = [
        ("a", (None, "a", None)),
        ("team/a", (Some("team"), "a", None)),
        ("a@1.2.0", (None, "a", Some("=1.2.0"))),
        ("a@1.2", (None, "a", Some("1.2"))),
        ("team/a@>=1.2.0", (Some("team"), "a", Some(">=1.2.0"))),
    ];
    for (text, expected) in cases {
        let spec: Spec = text.parse().unwrap();
        let alias = spec.registry.as_ref().map(|alias| alias.as_str());
        let requirement = spec.requirement.as_ref().map(|requirement| requirement.as_str());
        assert_eq!((alias, spec.name.as_str(), requirement), expected, "{text}");
    }
    for text in ["", "team/", "/a", "1team/a", "a/b/c", "a@newest"] {
        assert!(text.parse::<Spec>().is_err(), "{text}");
    }
}
