//! No deploy destroys or spoils a file that a trigger needs, or that someone else wrote.

use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, Ordering};

use plugindex_artifact::hash_reader;
use plugindex_base::Diagnose;
use serde_json::{Value, json};

use crate::lab::Lab;
use crate::team::Team;

/// `web` names `app/prod.toml` on the target `prod`, and `app/staging.toml` on `staging`.
const TWO_TARGETS: &str = "[targets.prod]\ntriggers.web.args.config_file_path = 'app/prod.toml'\n\
    [targets.staging]\ndatabases.lab = 'other'\ntriggers.web.spec = 'request:staging'\n\
    triggers.web.args.config_file_path = 'app/staging.toml'";

impl Team {
    /// Adds a file to `uploaded.json` and to the server, as if an earlier release had sent it.
    fn pretend_uploaded(&self, path: &str, content: &str) {
        let record = "server/.plugindex/uploaded.json";
        let mut uploads: Value = serde_json::from_str(&self.read(record)).unwrap();
        uploads["files"][path] = json!(hash_reader(content.as_bytes()).unwrap().0);
        self.write(record, uploads.to_string());
        self.write(&format!("server/{path}"), content);
    }

    /// Deploys a copy of the project from the folder `theirs`, under another name and with the trigger `own`.
    fn deploy_second_project(&self) {
        self.copy("repo", "theirs");
        self.edit("theirs/plugins.toml", "'ours'", "'theirs'");
        self.edit("theirs/plugins.toml", "[triggers.web]", "[triggers.own]");
        self.edit("theirs/plugins.toml", "request:web", "request:own");
        self.deploy_from("theirs", "").unwrap();
    }

