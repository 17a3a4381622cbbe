//! What `status` says of triggers that really run, on the real database or its stand-in.

use plugindex_installer::Installer;
use plugindex_testing::{Influxdb, eventually};
use plugindex_transport::Secret;
use serde_json::{Value, json};

use crate::lab::{Lab, summary};
use crate::support::{Site, options};

/// How many of a trigger's recent runs finished, logged errors, and raised.
pub(crate) fn run_counts(status: &Value) -> [u64; 3] {
    ["finished", "logged_errors", "raised"].map(|key| status["recent_runs"][key].as_u64().unwrap())
}

/// Whether a JSON value is a string that contains `part`.
pub(crate) fn contains_text(value: &Value, part: &str) -> bool {
    value.as_str().is_some_and(|text| text.contains(part))
}

#[test]
fn a_trigger_shows_its_last_and_next_runs() {
    let Some(lab) = Lab::with_job("db") else { return };
    lab.declare("tick", "job every:1s");
    lab.declare("yearly", "job every:365d");
    lab.declare("web", "job request:web");
    lab.deploy("");
    eventually(|| run_counts(&lab.status_of("tick"))[0] >= 2);

    let [tick, yearly, web] = ["tick", "yearly", "web"].map(|name| lab.status_of(name));
    assert!(tick["last_run"]["seconds_ago"].is_u64());
    assert!(tick["next_run"].as_str() > tick["last_run"]["started_at"].as_str());
    assert!(yearly["last_run"].is_null() && contains_text(&yearly["next_run"], "T00:00:00"));
    assert!(web["last_run"].is_null() && web["next_run"].is_null());
    assert_eq!(lab.status(), "tick Running, web Running, yearly Running");
}

#[test]
fn a_trigger_that_always_raises_under_retry_is_failing() {
    let Some(lab) = Lab::with_job("db") else { return };
    lab.declare("tick", "job every:1s do=raise");
    lab.add_setting("tick", "error-behavior = 'retry'");
    lab.deploy("");
    eventually(|| lab.status() == "tick Failing!");
    let status = lab.status_of("tick");
    assert!(contains_text(&status["hint"], "will retry"), "{status}");
    assert_eq!(run_counts(&status)[..2], [0, 0]);
}

#[test]
fn a_slow_run_is_in_progress_and_no_deploy_replaces_it() {
    let Some(lab) = Lab::with_job("db") else { return };
    lab.write("gate", "");
    lab.declare("slow", &format!("job every:1s do=hold gate={}", lab.path("gate").display()));
    lab.declare("broken", "job every:1s do=raise");
    for name in ["slow", "broken"] {
        lab.add_setting(name, "error-behavior = 'disable'");
    }
    lab.deploy_from("db", "").unwrap();
    std::thread::sleep(std::time::Duration::from_secs(9));
    assert_eq!(lab.status(), "broken Failing!, slow Running");
    let run = lab.status_of("slow")["last_run"].take();
    assert!(run["outcome"] == "in_progress" && run["seconds_ago"].as_u64() >= Some(5), "{run}");
    assert_eq!(summary(&lab.deploy_from("db", "dry").unwrap()), "replace broken (stopped)");

    lab.remove("gate");
    eventually(|| run_counts(&lab.status_of("slow"))[0] > 0);
}

