//! Servers that are newer, older or set up otherwise, and clusters. Those that cannot be had are imitated.

use plugindex_testing::{Influxdb, code, eventually, failure};
use serde_json::{Value, json};

use crate::lab::{Lab, summary};
use crate::support::Site;
use crate::watching::{contains_text, run_counts};

#[test]
fn on_a_current_server_an_exception_shows_only_as_a_run_without_an_end() {
    let Some(mut lab) = Lab::with_job("db") else { return };
    let _imitation = lab.imitate("--version 3.12.0");
    lab.declare("well", "job every:1s");
    lab.declare("broken", "job every:1s do=raise");
    lab.declare("once", "job all_tables do=raise");
    lab.declare("fragile", "job every:1s do=raise");
    lab.add_setting("fragile", "error-behavior = 'disable'");
    lab.deploy_from("db", "").unwrap();
    lab.server.write_to("cpu");
    eventually(|| {
        lab.status() == "broken Failing!, fragile Disabled!, once Failing!, well Running"
    });
    for name in ["broken", "fragile", "once"] {
        assert!(contains_text(&lab.status_of(name)["hint"], "`trigger execution failed`"));
    }
    assert!(run_counts(&lab.status_of("well"))[0] > 0);
}

#[test]
fn errors_in_a_stored_log_do_not_outlive_the_deploy_that_mended_them() {
    let Some(mut lab) = Lab::with_job("db") else { return };
    let imitation = lab.imitate("--version 3.13.0 --readable-hours 0.5");
    lab.declare("job", "job all_tables do=alert");
    imitation.host.create("other", "job", "job/main.py", "every:1s", json!({ "do": "alert" }));
    lab.deploy("");
    lab.server.write_to("cpu");
    eventually(|| lab.status() == "job Failing!, job NotOurs");

    lab.declare("job", "job all_tables do=well");
    assert_eq!(lab.deploy(""), "replace job (args.do)");
    lab.server.restart();
    lab.warnings();
    assert_eq!((&*lab.status(), lab.warnings()), ("job Running, job NotOurs", vec![]));
    let log = lab.database().log(None).unwrap();
    assert!(log.lines().iter().any(|line| line.database.as_deref() == Some("lab")));
}

#[test]
fn a_talkative_neighbour_hides_nothing_in_a_stored_log() {
    let Some(mut lab) = Lab::with_job("db") else { return };
    let imitation = lab.imitate("--version 3.12.0");
    lab.declare("rare", "job all_tables do=alert");
    lab.declare("loud", "job request:loud");
    lab.deploy("");
    lab.server.write_to("cpu");
    eventually(|| lab.status() == "loud Running, rare Failing!");
    for calls in 1..=2 {
        imitation.host.call("loud?do=flood");
        eventually(|| {
            run_counts(&lab.status_of("loud"))[0] > 0
                && lab.database().log(None).unwrap().lines().len() >= 10_000
        });
        assert_eq!(lab.status(), "loud Running, rare Failing!", "after {calls}");
    }
}

#[test]
fn the_first_upload_to_a_server_before_3_8_2_finds_its_directory() {
    let Some(mut lab) = Lab::new("far") else { return };
    let _imitation = lab.imitate("--version 3.8.0");
    lab.declare("count", "counter request:count");
    let done = lab.deploy_from("db", "upload").unwrap();
    assert_eq!((done.loaded.len(), lab.warnings()), (1, vec![]));
    assert_eq!(lab.server.call("count"), json!(["1.0.0", 1]));
}

#[test]
fn a_server_without_package_management_is_told_from_one_whose_pip_failed() {
    for (servers_dir, flags) in [("db", ""), ("far", "upload")] {
        let site = Site::new();
        site.wheel("tiny", "1.0", "", &[]);
        let Some(server) = Influxdb::without_package_management(&site, servers_dir) else { return };
        let lab = Lab::of(server, site);
        lab.declare("web", "echo request:web");
        lab.deploy(flags);

        lab.plugin("needy", "1.0.0").python("'tiny'").publish();
        lab.ok("install needy");
        let environment = lab.file_names(&format!("{servers_dir}/.venv"));
        for flags in [flags, &format!("dry {flags}")] {
            assert!(lab.refuses(flags, "deploy::packages_off").contains("lacks tiny,"));
        }
        assert_eq!(lab.file_names(&format!("{servers_dir}/.venv")), environment);
    }
}

