//! Deploying, to the real database or its stand-in.

use std::sync::atomic::{AtomicBool, Ordering};

use plugindex_database::{Database, ErrorBehavior};
use plugindex_testing::{code, eventually};
use plugindex_transport::Secret;
use serde_json::{Value, json};

use crate::lab::{ECHO, Lab, summary};
use crate::triggers::trigger;

/// The server has the trigger `theirs`, which was made by hand. The project declares `web` and `slow 'é`.
fn lab_with_a_foreign_trigger() -> Option<Lab> {
    let lab = Lab::new("db")?;
    lab.write("db/own.py", format!("VERSION = 0\n{ECHO}"));
    lab.server.create("other", "theirs", "own.py", "request:theirs", Value::Null);
    lab.declare("web", "echo request:web a=1,2=3 b=");
    lab.declare("slow 'é", "echo every:90m n=1");
    Some(lab)
}

#[test]
fn a_trigger_is_created_and_then_replaced_when_its_arguments_change() {
    let Some(lab) = lab_with_a_foreign_trigger() else { return };
    assert_eq!(lab.status(), "slow 'é Missing!, web Missing!, theirs NotOurs");
    assert_eq!(lab.deploy(""), "create slow 'é, create web");
    assert_eq!(lab.server.call("web")["args"], json!({ "a": "1,2=3", "b": "" }));

    lab.declare("web", "echo request:web a=2");
    assert_eq!(lab.status(), "slow 'é Running, web Different! args.a args.b, theirs NotOurs");
    assert_eq!(lab.deploy(""), "replace web (args.a, args.b)");
    assert_eq!(lab.server.call("web")["args"], json!({ "a": "2" }));
}

#[test]
fn each_setting_is_switched_on_and_off_by_one_deploy() {
    let Some(lab) = lab_with_a_foreign_trigger() else { return };
    lab.deploy_from("db", "").unwrap();
    for (setting, on, off) in [
        ("disabled = true", "disable slow 'é", "enable slow 'é"),
        ("asynchronous = true", "replace slow 'é (asynchronous)", "replace slow 'é (asynchronous)"),
        (
            "error-behavior = 'retry'",
            "replace slow 'é (error-behavior)",
            "replace slow 'é (error-behavior)",
        ),
    ] {
        lab.edit(
            "db/plugins.toml",
            "spec = \"every:90m\"",
            &format!("spec = \"every:1h 30m\"\n{setting}"),
        );
        assert_eq!(lab.deploy(""), on);
        assert!(!lab.status().contains('!'));
        lab.declare("slow 'é", "echo every:90m n=1");
        assert_eq!(lab.deploy(""), off);
    }
}

#[test]
fn only_prune_deletes_an_undeclared_trigger_and_a_foreign_one_stays() {
    let Some(lab) = lab_with_a_foreign_trigger() else { return };
    lab.deploy_from("db", "").unwrap();
    lab.installer().remove_trigger("web").unwrap();
    assert_eq!((lab.deploy(""), lab.warnings()), (String::new(), vec!["deploy::triggers_left"]));
    assert_eq!(lab.deploy("prune"), "delete web");
    assert_eq!(lab.server.call("web"), Value::Null);
    assert_eq!(lab.server.call("theirs")["version"], 0);
}

#[test]
fn an_upgraded_package_takes_effect_and_otherwise_keeps_its_state() {
    let Some(lab) = Lab::new("db") else { return };
    // The server loads it by itself first, as after a restart.
    lab.server.create("lab", "count", "counter", "request:count", Value::Null);
    assert_eq!(lab.server.call("count"), json!(["1.0.0", 1]));
    lab.declare("count", "counter request:count");
    lab.publish_counter("2.0.0", "");
    lab.ok("update");
    lab.deploy_from("db", "").unwrap();
    assert_eq!(lab.server.call("count"), json!(["2.0.0", 1]));
    assert_eq!((lab.deploy(""), lab.server.call("count")), (String::new(), json!(["2.0.0", 2])));

    lab.publish_counter("3.0.0", "import absent");
    lab.ok("update");
    assert_eq!(lab.status(), "count Different! code");
    assert!(
        lab.refuses("", "deploy::load_failed")
            .ends_with("ModuleNotFoundError: No module named 'absent'")
    );
    assert_eq!(lab.server.call("count"), json!(["2.0.0", 3]));

    lab.publish_counter("4.0.0", "");
    lab.edit("db/plugins.toml", "counter = { version = \"*\"", "counter = { version = \"4\"");
    assert_eq!(lab.deploy(""), "Updated counter, reload counter");
    assert_eq!((lab.warnings(), lab.server.call("count")), (vec![], json!(["4.0.0", 1])));
}