#[test]
fn logged_errors_are_told_from_exceptions_and_can_be_ignored() {
    let Some(lab) = Lab::with_job("db") else { return };
    lab.declare("alerts", "job every:1s do=alert");
    lab.declare("broken", "job every:1s do=raise");
    lab.deploy("");
    eventually(|| lab.status() == "alerts Failing!, broken Failing!");
    let [alerts, broken] = ["alerts", "broken"].map(|name| lab.status_of(name));
    assert!(
        contains_text(&alerts["hint"], r#"logged-errors = "ignore""#)
            && alerts["error"] == "too hot"
    );
    assert!(
        !contains_text(&broken["hint"], "logged-errors")
            && contains_text(&broken["error"], "ValueError: boom")
    );

    for name in ["alerts", "broken"] {
        lab.add_setting(name, "logged-errors = 'ignore'");
    }
    assert_eq!(lab.deploy(""), "");
    assert_eq!(lab.status(), "alerts Running, broken Failing!");
    eventually(|| run_counts(&lab.status_of("alerts"))[1] > 0);
}

#[test]
fn one_failed_request_is_tolerated_and_a_recurring_failure_is_not() {
    let Some(lab) = Lab::with_job("db") else { return };
    lab.declare("web", "job request:web");
    lab.deploy("");
    let call = |queries: &[&str]| {
        for query in queries {
            lab.server.call(&format!("web?do={query}"));
        }
        lab.status()
    };
    assert_eq!(call(&["well", "raise"]), "web Running");
    assert_eq!(call(&["well", "alert", "well"]), "web Failing!");
    assert_eq!(run_counts(&lab.status_of("web")), [3, 1, 1]);
    assert_eq!(call(&["well"; 4]), "web Failing!");
    assert_eq!(call(&["well"; 3]), "web Running");
}

#[test]
fn a_trigger_that_crashed_because_its_table_was_missing_is_replaced() {
    let Some(lab) = Lab::with_job("db") else { return };
    lab.declare("hot", "job table:cpu");
    assert_eq!((&*lab.deploy(""), lab.warnings()), ("create hot", vec!["deploy::table_missing"]));
    assert_eq!((&*lab.status(), lab.warnings()), ("hot Running", vec!["deploy::table_missing"]));

    lab.server.write_to("mem");
    eventually(|| lab.status() == "hot Failing!");
    assert!(contains_text(&lab.status_of("hot")["error"], "cpu"));
    lab.server.write_to("cpu");
    assert_eq!(lab.status(), "hot Failing!");

    assert_eq!((&*lab.deploy(""), lab.warnings()), ("replace hot (stopped)", vec![]));
    assert_eq!(lab.status(), "hot Running");
    lab.server.write_to("cpu");
    eventually(|| run_counts(&lab.status_of("hot")) == [1, 0, 0]);
}

#[test]
fn a_trigger_whose_table_is_written_first_lives() {
    let Some(lab) = Lab::with_job("db") else { return };
    lab.declare("hot", "job table:cpu");
    lab.declare("doomed", "job table:disk");
    lab.deploy("");
    lab.server.write_to("cpu");
    eventually(|| run_counts(&lab.status_of("hot"))[0] == 1);
    eventually(|| lab.status() == "doomed Failing!, hot Running");
    assert_eq!(lab.deploy(""), "replace doomed (stopped)");
}

#[test]
fn a_flooded_log_says_how_far_back_it_goes() {
    let Some(lab) = Lab::with_job("db") else { return };
    lab.declare("rare", "job all_tables do=raise");
    lab.declare("loud", "job request:loud");
    lab.deploy("");
    lab.server.write_to("cpu");
    eventually(|| lab.status() == "loud Running, rare Failing!");
    let before = lab.status_of("rare");
    assert!(lab.warnings().is_empty());

    lab.server.call("loud?do=flood");
    let after = lab.status_of("rare");
    assert_eq!(lab.warnings(), ["status::log_incomplete"]);
    assert!(after["last_run"].is_null());
    assert!(after["seen_since"].as_str() > before["last_run"]["started_at"].as_str(), "{after}");
}

#[test]
fn a_file_that_differs_on_the_server_is_named() {
    let Some(lab) = Lab::new("far") else { return };
    lab.declare("count", "counter request:count");
    lab.declare("web", "echo request:web config_file_path=own.toml");
    lab.write("db/own.toml", "level = 1\n");
    lab.deploy("upload");
    assert_eq!(lab.status(), "count Running, web Running");

    lab.write("far/counter/state.py", "VERSION, CALLS = 'edited', 0\n");
    lab.write("far/own.toml", "level = 2\n");
    lab.remove("far/echo/config.toml");
    assert_eq!(lab.status(), "count Different! code, web Different! files");
    assert_eq!(lab.status_of("count")["files"], json!(["counter/state.py"]));
    assert_eq!(lab.status_of("web")["files"], json!(["echo/config.toml", "own.toml"]));
}

/// The plugin `needy` answers with the version of `tiny`, which needs `dust`. `echo` needs neither.
fn lab_with_packages() -> Option<Lab> {
    let site = Site::new();
    site.wheel("dust", "1.0", "", &[]);
    site.wheel("tiny", "1.0", "VERSION = 1", &["dust"]);
    let lab = Lab::of(Influxdb::with_pip(&site, "far")?, site);
    let source = "import tiny\ndef process_request(*_):\n    return [tiny.VERSION]\n";
    lab.plugin("needy", "1.0.0")
        .edit("process_writes", "process_request")
        .python("'tiny'")
        .file("main.py", source)
        .publish();
    lab.ok("install needy");
    lab.declare("needy", "needy request:needy");
    lab.declare("web", "echo request:web");
    Some(lab)
}

#[test]
fn a_locked_package_that_is_gone_or_of_another_version_is_named() {
    let Some(lab) = lab_with_packages() else { return };
    lab.lock(&[("dust", "1.0"), ("tiny", "1.0")], "tiny");
    lab.deploy("upload");
    assert_eq!(lab.status(), "needy Running, web Running");

    lab.wheel("dust", "2.0", "", &[]);
    let install = json!({ "packages": ["dust==2.0"] });
    lab.server.post("configure/plugin_environment/install_packages", &install);
    assert_eq!(lab.status(), "needy Different! packages, web Running");
    assert_eq!(lab.status_of("needy")["packages"], json!(["dust==1.0"]));
    assert_eq!(lab.status_of("needy")["versions_found"], json!({ "dust==1.0": "2.0" }));

    lab.remove("far/.venv/lib/python3.13/site-packages/tiny-1.0.dist-info");
    assert_eq!(lab.status_of("needy")["packages"], json!(["tiny==1.0"]));
}

#[test]
fn a_restart_is_pending_until_it_has_happened() {
    let Some(mut lab) = lab_with_packages() else { return };
    lab.deploy("upload");
    assert_eq!(lab.server.call("needy"), json!([1]));
    assert_eq!(lab.status(), "needy Running, web Running");

    lab.wheel("tiny", "2.0", "VERSION = 2", &["dust"]);
    let constraint = "[python]\nconstraints = ['tiny>=2']\n";
    lab.write("db/plugins.toml", lab.read("db/plugins.toml") + constraint);
    for _ in 0..2 {
        lab.deploy_from("db", "upload").unwrap();
        assert_eq!(lab.warnings(), ["deploy::restart_needed"]);
        assert_eq!(lab.status(), "needy Different! restart, web Running");
    }
    assert_eq!(lab.status_of("needy")["packages"], json!(["tiny"]));

    lab.server.restart();
    eventually(|| lab.server.call("needy") == json!([2]));
    assert_eq!(lab.status(), "needy Running, web Running");
    assert_eq!((&*lab.deploy("upload"), lab.warnings()), ("", vec![]));
}

#[test]
fn a_secret_that_is_an_ordinary_word_breaks_nothing() {
    let Some(lab) = Lab::with_job("db") else { return };
    lab.declare("tick", "job every:1s do=tell password=grüße");
    lab.declare("broken", "job every:1s do=raise");
    lab.add_setting("broken", "error-behavior = 'disable'");
    let secrets = ["db", "tmp", "on", "0", "10", "Plugin", "execution", "grüße"].map(Secret::new);
    let database = lab.database().hiding(secrets);
    let installer = lab.plain_installer("db");
    lab.warnings();
    installer.deploy(&database, Default::default()).unwrap();
    assert!(lab.warnings().is_empty());

    let errors = || {
        Vec::from_iter(installer.status(&database).unwrap().into_iter().map(|status| status.error))
    };
    eventually(|| errors().iter().all(Option::is_some));
    let logged = errors().remove(1).unwrap();
    assert!(logged.starts_with("**** {") && logged.ends_with("} at 10:00:05"), "{logged}");
    assert!(logged.contains(r#""password": "****""#), "{logged}");
    let log = database.log(None).unwrap();
    let first = &log.lines()[0].text;
    assert!(first.starts_with("starting execution with") && !first.contains('*'), "{first}");
}

#[test]
fn a_secret_stays_hidden_when_its_trigger_is_gone() {
    for (servers_dir, flags) in [("db", "prune"), ("far", "prune upload")] {
        let Some(lab) = Lab::with_job(servers_dir) else { return };
        lab.declare("web", "job request:web word=$WORD");
        let with_secret =
            || lab.plain_installer("db").secret(&"WORD".parse().unwrap(), Secret::new("hunter2"));
        with_secret().deploy(&lab.database(), options(flags)).unwrap();
        lab.server.call("web?do=tell");
        let is_hidden_from = |installer: Installer| {
            let log = installer.hiding_secrets(&lab.database()).unwrap().log(None).unwrap();
            log.lines().iter().any(|line| line.text.contains(r#"{"word": "****"}"#))
        };

        lab.installer().remove_trigger("web").unwrap();
        assert!(is_hidden_from(lab.plain_installer("db")));
        assert_eq!(lab.deploy(flags), "delete web");
        assert!(is_hidden_from(with_secret()));
    }
}

#[test]
fn no_log_is_shown_while_the_record_of_secrets_cannot_be_read() {
    for failing_task in ["where-is-the-plugin-directory", "hello", "survey"] {
        let Some(mut lab) = Lab::new("db") else { return };
        lab.declare("web", "echo request:web");
        lab.deploy("");
        let _proxy = lab.behind(move |request, forward| {
            let is_lost = String::from_utf8_lossy(&request.body).contains(failing_task);
            if is_lost { (502, String::new()) } else { forward() }
        });
        let (installer, database) = (lab.plain_installer("db"), lab.database());
        assert!(installer.hiding_secrets(&database).is_err(), "{failing_task}");
        assert!(installer.follow_log(&database, None).is_err(), "{failing_task}");
    }
}

#[test]
fn a_trigger_whose_file_was_gone_at_the_servers_start_is_started_anew() {
    let Some(mut lab) = Lab::new("db") else { return };
    lab.declare("web", "echo request:web");
    lab.deploy("");
    lab.remove("db/echo/main.py");
    // The system tells the time of a process's start only in hundredths of a second.
    std::thread::sleep(std::time::Duration::from_millis(50));
    lab.server.restart();
    assert_eq!(lab.status(), "web Failing!");
    assert_eq!(lab.deploy(""), "Restored echo, replace web (stopped)");
    assert_eq!(lab.server.call("web")["version"], "1.0.0");
}

#[test]
fn no_trigger_is_replaced_for_what_its_namesake_may_have_done() {
    let Some(lab) = Lab::with_job("db") else { return };
    lab.declare("well", "job every:365d");
    lab.declare("ill", "job every:1s do=raise");
    lab.edit("db/plugins.toml", "\"lab\"\nspec = \"every:1s\"", "'other'\nspec = 'every:1s'");
    for key in ["well", "ill"] {
        lab.add_setting(key, "name = 'twin'\nerror-behavior = 'disable'");
    }
    lab.deploy_from("db", "").unwrap();
    eventually(|| lab.status() == "twin Failing!, twin Failing!");
    assert_eq!(summary(&lab.deploy_from("db", "dry").unwrap()), "");
    assert!(lab.warnings().contains(&"status::shared_name"));
}

#[test]
fn an_error_behaviour_that_the_server_does_not_list_is_remembered() {
    let Some(mut lab) = Lab::new("db") else { return };
    let _proxy = lab.behind(|request, forward| match &*request.target {
        "/ping" => (200, r#"{"version": "3.9.6"}"#.to_owned()),
        _ => forward(),
    });
    lab.declare("tick", "echo every:1h");
    lab.deploy("");
    lab.add_setting("tick", "error-behavior = 'disable'");
    assert_eq!((&*lab.deploy(""), lab.warnings()), ("replace tick (error-behavior)", vec![]));
}

#[test]
fn a_package_that_was_installed_before_its_deploy_is_not_taken_for_stale() {
    let Some(lab) = Lab::new("db") else { return };
    lab.declare("count", "counter request:count");
    lab.deploy("");
    assert_eq!(lab.server.call("count"), json!(["1.0.0", 1]));
    assert_eq!((&*lab.status(), &*lab.deploy("")), ("count Running", ""));
}

#[test]
fn following_the_log_reads_only_the_triggers_that_have_lines_and_hides_their_new_secrets() {
    let Some(mut lab) = Lab::with_job("db") else { return };
    lab.declare("web", "job request:web");
    lab.deploy("");
    let proxy = lab.behind(|_, forward| forward());
    let mut follower = lab.plain_installer("db").follow_log(&lab.database(), None).unwrap();
    proxy.take_log();
    assert!(follower.read().unwrap().lines().is_empty());
    assert_eq!(proxy.take_log().len(), 1);

    lab.server.call("web");
    assert_eq!(follower.read().unwrap().lines().len(), 2);
    lab.declare("web", "job request:web word=$WORD");
    let with_secret =
        lab.plain_installer("db").secret(&"WORD".parse().unwrap(), Secret::new("hunter2"));
    with_secret.deploy(&lab.database(), options("")).unwrap();
    lab.server.call("web?do=tell");
    assert!(follower.read().unwrap().lines()[1].text.contains(r#"{"word": "****"}"#));
}
