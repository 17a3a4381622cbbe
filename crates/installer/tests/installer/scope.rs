//! A run touches only what it was asked to.

use crate::support::Site;

#[test]
fn a_damaged_plugin_is_left_alone_by_commands_on_another() {
    let site = Site::upgradable();
    site.remove("db/a/data.csv");
    site.write("db/a/main.py", "edited");
    let before = site.files("db/a");
    site.plugin("b", "1.0.0").publish();
    assert_eq!(site.ok("install b --force"), "Installed b");
    site.plugin("b", "1.1.0").publish();
    assert_eq!(site.ok("update b --force"), "Updated b");
    assert_eq!(site.ok("remove b --force"), "Removed b");
    assert_eq!(site.files("db/a"), before);
}

#[test]
fn a_pulled_lockfile_is_left_for_sync() {
    let site = Site::upgradable();
    site.copy("db", "before");
    site.ok("update");
    site.remove("db/a");
    site.copy("before/a", "db/a");
    site.copy("before/.plugindex", "db/.plugindex");
    site.write("db/a/main.py", "edited");
    site.plugin("b", "1.0.0").publish();
    assert_eq!(site.ok("install b --force"), "Installed b");
    assert_eq!(site.warnings(), ["install::out_of_sync"]);
    site.refuses("sync", "install::edited_files");
}

#[test]
fn the_dependencies_of_a_named_plugin_are_repaired_with_it() {
    let site = Site::with_app_and_lib();
    site.remove("db/lib");
    assert_eq!(site.ok("install app"), "Restored lib");
}

#[test]
fn a_lost_plugins_toml_removes_no_plugin() {
    let site = Site::upgradable();
    site.write("db/plugins.toml", "\n");
    site.refuses("sync", "install::not_set_up");
    site.remove("db/plugins.toml");
    site.refuses("install a", "install::not_set_up");
}

#[test]
fn nothing_is_removed_or_moved_because_both_files_were_lost() {
    let site = Site::upgradable();
    for name in ["b", "c"] {
        site.plugin(name, "1.0.0").publish();
    }
    site.ok("install c");
    site.remove("db/plugins.toml");
    site.remove("db/plugins.lock");
    site.add_registry("main", "reg");
    for (command, done) in [
        ("sync", ""),
        ("install b", "Installed b"),
        ("sync", ""),
        ("update", ""),
        ("sync --locked", ""),
    ] {
        assert_eq!(
            (&*site.ok(command), site.warnings()),
            (done, vec!["install::stray_plugins"]),
            "{command}"
        );
    }
    assert_eq!(site.ok("install a"), "Adopted a");
    assert_eq!(site.ok("remove c"), "Removed c");
    assert_eq!((site.ok("sync"), site.warnings()), (String::new(), vec![]));
    assert_eq!(
        (site.installed(), site.files("db/a")),
        ("a@1.0.0 b@1.0.0".to_owned(), site.files("1.0.0"))
    );
}

#[test]
fn a_lost_lockfile_moves_no_other_plugin() {
    let site = Site::upgradable();
    site.plugin("b", "1.0.0").publish();
    for (command, done) in [("install b", "Installed b"), ("sync", ""), ("update", "Updated a")] {
        site.remove("db/plugins.lock");
        assert_eq!(site.ok(command), done);
    }
}

#[test]
fn a_plugin_that_left_both_files_elsewhere_is_removed_by_sync() {
    let site = Site::with_app_and_lib();
    site.copy("db", "before");
    site.ok("remove app");
    for folder in ["app", "lib", ".plugindex"] {
        site.copy(&format!("before/{folder}"), &format!("db/{folder}"));
    }
    assert_eq!(site.ok("sync --locked"), "Removed app, Removed lib");
}

#[test]
fn a_line_lost_from_plugins_toml_is_acted_on_by_sync_alone() {
    let site = Site::with_app_and_lib();
    site.plugin("b", "1.0.0").publish();
    site.edit("db/plugins.toml", "app =", "# app =");
    for (command, done) in [("install b", "Installed b"), ("update", ""), ("remove b", "Removed b")]
    {
        assert_eq!(site.ok(command), done);
        assert!(site.warnings().contains(&"install::out_of_sync"));
    }
    assert_eq!(site.ok("sync"), "Removed app, Removed lib");
}
