//! Deploys on a bad day: refusals, lost answers, slow runs and endless retries.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use plugindex_base::Diagnose;
use plugindex_database::Database;
use plugindex_testing::{Request, TOKEN, eventually, failure};
use plugindex_transport::{Event, Secret};
use serde_json::{Value, json};

use crate::lab::{BOTH_WAYS, Lab, summary};
use crate::support::options;
use crate::watching::run_counts;

/// Whether a request creates a trigger that runs `echo`.
fn is_creation(request: &Request) -> bool {
    request.method == "POST" && request.text().contains(r#""plugin_filename":"echo"#)
}

/// `web` and `count` run, and the project has moved on to new releases and a new argument.
fn lab_before_upgrade(servers_dir: &str, flags: &str) -> Option<Lab> {
    let lab = Lab::new(servers_dir)?;
    lab.declare("web", "echo request:web a=1");
    lab.declare("count", "counter request:count");
    lab.deploy(flags);
    lab.declare("web", "echo request:web a=2");
    lab.publish_echo("2.0.0", "");
    lab.publish_counter("2.0.0", "");
    lab.want("echo", "2");
    lab.want("counter", "2");
    Some(lab)
}

#[test]
fn a_late_failure_puts_files_triggers_and_modules_back() {
    for (servers_dir, flags) in BOTH_WAYS {
        let Some(mut lab) = lab_before_upgrade(servers_dir, flags) else { return };
        assert_eq!(lab.server.call("count"), json!(["1.0.0", 1]));
        let on_disk = |lab: &Lab| {
            let files = lab.files(&format!("{servers_dir}/echo"));
            (files, lab.read("db/plugins.lock"), lab.installed())
        };
        let before = on_disk(&lab);
        let _proxy = lab.behind(|request, forward| {
            let is_new = is_creation(request) && request.text().contains(r#""a":"2""#);
            if is_new { (403, "no".to_owned()) } else { forward() }
        });

        let error = lab.deploy_from("db", flags).unwrap_err();
        assert!(error.aftermath().unwrap().is_clean(), "{}", error.diagnose());
        assert_eq!(on_disk(&lab), before);
        assert_eq!(lab.server.call("web"), json!({ "args": { "a": "1" }, "version": "1.0.0" }));
        assert_eq!(lab.server.call("count"), json!(["1.0.0", 2]));
        lab.server.restart();
        eventually(|| lab.server.call("count") == json!(["1.0.0", 1]));
    }
}

#[test]
fn new_code_never_meets_old_arguments() {
    for (servers_dir, flags) in BOTH_WAYS {
        let Some(mut lab) = lab_before_upgrade(servers_dir, flags) else { return };
        let api = lab.server.api();
        let (sender, answers) = std::sync::mpsc::channel();
        let _proxy = lab.behind(move |_, forward| {
            sender.send(api.call("web")).unwrap();
            forward()
        });
        lab.deploy_from("db", flags).unwrap();
        let mut answers = Vec::from_iter(answers.try_iter());
        answers.dedup();
        let [old, new] = [("1", "1.0.0"), ("2", "2.0.0")]
            .map(|(a, version)| json!({ "args": { "a": a }, "version": version }));
        assert_eq!(answers, [old, Value::Null, new]);
    }
}

#[test]
fn what_cannot_be_put_back_is_named_with_the_packages_that_stay() {
    let Some(mut lab) = Lab::with_pip("far") else { return };
    lab.wheel("tiny", "1.0", "", &[]);
    lab.declare("web", "echo request:web a=1");
    lab.deploy("upload");
    lab.plugin("needy", "1.0.0").python("'tiny'").publish();
    lab.ok("install needy");
    lab.declare("web", "echo request:web a=2");
    let _proxy = lab.behind(
        |request, forward| {
            if is_creation(request) { (400, "no".to_owned()) } else { forward() }
        },
    );
    let error = failure(lab.deploy_from("db", "upload"), "host::refused");
    assert_eq!(error.details["lost"], json!([{ "database": "lab", "name": "web" }]));
    assert_eq!(error.details["left"], json!(["the package tiny 1.0, which is new"]));
}

#[test]
fn a_change_whose_answer_is_lost_is_finished() {
    let Some(mut lab) = Lab::new("db") else { return };
    lab.declare("web", "echo request:web a=1");
    lab.deploy("");
    let _proxy = lab.behind(|request, forward| {
        let answer = forward();
        let is_change = is_creation(request) || request.method == "DELETE";
        if is_change { (504, "<h1>Gateway Time-out</h1>".to_owned()) } else { answer }
    });
    lab.declare("web", "echo request:web a=2");
    assert_eq!(lab.deploy(""), "replace web (args.a)");
    assert_eq!(lab.server.call("web")["args"]["a"], "2");
}

#[test]
fn a_proxys_own_answer_to_a_delete_is_not_believed() {
    for (status, code) in [(404, "host::refused"), (200, "host::bad_answer")] {
        let Some(mut lab) = Lab::new("db") else { return };
        lab.declare("web", "echo request:web");
        lab.deploy("");
        lab.installer().remove_trigger("web").unwrap();
        let _proxy = lab.behind(move |request, forward| {
            if request.method == "DELETE" { (status, String::new()) } else { forward() }
        });
        lab.refuses("prune", code);
        assert_eq!(lab.server.call("web")["version"], "1.0.0");
    }
}

#[test]
fn a_web_page_is_not_taken_for_the_databases_refusal() {
    let Some(mut lab) = Lab::new("db") else { return };
    lab.declare("web", "echo request:web");
    let _proxy = lab.behind(|request, forward| {
        let page = "<html><head><title>403 Forbidden</title></head></html>";
        let is_blocked = request.target.contains("processing_engine_trigger");
        if is_blocked { (403, page.to_owned()) } else { forward() }
    });
    let error = lab.deploy_from("db", "").unwrap_err().diagnose();
    assert_eq!(error.code, "host::refused");
    assert_eq!(error.message, "a proxy refused to create web in lab (HTTP 403)");
    assert!(error.hint.unwrap().contains("/api/v3/"));
}

#[test]
fn reads_are_repeated_as_often_as_the_client_allows() {
    let Some(mut lab) = Lab::new("db") else { return };
    lab.declare("web", "echo request:web");
    let queries = AtomicUsize::new(0);
    let _proxy = lab.behind(move |request, forward| {
        let is_query = request.target.contains("query_sql");
        let is_lost = is_query && queries.fetch_add(1, Ordering::SeqCst) < 2;
        if is_lost { (502, String::new()) } else { forward() }
    });
    assert!(lab.deploy_from("db", "").is_err());
    lab.reconfigure(|config| config.retries = 1);
    assert_eq!(summary(&lab.deploy_from("db", "").unwrap()), "create web");
}

#[test]
fn a_run_that_outlasts_the_time_out_is_waited_for() {
    let Some(mut lab) = Lab::with_job("db") else { return };
    let gate = lab.path("gate");
    lab.write("gate", "");
    lab.declare("slow", &format!("job every:1s do=hold gate={}", gate.display()));
    lab.deploy_from("db", "").unwrap();
    eventually(|| lab.status_of("slow")["last_run"]["outcome"] == "in_progress");

    lab.declare("slow", "job every:1s do=well");
    lab.reconfigure(|config| config.timeout = Duration::from_secs(5));
    let has_opened_gate = AtomicBool::new(false);
    lab.site.observed.client = lab.observed.client.clone().with_observer(move |event| {
        if let Event::Waiting(reason) = event
            && reason.contains("the current run of slow")
            && !has_opened_gate.swap(true, Ordering::SeqCst)
        {
            let gate = gate.clone();
            std::thread::spawn(move || {
                std::thread::sleep(Duration::from_secs(5));
                std::fs::remove_file(gate).unwrap();
            });
        }
    });
    assert_eq!(summary(&lab.deploy_from("db", "").unwrap()), "replace slow (args.do, args.gate)");
    assert!(!lab.path("gate").exists());
    eventually(|| run_counts(&lab.status_of("slow"))[0] > 0);
}

#[test]
fn a_trigger_that_retries_without_end_is_left_until_a_run_succeeds() {
    let Some(lab) = Lab::new("db") else { return };
    lab.declare("tick", "echo every:1s n=0");
    lab.add_setting("tick", "error-behavior = 'retry'");
    assert_eq!((&*lab.deploy(""), lab.warnings()), ("create tick", vec!["deploy::endless_retry"]));
    eventually(|| lab.status() == "tick Failing!");

    let declared = lab.read("db/plugins.toml");
    lab.declare("tick", "echo every:1s n=1");
    for flags in ["dry", ""] {
        lab.refuses(flags, "deploy::retrying");
    }
    lab.installer().remove_trigger("tick").unwrap();
    lab.refuses("prune", "deploy::retrying");
    lab.server.write_to("a_new_table");

    // The way out that the hint gives.
    lab.write("db/plugins.toml", declared);
    lab.publish_echo("2.0.0", "int = len");
    lab.want("echo", "2");
    assert_eq!(lab.deploy(""), "Updated echo");
    eventually(|| lab.status() == "tick Running");
    lab.declare("tick", "echo every:1s n=1");
    assert_eq!(lab.deploy(""), "replace tick (error-behavior, args.n)");
}

#[test]
fn a_trigger_is_restarted_when_its_config_file_changes() {
    for (servers_dir, flags) in BOTH_WAYS {
        let Some(lab) = Lab::new(servers_dir) else { return };
        let source = format!(
            "def process_request(api, query, headers, body, args):\n    \
             if not api.cache.get('text'):\n        \
             api.cache.put('text', open({:?} + args['config_file_path']).read())\n    \
             return [api.cache.get('text')]\n",
            lab.path(&format!("{servers_dir}/"))
        );
        lab.plugin("caching", "1.0.0")
            .edit("process_writes", "process_request")
            .file("main.py", source)
            .publish();
        lab.ok("install caching");
        lab.write("db/own.toml", "level = 9");
        lab.declare("web", "caching request:web config_file_path=own.toml");
        lab.deploy(flags);
        assert_eq!(lab.server.call("web"), json!(["level = 9"]));

        lab.write("db/own.toml", "level = 1");
        assert!(lab.status().starts_with("web Different!"));
        let done = lab.deploy(flags);
        assert!(done.contains("restart web (") && done.ends_with("own.toml)"), "{done}");
        assert_eq!((lab.server.call("web"), &*lab.status()), (json!(["level = 1"]), "web Running"));
    }
}

#[test]
fn a_cancelled_deploy_is_undone() {
    let Some(mut lab) = lab_before_upgrade("db", "") else { return };
    let client = lab.observed.client.clone();
    let (sender, stages) = std::sync::mpsc::channel();
    let cancellation = client.config().cancellation.clone();
    let direct = lab.database().uncancellable();
    lab.site.observed.client = client.with_observer(move |event| {
        if let Event::Stage(stage) = event {
            sender.send(stage.to_owned()).unwrap();
            if stage == "changing triggers" {
                cancellation.cancel();
            }
        }
    });
    let before = direct.triggers().unwrap();
    let error = lab.plain_installer("db").deploy(&lab.database(), options("")).unwrap_err();
    assert!(error.aftermath().unwrap().is_clean(), "{}", error.diagnose());
    assert_eq!(direct.triggers().unwrap(), before);
    assert_eq!(lab.server.call("web")["version"], "1.0.0");
    assert_eq!(
        Vec::from_iter(stages.try_iter()).join(", "),
        "reading the project, reading the server, staging files, loading plugins, swapping files, \
         changing triggers, undoing"
    );
}

/// The write trigger `slow` is in a run that lasts until a deploy says that it waits for it.
///
/// At that moment a database is created, which hangs if the deploy holds up the catalog.
fn lab_in_a_run(arguments: &str, setting: &str) -> Option<Lab> {
    let mut lab = Lab::with_job("db")?;
    let (gate, api) = (lab.path("gate"), lab.server.api());
    lab.write("gate", "");
    lab.server.write_to("cpu");
    lab.declare("slow", &format!("job table:cpu {arguments} gate={}", gate.display()));
    lab.add_setting("slow", setting);
    lab.deploy_from("db", "").unwrap();
    lab.server.write_to("cpu");
    eventually(|| lab.status_of("slow")["last_run"]["outcome"] == "in_progress");
    lab.declare("slow", "job table:cpu do=well");
    lab.site.observed.client = lab.observed.client.clone().with_observer(move |event| {
        if matches!(event, Event::Waiting(_)) && gate.exists() {
            api.post("configure/database", &json!({ "db": "made_meanwhile" }));
            std::fs::remove_file(&gate).unwrap();
        }
    });
    Some(lab)
}

#[test]
fn a_run_is_waited_for_before_the_request_that_would_hold_up_the_catalog() {
    let Some(lab) = lab_in_a_run("do=hold", "") else { return };
    assert_eq!(summary(&lab.deploy_from("db", "").unwrap()), "replace slow (args.do, args.gate)");
    assert!(!lab.path("gate").exists());
}

#[test]
fn a_first_run_that_goes_on_to_be_retried_is_not_stopped() {
    let Some(lab) = lab_in_a_run("do=hold-and-raise", "error-behavior = 'retry'") else { return };
    let error = failure(lab.deploy_from("db", ""), "deploy::retrying");
    assert!(error.cause.contains(&"the server is as it was before".to_owned()), "{error:?}");
    lab.server.write_to("a_new_table");
}

#[test]
fn a_restart_in_the_middle_leaves_no_trigger_stopped() {
    let Some(lab) = lab_before_upgrade("far", "upload") else { return };
    let Lab { server, site, .. } = lab;
    let (api, server) = (server.api(), Mutex::new(server));
    let proxy = api.behind(move |request, forward| {
        if !request.text().contains(r#""task":"swap""#) {
            return forward();
        }
        forward();
        server.lock().unwrap().restart();
        (502, String::new())
    });
    let token = Secret::new(TOKEN);
    let database =
        Database::connect(&proxy.url.parse().unwrap(), Some(&token), &site.observed.client);
    let error = site
        .installer()
        .database_version(None)
        .deploy(&database.unwrap(), options("upload"))
        .unwrap_err();
    assert!(error.aftermath().unwrap().is_clean(), "{:?}", error.diagnose());
    assert_eq!(api.call("web"), json!({ "args": { "a": "1" }, "version": "1.0.0" }));
    assert_eq!(api.call("count"), json!(["1.0.0", 1]));
}
