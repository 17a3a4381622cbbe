//! `install`, and the other commands that manage a plugin directory.

use crate::support::{Sandbox, Server, text};

/// Returns a sandbox whose registry `reg` has `lib`, and `app` which depends on it.
pub(crate) fn app_and_lib() -> Sandbox {
    let here = Sandbox::new();
    here.publish_app_and_lib();
    here
}

#[test]
fn install_takes_the_newest_version_that_suits_and_prints_the_triggers() {
    let here = app_and_lib();
    here.plugin("lib", "1.1.0").publish();
    here.plugin("lib", "1.2.0").publish();
    here.plugin("lib", "1.3.0").edit(">=3.0.0", ">=3.10").publish();
    here.plugin("lib", "1.4.0-rc.1").publish();
    here.ok("yank lib@1.2.0 --registry reg");

    insta::assert_snapshot!(
        here.human("install app --index reg --database-version 3.9.0")
            + &here.human("list")
            + &here.human("list --tree")
    );
    assert_eq!(here.files("db/app"), here.files("src/app"));
}

#[test]
fn update_goes_as_far_as_list_outdated_says() {
    let here = app_and_lib();
    here.ok("install app --index reg");
    here.plugin("lib", "1.1.0").publish();
    here.plugin("lib", "2.0.0").publish();
    let outdated = here.ok("list --outdated")["plugins"][0].take();
    assert_eq!([&outdated["wanted"], &outdated["latest"]], ["1.1.0", "2.0.0"]);
    assert_eq!(here.ok("update lib")["version"], "1.1.0");
}

#[test]
fn sync_follows_an_edit_of_plugins_toml_unless_locked() {
    let here = app_and_lib();
    here.ok("install app --index reg");
    here.edit("db/plugins.toml", "app = ", "lib = ");
    here.fails("sync --locked", "install::lock_outdated");
    here.ok("sync");
    assert_eq!(here.installed(), "lib@1.0.0");
}

#[test]
fn a_registry_can_be_removed_once_its_plugins_are() {
    let here = app_and_lib();
    here.ok("install lib --index reg");
    here.ok("remove lib");
    here.ok("registry remove reg");
    assert_eq!(here.ok("registry list")["registries"], serde_json::json!([]));
}

#[test]
fn the_tree_shows_a_plugins_dependencies_once() {
    let here = app_and_lib();
    here.plugin("top", "1.0.0")
        .needs(&here.index_url(), "app", "^1")
        .needs(&here.index_url(), "lib", "^1")
        .publish();
    here.ok("install app top --index reg");
    let expected =
        ["app 1.0.0", "└── lib 1.0.0", "top 1.0.0", "├── app 1.0.0 (*)", "└── lib 1.0.0"];
    assert_eq!(Vec::from_iter(here.human("list --tree").lines()), expected);
}

#[test]
fn a_dependency_on_another_registry_needs_consent() {
    let here = Sandbox::new();
    here.publish_with(here.plugin("lib", "1.0.0"), "--registry copy");
    here.plugin("app", "1.0.0").needs("https://team.example/index.json", "lib", "^1").publish();

    let error = here.fails("install app --index reg", "resolve::unknown_registry");
    let command = text(&error["details"]["command"]).strip_prefix("plugindex ").unwrap();
    assert!(command.starts_with("registry add team https://team.example/index.json "));
    here.ok(&format!("{command} --mirror copy"));
    here.ok("install app --index reg --offline");
    assert!(
        here.read("db/plugins.lock").contains("https://team.example/index.json")
            && !here.read("db/plugins.lock").contains("copy")
    );
    here.fails("registry remove team", "install::registry_in_use");
}

#[test]
fn a_misspelt_file_is_refused_without_repeating_its_values() {
    let here = Sandbox::new();
    for line in [
        "token = 'hunter2'",
        "token-env = 'hunter2'",
        "keys = 'hunter2'",
        "keys = ['hunter2']",
        "mirror = 'https://me:hunter2@h'",
    ] {
        here.write("db/plugins.toml", format!("[registries.a]\nindex = 'x'\n{line}\n"));
        assert_eq!(here.run("sync").exit, Some(1));
        assert!(!(here.human("sync") + &here.run("sync").stdout).contains("hunter2"), "{line}");
    }
}

