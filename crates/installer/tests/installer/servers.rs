//! Containers, volumes and `sudo`. Each test runs as root, in a mount namespace of its own.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::Command;

use plugindex_testing::{child_answer, files_under, has_tools, is_root, succeed, this_test};
use serde_json::json;

use crate::model::Model;
use crate::support::Site;

/// The variable that is set in a test process that has its own mount namespace.
const IS_INSIDE: &str = "PLUGINDEX_TEST_HAS_OWN_MOUNTS";
/// The user and group ID that the database runs as.
const DATABASE: u32 = 61500;
/// The ID of another user in the database's group.
const COLLEAGUE: u32 = 61501;

/// Returns `true` inside a private mount namespace.
///
/// Outside one, it runs the calling test again in a new namespace if we are root, and returns `false`.
fn has_own_mounts() -> bool {
    if std::env::var_os(IS_INSIDE).is_some() {
        return true;
    }
    if is_root() {
        // An overlay's upper layer cannot itself be on an overlay, as the temporary folder may be.
        let folder = tempfile::tempdir().unwrap();
        let script = r#"mount -t tmpfs tmpfs "$TMPDIR" && exec "$@""#;
        let mut test =
            this_test(&["unshare", "--mount", "--propagation=private", "sh", "-c", script, "sh"]);
        assert!(
            succeed(test.env(IS_INSIDE, "1").env("TMPDIR", folder.path())).contains(" 1 passed")
        );
    }
    false
}

impl Site {
    /// Runs a shell script in the site's folder, and asserts that it succeeds.
    #[track_caller]
    fn shell(&self, script: &str) {
        succeed(Command::new("sh").args(["-ec", script]).current_dir(self.root()));
    }

    /// Makes the plugin directory, as it is now, the lower layer of an overlay.
    fn make_overlay(&self) {
        self.shell(
            "rm -rf lower upper work; mv db lower; mkdir db upper work; chown --reference=lower upper
             mount -t overlay overlay -o lowerdir=lower,upperdir=upper,workdir=work,redirect_dir=off db",
        );
    }

    fn mount(&self, source: &str, target: &str) {
        self.shell(&format!("mount --bind '{source}' '{target}'"));
    }

    /// Gives the plugin directory to the database's user, and lets everyone get to it and to the registry.
    fn give_to_database(&self, mode: &str) {
        self.shell(&format!("chmod -R a+rX .; chown -R {DATABASE}:{DATABASE} db; chmod {mode} db"));
    }

    /// Runs a command as a user in the database's group, with umask 077. Returns its outcome and warnings as codes.
    fn run_as(&self, user: u32, command: &str) -> String {
        // The test's own file may be where only root can reach it.
        let script = format!(
            r#"umask 077; exec 3<"$1"; shift
            exec setpriv --reuid={user} --regid={user} --groups={DATABASE} /proc/self/fd/3 "$@""#
        );
        child_answer(&self.child(&["sh", "-c", &script, "sh"], command).output().unwrap()).unwrap()
    }

    /// Returns a path's owner, group and mode.
    fn access(&self, path: &str) -> (u32, u32, u32) {
        let metadata = self.path(path).metadata().unwrap();
        (metadata.uid(), metadata.gid(), metadata.permissions().mode() & 0o7777)
    }
}

#[test]
fn a_directory_baked_into_an_image_is_updated_and_removed() {
    if !has_own_mounts() {
        return;
    }
    let site = Site::upgradable();
    site.plugin("b", "1.0.0").publish();
    site.ok("install b");
    for (file, content) in
        [("config.toml", "edited"), ("old/notes.txt", "mine"), ("data.csv.orig", "older")]
    {
        site.write(&format!("db/a/{file}"), content);
        site.write(&format!("1.1.0/{file}"), content);
    }
    site.write("db/a/data.csv", "conflict");
    site.write("1.1.0/data.csv.orig2", "conflict");
    site.make_overlay();

    let report = site.run("update --force").unwrap();
    assert_eq!(report.changes[0].copies, [std::path::Path::new("a/data.csv.orig2")]);
    assert_eq!((site.files("db/a"), site.warnings()), (site.files("1.1.0"), vec![]));
    assert_eq!([site.ok("sync"), site.ok("remove b")], ["", "Removed b"]);
    assert!(!site.path("db/b").exists());
    assert_eq!(site.file_names("db/.plugindex"), ["installed/a.json"]);
}

#[test]
fn no_byte_is_lost_on_an_overlay_either() {
    if has_own_mounts() {
        for seed in 100..120 {
            let site = Site::new();
            let mut model = Model::new(&site, seed);
            site.make_overlay();
            model.play(60);
        }
    }
}

