//! The server lists a new trigger before its engine starts it, and never starts it if the client hangs up between.

use std::time::Duration;

use plugindex_testing::{code, eventually};
use plugindex_transport::Event;
use serde_json::json;

use crate::lab::{Lab, summary};

#[test]
fn a_run_of_a_trigger_that_was_stopped_earlier_is_waited_for() {
    let Some(mut lab) = Lab::with_job("db") else { return };
    let gate = lab.path("gate");
    let declare = |lab: &Lab, name: &str, n: u8| {
        lab.declare(name, &format!("job request:{name} name={name} n={n} gate={}", gate.display()));
    };
    declare(&lab, "held", 1);
    declare(&lab, "other", 1);
    lab.deploy_from("db", "").unwrap();
    lab.write("gate", "");
    let api = lab.server.api();
    let run = std::thread::spawn(move || api.call("held?do=hold"));
    eventually(|| lab.status_of("held")["last_run"]["outcome"] == "in_progress");

    // This is what a killed deploy leaves: a request to delete the trigger, whose client has gone.
    lab.reconfigure(|config| {
        config.timeout = Duration::from_secs(1);
        config.max_wait = Some(Duration::from_secs(2));
    });
    let _ = lab.database().delete(&plugindex_database::TriggerId::new("lab", "held"));
    assert_eq!(lab.status_of("held")["state"], "missing");

    declare(&lab, "held", 2);
    lab.reconfigure(|config| config.timeout = Duration::from_secs(2));
    let (sender, waits) = std::sync::mpsc::channel();
    lab.site.observed.client = lab.observed.client.clone().with_observer(move |event| {
        if let Event::Waiting(reason) = event {
            let _ = sender.send(reason.to_owned());
        }
    });
    let opener = std::thread::spawn(move || {
        let reason = waits.recv_timeout(Duration::from_secs(20));
        // The run outlasts the client's time-out twice over.
        std::thread::sleep(Duration::from_secs(5));
        std::fs::remove_file(gate).unwrap();
        reason.unwrap_or_default()
    });
    assert_eq!(summary(&lab.deploy_from("db", "").unwrap()), "create held");
    let reason = opener.join().unwrap();
    run.join().unwrap();
    assert_eq!(lab.server.call("held"), json!({ "done": true }));
    assert!(reason.contains("a run of a trigger that was stopped earlier"), "{reason}");
}

#[test]
fn a_trigger_that_a_killed_deploy_was_creating_is_made_again() {
    let Some(mut lab) = Lab::new("db") else { return };
    lab.declare("web", "echo request:web");
    let (record, saved) = (lab.path("db/.plugindex/deployed.json"), lab.path("saved.json"));
    let _proxy = lab.behind(move |request, forward| {
        if request.text().contains(r#""plugin_filename":"echo"#) {
            std::fs::copy(&record, &saved).unwrap();
        }
        forward()
    });
    lab.deploy_from("db", "").unwrap();
    // A kill during that request leaves the trigger listed, and the record as it was then.
    lab.rename("saved.json", "db/.plugindex/deployed.json");
    lab.status();
    assert_eq!(lab.warnings(), ["status::not_checked"]);
    assert_eq!(lab.deploy(""), "replace web (stopped)");
}

#[test]
fn a_trigger_whose_creation_was_given_up_on_is_started_again() {
    let Some(mut lab) = Lab::new("db") else { return };
    lab.declare("web", "echo request:web");
    let proxy = lab.behind(|request, forward| {
        let answer = forward();
        if !request.text().contains(r#""plugin_filename":"echo"#) {
            return answer;
        }
        std::thread::sleep(Duration::from_millis(2100));
        (504, String::new())
    });
    assert_eq!(summary(&lab.deploy_from("db", "").unwrap()), "create web");
    let log = proxy.take_log();
    let verbs = log.iter().filter_map(|(request, _)| {
        request
            .target
            .strip_prefix("/api/v3/configure/processing_engine_trigger/")?
            .split('?')
            .next()
    });
    assert_eq!(Vec::from_iter(verbs), ["disable", "enable"]);
    assert_eq!(lab.server.call("web")["version"], "1.0.0");
}

#[test]
fn a_trigger_that_is_stuck_retrying_is_not_stopped_to_be_started_again() {
    let Some(mut lab) = Lab::new("db") else { return };
    lab.declare("tick", "echo every:1s n=0");
    lab.add_setting("tick", "error-behavior = 'retry'");
    let _proxy = lab.behind(|request, forward| {
        assert!(!request.target.contains("/disable"));
        let answer = forward();
        if !request.text().contains(r#""plugin_filename":"echo"#) {
            return answer;
        }
        std::thread::sleep(Duration::from_secs(4));
        (504, String::new())
    });
    assert_eq!(code(lab.deploy_from("db", "")), "deploy::retrying");
    lab.server.write_to("a_new_table");
}
