//! Ways in which the wrong code could go live, or the right code could not: imports, names and `.pth` files.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use plugindex_installer::Request;
use plugindex_testing::{Influxdb, codes, eventually, succeed};
use serde_json::{Value, json};

use crate::lab::{ECHO, Lab};
use crate::team::Team;

const OFFICIAL: &str = "https://github.com/influxdata/influxdb3_plugins/tree/main/influxdata";

impl Team {
    /// Adds the path plugin `name` to the project, with this one file and no trigger.
    fn add_plugin(&self, name: &str, file: &str, source: &str) {
        let manifest =
            self.read("src/app/manifest.toml").replace("\"app\"", &format!("\"{name}\""));
        self.write(&format!("repo/src/{name}/manifest.toml"), manifest);
        self.write(&format!("repo/src/{name}/{file}"), format!("{ECHO}\nVERSION = 1\n{source}"));
        let entry = format!("{name} = {{ path = 'src/{name}' }}\n");
        if !self.read("repo/plugins.toml").contains(&entry) {
            self.edit("repo/plugins.toml", "[plugins]\n", &format!("[plugins]\n{entry}"));
        }
    }

    fn require(&self, requirement: &str) {
        let manifest = self.read("src/app/manifest.toml");
        self.write("repo/src/app/manifest.toml", format!("{manifest}python = ['{requirement}']\n"));
    }
}

#[test]
fn a_plugin_is_proved_and_reloaded_with_the_one_that_it_imports() {
    for (is_upload, file, module) in [
        (false, "__init__.py", "base"),
        (true, "__init__.py", "base"),
        (true, "tools.py", "base.tools"),
    ] {
        let Some(mut team) = Team::new(is_upload, Influxdb::start) else { return };
        team.add_plugin("base", file, "def number(): return 1");
        team.add_plugin("middle", "__init__.py", &format!("from {module} import number"));
        team.write_app(0, "import json, middle\nVERSION = middle.number()");
        team.deploy("");
        assert_eq!(team.call("web")[0], 1);

        team.add_plugin("base", file, "def number(): return 2");
        assert_eq!(team.status(), "web Different! code");
        assert!(team.deploy("").ends_with("reload app"));
        assert_eq!((&team.call("web")[0], &*team.status()), (&json!(2), "web Running"));

        team.add_plugin("base", file, "def renamed(): return 3");
        assert!(team.refuses("", "deploy::load_failed").message.starts_with("app does not load"));
        team.add_plugin(
            "middle",
            "__init__.py",
            &format!("from {module} import renamed as number"),
        );
        team.deploy("");
        assert_eq!(team.call("web")[0], 3);

        team.edit("repo/plugins.toml", "base = { path = 'src/base' }\n", "");
        team.refuses("prune", "deploy::load_failed");
        team.lab.server.restart();
        eventually(|| team.call("web")[0] == 3);
    }
}

#[test]
fn a_single_file_that_imports_through_the_search_path_is_proved_with_the_new_code() {
    let Some(team) = Team::uploading() else { return };
    team.add_plugin("base", "__init__.py", "def number(): return 1");
    team.remove("repo/src/app/__init__.py");
    let import = "import sys\nsys.path.append(ROOT)\nfrom base import number\nVERSION = number()";
    team.write_app_as("app.py", 0, import);
    team.deploy("");
    assert_eq!(team.call("web")[0], 1);
    team.add_plugin("base", "__init__.py", "def number(): return 2");
    team.deploy("");
    assert_eq!(team.call("web")[0], 2);
    team.add_plugin("base", "__init__.py", "");
    team.refuses("", "deploy::load_failed");
}

#[test]
fn a_plugin_and_a_package_may_not_share_a_name() {
    let Some(team) = Team::new(true, Influxdb::with_pip) else { return };
    team.wheel("app", "1.0", "", &[]);
    team.wheel("byhand", "1.0", "", &[]);
    team.deploy("");
    team.require("app");
    assert!(team.refuses("", "deploy::load_failed").hint.unwrap().contains("another name"));

    team.write("server/byhand/__init__.py", ECHO);
    team.server.create("lab", "theirs", "byhand", "request:theirs", Value::Null);
    team.require("byhand");
    team.refuses("", "deploy::breaks_neighbour");

    team.write("repo/src/app/manifest.toml", team.read("src/app/manifest.toml"));
    team.write("server/.venv/lib/python3.13/site-packages/app.py", "");
    team.write_app(2, "");
    team.refuses("", "deploy::load_failed");
}

