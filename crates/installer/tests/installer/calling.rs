//! Calling the working copy of a plugin once, without deploying it.

use std::time::{Duration, SystemTime};

use plugindex_base::Diagnose;
use plugindex_installer::{CallOptions, CallReport, FailureKind, Installer};
use plugindex_testing::{Influxdb, code, eventually, now, utf16};
use plugindex_transport::{Event, Secret};
use serde_json::json;

use crate::lab::Lab;
use crate::team::Team;

const KINDS: &str = r#""process_request", "process_writes", "process_scheduled_call""#;
const TRIGGERS: &str = "[triggers.rows]\nplugin = 'app'\ndatabase = 'lab'\nspec = 'table:cpu'\n\
                        [triggers.tick]\nplugin = 'app'\ndatabase = 'lab'\nspec = 'every:1h'";

impl Team {
    /// Makes `app` a package whose three functions run these statements in `helper.py`, each with a trigger.
    fn write_body(&self, statements: &str) {
        let manifest = self.read("src/app/manifest.toml").replace("\"process_request\"", KINDS);
        self.write("repo/src/app/manifest.toml", manifest);
        let functions = ["request", "writes", "scheduled_call"].map(|kind| {
            format!("def process_{kind}(db, *given):\n    return helper.act(db, *given)\n")
        });
        self.write(
            "repo/src/app/__init__.py",
            format!("from . import helper\n{}", functions.concat()),
        );
        let body = statements.replace('\n', "\n    ");
        self.write(
            "repo/src/app/helper.py",
            format!("import os, time\ndef act(db, *given):\n    {body}\n"),
        );
        if !self.read("repo/plugins.toml").contains("[triggers.rows]") {
            self.declare(TRIGGERS);
        }
    }

    /// Returns an installer for `repo`. A team that uploads gets a plugin directory that is not the server's.
    fn caller(&self) -> Installer {
        let plugin_dir = self.path(if self.is_upload { "elsewhere" } else { "server" });
        Installer::for_project(&self.path("repo"), Some(&plugin_dir), &self.observed.client, now())
            .unwrap()
    }

    #[track_caller]
    fn run_with(&self, trigger: &str, set: impl FnOnce(&mut CallOptions)) -> CallReport {
        let mut options = CallOptions::default();
        set(&mut options);
        self.caller().call_trigger(&self.database(), trigger, &options).unwrap()
    }

    /// Returns the kind of failure, the message and the traceback of a call that fails.
    #[track_caller]
    fn failure_of(&self, trigger: &str) -> (FailureKind, String, String) {
        let failure = self.run_with(trigger, |_| {}).failure.unwrap();
        (failure.kind, failure.message, failure.traceback)
    }

    /// Whether the process whose id the plugin wrote to the file `child` has ended.
    fn has_child_ended(&self) -> bool {
        let status = std::fs::read_to_string(format!("/proc/{}/stat", self.read("child")));
        !status.is_ok_and(|status| !status.contains(") Z "))
    }
}

fn logged(report: &CallReport) -> Vec<&str> {
    assert!(report.failure.is_none(), "{report:?}");
    report.logs.iter().map(|line| line.text.as_str()).collect()
}

