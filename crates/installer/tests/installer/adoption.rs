//! Plugin folders that have no receipt: copied by hand, or left after `.plugindex` was lost.

use serde_json::json;

use crate::support::Site;

/// `a` 1.0.0 is published, and was copied into the plugin directory by hand.
fn site_with_manual_copy() -> Site {
    let site = Site::new();
    site.publish_a("1.0.0", "old/gone.txt");
    site.add_registry("main", "reg");
    site.copy("1.0.0", "db/a");
    site
}

#[test]
fn a_true_copy_is_adopted_as_it_is() {
    let site = site_with_manual_copy();
    site.write("db/a/notes.txt", "mine");
    site.remove("db/a/data.csv");
    let modified = || site.path("db/a/main.py").metadata().unwrap().modified().unwrap();
    let before = modified();
    assert_eq!(site.ok("install a"), "Adopted a");
    site.write("1.0.0/notes.txt", "mine");
    assert_eq!((site.files("db/a"), modified()), (site.files("1.0.0"), before));
    assert!(site.installer().verify().unwrap()[0].drift.is_intact());
}

#[test]
fn a_directory_that_differs_is_taken_over_only_when_asked() {
    let site = site_with_manual_copy();
    site.write("db/a/config.toml", "level = 2\n");
    site.write("db/a/main.py", site.read("db/a/main.py").replace('\n', "\r\n"));
    let error = site.refuses("install a --force", "install::foreign_directory");
    assert_eq!(error.details["files"], json!(["a/config.toml", "a/main.py"]));
    assert!(error.message.ends_with("only the line endings differ in a/main.py"), "{error}");
    assert!(error.hint.unwrap().contains("--adopt"));

    assert_eq!(site.ok("install a --adopt"), "Adopted a");
    assert_eq!(site.read("db/a/config.toml.orig"), "level = 2\n");
    assert!(site.read("db/a/main.py.orig").contains('\r'));
    assert!(site.installer().verify().unwrap()[0].drift.is_intact());
}

#[test]
fn someone_elses_plugin_of_the_same_name_is_no_copy() {
    let site = site_with_manual_copy();
    site.remove("db/a");
    site.write("db/a/__init__.py", "mine");
    assert_eq!(
        site.refuses("install a", "install::foreign_directory").details["files"],
        json!(["a/__init__.py"])
    );
}

#[test]
fn a_file_with_the_plugins_name_is_never_adopted() {
    let site = site_with_manual_copy();
    site.remove("db/a");
    site.write("db/a", "a file");
    site.refuses("install a --adopt --force", "install::foreign_directory");
}

#[test]
fn lost_records_are_made_again_from_the_lockfile() {
    for (command, done, files) in [
        ("sync", "Adopted a", "1.0.0"),
        ("sync --locked", "Adopted a", "1.0.0"),
        ("update", "Updated a", "1.1.0"),
        ("remove a", "Removed a", "nothing"),
    ] {
        let site = Site::upgradable();
        site.remove("db/.plugindex");
        assert_eq!(site.ok(command), done);
        assert_eq!(site.files("db/a"), site.files(files), "{command}");
    }
}

#[test]
fn without_records_an_edit_is_neither_replaced_nor_removed() {
    let site = Site::upgradable();
    site.remove("db/.plugindex");
    site.write("db/a/main.py", "mine");
    site.refuses("update --force", "install::foreign_directory");
    let before = site.files("db/a");
    assert_eq!(
        (site.ok("remove a"), site.warnings()),
        (String::new(), vec!["install::files_kept"])
    );
    assert_eq!(site.files("db/a"), before);
}

#[test]
fn line_endings_are_named_in_an_installed_plugin_too() {
    let site = Site::upgradable();
    site.write("db/a/util/shared.py", "SHARED = 1\r\n");
    assert_eq!(
        site.refuses("update", "install::edited_files").details["line_endings"],
        json!(["a/util/shared.py"])
    );
}
