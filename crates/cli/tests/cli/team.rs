//! Deploying a project that is outside the plugin directory, to the real database or its stand-in.
#![cfg(unix)]

use std::sync::atomic::{AtomicUsize, Ordering};

use plugindex_testing::{Influxdb, TOKEN};
use serde_json::{Value, json};

use crate::project::with_repository;
use crate::support::{Sandbox, codes};

/// Returns the code of a request plugin that answers with this word and its arguments.
fn plugin_answering(word: &str) -> String {
    format!(
        "def process_request(api, query, headers, body, args=None):\n    return ['{word}', args]\n"
    )
}

/// Starts a server whose plugin directory is `db`, and returns it with a sandbox that knows only its URL and token.
fn with_server() -> Option<(Sandbox, Influxdb)> {
    let mut here = with_repository();
    here.env.remove("INFLUXDB3_PLUGIN_DIR");
    here.write("repo/src/hello/hello.py", plugin_answering("first"));
    let server = Influxdb::start(&here, "db")?;
    let here =
        here.with_env("INFLUXDB3_HOST_URL", &server.url).with_env("INFLUXDB3_AUTH_TOKEN", TOKEN);
    Some((here, server))
}

fn append_to_plugins_toml(here: &Sandbox, lines: &str) {
    here.write("repo/plugins.toml", format!("{}\n{lines}\n", here.read("repo/plugins.toml")));
}

#[test]
fn after_an_edit_deploy_alone_makes_a_path_plugin_answer_anew() {
    for deploy in ["deploy", "deploy --upload"] {
        let Some((here, server)) = with_server() else { return };
        here.write("repo/src/parts/inner.py", plugin_answering("first"));
        here.write(
            "repo/src/parts/manifest.toml",
            here.read("repo/src/hello/manifest.toml").replace("hello", "parts"),
        );
        here.write(
            "repo/src/parts/__init__.py",
            "from . import inner\ndef process_request(a, b, c, d, args=None):\n    \
             return inner.process_request(a, b, c, d, args)\n",
        );
        here.ok("install ./repo/src/hello ./repo/src/parts");
        for name in ["hello", "parts"] {
            here.ok(&format!("trigger add {name} --database lab"));
        }
        here.ok(deploy);
        let words = || ["hello", "parts"].map(|path| server.call(path)[0].take());
        assert_eq!(words(), ["first"; 2]);

        for file in ["hello/hello.py", "parts/inner.py"] {
            here.write(&format!("repo/src/{file}"), plugin_answering("again"));
        }
        let status = here.fails("status", "status::not_met");
        assert_eq!(status["details"]["triggers"][1]["files"], json!(["parts/inner.py"]));
        let checkout = here.files("repo");
        here.ok(&format!("{deploy} --locked"));
        assert_eq!(words(), ["again"; 2]);
        here.ok("status");
        assert_eq!(here.files("repo"), checkout);

        here.remove("cache");
        assert_eq!(
            here.human(deploy),
            format!("Nothing to do: 2 triggers deployed to {}\n", server.url)
        );
        here.write(
            "repo/src/hello/hello.py",
            format!("import absent\n{}", plugin_answering("broken")),
        );
        here.fails(deploy, "deploy::load_failed");
        assert_eq!(words(), ["again"; 2]);
    }
}

