//! A team's repository as the project: path plugins, and a folder apart from the plugin directory.

use plugindex_testing::SOURCE;
use serde_json::{Value, json};

use crate::support::Sandbox;

/// Returns a sandbox whose project is `repo`, with the source of the plugin `hello` in `repo/src/hello`.
pub(crate) fn with_repository() -> Sandbox {
    let here = Sandbox::new().with_env("PLUGINDEX_PROJECT", "repo");
    here.ok("new process_request repo/src/hello");
    here
}

/// Returns each change in a result as `ACTION NAME`, such as `installed hello`.
fn actions(result: &Value) -> Vec<String> {
    let changes = result["changes"].as_array().unwrap().iter();
    changes
        .map(|change| format!("{} {}", change["action"], change["name"]).replace('"', ""))
        .collect()
}

#[test]
fn no_trigger_is_suggested_for_a_plugin_that_has_one() {
    let here = with_repository();
    assert!(here.human("install ./repo/src/hello").contains("plugindex trigger add hello"));
    here.ok("trigger add hello --database metrics");
    let synced = here.human("sync --plugin-dir fresh --database-version 3.10.0");
    assert_eq!(synced.trim(), "Installed hello 0.1.0");
}

#[test]
fn the_copy_of_a_path_plugin_follows_its_source_and_the_lock_does_not() {
    let here = with_repository();
    here.write("repo/src/hello/__pycache__/hello.pyc", "");
    assert_eq!(actions(&here.ok("install ./repo/src/hello")), ["installed hello"]);
    assert!(here.read("repo/plugins.toml").contains(r#"hello = { path = "src/hello" }"#));
    let lock = here.read("repo/plugins.lock");
    assert!(lock.contains(r#"path = "src/hello""#) && !lock.contains("hash"), "{lock}");
    assert!(!here.path("db/hello/__pycache__").exists() && !here.path("db/plugins.toml").exists());

    here.write("repo/src/hello/hello.py", here.read("repo/src/hello/hello.py") + "# edited\n");
    assert_eq!(actions(&here.ok("sync --locked")), ["updated hello"]);
    assert!(here.read("db/hello/hello.py").ends_with("# edited\n"));
    assert!(actions(&here.ok("sync")).is_empty());
    assert_eq!(here.read("repo/plugins.lock"), lock);
    here.ok("verify");
}

#[test]
fn an_edit_of_a_path_plugins_manifest_outdates_the_lock() {
    let here = with_repository();
    here.ok("install ./repo/src/hello");
    here.edit("repo/src/hello/manifest.toml", ">=3.0.0", ">=3.1.0");
    here.fails("sync --locked", "install::lock_outdated");
    assert_eq!(here.ok("sync")["files"], json!(["plugins.lock"]));
}

#[test]
fn a_broken_source_stops_a_sync_and_not_its_own_removal() {
    let here = with_repository();
    here.ok("install ./repo/src/hello");
    here.write("repo/src/hello/hello.py", "def (:");
    let source = here.files("repo/src");
    here.fails("sync", "validate::failed");
    assert_eq!(here.installed(), "hello@0.1.0");
    assert_eq!(actions(&here.ok("remove hello")), ["removed hello"]);
    assert!(!here.path("db/hello").exists() && here.files("repo/src") == source);
    assert!(here.read("repo/plugins.lock").contains("version = 1"));
}

#[test]
fn a_folder_that_is_no_plugin_gets_the_line_that_makes_it_one() {
    let here = with_repository();
    here.write("repo/bare/bare.py", SOURCE);
    let error = here.fails("install ./repo/bare", "project::no_manifest");
    here.ok(&error["details"]["command"].as_str().unwrap().replace("plugindex ", ""));
    let hint = here.fails("install repo/bare", "install::unknown_alias")["hint"].to_string();
    assert!(hint.contains("./repo/bare"), "{hint}");
    here.ok("install ./repo/bare");
}

#[test]
#[cfg(unix)]
fn a_folder_that_cannot_be_read_is_not_said_to_lack_a_manifest() {
    let here = with_repository();
    std::os::unix::fs::symlink("endless", here.path("repo/endless")).unwrap();
    here.fails("install ./repo/endless", "io::failed");
}

#[test]
fn a_path_plugin_that_was_renamed_moved_or_given_a_version_stops_a_sync() {
    let here = with_repository();
    here.ok("install ./repo/src/hello");
    here.edit("repo/src/hello/manifest.toml", "\"hello\"", "\"renamed\"");
    here.fails("sync", "project::other_name");
    here.rename("repo/src/hello", "repo/moved");
    here.fails("sync", "project::no_manifest");
    here.edit("repo/plugins.toml", "{ path", "{ version = '1', path");
    here.fails("sync", "install::malformed_file");
}

#[test]
fn a_path_plugin_has_dependencies_as_any_other_does() {
    let here = Sandbox::new();
    here.plugin("lib", "1.0.0").publish();
    here.plugin("app", "1.0.0").needs(&here.index_url(), "lib", "^1").python("'tiny>=1'");
    here.fails("install ./src/app", "resolve::unknown_registry");
    here.ok("registry add main reg");
    here.ok("install ./src/app");
    assert_eq!(here.installed(), "app@1.0.0 lib@1.0.0");
    assert_eq!(here.ok("requirements")["requirements"], json!(["tiny>=1"]));

    here.plugin("lib", "1.1.0").publish();
    assert_eq!(actions(&here.ok("update")), ["updated lib"]);
    // The project's own copy of a dependency does not pass for the registry's.
    assert_eq!(here.run("install ./src/lib").exit, Some(1));
}

#[test]
fn a_source_inside_the_plugin_directory_is_never_written_to() {
    let here = Sandbox::new();
    here.plugin("own", "1.0.0").file("notes.txt", "shipped").publish();
    here.plugin("src", "1.0.0").publish();
    here.ok("install own --index reg");
    here.edit("db/own/manifest.toml", "1.0.0", "1.0.1");
    here.ok("new process_request db/src/hello");
    let sources = || [here.files("db/own"), here.files("db/src")];
    let before = sources();

    here.ok("install ./db/own ./db/src/hello");
    assert_eq!(here.installed(), "hello@0.1.0 own@1.0.1");
    for command in ["install src --adopt --force", "install own@1.0.0 --force"] {
        here.fails(command, "project::source_in_the_way");
    }
    for command in ["sync --force", "update", "verify", "remove own hello"] {
        here.ok(command);
        assert_eq!(sources(), before, "{command}");
    }
    assert!(!here.path("db/hello").exists());
}

#[test]
fn a_clone_in_another_place_passes_locked_and_stays_clean() {
    let here = with_repository();
    here.plugin("a", "1.0.0").publish_to("repo/reg");
    here.plugin("b", "1.0.0").publish_to("repo/mirror");
    here.ok("registry add far https://plugins.example.com/index.json --mirror repo/mirror");
    here.ok("install far/b ./repo/src/hello");
    here.ok("install a --index repo/reg");
    let root = here.root().to_string_lossy().into_owned();
    assert!(!(here.read("repo/plugins.toml") + &here.read("repo/plugins.lock")).contains(&root));

    // The archives of a registry in a folder are found beside its index.
    here.rename("repo", "clone");
    let checkout = here.files("clone");
    for command in ["sync --locked", "sync", "update"] {
        let ran = here.run(&format!("{command} --project clone --plugin-dir fresh"));
        assert!(
            ran.warnings().iter().all(|code| code == "install::unknown_database_version"),
            "{ran:?}"
        );
    }
    assert_eq!((here.files("clone"), here.files("fresh/a")), (checkout, here.files("db/a")));
}

#[test]
fn config_files_are_copied_and_an_edit_is_never_lost() {
    let here = with_repository();
    here.ok("install ./repo/src/hello");
    here.write("repo/conf/own.toml", "level = 1");
    here.ok("trigger add hello --database lab --arg config_file_path=conf/own.toml");
    assert_eq!(here.ok("sync --dry-run")["config_files"], json!(["conf/own.toml"]));
    assert!(!here.path("db/conf").exists());
    here.ok("sync");
    here.write("repo/conf/own.toml", "level = 2");
    here.ok("sync");
    assert_eq!(here.read("db/conf/own.toml"), "level = 2");

    here.write("db/conf/own.toml", "edited");
    assert_eq!(here.run("sync").warnings(), ["install::edits_kept"]);
    here.write("repo/conf/own.toml", "level = 3");
    here.fails("sync", "install::edited_files");
    here.ok("sync --force");
    assert_eq!(
        [here.read("db/conf/own.toml"), here.read("db/conf/own.toml.orig")],
        ["level = 3", "edited"]
    );
}

#[test]
fn only_the_projects_own_files_are_never_copied() {
    let here = with_repository();
    here.ok("install ./repo/src/hello");
    here.write("repo/plugins.json", "{}");
    here.ok("trigger add hello --database lab --arg a_file=plugins.json --arg b_file=plugins.toml");
    assert_eq!(here.ok("sync")["config_files"], json!(["plugins.json"]));
}

#[test]
fn two_projects_in_one_plugin_directory_leave_each_others_plugins() {
    let here = with_repository();
    for name in ["shared", "resident"] {
        here.plugin(name, "1.0.0").publish();
    }
    here.ok("install resident --index reg --project db");
    here.ok("install shared ./repo/src/hello --index reg");
    here.ok("install shared --index reg --project second");
    for project in ["repo", "second", "db"] {
        let ran = here.run(&format!("sync --project {project}"));
        assert!(actions(&ran.result()).is_empty() && ran.warnings().is_empty(), "{ran:?}");
    }
    here.plugin("shared", "1.1.0").publish();
    assert!(here.run("update").warnings().contains(&"install::shared_plugin".to_owned()));
    assert!(actions(&here.ok("remove shared")).is_empty());
    assert_eq!(actions(&here.ok("remove shared --project second")), ["removed shared"]);
}

#[test]
fn without_a_plugin_directory_only_the_projects_files_are_written() {
    let mut here = with_repository();
    here.env.remove("INFLUXDB3_PLUGIN_DIR");
    let shown = here.human("install ./repo/src/hello --project ./repo/");
    assert!(shown.contains("Installed hello") && !shown.contains("--plugin-dir"), "{shown}");
    here.ok("trigger add hello --database lab");
    here.remove("cache");
    assert_eq!(here.human("sync --locked"), "Nothing to do: 1 plugin installed\n");
    for command in ["verify", "requirements --install"] {
        here.fails(command, "project::no_plugin_directory");
    }
    let mut names = here.file_names("repo");
    names.retain(|name| !name.starts_with("src/hello/"));
    assert_eq!(names, ["plugins.lock", "plugins.toml"]);
    assert!(here.file_names("tmp").is_empty() && !here.path("hello").exists());
}

#[test]
fn an_ignored_plugins_toml_in_the_current_folder_gets_a_warning() {
    let here = Sandbox::new();
    here.write("db/plugins.toml", "version = 1");
    assert!(here.run("list").warnings().is_empty());
    here.write("plugins.toml", "version = 1");
    assert_eq!(here.run("list").warnings(), ["project::passed_over"]);
    for flag in ["--project .", "--plugin-dir ."] {
        assert!(here.run(&format!("list {flag}")).warnings().is_empty());
    }
}

#[test]
fn edits_of_one_project_queue_whatever_their_plugin_directories() {
    let here = with_repository();
    here.ok("install ./repo/src/hello");
    let add = |n| {
        format!(
            "trigger add hello --database lab --name t{n} --spec request:t{n} --plugin-dir db{n}"
        )
    };
    for ran in here.run_at_once((0..12).map(add)) {
        ran.result();
    }
    assert_eq!(here.ok("trigger list")["triggers"].as_array().unwrap().len(), 12);
}

#[test]
#[cfg(unix)]
fn a_private_config_file_stays_private_and_so_does_its_backup() {
    use std::os::unix::fs::PermissionsExt;

    let here = with_repository();
    here.ok("install ./repo/src/hello");
    here.write("repo/own.toml", "token = 'first'");
    std::fs::set_permissions(here.path("repo/own.toml"), PermissionsExt::from_mode(0o600)).unwrap();
    here.ok("trigger add hello --database lab --arg config_file_path=own.toml");
    here.ok("sync");
    here.write("db/own.toml", "token = 'second'");
    here.ok("sync --force");
    for file in ["db/own.toml", "db/own.toml.orig"] {
        assert_eq!(
            here.path(file).metadata().unwrap().permissions().mode() & 0o777,
            0o600,
            "{file}"
        );
    }
}

#[test]
fn installing_one_folder_leaves_the_other_path_plugins_as_they_are() {
    let here = with_repository();
    here.ok("new process_request repo/src/other");
    here.ok("install ./repo/src/hello ./repo/src/other");
    for name in ["hello", "other"] {
        here.write(&format!("repo/src/{name}/half-done.txt"), "");
    }
    assert_eq!(actions(&here.ok("install ./repo/src/hello")), ["updated hello"]);
    assert_eq!(actions(&here.ok("sync")), ["updated other"]);
}

#[test]
fn the_lock_follows_another_spelling_of_a_path_plugins_name() {
    let here = with_repository();
    here.ok("install ./repo/src/hello");
    here.edit("repo/src/hello/manifest.toml", "\"hello\"", "\"Hello\"");
    here.ok("sync");
    here.ok("sync --locked");
    assert_eq!(here.installed(), "Hello@0.1.0");
}

#[test]
fn a_config_file_as_its_plugin_shipped_it_is_no_edit() {
    let here = Sandbox::new().with_env("PLUGINDEX_PROJECT", "repo");
    here.ok("new process_request repo/hello");
    here.write("repo/hello/own.toml", "level = 1");
    here.ok("install ./repo/hello");
    here.ok("trigger add hello --database lab --arg config_file_path=hello/own.toml");
    here.write("repo/hello/own.toml", "level = 2");
    assert!(!here.run("sync").warnings().contains(&"install::edits_kept".to_owned()));
    assert_eq!(here.read("db/hello/own.toml"), "level = 2");
    assert!(!here.path("db/hello/own.toml.orig").exists());
    here.ok("verify");
}

#[test]
fn the_projects_copy_of_a_shipped_config_file_wins_every_time() {
    let here = Sandbox::new().with_env("PLUGINDEX_PROJECT", "repo");
    here.plugin("a", "1.0.0").file("own.toml", "shipped = 1").publish();
    here.ok("install a --index reg --database-version 3.10.0");
    here.write("repo/a/own.toml", "ours = 1");
    here.ok("trigger add a --database lab --arg config_file_path=a/own.toml");
    for command in ["sync", "sync", "sync --force", "sync --force"] {
        let warnings = here.run(command).warnings();
        assert_eq!(
            (here.read("db/a/own.toml").as_str(), warnings),
            ("ours = 1", vec![]),
            "{command}"
        );
    }
}

#[test]
#[cfg(unix)]
fn one_folder_under_two_names_is_locked_once() {
    let here = Sandbox::new();
    here.plugin("a", "1.0.0").publish();
    here.ok("registry add main reg --project new --plugin-dir new/inner/..");
}
