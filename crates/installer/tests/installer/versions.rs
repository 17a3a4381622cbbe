//! Which versions are installed, and what the two files say of them.

use plugindex_installer::Installer;
use plugindex_testing::{code, failure, now, utf16};

use crate::support::{Site, parse};

/// `app` needs `lib`. Both are published in the registry `main`, and neither is installed.
fn published() -> Site {
    let site = Site::new();
    site.publish_app_and_lib();
    site.add_registry("main", "reg");
    site
}

fn yank(site: &Site, name: &str, version: &str) {
    site.publisher("reg").yank(&name.parse().unwrap(), &version.parse().unwrap()).unwrap();
}

#[test]
fn the_newest_version_that_suits_is_taken_and_a_refusal_is_explained() {
    let site = published();
    ["1.1.0", "1.2.0", "1.4.0-rc.1"]
        .into_iter()
        .for_each(|version| site.plugin("lib", version).publish());
    site.plugin("lib", "1.3.0").edit(">=3.0.0", ">=3.10").publish();
    yank(&site, "lib", "1.2.0");
    site.ok("install app");
    assert_eq!(site.installed(), "app@1.0.0 lib@1.1.0");

    let error = site.refuses("install lib@>=1.2", "resolve::no_solution");
    assert!(
        error
            .message
            .contains("lib 1.3.0 needs database >=3.10, you have 3.9.0; lib 1.2.0 is yanked"),
        "{error}"
    );
    assert_eq!(
        site.refuses("install lob", "registry::no_such_plugin").hint.unwrap(),
        "did you mean `lib`?"
    );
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
        ["db/app", "db/lib"].map(|it| site.files(it)),
        ["first/app", "first/lib"].map(|it| site.files(it))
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
    site.remove("db/plugins.toml");
    assert_eq!(code(installer.sync()), "install::not_set_up");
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
    ["1.1.0", "2.0.0"].into_iter().for_each(|version| site.plugin("lib", version).publish());
    site.plugin("app", "1.1.0").needs(&site.index_url(), "lib", "^1").publish();
    assert_eq!(site.ok("install app"), "");

    let modified = |path| site.path(path).metadata().unwrap().modified().unwrap();
    let (lib_before, last_read) = (modified("db/lib/main.py"), std::time::SystemTime::now());
    site.ok("update app");
    assert_eq!(site.installed(), "app@1.1.0 lib@1.0.0");
    assert!(modified("db/app/main.py") > last_read && modified("db/lib/main.py") == lib_before);
    site.ok("update");
    assert_eq!(site.installed(), "app@1.1.0 lib@1.1.0");
}

#[test]
fn remove_takes_unneeded_dependencies_along_and_needs_no_registry() {
    let site = Site::with_app_and_lib();
    site.remove("reg");
    site.refuses("remove lib", "install::only_dependency");
    assert_eq!(
        site.refuses("remove ap", "install::not_installed").hint.unwrap(),
        "did you mean `app`?"
    );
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
fn a_later_file_is_refused() {
    let site = Site::new();
    site.write("db/plugins.toml", "version = 99\nnew = true\n");
    failure(site.run("sync"), "install::newer_format");
}