#[test]
fn a_clone_deploys_to_two_servers_with_other_databases_and_arguments() {
    let Some((here, near)) = with_server() else { return };
    let far = Influxdb::start(&here, "far").unwrap();
    here.write("repo/own.toml", "level = 1");
    here.ok("install ./repo/src/hello");
    here.ok(
        "trigger add hello --database metrics --arg a=1 --arg b=1 --arg config_file_path=own.toml",
    );
    append_to_plugins_toml(
        &here,
        &format!(
            "[targets.near]\nhost = '{}'\ndatabases.metrics = 'lab'\n\
             [targets.far]\nhost = '{}'\nupload = true\ntoken-env = 'FAR_TOKEN'\n\
             databases.metrics = 'staging'\ntriggers.hello.args.b = 2",
            near.url, far.url
        ),
    );
    here.rename("repo", "clone");
    let checkout = here.files("clone");
    let here = here.with_env("PLUGINDEX_PROJECT", "clone").with_env("INFLUXDB3_PLUGIN_DIR", "db");

    here.fails("deploy --target far", "transport::missing_credentials");
    let here = here.with_env("FAR_TOKEN", TOKEN);
    here.fails("deploy --target far", "deploy::no_such_database");
    let plan = here.human("deploy --target far --create-databases --dry-run");
    assert!(plan.starts_with(&format!("Would deploy to {}, target far\n", far.url)), "{plan}");
    assert_eq!(
        here.ok("deploy --target far --create-databases --locked")["databases"],
        json!(["staging"])
    );
    assert!(!here.path("db/hello").exists());
    here.ok("deploy --target near --locked");

    let arguments = |b: &str| json!({ "a": "1", "b": b, "config_file_path": "own.toml" });
    assert_eq!(
        [&near, &far].map(|server| server.call("hello")[1].take()),
        [arguments("1"), arguments("2")]
    );
    assert_eq!([here.read("db/own.toml"), here.read("far/own.toml")], ["level = 1"; 2]);
    assert_eq!(here.files("clone"), checkout);

    here.write("clone/own.toml", "level = 2");
    for (target, database) in [("near", "lab"), ("far", "staging")] {
        here.fails(&format!("status --target {target}"), "status::not_met");
        assert_eq!(here.ok(&format!("deploy --target {target}"))["steps"][0]["action"], "restart");
        assert_eq!(
            here.ok(&format!("status --target {target}"))["triggers"][0]["database"],
            database
        );
        here.ok(&format!("logs --target {target}"));
    }
}

/// Returns a sandbox with the trigger `hello`, whose `plugins.toml` ends in the target `staging` and then `settings`.
fn with_staging_target(settings: &str) -> Sandbox {
    let here = with_repository();
    here.ok("install ./repo/src/hello");
    here.ok("trigger add hello --database metrics");
    append_to_plugins_toml(
        &here,
        &format!("[targets.staging]\nhost = 'http://127.0.0.1:1'\n{settings}"),
    );
    here
}

#[test]
fn suggested_commands_go_to_the_same_server_and_project() {
    let Some((mut here, server)) = with_server() else { return };
    here.ok("install ./repo/src/hello");
    append_to_plugins_toml(&here, "[targets.staging]\nupload = true");
    here.env.remove("PLUGINDEX_PROJECT");
    let added = here.human("trigger add hello --database lab --project repo");
    assert!(added.contains("`plugindex deploy --project repo`"), "{added}");

    for flags in ["--target staging".to_owned(), format!("--host {}", server.url)] {
        let error = here.fails(&format!("status {flags} --project repo"), "status::not_met");
        let command = format!("`plugindex deploy {flags} --project repo`");
        assert!(error["hint"].as_str().unwrap().contains(&command), "{error}");
    }
    let removed = here.human("trigger remove hello --project repo");
    assert!(removed.contains("`plugindex deploy --prune --project repo`"), "{removed}");
}

#[test]
fn every_hint_suggests_commands_for_the_same_server_and_project() {
    let Some((mut here, _server)) = with_server() else { return };
    here.ok("install ./repo/src/hello");
    here.ok("trigger add hello --database lab");
    append_to_plugins_toml(&here, "[targets.staging]\nupload = true");
    here.ok("deploy --target staging");
    here.ok("trigger remove hello");
    here.env.remove("PLUGINDEX_PROJECT");

    for (command, suggestion) in [
        ("deploy --target staging", "trigger import --target staging --project repo"),
        ("logs typo --target staging", "status --target staging --project repo"),
        ("trigger remove typo", "trigger list --project repo"),
        ("remove typo", "list --project repo"),
    ] {
        let output = here.run(&format!("{command} --project repo")).json().to_string();
        assert!(output.contains(&format!("`plugindex {suggestion}`")), "{output}");
    }
}

#[test]
fn a_dry_run_names_every_file() {
    let Some((here, _server)) = with_server() else { return };
    for number in 10..30 {
        here.write(&format!("repo/src/hello/data{number}.txt"), "");
    }
    here.ok("install ./repo/src/hello");
    here.ok("trigger add hello --database lab");
    let plan = here.human("deploy --upload --dry-run");
    assert!((10..30).all(|number| plan.contains(&format!("data{number}.txt"))), "{plan}");
}

#[test]
fn a_misspelt_target_gets_a_suggestion() {
    let error = with_staging_target("").fails("deploy --target stagng", "project::unknown_target");
    assert!(error["hint"].to_string().contains("`staging`"));
}

#[test]
fn no_flag_overrides_a_targets_host() {
    let here = with_staging_target("");
    for flag in ["--host", "--query-host"] {
        here.fails(
            &format!("status --target staging {flag} http://127.0.0.1:2"),
            "usage::invalid_value",
        );
    }
}

