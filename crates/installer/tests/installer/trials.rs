//! Trials and reloads beside a live plugin that has data, threads, a port or a call under way.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};

use plugindex_base::Diagnose;
use plugindex_testing::{Influxdb, eventually, free_port};
use plugindex_transport::Event;
use serde_json::json;

use crate::team::Team;

/// Python that changes each kind of thing in the folder `DATA`, and checks that it sees its own changes.
const CHANGE_DATA: &str = r#"
import dbm, pathlib, shutil, sqlite3
with open(DATA + "/count.txt", "a") as file:
    file.write("+")
assert pathlib.Path(DATA, "count.txt").read_text() == "0+"
os.makedirs(DATA + "/new/deep")
pathlib.Path(DATA, "new/deep/file").write_text("")
os.replace(DATA + "/new/deep/file", DATA + "/moved")
shutil.rmtree(DATA + "/old")
sqlite3.connect(DATA + "/store.db").execute("CREATE TABLE t (a)")
sqlite3.connect(f"file:{DATA}/new/by%20uri.db?mode=rwc", uri=True).execute("CREATE TABLE t (a)")
dbm.open(DATA + "/keys", "c").close()
os.mkfifo(DATA + "/new/pipe")
assert sorted(os.listdir(DATA)) == ["count.txt", "keys", "moved", "new", "store.db"], os.listdir(DATA)
assert sorted(os.listdir(DATA + "/new")) == ["by uri.db", "deep", "pipe"]
raise ValueError("only now")
"#;

#[test]
fn a_trial_changes_nothing_in_the_live_folder() {
    for team in Team::both_ways() {
        team.deploy("");
        for folder in ["app/data", "shared"] {
            team.write(&format!("server/{folder}/count.txt"), "0");
            team.write(&format!("server/{folder}/old/file"), "");
        }
        for data in [
            "os.path.dirname(__file__) + '/data'",
            "os.path.realpath(os.path.dirname(__file__) + '/data')",
            "os.path.dirname(os.path.dirname(__file__)) + '/shared'",
            "ROOT + '/app/data'",
            "ROOT + '/shared'",
        ] {
            team.write_app(2, &format!("DATA = {data}{CHANGE_DATA}"));
            let error = team.refuses("", "deploy::load_failed");
            assert!(error.message.ends_with("only now"), "{data}: {error:?}");
        }
        let by_another_program =
            "os.system(f'echo 1 > {os.path.dirname(__file__)}/data/count.txt')";
        team.write_app(2, &format!("{by_another_program}\nraise ValueError"));
        team.refuses("", "deploy::load_failed");
    }
}

#[test]
fn a_trial_reads_the_new_config_file_at_its_live_path() {
    for team in Team::both_ways() {
        team.write("repo/own.toml", "a = 1");
        team.declare("args.config_file_path = 'own.toml'");
        team.write_app(1, "assert open(ROOT + '/own.toml').read() == 'a = 1'");
        team.deploy("");
        assert_eq!(team.call("web"), json!([1, "a = 1"]));
    }
}

#[test]
fn new_code_is_proved_for_the_triggers_of_others_too() {
    for team in Team::both_ways() {
        let targets = "[targets.live]\n[targets.off]\ndatabases.lab = 'other'\n\
                       triggers.web = { spec = 'request:off', disabled = true }";
        team.declare(targets);
        team.deploy("@live");
        for spoilt in ["raise ValueError", "del process_request"] {
            team.write_app(2, spoilt);
            team.refuses("@off", "deploy::load_failed");
        }
        assert_eq!(team.call("web"), json!([1, null]));
    }
}

/// Deploys version 1, and starts a call to it that lasts until the file `gate` is gone.
fn hold_a_call(team: &Team) -> std::thread::JoinHandle<serde_json::Value> {
    team.deploy("");
    team.write("gate", "");
    let api = team.server.api();
    let call = std::thread::spawn(move || api.call("web?hold=1"));
    eventually(|| team.path("is-held").exists());
    team.write_app(2, "");
    call
}

#[test]
fn a_reload_waits_for_a_call_however_the_plugin_directory_is_spelt() {
    for is_upload in [false, true] {
        let Some(mut team) = Team::new(is_upload, Influxdb::with_relative_plugin_dir) else {
            return;
        };
        let call = hold_a_call(&team);
        let gate = team.path("gate");
        team.lab.site.observed.client = team.observed.client.clone().with_observer(move |event| {
            if matches!(event, Event::Waiting(reason) if reason.contains("a run of app")) {
                std::fs::remove_file(&gate).unwrap();
            }
        });
        team.deploy_from("repo", "").unwrap();
        assert!(!team.path("gate").exists());
        assert_eq!([call.join().unwrap(), team.call("web")], [json!([1, null]), json!([2, null])]);
    }
}