#[test]
fn a_trigger_that_cannot_work_is_refused_before_anything_changes() {
    let Some(lab) = Lab::new("db") else { return };
    lab.declare("first", "echo request:first");
    lab.server.create("other", "theirs", "echo/main.py", "request:taken", Value::Null);
    lab.publish_echo("2.0.0", "");
    lab.edit("db/plugins.toml", "echo = { version = \"*\"", "echo = { version = \"2\"");
    let start = lab.read("db/plugins.toml");
    for (table, expected) in [
        ("database = 'lad'\nspec = 'every:1m'", "deploy::no_such_database"),
        ("database = 'lab'\nspec = 'request:taken'", "deploy::path_taken"),
        ("database = 'other'\nspec = 'request:first'", "trigger::clash"),
        ("database = 'lab'\nspec = 'all_tables'", "trigger::wrong_kind"),
        (
            "database = 'lab'\nspec = 'every:1m'\nargs.a.env = 'PLUGINDEX_TEST_UNSET'",
            "trigger::unset_variable",
        ),
    ] {
        lab.write(
            "db/plugins.toml",
            format!("{start}[triggers.second]\nplugin = 'echo'\n{table}\n"),
        );
        lab.refuses("", expected);
        assert_eq!(lab.installed(), "counter@1.0.0 echo@1.0.0");
    }
}

#[test]
fn a_plugin_that_does_not_load_is_refused_with_pythons_error() {
    let Some(lab) = Lab::new("db") else { return };
    lab.declare("first", "echo request:first");
    for (source, error) in [
        ("def (:", "SyntaxError: invalid syntax"),
        ("x = 1", "no function process_request"),
        ("exit(3)", "SystemExit: 3"),
    ] {
        lab.write("db/echo/main.py", source);
        let message = lab.refuses("", "deploy::load_failed");
        assert!(message.ends_with(error), "{message}");
    }
}

#[test]
fn a_wrong_token_is_refused() {
    let Some(lab) = Lab::new("db") else { return };
    let wrong = Database::connect(
        &lab.host.parse().unwrap(),
        Some(&Secret::new("apiv3_no")),
        &lab.observed.client,
    );
    assert_eq!(code(wrong), "host::unauthorized");
}

/// The trigger `a` answers at the path `one`, and `b` at `two`.
fn lab_with_two_paths() -> Option<Lab> {
    let lab = Lab::new("db")?;
    lab.declare("a", "echo request:one who=a");
    lab.declare("b", "echo request:two who=b");
    lab.deploy("");
    Some(lab)
}

/// Returns the names of the triggers that answer at the paths `one` and `two`.
fn who(lab: &Lab) -> [Value; 2] {
    ["one", "two"].map(|path| lab.server.call(path)["args"]["who"].take())
}