#[test]
fn a_call_shows_what_the_working_copy_does_and_changes_nothing() {
    for is_upload in [false, true] {
        let Some(team) = Team::new(is_upload, Influxdb::start) else { return };
        team.write_body(
            "db.cache.put('calls', calls := db.cache.get('calls', 0) + 1)\nreturn [calls]",
        );
        team.deploy("");
        assert_eq!(team.call("web"), json!([1]));

        team.write("repo/own.toml", "level = 2");
        let arguments = "args = { a = '1', config_file_path = 'own.toml', key = { env = 'KEY' } }";
        team.declare(&format!(
            "{arguments}\n{TRIGGERS}\nargs.other = {{ env = 'PLUGINDEX_TEST_UNSET' }}"
        ));
        team.write_body(&format!(
            "query, headers, body, args = given\n\
             db.warn(query, headers, body, args['a'], args['key'], db.cache.get('calls'))\n\
             print(open({:?} + '/' + args['config_file_path']).read(), args['key'])\n\
             open(os.path.dirname(__file__) + '/state', 'w').close()\n\
             db.write(LineBuilder('out').tag('key', args['key']).int64_field('n', 1))\n\
             db.write_sync_to_db('other', LineBuilder('out').int64_field('n', 2), False)\n\
             return {{'key': args['key']}}, 201",
            team.path("server")
        ));
        let before = (team.on_server(), team.database().triggers().unwrap());
        let mut options = CallOptions::default();
        options.input = Some(b"\xff".to_vec());
        options.query.insert("q".to_owned(), "1".to_owned());
        options.headers.insert("X-Name".to_owned(), "Value".to_owned());
        options.args.insert("a".to_owned(), "2".to_owned());
        let installer = team.caller().secret(&"KEY".parse().unwrap(), Secret::new("hunter 2,\"="));
        let report = installer.call_trigger(&team.database(), "web", &options).unwrap();

        assert_eq!(logged(&report), [r"{'q': '1'} {'x-name': 'Value'} b'\xff' 2 **** None"]);
        assert_eq!(report.output, "level = 2 ****\n");
        let writes = Vec::from_iter(
            report.writes.iter().map(|write| (&*write.database, &*write.line, write.is_sync)),
        );
        assert_eq!(writes, [("lab", "out,key=**** n=1i", false), ("other", "out n=2i", true)]);
        let response = report.response.unwrap();
        assert_eq!((response.status, &*response.body), (201, r#"{"key": "****"}"#));

        assert!((team.on_server(), team.database().triggers().unwrap()) == before);
        assert!(
            ["lab", "other"].iter().all(|name| team.database().tables(name).unwrap().is_empty())
        );
        assert_eq!(team.call("web"), json!([2]));
    }
}

#[test]
fn a_call_keeps_the_edits_that_a_deploy_would_keep() {
    let Some(lab) = Lab::new("db") else { return };
    lab.publish_echo(
        "2.0.0",
        &format!("print(open({:?}).read())", lab.path("db/echo/config.toml")),
    );
    lab.ok("update");
    lab.write("db/echo/config.toml", "level = 2");
    lab.declare("web", "echo request:web config_file_path=echo/config.toml");
    let report = lab
        .plain_installer("db")
        .call_trigger(&lab.database(), "web", &CallOptions::default())
        .unwrap();
    assert_eq!(report.output, "level = 2\n");
}

#[test]
fn a_write_trigger_gets_given_or_stored_rows_of_its_table() {
    let Some(team) = Team::uploading() else { return };
    team.write_body("db.info(given[0])");
    let given = |text: &str| team.run_with("rows", |options| options.input = Some(text.into()));
    let report = given("\u{feff}cpu,host=a usage=1i 1700000000\r\ndisk free=1\r\n");
    let expected =
        "[{'table_name': 'cpu', 'rows': [{'host': 'a', 'usage': 1, 'time': 1700000000000000000}]}]";
    assert_eq!((logged(&report), report.rows), (vec![expected], Some(1)));
    assert_eq!(team.warnings(), ["run::table_missing"]);
    assert_eq!(
        team.run_with("rows", |options| options.input = Some(utf16("cpu usage=1"))).rows,
        Some(1)
    );
    let failure = given("cpu usage=1\ncpu usage=high").failure.unwrap();
    assert_eq!((failure.kind, failure.place), (FailureKind::Input, Some((2, 11))));
    assert_eq!(given("disk free=1").failure.unwrap().kind, FailureKind::Input);

    let stored =
        || team.run_with("rows", |options| options.since = Some(Duration::from_secs(3600)));
    assert_eq!(stored().failure.unwrap().kind, FailureKind::Input);
    for table in ["cpu", "disk"] {
        team.server.write_to(table);
    }
    team.write_body(
        "[row] = given[0][0]['rows']\ndb.info(len(given[0]), row['value'], type(row['time']))",
    );
    assert_eq!(logged(&stored()), ["1 1.0 <class 'int'>"]);
}

#[test]
fn a_schedule_gets_its_time_and_reads_the_real_database() {
    let Some(team) = Team::uploading() else { return };
    team.server.write_to("cpu");
    team.write_body(
        "db.info(given[0].timestamp(), given[1], db.query('SELECT * FROM \"cpu\"')[0]['value'])",
    );
    let at = SystemTime::UNIX_EPOCH + Duration::from_secs(1_700_000_000);
    assert_eq!(
        logged(&team.run_with("tick", |options| options.at = Some(at))),
        ["1700000000.0 None 1.0"]
    );
    team.write_body("db.query('SELECT * FROM \"absent\"')");
    assert!(team.failure_of("tick").1.starts_with("QueryError"));

    team.edit(
        "repo/plugins.toml",
        "database = 'lab'\nspec = 'every:1h'",
        "database = 'new'\nspec = 'every:1h'",
    );
    team.write_body("db.write(LineBuilder('cpu').int64_field('value', 1))");
    assert_eq!(team.run_with("tick", |_| {}).writes[0].database, "new");
}

#[test]
fn a_failure_is_shown_at_its_line_in_the_working_copy() {
    let Some(team) = Team::uploading() else { return };
    team.server.write_to("cpu");
    team.write_body("db.info('before')\nreturn {}['C']");
    let report = team.run_with("web", |_| {});
    let failure = report.failure.unwrap();
    assert_eq!(
        (failure.kind, &*failure.message, &*report.logs[0].text),
        (FailureKind::Raised, "KeyError: 'C'", "before")
    );
    let place = "File \"src/app/helper.py\", line 4, in act\n    return {}['C']";
    assert!(
        failure.traceback.contains(place) && !failure.traceback.contains("plugindex"),
        "{}",
        failure.traceback
    );

    for (statements, kind, text) in [
        ("return None", FailureKind::Refused, "NoneType"),
        (
            "db.write(LineBuilder('t').float64_field('f', float('nan')))\nreturn ''",
            FailureKind::Refused,
            "f=nan",
        ),
        (
            "db.write(LineBuilder('cpu').int64_field('value', 1))\nreturn ''",
            FailureKind::Refused,
            "of type float",
        ),
        ("import plugindex", FailureKind::Raised, "ModuleNotFoundError"),
        ("raise SystemExit('\\ud800')", FailureKind::Raised, "SystemExit"),
        ("os._exit(3)", FailureKind::Ended, "exit code 3"),
    ] {
        team.write_body(statements);
        let (found, message, _) = team.failure_of("web");
        assert!(found == kind && message.contains(text), "{statements}: {found:?} {message}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_call_that_hangs_is_ended_with_all_that_it_started() {
    let Some(mut team) = Team::uploading() else { return };
    team.write_body(&format!(
        "import subprocess\nchild = subprocess.Popen(['sleep', '600'], start_new_session=True)\ndb.info('started')\n\
         with open({:?}, 'w') as file: file.write(str(child.pid))\ntime.sleep(600)",
        team.path("child")
    ));
    let place = "File \"src/app/helper.py\", line 7, in act\n    time.sleep(600)\n";

    let client = team.observed.client.clone();
    team.lab.site.observed.client =
        client.reconfigured(|config| config.timeout = Duration::from_secs(5));
    let report = team.run_with("tick", |_| {});
    let failure = report.failure.unwrap();
    assert_eq!((failure.kind, &*report.logs[0].text), (FailureKind::TimedOut, "started"));
    assert!(failure.traceback.ends_with(place), "{}", failure.traceback);
    eventually(|| team.has_child_ended());

    team.remove("child");
    let (cancellation, child) = (client.config().cancellation.clone(), team.path("child"));
    team.lab.site.observed.client = client.with_observer(move |event| {
        if matches!(event, Event::Stage("running")) {
            let (cancellation, child) = (cancellation.clone(), child.clone());
            std::thread::spawn(move || {
                eventually(|| child.metadata().is_ok_and(|metadata| metadata.len() > 0));
                cancellation.cancel();
            });
        }
    });
    let (kind, _, traceback) = team.failure_of("tick");
    assert!(kind == FailureKind::Interrupted && traceback.ends_with(place), "{kind:?} {traceback}");
    eventually(|| team.has_child_ended());
}

#[test]
fn a_flood_of_lines_is_cut_short_with_a_warning() {
    let Some(team) = Team::uploading() else { return };
    team.write_body("for _ in range(10_001):\n    db.info()\n    print('a' * 200)");
    let report = team.run_with("tick", |_| {});
    assert!(logged(&report).len() == 10_000 && report.output.len() < 1 << 20);
    assert_eq!(team.warnings(), ["run::cut_short"; 2]);
}

#[test]
fn a_call_gets_the_packages_that_a_deploy_would_install() {
    let Some(team) = Team::new(true, Influxdb::with_pip) else { return };
    team.wheel("tiny", "1.0", "NUMBER = 1", &[]);
    team.write_body("import tiny\ndb.info(tiny.NUMBER)");
    team.edit("repo/src/app/manifest.toml", "[dependencies]", "[dependencies]\npython = ['tiny']");
    assert_eq!(logged(&team.run_with("tick", |_| {})), ["1"]);
    assert!(!team.path("server/.venv/lib/python3.13/site-packages/tiny.py").exists());
}

#[test]
fn a_call_with_the_wrong_kind_of_input_says_what_it_takes() {
    let Some(team) = Team::uploading() else { return };
    team.write_body("pass");
    let mut options = CallOptions::default();
    let call = |trigger, options: &_| {
        team.installer_of("repo", "").call_trigger(&team.database(), trigger, options)
    };
    assert!(call("rows", &options).unwrap_err().diagnose().message.contains("--since"));
    assert!(call("row", &options).unwrap_err().diagnose().hint.unwrap().contains("`rows`"));
    options.since = Some(Duration::from_secs(1));
    assert_eq!(
        [code(call("web", &options)), code(call("tick", &options))],
        ["usage::invalid_value"; 2]
    );
}

#[test]
fn a_deploy_shows_the_warnings_of_a_path_plugin_that_has_changed() {
    for team in Team::both_ways() {
        team.write_app(1, "def later():\n    return json.dumps(1)");
        team.deploy("");
        assert_eq!(team.warnings(), ["validate::undefined_name"]);
        team.declare("args.a = 1");
        team.deploy("");
        assert_eq!(team.warnings(), [""; 0]);
    }
}
