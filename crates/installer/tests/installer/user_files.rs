//! What happens to the files that users and Python add, edit or delete in an installed plugin.

use std::path::PathBuf;

use serde_json::json;

use crate::support::Site;

/// Returns the missing, changed and added files of the first locked plugin.
fn drift(site: &Site) -> [Vec<PathBuf>; 3] {
    let drift = site.installer().verify().unwrap().remove(0).drift;
    [drift.missing, drift.changed, drift.added]
}

fn paths(paths: &[&str]) -> Vec<PathBuf> {
    paths.iter().map(PathBuf::from).collect()
}

#[test]
fn added_files_are_carried_over_and_bytecode_is_ignored() {
    let site = Site::upgradable();
    site.write("db/a/old/mine.txt", "mine");
    site.write("db/a/__pycache__/main.cpython-313.pyc", "");
    std::fs::create_dir(site.path("db/a/empty")).unwrap();
    assert_eq!(drift(&site)[2], paths(&["empty", "old/mine.txt"]));

    site.ok("update");
    site.write("1.1.0/old/mine.txt", "mine");
    assert_eq!(site.files("db/a"), site.files("1.1.0"));
    assert!(site.path("db/a/empty").is_dir());
}

#[cfg(unix)]
#[test]
fn links_are_carried_and_never_followed() {
    let site = Site::upgradable();
    site.write("outside/gone.txt", "theirs");
    site.remove("db/a/old");
    std::os::unix::fs::symlink(site.path("outside"), site.path("db/a/old")).unwrap();
    for command in ["update", "install a@1.0.0 --force", "remove a"] {
        site.ok(command);
        assert_eq!(site.file_names("outside"), ["gone.txt"], "{command}");
    }
    assert_eq!(site.path("db/a/old.orig").read_link().unwrap(), site.path("outside"));
}

#[test]
fn an_edit_of_what_the_release_leaves_alone_stays() {
    for command in ["update", "update --force", "install a@1.1.0", "install a@1.1.0 --force"] {
        let site = Site::upgradable();
        site.write("db/a/config.toml", "level = 2\n");
        let report = site.run(command).unwrap();
        assert_eq!(report.changes[0].edits_kept, paths(&["a/config.toml"]));
        site.write("1.1.0/config.toml", "level = 2\n");
        assert_eq!(site.files("db/a"), site.files("1.1.0"), "{command}");

        // The edit is still noticed, although it has the original's size and is older than the receipt.
        assert_eq!(
            (site.ok("sync"), site.warnings()),
            (String::new(), vec!["install::edits_kept"])
        );
    }
}

#[test]
fn edited_code_and_what_both_sides_changed_are_conflicts() {
    let site = Site::upgradable();
    for file in
        ["config.toml", "data.csv", "data.csv.orig", "new.txt", "old/gone.txt", "util/shared.py"]
    {
        site.write(&format!("db/a/{file}"), format!("my {file}"));
    }
    assert_eq!(
        site.refuses("update", "install::edited_files").details["files"],
        json!(["a/new.txt", "a/data.csv", "a/old/gone.txt", "a/util/shared.py"])
    );

    let copies = ["new.txt.orig", "data.csv.orig2", "old/gone.txt.orig", "util/shared.py.orig"];
    let report = site.run("update --force").unwrap();
    assert_eq!(report.changes[0].copies, copies.map(|copy| PathBuf::from("a").join(copy)));
    for copy in copies {
        site.write(&format!("1.1.0/{copy}"), format!("my {}", copy.rsplit_once('.').unwrap().0));
    }
    site.write("1.1.0/config.toml", "my config.toml");
    site.write("1.1.0/data.csv.orig", "my data.csv.orig");
    assert_eq!(site.files("db/a"), site.files("1.1.0"));
}

#[test]
fn a_file_and_a_folder_of_one_name_are_a_conflict() {
    let site = Site::upgradable();
    site.write("db/a/new.txt/inner", "in a folder");
    site.remove("db/a/util");
    site.write("db/a/util", "a file");
    site.refuses("update", "install::edited_files");
    site.ok("update --force");
    site.write("1.1.0/inner.orig", "in a folder");
    site.write("1.1.0/util.orig", "a file");
    assert_eq!(site.files("db/a"), site.files("1.1.0"));
}

#[test]
fn a_copy_of_a_file_with_the_longest_name_gets_a_shorter_one() {
    let site = Site::upgradable();
    site.write(&format!("db/a/new.txt/{}", "n".repeat(255)), "mine");
    site.ok("update --force");
    assert_eq!(site.read(&format!("db/a/{}.orig", "n".repeat(240))), "mine");
}

#[test]
fn a_removal_leaves_the_users_files_and_a_directory_that_is_still_ours() {
    let site = Site::upgradable();
    site.write("db/a/config.toml", "own");
    site.write("db/a/notes.txt", "mine");
    site.write("db/a/util/__pycache__/shared.cpython-313.pyc", "");
    site.refuses("remove a", "install::edited_files");
    site.ok("remove a --force");
    assert_eq!(site.warnings(), ["host::stale_triggers", "install::files_kept"]);
    assert_eq!(site.path("db/a").read_dir().unwrap().count(), 2);
    assert_eq!(site.file_names("db/a"), ["config.toml.orig", "notes.txt"]);
    assert_eq!(site.ok("install a"), "Installed a");
    assert_eq!(site.read("db/a/notes.txt"), "mine");
}