#[test]
fn a_plugin_that_needs_a_new_path_file_goes_live_after_a_restart() {
    let Some(mut team) = Team::new(true, Influxdb::with_pip) else { return };
    team.wheel("shim", "1.0", "import sys\nsys.modules['shimmed'] = sys", &[]);
    let add = "import sys, zipfile\nzipfile.ZipFile(sys.argv[1], 'a').writestr('shim.pth', 'import shim')";
    succeed(
        Command::new("python3")
            .args(["-c", add])
            .arg(team.path("wheels/shim-1.0-py3-none-any.whl")),
    );
    team.deploy("");
    team.require("shim");
    team.write_app(2, "import shimmed");
    // At first the package is only staged, and then it is installed.
    for _ in 0..2 {
        let error = team.refuses("", "deploy::load_failed");
        assert!(error.hint.as_ref().unwrap().contains("restart the database"), "{error:?}");
    }
    team.write_app(2, "import shim");
    team.deploy("");

    team.lab.server.restart();
    team.write_app(3, "import shimmed");
    team.deploy("");
    assert_eq!(team.call("web")[0], 3);
}

#[test]
fn requirements_follow_a_path_plugins_manifest_as_it_is_now() {
    let Some(team) = Team::uploading() else { return };
    team.deploy("");
    team.require("tiny>=1");
    let installer = team.installer_of("repo", "");
    assert_eq!(installer.requirements().unwrap(), ["tiny>=1"]);
    assert!(installer.needs_packages().unwrap());

    // An image may have only the locks.
    installer.sync().unwrap();
    team.remove("repo/src");
    team.warnings();
    assert_eq!(installer.requirements().unwrap(), ["tiny>=1"]);
    assert_eq!(team.warnings(), ["requirements::from_lock"]);
}

#[test]
fn import_adopts_a_fetched_plugin_only_if_it_is_known_to_be_the_registrys() {
    for has_own_repository in [false, true] {
        let Some(mut lab) = Lab::new("db") else { return };
        if has_own_repository {
            lab.server.restart_with("--plugin-repo=http://127.0.0.1:9/");
        }
        let links = format!("repository = '{OFFICIAL}/greet'\nexclude");
        lab.plugin("greet", "1.0.0").edit("exclude", &links).publish();
        // The server would fetch a `gh:` path, so the proxy only says that these have one.
        for name in ["acme", "influxdata"] {
            lab.write(&format!("db/remote_{name}.py"), "");
            lab.server.create("lab", name, &format!("remote_{name}.py"), "table:cpu", Value::Null);
        }
        let _proxy = lab.behind(|_, forward| {
            let (status, text) = forward();
            let text = text.replace("remote_acme", "gh:acme/greet/main");
            (status, text.replace("remote_influxdata", "gh:influxdata/greet/main"))
        });
        let import = || {
            let imported = lab.plain_installer("db").import_triggers(&lab.database()).unwrap();
            let warnings = lab.warnings();
            assert_eq!(
                warnings.contains(&"trigger::code_not_compared"),
                !imported.triggers.is_empty()
            );
            Vec::from_iter(imported.triggers.into_iter().map(|(key, _)| key))
        };
        if !has_own_repository {
            assert_eq!(import(), ["influxdata"]);
            assert_eq!(import(), [""; 0]);
            continue;
        }
        assert_eq!(import(), [""; 0]);
        assert!(!lab.path("db/.plugindex/deploy.py").exists());
        // The team saves its own code, as the advice says.
        let request = Request::install_with_folders(&[], None, [lab.path("src/greet")]);
        lab.installer().run(&request).unwrap();
        assert_eq!(import(), ["acme", "influxdata"]);
    }
}