#[test]
fn a_deploy_that_is_cancelled_before_its_swap_waits_for_no_run() {
    for mut team in Team::both_ways() {
        let call = hold_a_call(&team);
        let holds = Arc::new(AtomicUsize::new(0));
        let counted = holds.clone();
        let _proxy = team.lab.behind(move |request, forward| {
            let is_hold = request.text().contains(r#""task":"hold""#);
            counted.fetch_add(is_hold.into(), Ordering::SeqCst);
            forward()
        });
        let client = team.observed.client.clone();
        let cancellation = client.config().cancellation.clone();
        let (sender, holds_before_undo) = mpsc::channel();
        let counted = holds.clone();
        team.lab.site.observed.client = client.with_observer(move |event| match event {
            Event::Waiting(_) => cancellation.cancel(),
            Event::Stage("undoing") => sender.send(counted.load(Ordering::SeqCst)).unwrap(),
            _ => {}
        });

        let error = team.deploy_from("repo", "").unwrap_err();
        assert!(error.aftermath().unwrap().is_clean(), "{:?}", error.diagnose());
        assert_eq!(holds.load(Ordering::SeqCst), holds_before_undo.recv().unwrap());
        team.remove("gate");
        assert_eq!([call.join().unwrap(), team.call("web")], [json!([1, null]), json!([1, null])]);
    }
}

#[test]
fn a_deploy_that_is_cancelled_behind_a_long_request_leaves_its_trigger_serving() {
    let Some(mut team) = Team::uploading() else { return };
    let call = hold_a_call(&team);
    team.declare("args.a = 1");
    let client = team.observed.client.clone();
    let cancellation = client.config().cancellation.clone();
    team.lab.site.observed.client = client.with_observer(move |event| {
        if matches!(event, Event::Waiting(_)) {
            cancellation.cancel();
        }
    });
    let error = team.deploy_from("repo", "").unwrap_err();
    assert!(error.aftermath().unwrap().is_clean(), "{:?}", error.diagnose());
    team.remove("gate");
    assert_eq!([call.join().unwrap(), team.call("web")], [json!([1, null]), json!([1, null])]);
}

#[test]
fn threads_that_run_old_code_call_for_a_restart() {
    let in_a_loop = "threading.Thread(target=lambda: time.sleep(3600), daemon=True).start()";
    let on_a_timer = "threading.Timer(3600, lambda: None).start()";
    for (is_upload, file, start) in [
        (false, "__init__.py", in_a_loop),
        (true, "__init__.py", on_a_timer),
        (true, "app.py", in_a_loop),
    ] {
        let Some(mut team) = Team::new(is_upload, Influxdb::start) else { return };
        team.remove("repo/src/app/__init__.py");
        team.write_app_as(file, 1, &format!("import threading\n{start}"));
        team.deploy("");
        assert_eq!((team.call("web"), &*team.status()), (json!([1, null]), "web Running"));

        team.write_app_as(file, 2, "");
        team.deploy("");
        assert_eq!(team.warnings(), ["deploy::restart_needed"], "{file} {start}");
        assert_eq!(
            (team.call("web"), &*team.status()),
            (json!([2, null]), "web Different! restart")
        );
        team.lab.server.restart();
        eventually(|| team.call("web") == json!([2, null]));
        assert_eq!(team.status(), "web Running");
    }
}

#[test]
fn a_plugin_that_holds_a_port_gets_new_arguments_and_is_told_how_to_get_new_code() {
    for mut team in Team::both_ways() {
        let listen = format!(
            "import socket\nLISTENER = socket.create_server(('127.0.0.1', {}))",
            free_port()
        );
        team.write_app(1, &listen);
        team.deploy("");
        assert_eq!(team.call("web"), json!([1, null]));
        team.declare("args.a = 1");
        assert_eq!(team.deploy(""), "replace web (args.a)");
        // An earlier release left no record of what it had proved.
        team.remove("server/.plugindex/deployed.json");
        assert_eq!(team.deploy(""), "");

        team.write_app(2, &listen);
        let hint = team.refuses("", "deploy::load_failed").hint.unwrap();
        assert!(hint.contains("disabled = true") && hint.contains("restart"), "{hint}");
        team.declare("disabled = true");
        team.deploy("");
        team.lab.server.restart();
        team.declare("");
        team.deploy("");
        assert_eq!(team.call("web"), json!([2, null]));
    }
}

#[test]
fn unchanged_code_is_not_run_again_for_a_new_argument() {
    let Some(team) = Team::uploading() else { return };
    team.write_app(1, "open(ROOT + '/../imports', 'a').write('+')");
    team.deploy("");
    team.declare("args.a = 1");
    team.deploy("");
    assert_eq!(team.read("imports"), "+");
}