    /// Makes the next deploy fail at its first new trigger, just after `edits` have been written.
    fn fail_after_editing(&mut self, edits: &[&str]) -> plugindex_testing::Server {
        let edits = Vec::from_iter(edits.iter().map(|path| self.path(path)));
        let has_failed = AtomicBool::new(false);
        self.lab.behind(move |request, forward| {
            if !request.text().contains(r#""plugin_filename":"app"#)
                || has_failed.swap(true, Ordering::SeqCst)
            {
                return forward();
            }
            for path in &edits {
                std::fs::write(path, "mine = true").unwrap();
            }
            (400, "no".to_owned())
        })
    }
}

#[test]
fn one_target_deletes_no_file_that_anothers_trigger_names() {
    for team in Team::both_ways() {
        team.write("repo/app/prod.toml", "a = 1");
        team.write("repo/app/staging.toml", "a = 2");
        team.declare(TWO_TARGETS);
        for target in ["@prod", "@staging prune", "@prod prune"] {
            team.deploy(target);
            assert_eq!(team.warnings(), [""; 0]);
        }
        assert_eq!(team.call("web"), json!([1, "a = 1"]));
        assert_eq!(team.call("staging"), json!([1, "a = 2"]));
    }
}

#[test]
fn two_targets_follow_a_renamed_entry_point_one_after_the_other() {
    for team in Team::both_ways() {
        team.remove("repo/src/app/__init__.py");
        team.write_app_as("old.py", 1, "");
        let staging = "databases.lab = 'other'\ntriggers.web.spec = 'request:staging'";
        team.declare(&format!("[targets.prod]\n[targets.staging]\n{staging}"));
        team.deploy("@prod");
        team.deploy("@staging");
        team.remove("repo/src/app/old.py");
        team.write_app_as("new.py", 2, "");
        team.deploy_from("repo", "@staging").unwrap();
        assert_eq!([team.call("staging"), team.call("web")], [json!([2, null]), json!([1, null])]);
        team.deploy_from("repo", "@prod").unwrap();
        assert_eq!(team.call("web"), json!([2, null]));
    }
}

#[test]
fn a_sync_spares_the_files_that_another_projects_deployed_triggers_name() {
    let Some(team) = Team::new(false, plugindex_testing::Influxdb::start) else { return };
    team.write("repo/src/app/named.toml", "a = 1");
    team.declare("args.config_file_path = 'app/named.toml'");
    team.deploy("");
    team.deploy_second_project();
    team.remove("repo/src/app/named.toml");
    team.declare("");
    team.installer_of("repo", "").force(true).sync().unwrap();
    assert_eq!(team.call("own"), json!([1, "a = 1"]));
}

#[test]
fn a_damaged_record_is_named_when_it_makes_a_deploy_fail() {
    let Some(team) = Team::new(false, plugindex_testing::Influxdb::start) else { return };
    team.deploy("");
    team.write("server/.plugindex/deployed.json", "{");
    team.write("repo/plugins.toml", "version = 3\nproject = 'ours'");
    team.refuses("prune", "deploy::file_in_use");
    assert_eq!(team.warnings(), ["deploy::record_damaged"]);
}

#[test]
fn a_dropped_file_stays_for_as_long_as_any_trigger_names_it() {
    for team in Team::both_ways() {
        let files = [
            "plain.toml",
            "absolute.toml",
            "beside.toml",
            "tables/a.csv",
            "own.toml",
            "listed.txt",
            "linked.toml",
            "by/link.py",
        ];
        for file in files.iter().chain(&["unused.toml"]) {
            team.write(&format!("repo/src/app/{file}"), "a = 1");
        }
        team.declare("args.config_file_path = 'app/own.toml'");
        team.deploy("");
        let arguments = json!({
            "a": "./app/plain.toml",
            "b": team.path("server/app/absolute.toml"),
            "c": "beside.toml",
            "d": "app/tables/",
            "e": "app/other.txt, app/listed.txt",
            "f": "current.toml",
        });
        std::os::unix::fs::symlink("app/linked.toml", team.path("server/current.toml")).unwrap();
        std::os::unix::fs::symlink("app/by", team.path("server/short")).unwrap();
        team.server.create("other", "linked", "short/link.py", "request:linked", json!({}));
        team.server.create("other", "theirs", "app", "request:theirs", arguments);

        for file in files.iter().chain(&["unused.toml"]) {
            team.remove(&format!("repo/src/app/{file}"));
        }
        team.deploy_from("repo", "").unwrap();
        assert!(!team.path("server/app/unused.toml").exists());
        for file in files {
            assert_eq!(team.read(&format!("server/app/{file}")), "a = 1");
        }

        // They are still ours: one may come back, and the others go once nothing needs them.
        team.database().delete(&plugindex_database::TriggerId::new("other", "theirs")).unwrap();
        team.database().delete(&plugindex_database::TriggerId::new("other", "linked")).unwrap();
        team.write("repo/src/app/own.toml", "a = 2");
        team.deploy("");
        assert_eq!(team.call("web"), json!([1, "a = 2"]));
        let left = team.file_names("server/app").into_iter().filter(|file| !file.contains(".pyc"));
        assert_eq!(Vec::from_iter(left), ["__init__.py", "manifest.toml", "own.toml"]);
    }
}

#[test]
fn a_file_that_is_not_sent_is_left_alone() {
    let Some(lab) = Lab::new("server") else { return };
    let team = Team { lab, is_upload: true };
    team.lab.declare("web", "echo request:web config_file_path=echo/linked.toml");
    team.lab.deploy("upload");
    team.write("outside.toml", "a = 2");
    symlink(team.path("outside.toml"), team.path("db/echo/linked.toml")).unwrap();
    symlink(team.path("outside.toml"), team.path("db/echo/unnamed.toml")).unwrap();
    team.write("db/echo/.env", "A=2");
    // A fresh clone lacks the last of these.
    let files = ["echo/linked.toml", "echo/unnamed.toml", "echo/.env", "echo/.env.production"];
    for file in files {
        team.pretend_uploaded(file, "old");
    }
    assert_eq!((&*team.lab.deploy("upload"), team.warnings()), ("", vec!["deploy::not_sent"]));
    for file in files {
        assert_eq!(team.read(&format!("server/{file}")), "old");
    }
}

#[test]
fn a_config_file_that_is_not_sent_is_not_replaced_by_the_plugins_example() {
    let Some(team) = Team::uploading() else { return };
    team.write("repo/src/app/config.toml", "example = true");
    team.write("repo/app/config.toml", "a = 1");
    team.declare("args.config_file_path = 'app/config.toml'");
    team.deploy("");
    team.rename("repo/app/config.toml", "outside.toml");
    symlink(team.path("outside.toml"), team.path("repo/app/config.toml")).unwrap();
    assert_eq!((&*team.deploy(""), team.call("web")), ("", json!([1, "a = 1"])));
}

#[test]
fn a_release_does_not_replace_the_projects_own_config_file() {
    for team in Team::both_ways() {
        team.write("repo/src/app/config.toml", "a = 1");
        team.declare("args.config_file_path = 'app/config.toml'");
        for (round, own) in ["a = 1", "a = 'own'"].into_iter().enumerate() {
            team.write("repo/app/config.toml", own);
            team.deploy("");
            team.write("repo/src/app/config.toml", format!("example = {round}"));
            team.deploy("");
            assert_eq!((team.call("web"), team.warnings()), (json!([1, own]), vec![]));
        }
    }
}

#[test]
fn an_undo_keeps_and_names_an_edit_that_was_made_meanwhile() {
    for mut team in Team::both_ways() {
        let files = ["own.toml", "app/shipped.toml", "new.toml", "app/new.toml"];
        team.write("repo/own.toml", "a = 1");
        team.write("repo/src/app/shipped.toml", "a = 1");
        team.declare("args.config_file_path = 'own.toml'");
        team.deploy("");
        for file in ["own.toml", "src/app/shipped.toml", "new.toml", "src/app/new.toml"] {
            team.write(&format!("repo/{file}"), "a = 2");
        }
        team.declare("args.config_file_path = 'own.toml'\nargs.more_file = 'new.toml'");

        let edits = files.map(|file| format!("server/{file}"));
        let _proxy = team.fail_after_editing(&edits.each_ref().map(String::as_str));
        let error = team.deploy_from("repo", "").unwrap_err();
        let left = error.aftermath().unwrap().left.join("\n");
        let on_server = team.on_server();
        for file in files {
            let is_edit =
                |path: &String| on_server.get(path).is_some_and(|text| text == b"mine = true");
            let place = [file.to_owned(), format!("{file}.orig")].into_iter().find(is_edit);
            assert!(place.is_some_and(|place| left.contains(&place)), "{file}: {left}");
        }
        assert_eq!(team.call("web"), json!([1, "a = 1"]));
    }
}

#[test]
fn a_plugins_own_output_is_no_drift() {
    for team in Team::both_ways() {
        // The project has a first version of two of these, and the plugin creates the others.
        let files = [
            ("state_file", "state.json"),
            ("memo", "memo.txt"),
            ("cursor_path", "seeded.json"),
            ("output_file", "app/shipped.txt"),
        ];
        team.write("repo/seeded.json", "0");
        team.write("repo/src/app/shipped.txt", "0");
        team.declare(&files.map(|(name, path)| format!("args.{name} = '{path}'\n")).concat());
        team.deploy("");
        let write_all = || {
            for (name, _) in files {
                assert_eq!(team.call(&format!("web?write={name}"))[1], Value::Null);
            }
        };
        for _ in 0..2 {
            write_all();
            assert_eq!(team.status(), "web Running");
            assert_eq!((&*team.deploy(""), team.warnings()), ("", vec![]));
        }

        team.write("repo/seeded.json", "1");
        team.write("repo/src/app/shipped.txt", "1");
        team.edit("repo/plugins.toml", "args.memo", "args.new = 1\nargs.memo");
        team.deploy("");
        write_all();
        assert_eq!((&*team.status(), &*team.deploy("")), ("web Running", ""));
        let texts = files.map(|(_, path)| team.read(&format!("server/{path}")));
        assert_eq!(texts, ["+++", "+++", "0+++", "0+++"]);
    }
}

#[test]
fn with_a_damaged_record_nothing_is_pruned_that_may_be_anothers() {
    for (team, damage) in Team::both_ways().zip(["", r#"{"version":1,"triggers":{"lab":"#]) {
        team.deploy("");
        team.deploy_second_project();

        team.write("server/.plugindex/deployed.json", damage);
        team.status();
        assert!(team.warnings().contains(&"deploy::record_damaged"));
        assert_eq!(team.deploy("prune"), "");
        assert!(team.warnings().contains(&"deploy::record_damaged"));
        assert_eq!(team.call("own"), json!([1, null]));

        // What each project has deployed since is its own again.
        team.declare("[triggers.extra]\nplugin = 'app'\ndatabase = 'lab'\nspec = 'request:extra'");
        team.deploy("prune");
        team.declare("");
        assert_eq!(team.deploy("prune"), "delete extra");
    }
}

#[test]
fn a_record_that_cannot_be_read_without_the_script_still_protects() {
    let Some(mut team) = Team::uploading() else { return };
    team.deploy("");
    team.server.create("other", "theirs", "app", "request:theirs", Value::Null);
    team.edit("repo/plugins.toml", "plugin = 'app'", "plugin = 'other'");
    team.edit("repo/plugins.toml", "[plugins]", "[plugins]\nother = { path = 'src/other' }");
    team.copy("repo/src/app", "repo/src/other");
    team.edit("repo/src/other/manifest.toml", "\"app\"", "\"other\"");
    let _proxy = team.lab.behind(|request, forward| {
        if request.target.contains("plugin_test") { (403, String::new()) } else { forward() }
    });
    team.deploy_from("repo", "prune").unwrap();
    assert_eq!(team.call("theirs"), json!([1, null]));
}

#[test]
fn the_record_is_never_written_in_place() {
    let Some(mut team) = Team::uploading() else { return };
    let proxy = team.lab.behind(|_, forward| forward());
    team.deploy("");
    assert!(team.read("server/.plugindex/deployed.json").contains("ours"));
    for (request, _) in proxy.take_log() {
        assert!(!request.text().contains(r#""plugin_name":".plugindex/deployed.json""#));
    }
}

#[test]
fn a_config_file_that_parses_is_not_replaced_by_one_that_does_not() {
    for team in Team::both_ways() {
        let sources = ["own.toml", "schema.json", "src/app/shipped.toml"];
        let texts = ["a = 1", "{}", "a = 1"];
        for (source, text) in sources.iter().zip(texts) {
            team.write(&format!("repo/{source}"), text);
        }
        team.write("repo/lines.json", "1\n2\n");
        team.declare(
            "args = { config_file_path = 'own.toml', schema_file = 'schema.json', \
             more = 'app/shipped.toml', lines = 'lines.json' }",
        );
        team.deploy("");
        for (source, text) in sources.iter().zip(texts) {
            team.write(&format!("repo/{source}"), "a = hunter2 {");
            for flags in ["dry", ""] {
                let error = team.refuses(flags, "trigger::config_invalid");
                assert!(error.message.contains("line 1") && !error.message.contains("hunter2"));
            }
            team.write(&format!("repo/{source}"), text);
        }

        // Python reads the first, and the second never parsed.
        team.write("repo/schema.json", "[NaN, -Infinity]");
        team.write("repo/lines.json", "3\n4\n");
        team.deploy("");
        team.write("repo/other.toml", "a = ");
        team.edit("repo/plugins.toml", "own.toml", "other.toml");
        team.refuses("", "trigger::config_invalid");
    }
}

#[test]
fn a_trigger_is_not_restarted_onto_a_config_file_that_was_spoilt_in_place() {
    let Some(lab) = Lab::new("db") else { return };
    lab.write("db/own.toml", "a = 1");
    lab.declare("web", "echo request:web config_file_path=own.toml");
    lab.deploy("");
    lab.write("db/own.toml", "a = ");
    lab.refuses("", "trigger::config_invalid");
}

#[test]
fn executables_run_and_private_files_stay_private() {
    for team in Team::both_ways() {
        let files = ["src/app/tool.sh", "src/app/key.toml", "own.toml", "hook.sh"];
        for (file, mode) in files.into_iter().zip([0o755, 0o600, 0o600, 0o750]) {
            team.write(&format!("repo/{file}"), "#!/bin/sh\n");
            team.set_mode(&format!("repo/{file}"), mode);
        }
        let on_import =
            "import subprocess\nsubprocess.run(os.path.dirname(__file__) + '/tool.sh', check=True)";
        team.write_app(1, on_import);
        team.declare("args = { config_file_path = 'own.toml', hook = 'hook.sh' }");
        team.deploy("");
        let expected = [0o755, 0o600, 0o600, 0o750];
        let modes = || files.map(|file| team.mode(&format!("server/{}", file.replace("src/", ""))));
        assert_eq!((modes(), &team.call("web")[0]), (expected, &json!(1)));

        // A clone has the default modes, and opens nothing up.
        for file in ["own.toml", "src/app/key.toml"] {
            team.write(&format!("repo/{file}"), "a = 2");
            team.set_mode(&format!("repo/{file}"), 0o644);
        }
        team.deploy("");
        assert_eq!(modes(), expected);
    }
}

#[test]
fn a_mode_that_changes_alone_is_sent_and_restarts_nothing() {
    for team in Team::both_ways() {
        team.write("repo/own.toml", "a = 1");
        team.declare("args.config_file_path = 'own.toml'");
        team.deploy("");
        team.set_mode("repo/own.toml", 0o600);
        assert_eq!(team.deploy(""), if team.is_upload { "upload own.toml" } else { "" });
        assert_eq!(team.mode("server/own.toml"), if team.is_upload { 0o600 } else { 0o644 });
    }
}

#[test]
fn any_file_is_uploaded_in_pieces_that_pass_a_proxy() {
    let Some(mut team) = Team::uploading() else { return };
    let _proxy = team.lab.behind(|request, forward| {
        if request.body.len() >= 1 << 20 { (413, String::new()) } else { forward() }
    });
    let mut table = vec![0; 12 << 20];
    fastrand::Rng::with_seed(1).fill(&mut table);
    let files = [
        ("table.bin", "table.bin", table),
        ("src/app/logo.png", "app/logo.png", b"\x89PNG\xff".to_vec()),
        ("src/app/quotes.txt", "app/quotes.txt", b"\"\x01".repeat(400_000)),
        ("src/app/empty", "app/empty", Vec::new()),
    ];
    for (source, _, content) in &files {
        team.write(&format!("repo/{source}"), content);
    }
    team.declare("args.table_file = 'table.bin'");
    team.deploy("");
    let on_server = team.on_server();
    for (_, path, content) in &files {
        assert!(on_server[*path] == *content, "{path}");
    }
    assert!(!team.path("server/.plugindex/work").exists());
}

#[test]
fn without_the_script_a_dry_run_refuses_the_same_files_as_a_deploy() {
    let Some(mut team) = Team::uploading() else { return };
    let _proxy = team.lab.behind(|request, forward| {
        if request.target.contains("plugin_test") { (403, String::new()) } else { forward() }
    });
    team.write("repo/src/app/logo.png", b"\x89PNG\xff");
    team.write("repo/table.csv", vec![b'a'; 11 << 20]);
    team.declare("args.table_file = 'table.csv'");
    for flags in ["dry", ""] {
        let error = team.refuses(flags, "trigger::several");
        assert_eq!(plugindex_testing::codes(&error.diagnostics), ["deploy::not_uploadable"; 2]);
    }
}

#[test]
fn pruning_takes_a_removed_plugins_files_unless_they_are_edited_or_used() {
    let Some(team) = Team::uploading() else { return };
    for file in ["edited.txt", "lib/helper.py"] {
        team.write(&format!("repo/src/app/{file}"), "");
    }
    team.deploy("");
    team.deploy_second_project();
    team.write("server/app/edited.txt", "mine");
    team.write("repo/plugins.toml", "version = 3\nproject = 'ours'");
    let before = team.on_server().into_keys();
    team.deploy_from("repo", "prune").unwrap();
    assert!(team.on_server().into_keys().eq(before));
    assert_eq!((team.call("web"), team.call("own")), (Value::Null, json!([1, null])));

    team.write("theirs/plugins.toml", "version = 3\nproject = 'theirs'");
    assert_eq!(team.deploy_from("theirs", "prune").unwrap().deleted, [""; 0]);
    assert_eq!(team.deploy_from("repo", "").unwrap().deleted, [""; 0]);
    team.deploy("prune");
    assert_eq!(team.warnings(), ["deploy::files_left"]);
    assert_eq!(team.file_names("server/app"), ["edited.txt"]);
}

#[test]
fn a_dry_run_and_status_see_a_server_that_has_another_releases_script() {
    for team in Team::both_ways() {
        team.write("repo/own.toml", "a = 1");
        team.write("repo/src/app/old.txt", "");
        team.declare("args.config_file_path = 'own.toml'");
        team.deploy("");
        team.edit("server/.plugindex/deploy.py", "VERSION = \"", "VERSION = \"other");
        team.remove("server/.plugindex/deployed.json");
        team.remove("repo/src/app/old.txt");
        team.write("repo/own.toml", "a = 2");

        let before = team.on_server();
        assert_eq!(team.status(), "web Different! files");
        assert!(team.on_server() == before);
        assert!(team.deploy("").ends_with("restart web (file own.toml)"));
        assert!(!team.path("server/app/old.txt").exists());
    }
}

#[test]
fn an_undo_that_cannot_reach_the_server_says_so() {
    let Some(mut team) = Team::uploading() else { return };
    team.deploy("");
    team.write_app(2, "");
    team.declare("args.a = 1");
    let is_cut_off = AtomicBool::new(false);
    let _proxy = team.lab.behind(move |request, forward| {
        let is_creation = request.text().contains(r#""plugin_filename":"app"#);
        if is_cut_off.fetch_or(is_creation, Ordering::SeqCst) || is_creation {
            return (400, "no".to_owned());
        }
        forward()
    });
    let error = team.deploy_from("repo", "").unwrap_err();
    let unknown = &error.aftermath().unwrap().unknown;
    assert!(unknown.contains(&"the file app/__init__.py".to_owned()), "{:?}", error.diagnose());
}
