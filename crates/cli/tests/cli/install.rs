use crate::support::{Sandbox, Server, text};

/// `app` needs `lib`.
pub(crate) fn app_and_lib() -> Sandbox {
    let here = Sandbox::new();
    here.plugin("lib", "1.0.0").publish();
    here.plugin("app", "1.0.0").needs(&here.index_url(), "lib", "^1").publish();
    here
}

#[test]
fn it_takes_the_newest_version_that_suits_and_prints_the_triggers() {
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
    let error = here.fails("install lib@>=1.2", "resolve::no_solution");
    assert!(
        text(&error["message"])
            .contains("lib 1.3.0 needs database >=3.10, you have 3.9.0; lib 1.2.0 is yanked"),
        "{error}"
    );
    assert_eq!(
        here.fails("install lob", "registry::no_such_plugin")["hint"],
        "did you mean `lib`?"
    );
}

#[test]
fn one_changed_byte_leaves_nothing_behind() {
    let here = app_and_lib();
    let mut archive = here.files("reg").remove("lib-1.0.0.tar.gz").unwrap();
    archive[40] ^= 1;
    here.write("reg/lib-1.0.0.tar.gz", archive);
    here.fails("install app --index reg", "artifact::hash_mismatch");
    assert_eq!(here.path("db").read_dir().unwrap().count(), 0);
}