#[test]
fn a_misspelt_name_or_key_inside_a_target_is_an_error() {
    let deploy = "deploy --target staging";
    for (settings, likely) in
        [("databases.metrcs = 'a'", "`metrics`"), ("triggers.helo.disabled = true", "`hello`")]
    {
        let error = with_staging_target(settings).fails(deploy, "project::unknown_in_target");
        assert!(error["hint"].to_string().contains(likely));
    }
    with_staging_target("triggers.hello.disabeld = true").fails(deploy, "install::malformed_file");
}

#[test]
fn removing_a_trigger_removes_its_settings_from_targets() {
    let here = with_staging_target("triggers.hello.disabled = true");
    here.ok("trigger remove hello");
    assert!(!here.read("repo/plugins.toml").contains("disabled"));
}

#[test]
fn two_targets_on_one_server_keep_to_their_own_triggers() {
    let Some((here, server)) = with_server() else { return };
    here.ok("install ./repo/src/hello");
    here.ok("trigger add hello --database lab --arg who=live");
    here.ok("deploy");
    append_to_plugins_toml(
        &here,
        "[targets.live]\n[targets.trial]\ntriggers.hello.args.who = 'trial'",
    );
    for _ in 0..2 {
        here.fails("deploy --target trial", "deploy::other_target");
        here.ok("deploy --target live");
    }
    append_to_plugins_toml(&here, "databases.lab = 'other'\ntriggers.hello.spec = 'request:trial'");
    for target in ["trial", "live", "trial"] {
        here.ok(&format!("deploy --prune --target {target}"));
    }
    assert_eq!(
        ["hello", "trial"].map(|path| server.call(path)[1]["who"].take()),
        ["live", "trial"]
    );
    assert_eq!(here.ok("status --target trial")["triggers"][1]["target"], "live");

    here.write("repo/src/hello/hello.py", plugin_answering("again"));
    assert_eq!(here.run("deploy --target trial").warnings(), ["deploy::shared_plugin"]);
    here.edit(
        "repo/plugins.toml",
        "[targets.live]",
        &format!("[targets.live]\nhost = '{}'", server.url),
    );
    here.fails("deploy --target trial", "project::other_targets_host");
}

#[test]
fn a_first_start_is_waited_for_and_a_lock_is_left_as_it_is() {
    let Some((here, server)) = with_server() else { return };
    here.ok("install ./repo/src/hello");
    here.ok("trigger add hello --database lab");
    let requests = AtomicUsize::new(0);
    let starting = server.behind(move |_, forward| {
        if requests.fetch_add(1, Ordering::SeqCst) < 5 { (503, String::new()) } else { forward() }
    });
    let deploy = format!("deploy --retries 0 --host {}", starting.url);
    assert_eq!(here.run(&deploy).exit, Some(1));
    here.ok(&format!("{deploy} --wait 60s"));
    here.fails("deploy --wait 1s --retries 0 --host http://127.0.0.1:1", "host::unreachable");

    here.remove("repo/plugins.lock");
    here.fails("deploy --locked", "install::lock_outdated");
    assert!(!here.path("repo/plugins.lock").exists());
}

#[test]
fn a_server_that_was_set_up_by_hand_moves_into_an_empty_project() {
    let Some((here, server)) = with_server() else { return };
    here.remove("repo");
    for version in ["1.0.0", "2.0.0"] {
        let plugin = here.plugin("known", version).edit("process_writes", "process_request");
        plugin.file("main.py", plugin_answering(version)).publish();
    }
    for (name, path, source) in [
        ("flat", "plugins/my-flat.py", plugin_answering("flat")),
        ("copied", "known.py", plugin_answering("1.0.0")),
        ("package", "package/__init__.py", plugin_answering("package")),
        ("broken", "broken.py", "def (:".to_owned()),
    ] {
        here.write(&format!("db/{path}"), source);
        let path = path.trim_end_matches("/__init__.py");
        server.create("lab", name, path, &format!("request:{name}"), Value::Null);
    }
    here.write("db/plugins/helper.py", "");
    here.write(
        "db/plugins/my-flat.py",
        plugin_answering("flat") + "def later():\n    import helper\n",
    );
    here.write("db/package/.env", "TOKEN=hunter2");
    let by_hand = || [here.files("db/plugins"), here.files("db/package")];

    let unread = here.ok("trigger import --plugin-dir empty --project blind");
    assert!(unread["skipped"][0]["reason"].to_string().contains("--plugin-dir"), "{unread}");
    here.ok("registry add main reg");
    let ran = here.run("trigger import");
    let imported = ran.result();
    assert_eq!(ran.warnings()[..2], ["trigger::packages_unknown", "trigger::files_left"]);
    assert_eq!(here.ok("requirements")["requirements"], json!([]));
    assert_eq!(imported["copied"], json!(["src/my_flat", "src/package_own"]));
    assert_eq!(imported["skipped"][0]["name"], "broken");
    assert_eq!(here.installed(), "known@1.0.0 my_flat@0.1.0 package_own@0.1.0");
    assert!(!here.path("repo/src/package_own/.env").exists());

    let before = by_hand();
    assert_eq!(here.ok("deploy")["steps"].as_array().unwrap().len(), 3);
    assert_eq!(
        ["flat", "copied", "package"].map(|path| server.call(path)[0].take()),
        ["flat", "1.0.0", "package"]
    );
    assert!(by_hand() == before && here.path("db/known.py").exists());
    here.ok("status");
}

