//! Installed plugins load as InfluxDB 3 loads them, and suit its version.

use std::process::Command;

use crate::support::{Reply, SOURCE, Sandbox, Server, has_tools, succeed, text};

#[test]
fn cpython_loads_what_was_installed_and_calls_its_triggers() {
    if !has_tools(&["python3"]) {
        return;
    }
    let here = Sandbox::new();
    here.copy(&xtask::root().join("testdata/plugins").to_string_lossy(), "src");
    for (template, name) in [
        ("process_writes", "on-write"),
        ("process_scheduled_call", "on_time"),
        ("process_request", "on_call"),
    ] {
        here.ok(&format!("new {template} src/{name}"));
    }
    here.ok("publish src --registry reg");
    let installed =
        here.ok("install range_check rollup webhook on-write on_time on_call --index reg");

    let mut python = Command::new("python3");
    python.args(["-c", include_str!("host.py")]).arg(here.path("db"));
    for change in installed["changes"].as_array().unwrap() {
        for trigger in change["triggers"].as_array().unwrap() {
            python.args([text(&trigger["path"]), text(&trigger["trigger"])]);
        }
    }
    insta::assert_snapshot!(succeed(&mut python));
    assert_eq!(here.ok("verify")["added"], serde_json::json!([]));
}

#[test]
fn the_version_is_asked_for_with_the_token_and_remembered() {
    let database =
        Server::new(|request| match (request.target.as_str(), request.header("authorization")) {
            ("/ping", Some("Bearer apiv3_secret")) => {
                Reply::ok(r#"{"version":"3.10.0-0.rc.2","revision":"abc"}"#)
            }
            _ => Reply::status(401),
        });
    let here = Sandbox::new();
    here.plugin("a", "1.0.0").edit(">=3.0.0", ">=3.10").publish();
    here.plugin("a", "2.0.0").edit(">=3.0.0", ">=3.11").publish();
    let install = format!("install a --index reg --host {}", database.url);
    assert!(
        text(&here.fails(&install, "host::unauthorized")["hint"]).contains("INFLUXDB3_AUTH_TOKEN")
    );

    let here = here.with_env("INFLUXDB3_AUTH_TOKEN", "apiv3_secret");
    assert_eq!(here.ok(&install)["version"], "1.0.0");
    assert_eq!(here.ok("update a")["version"], "1.0.0");
    let here = here.with_env("INFLUXDB3_HOST_URL", &database.url);
    assert_eq!(here.ok("install a --index reg --plugin-dir second")["version"], "1.0.0");
}

#[test]
fn the_databases_quirks_get_their_warnings() {
    let here = Sandbox::new();
    here.plugin("json", "1.0.0").file("__init__.py", SOURCE).publish();
    here.plugin("a", "1.0.0").publish();
    here.plugin("b", "1.0.0").publish();
    assert_eq!(here.run("install a --index reg").warnings(), ["install::unknown_database_version"]);
    assert_eq!(
        here.run("install b json --database-version 3.5.0").warnings(),
        ["host::stdlib_name", "host::multi_file_unsupported", "host::shared_globals"]
    );

    here.plugin("json", "2.0.0").file("__init__.py", SOURCE).publish();
    here.plugin("a", "2.0.0").file("__init__.py", SOURCE).publish();
    assert_eq!(
        here.run("update --database-version 3.9.0").warnings(),
        ["host::entry_point_moved", "host::restart_needed", "host::stdlib_name"]
    );
}