#[test]
fn an_archive_must_agree_with_its_entry() {
    let here = app_and_lib();
    here.edit("reg/index.json", ">=3.0.0", ">=2.0.0");
    assert_eq!(
        here.fails("install app --index reg", "registry::manifest_mismatch")["details"]["fields"]
            [0],
        "dependencies.database_version"
    );
    here.edit("reg/index.json", ">=2.0.0", ">= 3.0.0");
    here.ok("install app --index reg");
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
fn the_two_files_reproduce_the_directory_even_after_a_yank() {
    let here = app_and_lib();
    here.ok("install app --index reg --database-version 3.9.0");
    here.plugin("lib", "1.1.0").publish();
    here.ok("yank lib@1.0.0 --registry reg");
    for file in ["plugins.toml", "plugins.lock"] {
        here.write(
            &format!("other/{file}"),
            crate::support::utf16(&here.read(&format!("db/{file}"))),
        );
    }
    let before = here.files("other");
    assert_eq!(here.run("sync --locked --plugin-dir other").warnings(), ["install::yanked"]);
    assert_eq!(
        [here.files("other/app"), here.files("other/lib")],
        [here.files("db/app"), here.files("db/lib")]
    );
    assert_eq!(here.files("other")["plugins.lock"], before["plugins.lock"]);
}

#[test]
fn locked_fails_rather_than_choose() {
    let here = app_and_lib();
    here.ok("install app --index reg");
    let wanted = here.read("db/plugins.toml");
    for edited in [
        wanted.replace("\"*\"", "\"^2\""),
        wanted.replace("app = ", "#"),
        wanted.replace("version = 1", "database-version = '2.0.0'"),
    ] {
        here.write("db/plugins.toml", edited);
        let before = here.files("db");
        here.fails("sync --locked", "install::lock_outdated");
        assert_eq!(here.files("db"), before);
    }
    here.remove("db/plugins.toml");
    here.fails("sync", "install::not_set_up");
}

#[test]
fn a_registry_that_rewrites_a_locked_version_is_an_error() {
    let here = app_and_lib();
    here.ok("install lib --index reg");
    here.remove("reg");
    here.plugin("lib", "1.0.0").file("extra", "").publish();
    here.remove("db/lib");
    for command in ["sync", "sync --locked", "update", "install lib"] {
        here.fails(command, "install::hash_changed");
    }
    here.remove("reg");
    here.plugin("lib", "1.1.0").publish();
    here.fails("sync", "install::locked_version_gone");
    assert_eq!(here.ok("update lib")["version"], "1.1.0");
}

#[test]
fn update_moves_what_is_named_and_touches_nothing_else() {
    let here = app_and_lib();
    here.ok("install app --index reg");
    here.plugin("lib", "1.1.0").publish();
    here.plugin("lib", "2.0.0").publish();
    here.plugin("app", "1.1.0").needs(&here.index_url(), "lib", "^1").publish();
    assert_eq!(here.ok("install app")["changes"], serde_json::json!([]));
    let outdated = here.ok("list --outdated")["plugins"][1].take();
    assert_eq!([&outdated["wanted"], &outdated["latest"]], ["1.1.0", "2.0.0"]);

    let modified = |path| here.path(path).metadata().unwrap().modified().unwrap();
    let (lib_before, last_read) = (modified("db/lib/main.py"), std::time::SystemTime::now());
    here.ok("update app");
    assert_eq!(here.installed(), "app@1.1.0 lib@1.0.0");
    assert!(modified("db/app/main.py") > last_read && modified("db/lib/main.py") == lib_before);
    here.ok("update");
    assert_eq!(here.installed(), "app@1.1.0 lib@1.1.0");
}

#[test]
fn remove_takes_unneeded_dependencies_along_and_needs_no_registry() {
    let here = app_and_lib();
    here.ok("install app --index reg");
    here.remove("reg");
    here.fails("remove lib", "install::only_dependency");
    assert_eq!(here.fails("remove ap", "install::not_installed")["hint"], "did you mean `app`?");
    assert_eq!(here.run("remove App").warnings(), ["host::stale_triggers"; 2]);
    assert_eq!(here.file_names("db"), ["plugins.lock", "plugins.toml"]);
    here.ok("registry remove reg");
    assert_eq!(here.ok("registry list")["registries"], serde_json::json!([]));
}

#[test]
fn edits_keep_comments_and_line_endings() {
    let here = app_and_lib();
    here.plugin("extra", "1.0.0").publish();
    let wanted = "# Ours\n[registries.main] # the team's\nindex = \"../reg\"\n\n[plugins]\n# \
         Alerting\nlib = \"1\"\nApp = '1' # pinned\n";
    here.write("db/plugins.toml", format!("\u{feff}{}", wanted.replace('\n', "\r\n")));
    for command in ["sync", "install extra app@^1.0", "remove lib"] {
        here.ok(command);
    }
    let expected = "# Ours\n[registries.main] # the team's\nindex = \"../reg\"\n\n[plugins]\n# Alerting\n\
                    App = { version = \"^1.0\", registry = \"main\" } # pinned\nextra = { version \
                    = \"*\", registry = \"main\" }\n";
    assert_eq!(here.read("db/plugins.toml"), expected.replace('\n', "\r\n"));
}

#[test]
fn a_misspelt_or_later_file_is_refused_without_repeating_its_values() {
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
    here.write("db/plugins.toml", "version = 3\nnew = true\n");
    here.fails("sync", "install::newer_format");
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
fn runs_at_once_queue() {
    let here = Sandbox::new();
    let names: Vec<String> = (0..8).map(|number| format!("p{number}")).collect();
    names.iter().for_each(|name| drop(here.plugin(name, "1.0.0")));
    here.ok("publish src --registry reg");
    here.run_at_once(names.iter().map(|name| format!("install {name} --index reg")))
        .iter()
        .for_each(|ran| drop(ran.result()));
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
    let mut rehearse = |command: &str| {
        let before = here.files("");
        let planned = here.ok(&format!("{command} --dry-run"));
        shown += &format!("$ {command}\n{}", here.human(&format!("{command} --dry-run")));
        assert_eq!((here.files(""), &planned["dry_run"]), (before, &true.into()));
        assert_eq!(here.ok(command)["changes"], planned["changes"]);
    };
    publish("1.0.0");
    here.copy("src/a", "db/a");
    here.write("db/a/main.py", "mine");
    rehearse(&format!("install a --adopt --database-version 3.9.0 --index {}/", server.url));
    publish("1.1.0");
    here.write("db/a/config.toml", "mine");
    ["update", "sync --force", "sync", "remove a"].into_iter().for_each(rehearse);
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
