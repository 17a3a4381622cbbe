//! Common slips in what people type and save: each works as it was meant, or gets an error that names the cause.

use plugindex_authoring::Plugin;
use plugindex_registry::Release;
use serde_json::json;

use crate::support::{Ran, Reply, SOURCE, Sandbox, Server, succeed, text};

#[test]
fn a_new_schedule_is_shown_with_its_next_runs() {
    let here = Sandbox::new();
    here.ok("new process_scheduled_call tick");
    here.ok("install ./tick");
    let mut command = here.command("trigger add tick --database lab --spec");
    let ran = Ran::from(command.arg("cron:0 0 6 * * 1").output().unwrap());
    assert_eq!(ran.warnings(), ["trigger::doubtful_spec"]);
    let runs = ran.result()["next_runs"].as_array().unwrap().clone();
    let is_on_sunday = |run| text(run).starts_with("Sun ") && text(run).ends_with("T06:00:00Z");
    assert!(runs.len() == 3 && runs.iter().all(is_on_sunday), "{runs:?}");
}

#[test]
fn a_token_may_come_with_its_scheme_or_a_space() {
    let server = Server::new(|request| match request.header("authorization") {
        Some("Bearer apiv3_a") => Reply::ok(r#"{"version": "3.10.1"}"#),
        _ => Reply::status(400).with_body("Authorization header was malformed"),
    });
    let sync = format!("sync --host {}", server.url);
    let with_token = |token| {
        let here = Sandbox::new().with_env("INFLUXDB3_AUTH_TOKEN", token);
        here.write("db/plugins.toml", "version = 1");
        here
    };
    for token in [
        "Bearer apiv3_a",
        " apiv3_a ",
        "Token apiv3_a\r\n",
        "Token: apiv3_a",
        "Authorization: Bearer apiv3_a",
        "\"apiv3_a\"",
        "\u{feff}apiv3_a\u{200b}",
    ] {
        with_token(token).ok(&sync);
    }
    with_token("apiv3_a b").fails(&sync, "host::unauthorized");
}

#[test]
fn a_docstring_that_is_nearly_json_is_pointed_at() {
    let warning_for = |rest: &str| {
        let here = Sandbox::new();
        here.plugin("a", "1.0.0").file("main.py", format!("\"\"\"{{\n{rest}\n\"\"\"\n{SOURCE}"));
        here.run("validate src/a").json()["warnings"][0].take()
    };
    for (second_line, place, hint) in [
        (r#""onwrite_args_config": [{"name": "a"},]}"#, "]", "comma"),
        (r#""onwrite_args_config": [{"required": True}]}"#, "True", "true"),
        (r#"“onwrite_args_config”: []}"#, "“", "straight"),
        (r#""on_write_args_config": []}"#, "\"on_", "`onwrite_args_config`"),
        (r#""onwrite_args_config": [{"name": "a", "required": "yes"}]}"#, "\"req", "true or false"),
        (r#""onwrite_args_config": [{"name": "a", "requried": true}]}"#, "\"req", "`required`"),
        (r#""onwrite_args_config": {"a": 1}}"#, "\"onw", "list"),
    ] {
        let warning = warning_for(second_line);
        let column = second_line.find(place).unwrap() + 1;
        assert_eq!(warning["code"], "validate::docstring_ignored", "{second_line}");
        assert_eq!(
            [&warning["location"]["line"], &warning["location"]["column"]],
            [2, column],
            "{warning}"
        );
        assert!(text(&warning["hint"]).contains(hint), "{warning}");
    }
    let wrapped = warning_for("\"onwrite_args_config\": [{\"name\": \"a\nb\"}]}");
    assert!(text(&wrapped["hint"]).contains("join"));
}

#[test]
fn init_takes_no_local_file_and_keeps_the_last_line() {
    let here = Sandbox::new();
    here.write("a/a.py", SOURCE);
    here.write("a/requirements.txt", "certifi @ file:///build/certifi/work\ntiny>=1 \\");
    let ran = here.run("init a");
    assert_eq!(ran.result()["python"], json!(["certifi", "tiny>=1"]));
    assert_eq!(ran.warnings(), ["init::requirement_skipped"]);
}

/// Returns a sandbox with one plugin installed, and a `requirements.lock` that has comments at the ends of its lines.
fn with_commented_lock() -> Sandbox {
    let here = Sandbox::new();
    here.plugin("a", "1.0.0").python("'tiny'").publish();
    here.ok("install a --index reg");
    let pin = format!("tiny==1.0 \\  # why\n    --hash=sha256:{} # which", "0".repeat(64));
    here.write(
        "db/requirements.lock",
        format!("# version: 1\n# python: 3.13\n# requires: tiny\n{pin}\n"),
    );
    here
}

#[test]
fn a_requirements_lock_may_have_comments() {
    assert_eq!(with_commented_lock().ok("requirements --lock --offline")["lock"]["packages"], 1);
}

#[test]
fn merge_markers_are_called_that() {
    let here = with_commented_lock();
    for file in
        ["plugins.toml", "plugins.lock", "requirements.lock"].map(|name| format!("db/{name}"))
    {
        let valid = here.read(&file);
        here.write(&file, format!("<<<<<<< HEAD\n{valid}=======\n{valid}>>>>>>> theirs\n"));
        let error = here.fails("requirements --lock --offline", "install::malformed_file");
        assert!(text(&error["message"]).contains("merge"), "{error}");
        here.write(&file, valid);
    }
}

#[test]
fn a_published_version_that_a_stricter_check_refuses_is_unchanged() {
    let here = Sandbox::new();
    here.plugin("old", "1.0.0").file("main.py", format!("{SOURCE}\nreturn 1\n"));
    here.fails("publish src --registry reg", "validate::failed");
    let plugin = Plugin::load_despite_python(&here.path("src/old"), &[], &Default::default())
        .unwrap()
        .plugin;
    let hash = plugin.pack(std::fs::File::create(here.path("old.tar.gz")).unwrap()).unwrap();
    let release = Release::new(plugin.metadata().clone(), here.path("old.tar.gz"), hash);
    here.publisher("reg").publish(&[release]).unwrap();

    here.plugin("new", "1.0.0");
    let ran = here.run("publish src --registry reg");
    assert_eq!([&ran.result()["published"], &ran.result()["unchanged"]], [1, 1]);
    assert_eq!(ran.warnings(), ["validate::python_parse"]);
    here.write("src/old/notes.txt", "");
    here.fails("publish src --registry reg", "validate::failed");
}

#[test]
fn install_warns_that_another_plugin_lacks_a_file() {
    let here = Sandbox::new();
    for name in ["a", "b"] {
        here.plugin(name, "1.0.0").publish();
    }
    here.ok("install b --index reg --database-version 3.10.1");
    here.remove("db/b/main.py");
    assert_eq!(here.run("install a").warnings(), ["install::out_of_sync"]);
}

#[test]
fn the_second_binary_has_its_own_name() {
    let here = Sandbox::new();
    let version = succeed(here.program(env!("CARGO_BIN_EXE_influxdb3-plugin")).arg("--version"));
    assert!(version.starts_with("influxdb3-plugin "), "{version}");
}

#[test]
fn a_failed_read_has_its_cause() {
    let here = Sandbox::new();
    let error = here.fails("search --index absent.json", "index::index_read_failed");
    assert_eq!(error["cause"], json!([error["details"]["io_message"]]));
}

#[test]
fn an_older_source_names_what_its_mirror_would_lose() {
    let here = Sandbox::new();
    here.ok("keygen --out key");
    here.publish_with(here.plugin("a", "1.0.0"), "--registry reg --sign-key key");
    here.copy("reg", "older");
    here.publish_with(here.plugin("b", "1.0.0"), "--registry reg --sign-key key");
    here.ok("mirror --index reg --out copy");
    let error = here.fails("mirror --index older --out copy", "trust::rollback");
    assert_eq!(error["diagnostics"][0]["code"], "history::entry_removed");
}

#[test]
fn init_joins_continued_lines_as_pip_does_and_keeps_a_marker() {
    let here = Sandbox::new();
    here.write("a/a.py", SOURCE);
    let lines = "numpy>=1.\\\n26\nfar @ https://example.com/\\\nfar-1.0.whl\n\
                 near[x] @ file:///build/near ; sys_platform == 'win32'\n";
    here.write("a/requirements.txt", lines);
    assert_eq!(
        here.ok("init a")["python"],
        json!([
            "numpy>=1.26",
            "far @ https://example.com/far-1.0.whl",
            "near[x] ; sys_platform == 'win32'"
        ])
    );
}

#[test]
fn a_new_manifest_excludes_backups_and_nothing_that_only_looks_like_one() {
    let here = Sandbox::new();
    here.write("a/a.py", SOURCE);
    for name in ["a.py.orig", "a.py.orig2", "allowed.origins", "config.original.json"] {
        here.write(&format!("a/{name}"), "");
    }
    here.ok("init a");
    here.ok("install ./a");
    assert_eq!(
        here.file_names("db/a"),
        ["a.py", "allowed.origins", "config.original.json", "manifest.toml"]
    );
}

#[test]
#[cfg(target_os = "linux")]
fn names_that_differ_in_case_hide_no_syntax_error() {
    let here = Sandbox::new();
    here.plugin("a", "1.0.0").file("main.py", "def (").file("A.txt", "").file("a.txt", "");
    assert_eq!(
        here.fails("validate src/a", "validate::failed")["diagnostics"][0]["code"],
        "validate::python_parse"
    );
}

#[test]
fn an_argument_that_is_too_large_for_a_number_is_kept_through_an_edit() {
    for (line, value) in [
        ("args.rev = 12e4567\n", "12e4567"),
        ("args.rev = 123456789012345678901234567890\n", "123456789012345678901234567890"),
        ("args.rev = +441234567890\n", "+441234567890"),
        ("args.rev = 'doubled'\r\r\n", "doubled"),
    ] {
        let here = Sandbox::new();
        here.plugin("a", "1.0.0");
        here.plugin("b", "1.0.0");
        here.ok("install ./src/a");
        here.ok("trigger add a --database lab");
        here.write("db/plugins.toml", here.read("db/plugins.toml") + line);
        here.ok("install ./src/b");
        assert_eq!(here.installed(), "a@1.0.0 b@1.0.0");
        assert_eq!(here.ok("trigger list")["triggers"][0]["args"]["rev"], value);
    }
}

#[test]
fn an_upgrade_mends_a_damaged_header_in_requirements_lock() {
    let here = Sandbox::new();
    here.write("db/plugins.toml", "version = 1");
    here.ok("requirements --lock");
    let valid = here.read("db/requirements.lock");
    here.edit("db/requirements.lock", "# python: 3.13", "# python: x");
    here.ok("requirements --lock --upgrade");
    assert_eq!(here.read("db/requirements.lock"), valid);
}

#[test]
fn a_host_may_have_spaces_around_it_and_a_targets_token_is_named_when_it_is_refused() {
    let server = Server::new(|_| Reply::status(401));
    let here = Sandbox::new().with_env("INFLUXDB3_HOST_URL", &format!(" {} ", server.url));
    here.write("db/plugins.toml", "version = 3\n[targets.far]\ntoken-env = 'FAR_TOKEN'");
    let error =
        here.with_env("FAR_TOKEN", "wrong").fails("status --target far", "host::unauthorized");
    assert_eq!(error["hint"], "put an admin token in FAR_TOKEN");
}

#[test]
fn an_empty_variable_is_named() {
    for variable in ["INFLUXDB3_PLUGIN_DIR", "PLUGINDEX_PROJECT", "PLUGINDEX_CA_FILE"] {
        let error = Sandbox::new().with_env(variable, "").fails("list", "usage::invalid_value");
        assert!(text(&error["message"]).contains(&format!("{variable} is empty")), "{error}");
    }
    let here = Sandbox::new().with_env("PLUGINDEX_SIGN_KEY", "");
    here.plugin("a", "1.0.0");
    assert_eq!(here.run("publish src --registry reg").warnings(), ["signing::empty_key"]);
}

#[test]
#[cfg(unix)]
fn a_registrys_folder_that_was_meant_as_something_else_gets_a_warning() {
    let here = Sandbox::new();
    here.plugin("a", "1.0.0");
    for folder in ["s3:/bucket/reg", "~/reg", "reg\r", "other/index.json"] {
        let ran = here.run(&format!("publish src --registry {folder}"));
        assert_eq!(ran.warnings(), ["store::doubtful_location"], "{folder}");
    }
}

#[test]
fn init_calls_merge_markers_that() {
    let here = Sandbox::new();
    here.write("a/a.py", SOURCE);
    here.write("a/requirements.txt", "<<<<<<< HEAD\na==1\n=======\na==2\n>>>>>>> theirs\n");
    let warning = here.run("init a").json()["warnings"][0].take();
    assert!(text(&warning["message"]).contains("merge"), "{warning}");
}