#[test]
fn search_and_info_use_the_configured_registries() {
    let here = app_and_lib();
    here.publish_with(here.plugin("lib", "3.0.0"), "--registry other");
    here.ok("registry add one reg");
    here.ok("registry add two other");
    assert_eq!(here.ok("search lib")["hits"][1]["registry"], "two");
    assert_eq!(here.ok("info two/lib")["version"], "3.0.0");
    here.fails("info lib", "install::ambiguous_name");
    here.fails("install app two/lib", "resolve::shared_directory");
}

#[test]
fn installs_in_parallel_all_take_effect() {
    let here = Sandbox::new();
    let names: Vec<String> = (0..8).map(|number| format!("p{number}")).collect();
    for name in &names {
        here.plugin(name, "1.0.0");
    }
    here.ok("publish src --registry reg");
    for ran in here.run_at_once(names.iter().map(|name| format!("install {name} --index reg"))) {
        ran.result();
    }
    assert_eq!(here.ok("verify")["plugins"], 8);
}

#[test]
fn a_dry_run_says_what_would_happen_and_changes_no_byte() {
    let here = Sandbox::new();
    let server = Server::of_folder(here.path("reg"));
    let publish = |version| {
        let plugin = here.plugin("a", version).file("config.toml", "theirs");
        here.publish_with(plugin, &format!("--registry reg --artifacts-url {}", server.url));
    };
    let mut shown = String::new();
    let mut dry_run_then_run = |command: &str| {
        let before = here.files("");
        let planned = here.ok(&format!("{command} --dry-run"));
        shown += &format!("$ {command}\n{}", here.human(&format!("{command} --dry-run")));
        assert_eq!((here.files(""), &planned["dry_run"]), (before, &true.into()));
        assert_eq!(here.ok(command)["changes"], planned["changes"]);
    };
    publish("1.0.0");
    here.copy("src/a", "db/a");
    here.write("db/a/main.py", "mine");
    dry_run_then_run(&format!(
        "install a --adopt --database-version 3.9.0 --index {}/",
        server.url
    ));
    publish("1.1.0");
    here.write("db/a/config.toml", "mine");
    for command in ["update", "sync --force", "sync", "remove a"] {
        dry_run_then_run(command);
    }
    insta::assert_snapshot!(shown.replace(&server.url, "[URL]"));
}

#[test]
fn verify_names_the_damage() {
    let here = app_and_lib();
    here.ok("install app --index reg");
    here.remove("db/app/main.py");
    here.write("db/lib/main.py", "edited");
    here.write("db/lib/notes.txt", "mine");
    assert_eq!(
        here.fails("verify", "verify::failed")["details"],
        serde_json::json!({ "missing": ["app/main.py"], "changed": ["lib/main.py"], "added": ["lib/notes.txt"] })
    );
}

#[test]
fn a_newcomer_is_given_the_line_that_adds_influxdatas_registry() {
    let here = Sandbox::new();
    let hint = here.fails("install downsampler", "install::no_registries")["hint"].take();
    assert!(text(&hint).ends_with("\nplugindex registry add influxdata"));
    let added = here.run("registry add influxdata --offline");
    assert_eq!(added.warnings(), ["install::registry_unusable"]);
    assert!(text(&added.result()["index"]).starts_with("https://github.com/influxdata/"));
    here.fails("registry add team", "usage::missing_required_argument");
}

#[test]
fn the_hint_for_another_url_leads_to_registry_move() {
    let here = app_and_lib();
    here.ok("install app --index reg");
    here.rename("reg", "moved");
    let hint = here.fails("registry add reg moved", "install::registry_exists")["hint"].take();
    assert!(text(&hint).contains("`plugindex registry move reg INDEX`"));
    assert_eq!(here.ok("registry move reg moved")["plugins"][1]["index_url"], here.url_of("moved"));
    assert_eq!(here.ok("registry list")["registries"][0]["formerly"][0], here.index_url());
}

#[test]
fn the_line_that_install_prints_works_in_the_same_shell() {
    let here = app_and_lib();
    let shown = here.human("install lib --index reg --plugin-dir elsewhere");
    let shown = shown.replace("[DIR]", &here.root().to_string_lossy());
    let line = shown.lines().find_map(|line| line.strip_prefix("  plugindex ")).unwrap();
    here.ok(line);
}