#[test]
fn import_takes_a_dot_for_asynchronous_only_where_a_deploy_wrote_it() {
    let Some(mut lab) = Lab::new("db") else { return };
    lab.write("db/mine.py", format!("VERSION = 0\n{ECHO}"));
    lab.server.create("lab", "mine", "./mine.py", "request:mine", Value::Null);
    lab.server.create("lab", "echo", "./echo/main.py", "request:echo", Value::Null);
    let before = lab.read("db/plugins.toml");
    let import = |lab: &Lab| {
        lab.write("db/plugins.toml", &before);
        let imported = lab.plain_installer("db").import_triggers(&lab.database()).unwrap();
        Vec::from_iter(
            imported.triggers.into_iter().map(|(key, trigger)| (key, trigger.asynchronous)),
        )
    };
    assert_eq!(import(&lab), [("echo".to_owned(), false), ("mine".to_owned(), false)]);

    // An undo puts it back as it was, too.
    let proxy = lab.behind(|request, forward| {
        if request.text().contains(r#""plugin_filename":"mine/mine.py""#) {
            (400, "no".to_owned())
        } else {
            forward()
        }
    });
    lab.deploy_from("db", "").unwrap_err();
    drop(proxy);
    lab.host = lab.server.url.clone();
    let triggers = lab.database().triggers().unwrap();
    assert!(triggers.iter().any(|trigger| trigger.path == "mine.py" && !trigger.asynchronous));

    lab.add_setting("echo", "asynchronous = true");
    lab.deploy_from("db", "").unwrap();
    lab.write(
        "db/plugins.toml",
        lab.read("db/plugins.toml")
            .replace("[triggers.echo]", "[triggers.other]")
            .replace("request:echo", "request:other"),
    );
    let imported = lab.plain_installer("db").import_triggers(&lab.database()).unwrap();
    assert!(imported.triggers[0].1.asynchronous);
}

#[test]
fn a_renamed_trigger_is_called_a_leftover() {
    let Some(team) = Team::uploading() else { return };
    team.deploy("");
    team.write("repo/plugins.toml", team.read("repo/plugins.toml").replace("web", "site"));
    team.write("server/mine.py", ECHO);
    team.server.create("lab", "mine", "mine.py", "request:mine", Value::Null);
    assert_eq!(team.deploy(""), "create site");
    let from_deploy = team.observed.take_warnings();
    let statuses = team.installer_of("repo", "").status(&team.database()).unwrap();
    assert_eq!(team.observed.take_warnings(), from_deploy);
    assert!(
        from_deploy[0].message.contains("leftovers")
            && from_deploy[0].message.ends_with(": web in lab")
    );
    let leftovers = statuses.iter().filter(|status| status.is_leftover);
    assert_eq!(Vec::from_iter(leftovers.map(|status| &status.id.name)), ["web"]);
}

#[test]
fn a_replaced_write_trigger_says_when_it_missed_writes() {
    let Some(team) = Team::uploading() else { return };
    team.edit(
        "repo/src/app/manifest.toml",
        "\"process_request\"",
        "\"process_request\", \"process_writes\"",
    );
    team.write_app(1, "def process_writes(api, batches, args=None):\n    pass");
    let rows = "[triggers.rows]\nplugin = 'app'\ndatabase = 'lab'\nspec = 'all_tables'";
    team.declare(rows);
    team.deploy("");
    assert_eq!(team.warnings(), [""; 0]);

    team.declare(&format!("{rows}\nargs.a = 1"));
    let (api, is_done) = (team.server.api(), AtomicBool::new(false));
    let mut lab = team.lab;
    let stopped = std::sync::Arc::new(std::sync::Mutex::new(Vec::new()));
    let times = stopped.clone();
    let _proxy = lab.behind(move |request, forward| {
        let is_change =
            request.text().contains("rows") && request.target.contains("processing_engine_trigger");
        times.lock().unwrap().extend(is_change.then(SystemTime::now));
        let answer = forward();
        times.lock().unwrap().extend(is_change.then(SystemTime::now));
        answer
    });
    let team = Team { lab, is_upload: true };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::SeqCst) {
                api.write_to("cpu");
            }
        });
        let result = team.deploy_from("repo", "");
        is_done.store(true, Ordering::SeqCst);
        result.unwrap();
    });
    let warnings = team.observed.take_warnings();
    assert_eq!(codes(&warnings), ["deploy::writes_missed"]);
    let [from, to] = ["from", "to"]
        .map(|end| humantime::parse_rfc3339(warnings[0].details[end].as_str().unwrap()).unwrap());
    let stopped = stopped.lock().unwrap();
    assert!(
        stopped.len() >= 4 && stopped.iter().all(|time| (from..=to).contains(time)),
        "{warnings:?} {stopped:?}"
    );
}