#[test]
fn uploads_and_local_deploys_know_each_others_files() {
    let Some((here, server)) = with_server() else { return };
    here.write("repo/own.toml", "");
    here.ok("install ./repo/src/hello");
    here.ok("trigger add hello --database lab --arg config_file_path=own.toml");
    for (flag, word) in
        [(" --upload", "a"), ("", "b"), (" --upload", "c"), ("", "b"), (" --upload", "c")]
    {
        here.write("repo/src/hello/hello.py", plugin_answering(word));
        here.write("repo/own.toml", format!("word = '{word}'"));
        here.write(&format!("repo/src/hello/lib/{word}.py"), "");
        assert_eq!(here.run(&format!("deploy{flag}")).warnings(), [""; 0], "{flag} {word}");
        assert_eq!(server.call("hello")[0], word);
        assert_eq!(here.read("db/own.toml"), here.read("repo/own.toml"));
        assert_eq!(here.file_names("db/hello/lib"), [format!("{word}.py")]);

        here.remove("repo/src/hello/lib");
        let status = here.fails("status", "status::not_met");
        assert_eq!(
            status["details"]["triggers"][0]["files"],
            json!([format!("hello/lib/{word}.py")])
        );
    }
}

#[test]
fn a_source_in_the_servers_directory_is_deployed_in_place_and_no_clone_overwrites_it() {
    let Some((here, server)) = with_server() else { return };
    here.rename("repo/src/hello", "db/hello");
    let here = here.with_env("PLUGINDEX_PROJECT", "db").with_env("INFLUXDB3_PLUGIN_DIR", "db");
    here.ok("install ./db/hello");
    here.ok("trigger add hello --database lab");
    here.ok("deploy");
    for file in ["plugins.toml", "plugins.lock", "hello/hello.py", "hello/manifest.toml"] {
        here.write(&format!("clone/{file}"), here.read(&format!("db/{file}")));
    }
    here.write("db/hello/hello.py", plugin_answering("uncommitted"));
    here.ok("deploy");
    for command in ["deploy --upload", "sync --force"] {
        here.fails(&format!("{command} --project clone"), "project::source_in_the_way");
    }
    assert_eq!(server.call("hello")[0], "uncommitted");
}

#[test]
fn an_import_locks_the_very_release_that_the_server_runs() {
    let Some((here, server)) = with_server() else { return };
    for version in ["0.1.0", "0.2.0-rc.1"] {
        here.plugin("known", version)
            .edit("process_writes", "process_request")
            .file("main.py", plugin_answering(version))
            .publish();
    }
    here.write("db/known.py", plugin_answering("0.2.0-rc.1"));
    server.create("lab", "known", "known.py", "request:known", Value::Null);
    here.ok("registry add main reg");
    here.ok("trigger import");
    assert_eq!(here.installed(), "known@0.2.0-rc.1");
}

#[test]
fn an_edit_during_a_deploy_stops_it_and_is_not_undone() {
    for edited in ["db/own.toml", "repo/plugins.lock"] {
        let Some((here, server)) = with_server() else { return };
        here.ok("install ./repo/src/hello");
        here.write("repo/own.toml", "level = 1");
        here.ok("trigger add hello --database lab --arg settings_file=own.toml");
        here.ok("deploy");
        here.write("repo/own.toml", "level = 2");
        here.edit("repo/src/hello/manifest.toml", "0.1.0", "0.2.0");

        let (path, edit) = (here.path(edited), here.read(edited) + "\n# mine\n");
        let written = edit.clone();
        let proxy = server.behind(move |request, forward| {
            if request.text().contains(r#""task":"trial""#) {
                std::fs::write(&path, &written).unwrap();
            }
            forward()
        });
        here.fails(&format!("deploy --host {}", proxy.url), "install::changed_meanwhile");
        assert_eq!(here.read(edited), edit);
    }
}