#[test]
fn a_node_of_the_wrong_kind_is_refused_before_any_change() {
    let Some(mut lab) = Lab::new("db") else { return };
    let cluster = lab.imitate("--cluster");
    let (process, query) = (lab.host.clone(), lab.query_host.clone().unwrap());
    lab.declare("web", "echo request:web a=1");
    assert_eq!((&*lab.deploy(""), &*lab.status()), ("create web", "web Running"));

    lab.declare("web", "echo request:web a=2");
    for (host, query_host, hint) in [
        (&query, None, "the process node with --host"),
        (&query, Some(&process), "the process node with --host"),
        (&process, None, "a query node with --query-host"),
    ] {
        (lab.host, lab.query_host) = (host.clone(), query_host.cloned());
        let error = failure(lab.deploy_from("db", ""), "host::wrong_node");
        assert!(error.hint.unwrap().contains(hint));
        assert_eq!(cluster.host.call("web")["args"], json!({ "a": "1" }));
    }

    // `status` still works with only a query node.
    (lab.host, lab.query_host) = (query, None);
    assert_eq!(
        (&*lab.status(), lab.warnings()),
        ("web Different! args.a", vec!["status::not_checked"])
    );
}

#[test]
fn a_replacement_keeps_its_place_or_is_refused() {
    let Some(mut lab) = Lab::new("db") else { return };
    let cluster = lab.imitate("--cluster --process-nodes a b");
    let placement = || cluster.host.get("/placements")["web"].take();
    let by_hand = json!({
        "db": "lab", "trigger_name": "web", "plugin_filename": "echo/main.py", "disabled": false,
        "trigger_specification": "request:web", "node_spec": { "nodes": ["a"] },
        "trigger_settings": { "run_async": false, "error_behavior": "log" },
    });
    cluster.host.post("configure/processing_engine_trigger", &by_hand);
    eventually(|| lab.status() == "web NotOurs");
    lab.plain_installer("db").import_triggers(&lab.database()).unwrap();
    assert!(lab.warnings().contains(&"trigger::placement_unknown"));
    assert_eq!((&*lab.deploy(""), lab.warnings()), ("", vec!["deploy::one_node"]));

    lab.add_setting("web", "args.a = '1'");
    lab.refuses("", "deploy::placement_unknown");
    lab.add_setting("web", "nodes = ['c']");
    lab.refuses("", "deploy::no_such_node");
    assert_eq!(placement(), json!(["a"]));

    lab.edit("db/plugins.toml", "['c']", "['b']");
    assert_eq!((&*lab.deploy(""), placement()), ("replace web (args.a)", json!(["b"])));
    lab.edit("db/plugins.toml", "['b']", "'all'");
    assert_eq!(lab.status(), "web Different! nodes");
    assert_eq!((&*lab.deploy(""), placement()), ("replace web (nodes)", json!("all")));
    assert_eq!(cluster.host.get("/placements"), json!({ "web": "all" }));
}

#[test]
fn the_form_of_a_placement_is_proved_before_anything_is_deleted() {
    for (form, outcome, place) in
        [("string", "ok", json!(["b"])), ("ignored", "deploy::placement_unsupported", json!("all"))]
    {
        let Some(mut lab) = Lab::new("db") else { return };
        let cluster = lab.imitate(&format!("--cluster --process-nodes a b --node-spec {form}"));
        lab.declare("web", "echo request:web");
        lab.deploy("");
        assert_eq!(lab.warnings(), ["deploy::one_node", "deploy::every_node"]);

        lab.add_setting("web", "nodes = ['b']");
        assert_eq!(code(lab.deploy_from("db", "")), outcome);
        assert_eq!(cluster.host.get("/placements"), json!({ "web": place }));
        assert_ne!(cluster.host.call("web"), Value::Null);
    }
}

#[test]
fn a_trigger_on_a_stopped_node_is_failing_and_core_ignores_its_nodes() {
    let Some(mut lab) = Lab::new("db") else { return };
    lab.declare("web", "echo request:web");
    lab.add_setting("web", "nodes = ['b']");
    assert_eq!((&*lab.deploy(""), &*lab.status()), ("create web", "web Running"));

    let _cluster = lab.imitate("--cluster --version 3.10.1 --process-nodes a b --stopped-nodes b");
    lab.warnings();
    assert_eq!(lab.status(), "web Running");
    assert_eq!(lab.warnings(), ["status::log_incomplete", "deploy::not_compared"]);
    assert_eq!((&*lab.deploy(""), &*lab.status()), ("replace web (nodes)", "web Failing!"));
}

#[test]
fn a_database_that_a_cluster_has_only_just_got_is_waited_for() {
    let Some(mut lab) = Lab::new("db") else { return };
    let cluster = lab.imitate("--cluster");
    lab.declare("web", "echo request:web");
    lab.edit("db/plugins.toml", "\"lab\"", "\"fresh\"");
    cluster.query_host.as_ref().unwrap().post("configure/database", &json!({ "db": "fresh" }));
    assert_eq!(summary(&lab.deploy_from("db", "").unwrap()), "create web in fresh");
    assert_eq!(lab.status(), "web Running");
}