/// Kills an update at each system call that changes the directory, in turn, and checks that the next run finishes it.
///
/// With `is_atomic`, the killed run must leave the plugin wholly old or wholly new.
fn kill_at_every_step(prepare: fn(&Site), is_atomic: bool) {
    let mut kills = 0;
    for call in [
        "rename",
        "renameat",
        "renameat2",
        "linkat",
        "unlink",
        "unlinkat",
        "mkdir",
        "mkdirat",
        "rmdir",
    ] {
        for number in 1.. {
            let site = Site::upgradable();
            for folder in ["db/a", "1.0.0", "1.1.0"] {
                site.write(&format!("{folder}/config.toml"), "edited");
                site.write(&format!("{folder}/util/notes.txt"), "mine");
            }
            for (file, content) in
                [("db/a/data.csv", "x"), ("1.0.0/data.csv", "x"), ("1.1.0/data.csv.orig", "x")]
            {
                site.write(file, content);
            }
            prepare(&site);
            let inject = format!("inject=?{call}:signal=KILL:when={number}");
            let strace = ["strace", "-f", "-o", "/dev/null", "-e", &inject];
            let result = child_answer(&site.child(&strace, "update --force").output().unwrap());

            let (old, new, now) = (site.files("1.0.0"), site.files("1.1.0"), site.files("db/a"));
            let is_whole = |file: &String| [old.get(file), new.get(file)].contains(&now.get(file));
            let has_new_entry_point = now.get("main.py") == new.get("main.py");
            let lacks_a_new_file = ["manifest.toml", "new.txt", "data.csv"]
                .iter()
                .any(|&file| now.get(file) != new.get(file));
            assert!(old.keys().chain(now.keys()).all(is_whole), "{inject}: {now:?}");
            assert!(!(has_new_entry_point && lacks_a_new_file), "{inject}: {now:?}");
            assert!(!is_atomic || now == old || now == new, "{inject}: {now:?}");

            site.ok("update --force");
            assert_eq!(site.files("db/a"), new, "{inject}");
            assert_eq!(site.file_names("db/.plugindex"), ["installed/a.json"], "{inject}");
            if let Some(result) = result {
                assert_eq!(result, "ok");
                break;
            }
            kills += 1;
        }
    }
    assert!(kills > 20, "{kills}");
}

#[test]
fn a_kill_at_any_step_leaves_a_plugin_wholly_old_or_wholly_new() {
    if has_tools(&["strace"]) && has_own_mounts() {
        kill_at_every_step(|_| {}, true);
    }
}

#[test]
fn a_kill_at_any_step_on_an_overlay_leaves_every_file_whole() {
    if has_tools(&["strace"]) && has_own_mounts() {
        kill_at_every_step(Site::make_overlay, false);
    }
}

#[test]
fn a_volume_and_a_mounted_file_stay_in_place() {
    if !has_own_mounts() {
        return;
    }
    let site = Site::new();
    site.publish_a("1.0.0", "old/gone.txt");
    site.add_registry("main", "reg");
    site.write("volume/weights", "precious");
    site.write("live.toml", "level = 9");
    site.write("db/a/config.toml", "");
    site.shell("mkdir 'db/a/my models'");
    site.mount("volume", "db/a/my models");
    site.mount("live.toml", "db/a/config.toml");

    assert_eq!(site.ok("install a@1.0.0"), "Installed a");
    site.publish_a("1.1.0", "new.txt");
    for (round, command) in
        ["install a@1.1.0", "sync --locked", "sync --force", "remove a"].into_iter().enumerate()
    {
        site.ok(command);
        assert!(!site.warnings().contains(&"install::edits_kept"));
        assert_eq!(site.path("db/a/new.txt").exists(), command != "remove a");
        site.write("volume/state", round.to_string());
        site.write("live.toml", round.to_string());
        assert_eq!(site.files("db/a/my models"), site.files("volume"), "{command}");
        assert_eq!(site.read("db/a/config.toml"), round.to_string());
    }
    assert_eq!(site.file_names("db/a"), ["config.toml", "my models/state", "my models/weights"]);
    assert_eq!(site.file_names("db/.plugindex"), ["installed/a.json"]);
}

#[test]
fn a_mount_that_would_have_to_change_is_refused_by_name() {
    if !has_own_mounts() {
        return;
    }
    for mount in ["a/data.csv", "a/main.py", "a", "plugins.lock", "plugins.toml", ".plugindex"] {
        let site = Site::upgradable();
        site.mount(&format!("db/{mount}"), &format!("db/{mount}"));
        assert_eq!(
            site.refuses("install a@1.1.0", "install::mounted").details["mounts"],
            json!([mount])
        );
        assert_eq!(site.ok("sync --locked"), "");
        if mount == "a" {
            site.refuses("remove a", "install::mounted");
        }
        if mount == "a/data.csv" {
            site.ok("update --force");
            assert_eq!([site.installed(), site.read("db/a/data.csv")], ["a@1.1.0", "1.0.0"]);
        } else {
            site.refuses("install a@1.1.0 --force", "install::mounted");
        }
    }
}