#[test]
fn an_undo_leaves_a_lock_that_another_run_has_written_since() {
    let Some((here, server)) = with_server() else { return };
    here.ok("install ./repo/src/hello");
    here.ok("trigger add hello --database lab");
    here.edit("repo/src/hello/manifest.toml", "0.1.0", "0.2.0");
    let (path, theirs) =
        (here.path("repo/plugins.lock"), here.read("repo/plugins.lock").replace("0.1.0", "0.3.0"));
    let written = theirs.clone();
    let proxy = server.behind(move |request, forward| {
        if !request.text().contains(r#""plugin_filename":"hello"#) {
            return forward();
        }
        std::fs::write(&path, &written).unwrap();
        (400, "no".to_owned())
    });
    here.fails(&format!("deploy --host {}", proxy.url), "host::refused");
    assert_eq!(here.read("repo/plugins.lock"), theirs);
}

#[test]
fn a_job_that_makes_its_project_afresh_prunes_what_it_has_dropped() {
    let Some((here, server)) = with_server() else { return };
    for triggers in [&["one", "two"][..], &["one"]] {
        here.write("job/.keep", "");
        here.remove("job");
        here.ok("install ./repo/src/hello --project job");
        for name in triggers {
            here.ok(&format!(
                "trigger add hello --name {name} --database lab --spec request:{name} --project job"
            ));
        }
        here.ok("deploy --upload --prune --project job");
    }
    assert_eq!([server.call("one"), server.call("two")], [json!(["first", null]), Value::Null]);
    let here = here.with_env("GITHUB_ACTOR", "ci\u{1b}[2J");
    here.ok("trigger add hello --name two --database lab --spec request:two --project job");
    here.ok("deploy --upload --project job");
    let shown = here.human("status --project job");
    assert!(shown.contains("\nLive: deployed by ci") && !shown.contains('\u{1b}'), "{shown}");
}

#[test]
fn a_home_folder_that_no_shell_expanded_gets_a_warning() {
    let here = Sandbox::new();
    let warnings = |here: &Sandbox, command| codes(&here.run(command).json()["warnings"]);
    for command in
        ["list --plugin-dir=~/plugins", "trigger list --project ~", "validate $HOME/plugin"]
    {
        assert_eq!(warnings(&here, command), ["usage::unexpanded_home"], "{command}");
    }
    assert_eq!(warnings(&here, "list --plugin-dir=./~/plugins"), [""; 0]);
    let here = here.with_env("INFLUXDB3_PLUGIN_DIR", "~/plugins");
    assert_eq!(warnings(&here, "list"), ["usage::unexpanded_home"]);
}

#[test]
fn run_shows_people_what_a_plugin_did_and_where_it_failed() {
    let Some((here, server)) = with_server() else { return };
    server.write_to("cpu");
    here.ok("new process_writes repo/src/hot");
    here.ok("install ./repo/src/hello ./repo/src/hot");
    here.ok("trigger add hello --database lab");
    here.ok("trigger add hot --database lab --spec table:cpu");
    let answer = here.ok("run hello --arg a=1");
    assert_eq!(answer["response"]["body"], r#"["first", {"a": "1"}]"#);

    here.write(
        "repo/src/hot/hot.py",
        "def process_writes(db, batches, args):\n    \
             db.info('got\\x1b[2J', len(batches))\n    print('printed')\n    \
             db.write(LineBuilder('hot').float64_field('c', batches[0]['rows'][0]['C']))\n",
    );
    let mut shown = String::new();
    for lines in ["cpu C=1", "cpu F=1", "cpu C=1\ncpu C=é"] {
        here.write("rows.lp", lines);
        shown += &here.human("run hot --input rows.lp");
    }
    let (before, after) = shown.split_once(" row in ").unwrap();
    insta::assert_snapshot!(format!("{before} row in [TIME],{}", after.split_once(',').unwrap().1));
    here.write("rows.lp", "cpu F=1");
    let error = here.fails("run hot --input rows.lp", "run::raised");
    assert_eq!(error["details"]["run"]["output"], "printed\n");
    here.fails("run hot --input absent.lp", "io::read_failed");
    here.fails("run hello --query a", "usage::invalid_value");
}