#[test]
fn request_paths_change_hands_and_a_refusal_puts_the_old_triggers_back() {
    let Some(mut lab) = lab_with_two_paths() else { return };
    lab.write(
        "db/plugins.toml",
        lab.read("db/plugins.toml")
            .replace("t:one", "t:3")
            .replace("t:two", "t:one")
            .replace("t:3", "t:two"),
    );

    let has_refused = AtomicBool::new(false);
    let _proxy = lab.behind(move |request, forward| {
        let is_creation =
            request.method == "POST" && request.text().contains(r#""plugin_filename":"echo"#);
        if is_creation && !has_refused.swap(true, Ordering::SeqCst) {
            (500, "no".to_owned())
        } else {
            forward()
        }
    });
    assert!(lab.refuses("", "host::refused").contains("create a in lab: no"));
    assert_eq!(who(&lab), ["a", "b"]);
    assert_eq!(lab.deploy(""), "replace a (spec), replace b (spec)");
    assert_eq!(who(&lab), ["b", "a"]);
}

#[test]
fn a_trigger_whose_path_was_taken_over_is_replaced_when_the_other_is_pruned() {
    let Some(lab) = lab_with_two_paths() else { return };
    // Deleting only `twin` would leave the path dead.
    lab.server.create("other", "twin", "echo/main.py", "request:two", json!({ "who": "twin" }));
    assert_eq!(lab.status(), "a Running, b Failing!, twin NotOurs");
    assert_eq!(lab.deploy("prune"), "replace b (stopped), delete twin in other");
    assert_eq!(who(&lab), ["a", "b"]);
}

/// The plugin `app`, which needs `echo`, is installed, and the trigger `a` is declared to run it.
fn lab_with_app() -> Option<Lab> {
    let lab = Lab::new("db")?;
    lab.plugin("app", "1.0.0").needs(&lab.index_url(), "echo", "*").publish();
    lab.ok("install app");
    lab.declare("a", "app all_tables");
    Some(lab)
}

#[test]
fn triggers_are_created_after_those_of_their_dependencies() {
    let Some(lab) = lab_with_app() else { return };
    lab.declare("count", "counter request:count");
    lab.declare("web", "echo request:web");
    assert_eq!(lab.deploy(""), "create count, create web, create a");
}

#[test]
fn a_plugin_is_removed_only_together_with_the_trigger_that_runs_it() {
    let Some(lab) = Lab::new("db") else { return };
    lab.declare("count", "counter request:count");
    lab.deploy_from("db", "").unwrap();
    lab.installer().remove_trigger("count").unwrap();
    lab.edit("db/plugins.toml", "counter =", "# counter =");
    lab.refuses("", "deploy::file_in_use");
    assert_eq!(lab.deploy("prune"), "Removed counter, delete count");
}

#[test]
fn a_trigger_follows_its_plugin_to_a_new_path_and_is_pruned_once_that_is_removed() {
    let Some(lab) = lab_with_app() else { return };
    lab.deploy_from("db", "").unwrap();
    let source = lab.read("db/app/main.py");
    lab.plugin("app", "2.0.0").file("__init__.py", source).publish();
    lab.edit("db/plugins.toml", "app = { version = \"*\"", "app = { version = \"2\"");
    assert_eq!(summary(&lab.deploy_from("db", "").unwrap()), "Updated app, replace a (path)");

    lab.installer().remove_trigger("a").unwrap();
    lab.ok("remove app");
    assert_eq!(lab.deploy("prune"), "delete a");
}

#[test]
fn a_deleted_file_makes_its_trigger_fail_until_a_deploy_restores_it() {
    let Some(lab) = Lab::new("db") else { return };
    lab.declare("web", "echo request:web");
    lab.deploy("");
    lab.remove("db/echo/main.py");
    assert_eq!(lab.status(), "web Failing!");
    assert_eq!(lab.deploy(""), "Restored echo");
}

#[test]
fn upload_serves_a_server_with_another_directory() {
    let Some(lab) = Lab::new("far") else { return };
    lab.declare("web", "echo request:web config_file_path=own.toml");
    lab.write("db/own.toml", "");
    lab.refuses("", "deploy::other_directory");
    assert_eq!(
        lab.deploy("upload"),
        "upload echo/config.toml, upload echo/manifest.toml, upload own.toml, upload echo/main.py, create web"
    );
}

/// The triggers `web` and `count` have been uploaded to a server whose plugin directory is `far`.
fn lab_after_upload() -> Option<Lab> {
    let lab = Lab::new("far")?;
    lab.declare("web", "echo request:web a=1");
    lab.declare("count", "counter request:count");
    lab.deploy_from("db", "upload").unwrap();
    Some(lab)
}

#[test]
fn a_fresh_checkout_with_only_the_project_files_can_upload() {
    let Some(lab) = Lab::new("far") else { return };
    lab.declare("web", "echo request:web a=1");
    lab.deploy_from("db", "upload").unwrap();

    lab.declare("web", "echo request:web a=2");
    lab.declare("count", "counter request:count");
    for file in ["plugins.toml", "plugins.lock"] {
        lab.write(&format!("ci/{file}"), lab.read(&format!("db/{file}")));
    }
    assert_eq!(code(lab.deploy_from("ci", "")), "deploy::other_directory");
    lab.deploy_from("ci", "upload").unwrap();
    assert_eq!(
        (&lab.server.call("web")["args"], lab.server.call("count")),
        (&json!({ "a": "2" }), json!(["1.0.0", 1]))
    );
}

#[test]
fn an_upload_keeps_edited_data_on_the_server_and_backs_up_edited_code() {
    let Some(lab) = lab_after_upload() else { return };
    assert_eq!(lab.server.call("count"), json!(["1.0.0", 1]));
    lab.write("far/echo/config.toml", "level = 2\n");
    lab.write("far/counter/state.py", "edited");
    lab.publish_counter("2.0.0", "");
    lab.ok("update");
    assert_eq!(lab.status(), "count Different! code files, web Different! files");
    lab.refuses("", "deploy::other_directory");
    assert_eq!(
        lab.deploy("upload"),
        "upload counter/manifest.toml, upload counter/only_2.txt, upload counter/main.py, \
         upload counter/state.py, reload counter"
    );
    assert_eq!(lab.warnings(), ["deploy::edits_kept", "deploy::file_copied"]);
    assert_eq!(
        [lab.read("far/echo/config.toml"), lab.read("far/counter/state.py.orig")],
        ["level = 2\n", "edited"]
    );
    assert_eq!(lab.server.call("count"), json!(["2.0.0", 1]));
    assert!(!lab.path("far/counter/only_1.txt").exists());
    lab.refuses("", "deploy::other_directory");
}

#[test]
fn an_upload_prunes_the_trigger_of_a_removed_plugin() {
    let Some(lab) = lab_after_upload() else { return };

    lab.installer().remove_trigger("count").unwrap();
    lab.ok("remove counter");
    assert_eq!(lab.deploy("upload prune"), "delete count");
}

#[test]
fn uploaded_packages_are_checked_because_the_server_hides_pips_failure() {
    let Some(lab) = Lab::with_pip("far") else { return };
    lab.wheel("tiny", "1.0", "", &[]);
    lab.declare_needy("tiny>=2");
    assert!(lab.refuses("upload", "deploy::packages_lacking").ends_with("tiny>=2"));
    lab.wheel("tiny", "2.0", "", &[]);
    assert_eq!(
        lab.deploy("upload"),
        "install tiny>=2, upload needy/manifest.toml, upload needy/main.py, create t"
    );
}

#[test]
fn a_failing_trigger_is_shown_until_it_runs_and_a_stopped_one_is_started_again() {
    let Some(lab) = Lab::new("db") else { return };
    let mut fragile = trigger("echo every:1s n=0");
    fragile.error_behavior = ErrorBehavior::Disable;
    lab.installer().add_trigger("fragile", &fragile).unwrap();
    lab.declare("tick", "echo every:1s n=0");
    lab.deploy("");
    eventually(|| lab.status() == "fragile Failing!, tick Failing!");
    let statuses = lab.plain_installer("db").status(&lab.database()).unwrap();
    assert!(statuses[1].error.as_ref().unwrap().contains("ZeroDivisionError"));

    lab.publish_echo("2.0.0", "int = len");
    lab.ok("update");
    assert_eq!(lab.deploy(""), "replace fragile (stopped)");
    eventually(|| lab.status() == "fragile Running, tick Running");
}

#[test]
fn the_log_can_be_read_from_a_time_on() {
    let Some(lab) = Lab::new("db") else { return };
    lab.declare("tick", "echo every:1s n=1");
    lab.deploy_from("db", "").unwrap();
    eventually(|| lab.database().log(None).unwrap().lines().len() > 3);
    let log = lab.database().log(None).unwrap();
    let (earlier, last) = (&log.lines()[0], log.lines().last().unwrap());
    let later = lab.database().log(Some(earlier.time)).unwrap();
    assert!(later.lines().contains(last) && !later.lines().contains(earlier));
}

#[test]
fn an_older_or_stricter_server_gets_what_it_can_do() {
    let Some(mut lab) = Lab::new("db") else { return };
    let _proxy = lab.behind(|request, forward| match &*request.target {
        "/ping" => (200, r#"{"version": "3.2.1"}"#.to_owned()),
        "/api/v3/plugin_test/schedule" => (403, String::new()),
        _ if request.text().contains("system.processing_engine_trigger_arguments") => {
            (400, "table 'public.system.processing_engine_trigger_arguments' not found".to_owned())
        }
        _ => {
            let (status, text) = forward();
            (status, text.replace("\"error_behavior\"", "\"unknown\""))
        }
    });
    lab.declare("web", "echo request:web a=1");
    assert_eq!((&*lab.deploy(""), lab.warnings()), ("create web", vec!["deploy::not_loaded"]));
    assert_eq!(lab.server.call("web")["args"], json!({ "a": "1" }));
    assert_eq!(
        (&*lab.deploy(""), lab.warnings()),
        ("", vec!["deploy::not_compared", "deploy::not_loaded"])
    );
    lab.refuses("upload", "deploy::unsupported");
    lab.declare("count", "counter request:count");
    assert!(
        lab.refuses("", "deploy::unsupported")
            .starts_with("the multi-file plugin counter@1.0.0 needs")
    );
}

#[test]
fn import_writes_down_what_a_server_has_without_its_secrets() {
    let Some(mut lab) = Lab::new("db") else { return };
    lab.write("db/own.py", format!("VERSION = 0\n{ECHO}"));
    let arguments = json!({
        "a": "1\n",
        "api_key": "hunter2",
        "to": "https://me:hunter2@example.com",
        "key_path": "k",
    });
    lab.server.create("lab", "web", "echo/main.py", "request:one", json!({ "a": "1" }));
    lab.server.create("other", "web", "echo/main.py", "every:90m", arguments);
    lab.server.create("lab", "own", "own.py", "request:own", Value::Null);
    // The server would fetch a `gh:` path, so the proxy only says that these have one.
    for (name, path) in [("fetched", "remote_main.py"), ("namesake", "remote_other.py")] {
        lab.write(&format!("db/{path}"), "");
        lab.server.create("lab", name, path, "table:cpu", Value::Null);
    }
    let _proxy = lab.behind(|_, forward| {
        let (status, text) = forward();
        (status, text.replace("remote_", "gh:influxdata/extra/"))
    });
    let link =
        "repository = 'https://github.com/influxdata/influxdb3_plugins/tree/main/influxdata/extra'";
    lab.plugin("extra", "1.0.0").edit("exclude", &format!("{link}\nexclude")).publish();

    let imported = lab.plain_installer("db").import_triggers(&lab.database()).unwrap();
    assert_eq!(
        Vec::from_iter(imported.triggers.iter().map(|(key, _)| key)),
        ["fetched", "own", "web", "web_other"]
    );
    assert_eq!(
        Vec::from_iter(imported.skipped.iter().map(|skipped| &skipped.id.name)),
        ["namesake"]
    );
    let text = lab.read("db/plugins.toml");
    assert!(
        !text.contains("hunter2")
            && text.contains("WEB_OTHER_API_KEY")
            && text.contains("key_path = \"k\""),
        "{text}"
    );
    assert_eq!(lab.installed(), "counter@1.0.0 echo@1.0.0 extra@1.0.0 own@0.1.0");
    assert_eq!(
        lab.status(),
        "fetched Different! path, own Different! path, web Running, web Running, namesake NotOurs"
    );
    assert!(
        lab.plain_installer("db").import_triggers(&lab.database()).unwrap().triggers.is_empty()
    );
}

#[test]
fn a_kind_that_the_server_no_longer_takes_is_refused_before_the_old_trigger_goes() {
    let Some(mut lab) = Lab::new("db") else { return };
    lab.declare("tick", "echo every:1h");
    lab.deploy("");
    let _proxy = lab.behind(|request, forward| {
        let is_creation =
            request.method == "POST" && request.target.ends_with("processing_engine_trigger");
        if is_creation {
            (400, "server is configured to reject schedule plugin triggers".to_owned())
        } else {
            forward()
        }
    });
    lab.declare("tick", "echo every:2h");
    lab.refuses("", "host::refused");
}

#[test]
fn what_a_release_uploaded_is_still_known_as_ours() {
    let Some(lab) = Lab::new("server") else { return };
    lab.copy(concat!(env!("CARGO_MANIFEST_DIR"), "/../../testdata/released/2"), "released");
    lab.copy("released/edited/tuned", "server/tuned");
    lab.server.create("lab", "tuned", "tuned/tuned.py", "all_tables", Value::Null);
    let prune = || summary(&lab.deploy_from("db", "upload prune").unwrap());
    assert_eq!(prune(), "");
    lab.write("server/.plugindex/uploaded.json", lab.read("released/uploaded.json"));
    assert_eq!(prune(), "delete tuned");
}