#[test]
fn what_root_writes_is_the_owners_to_read_and_to_replace() {
    if !has_own_mounts() {
        return;
    }
    for is_baked in [false, true] {
        let site = Site::upgradable();
        site.plugin("b", "1.0.0").file("lib/inner.py", "").publish();
        site.write("db/a/config.toml", "edited");
        site.write("db/a/private/key", "mine");
        site.give_to_database("750");
        site.shell(&format!(
            "chown {COLLEAGUE}:0 db/a/config.toml; chmod 604 db/a/config.toml; chmod 700 \
             db/a/private"
        ));
        if is_baked {
            site.make_overlay();
        }
        assert_eq!([site.run_as(0, "update"), site.run_as(0, "install b")], ["ok"; 2]);

        assert_eq!(site.access("db/a/config.toml"), (COLLEAGUE, 0, 0o604));
        assert_eq!(site.access("db/a/private"), (DATABASE, DATABASE, 0o700));
        for file in
            files_under(&site.path("db")).iter().filter(|file| !file.ends_with("config.toml"))
        {
            for path in file.ancestors().filter(|path| !path.ends_with("private")) {
                let (owner, group, mode) = site.access(&format!("db/{}", path.display()));
                assert_eq!((owner, group, mode & 0o640), (DATABASE, DATABASE, 0o640), "{path:?}");
            }
        }
        assert_eq!(site.run_as(DATABASE, "install a@1.0.0"), "ok");
        assert_eq!(site.run_as(DATABASE, "remove b"), "ok host::stale_triggers");
        assert_eq!(site.access("db/a/config.toml"), (COLLEAGUE, 0, 0o604));
    }
}

#[test]
fn a_directory_that_root_makes_belongs_to_the_owner_of_its_parent() {
    if has_own_mounts() {
        let site = Site::new();
        site.plugin("a", "1.0.0").publish();
        site.shell(&format!("chown {DATABASE}:{DATABASE} ."));
        site.add_registry("main", "reg");
        assert_eq!(["db", "db/plugins.toml"].map(|path| site.access(path).0), [DATABASE; 2]);
    }
}

#[test]
fn what_an_earlier_root_left_is_named_and_handed_back() {
    if !has_own_mounts() {
        return;
    }
    let site = Site::upgradable();
    site.give_to_database("755");
    for folder in ["a", ".plugindex"] {
        site.shell(&format!("chown -R 0:0 db/{folder}"));
        let before = site.files("db");
        assert_eq!(
            (&*site.run_as(DATABASE, "update"), site.files("db")),
            ("install::not_writable", before)
        );
    }
    site.shell("chown 0:0 db/plugins.*; chmod 600 db/plugins.*");
    assert_eq!(site.run_as(0, "sync"), "ok install::owned_by_root");
    assert_eq!([site.run_as(0, "update"), site.run_as(DATABASE, "install a@1.0.0")], ["ok"; 2]);
    assert_eq!(site.access("db/plugins.toml"), (DATABASE, DATABASE, 0o600));
}

#[test]
fn a_colleague_in_the_group_is_told_and_locks_nobody_out() {
    if !has_own_mounts() {
        return;
    }
    let site = Site::new();
    site.publish_a("1.0.0", "old/gone.txt");
    site.publish_a("1.1.0", "new.txt");
    site.add_registry("main", "reg");
    site.give_to_database("770");
    assert_eq!(site.run_as(COLLEAGUE, "install a@1.0.0"), "ok io::other_owner");
    assert_eq!(site.access("db/a/main.py"), (COLLEAGUE, DATABASE, 0o660));

    site.write("db/a/secret/token", "mine");
    site.shell(&format!("chown -R {COLLEAGUE} db/a/secret; chmod 700 db/a/secret"));
    assert_eq!(site.run_as(DATABASE, "install a@1.1.0"), "ok");
    assert_eq!([site.read("db/a/secret/token"), site.read("db/a/data.csv")], ["mine", "1.1.0"]);
    assert_eq!(site.access("db/a/secret").0, COLLEAGUE);
}

#[test]
fn a_killed_root_leaves_nothing_that_stops_the_owner() {
    if !has_tools(&["strace"]) || !has_own_mounts() {
        return;
    }
    for call in ["flock", "fchown", "rename", "renameat", "renameat2"] {
        for number in 1.. {
            let site = Site::upgradable();
            site.give_to_database("750");
            let script = format!(
                r#"umask 027; exec strace -f -o /dev/null -e 'inject=?{call}:signal=KILL:when={number}' "$@""#
            );
            let result =
                child_answer(&site.child(&["sh", "-c", &script, "sh"], "update").output().unwrap());
            assert_eq!(site.run_as(DATABASE, "update"), "ok", "{call} {number}");
            assert_eq!(site.files("db/a"), site.files("1.1.0"));
            if result.is_some() {
                break;
            }
        }
    }
}