#[test]
fn sync_brings_back_what_is_missing_and_undoes_edits_only_by_force() {
    let site = Site::upgradable();
    site.remove("db/a/main.py");
    site.write("db/a/config.toml", "edited");
    site.write("db/a/util/shared.py", "edited");
    assert_eq!(
        drift(&site),
        [paths(&["main.py"]), paths(&["config.toml", "util/shared.py"]), vec![]]
    );
    assert_eq!(site.ok("sync"), "Restored a");
    assert_eq!(drift(&site), [vec![], paths(&["config.toml", "util/shared.py"]), vec![]]);
    assert_eq!((site.ok("sync"), site.warnings()), (String::new(), vec!["install::edits_kept"]));

    site.ok("sync --force");
    assert_eq!(drift(&site), [vec![], vec![], paths(&["config.toml.orig", "util/shared.py.orig"])]);
}

#[test]
fn locked_reads_every_file_and_refuses_edited_code() {
    let site = Site::upgradable();
    site.write("db/a/config.toml", "edited");
    assert_eq!(
        (site.ok("sync --locked"), site.warnings()),
        (String::new(), vec!["install::edits_kept"])
    );

    site.copy("1.0.0", "db/a");
    let modified =
        site.path("db/.plugindex/installed/a.json").metadata().unwrap().modified().unwrap();
    site.edit("db/a/main.py", "pass", "evil");
    for file in site.file_names("db/a") {
        let file = std::fs::File::options().write(true).open(site.path("db/a").join(file));
        file.unwrap().set_modified(modified).unwrap();
    }
    assert_eq!((site.ok("sync"), site.warnings()), (String::new(), vec![]));
    assert_eq!(
        site.refuses("sync --locked", "install::edited_files").details["files"],
        json!(["a/main.py"])
    );
}

#[test]
fn a_file_written_just_before_a_killed_swap_is_rescued() {
    let site = Site::upgradable();
    site.copy("db", "before");
    site.ok("update");
    // What a kill leaves between exchanging the directories and filing the receipt.
    site.copy("before/a", "db/.plugindex/swapping/a");
    site.write("db/.plugindex/swapping/a.json", site.read("db/.plugindex/installed/a.json"));
    site.copy("before/.plugindex/installed", "db/.plugindex/installed");
    site.write("db/.plugindex/swapping/a/late.txt", "late");
    site.write("db/.plugindex/swapping/a/data.csv", "late edit");

    assert_eq!((site.ok("sync"), site.warnings()), (String::new(), vec!["install::file_rescued"]));
    assert_eq!(
        ["late.txt", "data.csv.orig", "data.csv"].map(|file| site.read(&format!("db/a/{file}"))),
        ["late", "late edit", "1.1.0"]
    );
}

#[test]
fn an_older_plugindex_killed_between_its_two_renames_is_recovered() {
    let site = Site::upgradable();
    site.write("db/a/notes.txt", "mine");
    site.copy("db", "before");
    site.ok("update");
    site.copy("db/a", "db/.plugindex/swapping/a");
    site.write("db/.plugindex/swapping/a.json", site.read("db/.plugindex/installed/a.json"));
    site.copy("before/.plugindex/installed", "db/.plugindex/installed");
    site.copy("before/a", "db/.plugindex/swapping/a.old");
    site.remove("db/a");

    assert_eq!(site.ok("sync"), "Updated a");
    site.write("1.1.0/notes.txt", "mine");
    assert_eq!(site.files("db/a"), site.files("1.1.0"));
}

#[test]
fn force_on_a_named_plugin_restores_its_code_and_nothing_else() {
    let site = Site::with_app_and_lib();
    for file in ["app/main.py", "app/manifest.toml", "lib/main.py"] {
        site.write(&format!("db/{file}"), "mine");
    }
    assert_eq!(site.ok("install app"), "");
    assert_eq!(site.ok("install app --force"), "Restored app");
    assert_eq!(
        ["app/main.py.orig", "app/manifest.toml", "lib/main.py"]
            .map(|file| site.read(&format!("db/{file}"))),
        ["mine"; 3]
    );
}

#[cfg(unix)]
#[test]
fn a_file_that_stays_the_same_keeps_its_mode() {
    use std::os::unix::fs::PermissionsExt;

    let site = Site::upgradable();
    std::fs::set_permissions(site.path("db/a/config.toml"), PermissionsExt::from_mode(0o600))
        .unwrap();
    site.ok("update");
    assert_eq!(
        site.path("db/a/config.toml").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
}

#[cfg(unix)]
#[test]
fn a_folder_of_data_may_be_a_link_until_the_release_changes_it() {
    let site = Site::upgradable();
    site.rename("db/a/old", "elsewhere");
    std::os::unix::fs::symlink(site.path("elsewhere"), site.path("db/a/old")).unwrap();
    assert_eq!(site.ok("sync --locked"), "");
    site.publish_a("1.2.0", "old/gone.txt");
    site.ok("update");
    assert!(site.path("db/a/old").is_symlink());
    site.publish_a("1.3.0", "old/other.txt");
    site.refuses("update", "install::edited_files");
}
