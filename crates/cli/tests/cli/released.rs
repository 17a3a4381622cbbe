//! Files that earlier releases wrote, in `testdata/released`, still work. They are never regenerated.

use crate::support::Sandbox;

/// Returns a sandbox with a copy of the files in one version of the formats.
fn released(version: &str) -> Sandbox {
    let here = Sandbox::new();
    here.copy(&xtask::root().join("testdata/released").join(version).to_string_lossy(), "");
    here
}

/// Returns the path of the registry of version 1, which is an earlier state of that of version 2.
fn earlier_registry() -> String {
    xtask::root().join("testdata/released/1/registry").display().to_string()
}

#[test]
fn formats_of_version_1_open_whole() {
    let here = released("1");
    let stored = here.files("");
    assert_eq!(here.installed(), "alerting@0.1.0 rollup@0.2.0 webhook@1.0.0");
    assert_eq!(here.ok("verify")["added"], serde_json::json!(["rollup/notes.txt"]));
    assert_eq!(here.ok("sync --locked --offline")["changes"], serde_json::json!([]));
    assert_eq!(here.ok("update --offline")["changes"], serde_json::json!([]));
    assert_eq!(here.files(""), stored);
}

#[test]
fn a_lock_of_version_1_fills_a_new_directory() {
    let here = released("1");
    for file in ["plugins.toml", "plugins.lock"] {
        here.write(&format!("fresh/{file}"), here.read(&format!("db/{file}")));
    }
    here.ok("sync --locked --offline --plugin-dir fresh");
    assert_eq!(here.files("fresh/alerting"), here.files("db/alerting"));
}

#[test]
fn a_record_of_version_1_refuses_an_older_index() {
    let here = released("1");
    // The index before the yank is validly signed too, and only the record of what was seen refuses it.
    here.ok("yank disk_space@1.0.0 --undo --index registry --out registry-before");
    here.copy("registry-before", "registry");
    here.ok("check --index registry --key example.key.pub");
    here.fails("update --offline", "trust::rollback");
    here.fails("yank webhook@1.0.0 --registry registry --sign-key example.key", "trust::rollback");
    here.ok("sign --registry registry --sign-key example.key");
    here.ok("yank webhook@1.0.0 --registry registry --sign-key example.key");
    here.ok("update --offline");
}

#[test]
fn formats_of_version_2_open_whole() {
    let here = released("2");
    let stored = here.files("");
    assert_eq!(here.installed(), "alerting@0.1.0 rollup@0.2.0 webhook@1.0.0");
    assert_eq!(here.ok("update --offline")["changes"], serde_json::json!([]));
    assert_eq!(
        here.ok("registry list")["registries"][0]["formerly"][0],
        "https://old.example.com/index.json"
    );
    let trigger = here.ok("trigger list")["triggers"][0].take();
    assert_eq!(
        [&trigger["error_behavior"], &trigger["args"]["token"]["env"]],
        ["retry", "ALERT_TOKEN"]
    );
    assert_eq!(here.ok("requirements")["requirements"][0], "requests>=2,<3");
    assert_eq!(here.ok("requirements --lock --offline")["lock"]["packages"], 1);
    assert_eq!(here.files(""), stored);
}

#[test]
fn a_record_of_version_2_refuses_an_older_index() {
    let here = released("2");
    here.copy(&earlier_registry(), "registry");
    here.fails("update --offline", "trust::rollback");
}

#[test]
fn a_mirror_still_knows_what_it_saw_of_its_source() {
    let here = released("2");
    here.copy(&earlier_registry(), "earlier");
    let mirror = |source| format!("mirror webhook --index {source} --out mirror");
    assert_eq!(here.ok(&mirror("registry"))["copied"], 0);
    here.fails(&mirror("earlier"), "trust::rollback");
    here.remove("mirror/index.source");
    here.ok(&mirror("earlier"));
}

#[test]
fn a_publisher_still_knows_what_it_signed() {
    let here = released("2").with_env("PLUGINDEX_STATE_DIR", "state");
    let store = here.path("registry").display().to_string();
    let (name, _) = plugindex_artifact::hash_reader(store.as_bytes()).unwrap();
    here.write(&format!("state/signed/{}.json", name.to_hex()), here.read("signed.json"));
    let yank = "yank webhook@1.0.0 --registry registry --sign-key example.key";
    here.fails(yank, "trust::rollback");
    here.remove("state");
    here.ok(yank);
}

#[test]
fn a_kept_edit_and_a_stray_plugin_are_still_known() {
    let here = released("2");
    // With the record written last, sizes and times alone would say that nothing was edited.
    let record = "edited/.plugindex/installed/tuned.json";
    here.write(record, here.read(record));
    let stored = here.files("edited");
    let mut warnings = here.run("sync --offline --plugin-dir edited").warnings();
    warnings.sort();
    assert_eq!(warnings, ["install::edits_kept", "install::stray_plugins"]);
    assert_eq!(here.files("edited"), stored);
}

#[test]
fn formats_of_version_3_open_whole() {
    let here = released("3").with_env("PLUGINDEX_PROJECT", "team");
    let stored = [here.files("team"), here.files("db")];
    assert_eq!(here.installed(), "hello@0.1.0 range_check@1.1.0");
    here.ok("verify");
    for command in ["sync --locked --offline", "update --offline"] {
        assert_eq!(here.ok(command)["changes"], serde_json::json!([]));
    }
    assert_eq!([here.files("team"), here.files("db")], stored);
}

#[test]
fn a_record_of_version_3_says_whose_each_file_is() {
    let here = released("3").with_env("PLUGINDEX_PROJECT", "team");
    // Only the record tells this project's copy from an edit, and its plugins from another's.
    here.write("team/hello.toml", "");
    assert_eq!(here.ok("sync")["config_files"], serde_json::json!(["hello.toml"]));
    here.write("other/plugins.toml", "version = 1");
    here.write("other/plugins.lock", "version = 1");
    assert_eq!(here.ok("sync --project other")["changes"], serde_json::json!([]));
}

#[cfg(unix)]
#[test]
fn the_record_of_a_deploy_still_says_whose_each_trigger_is() {
    use plugindex_testing::{Influxdb, TOKEN};

    let here = released("3").with_env("PLUGINDEX_PROJECT", "team");
    let Some(server) = Influxdb::start(&here, "db") else { return };
    let here =
        here.with_env("INFLUXDB3_HOST_URL", &server.url).with_env("INFLUXDB3_AUTH_TOKEN", TOKEN);
    server.create("lab", "hello", "hello/hello.py", "request:hello", serde_json::Value::Null);
    let theirs = here.fails("status", "status::not_met")["details"]["triggers"][1].take();
    assert_eq!([&theirs["project"], &theirs["target"]], ["team-a3c437", "staging"]);
}

#[cfg(unix)]
#[test]
fn a_record_of_version_2_still_protects_its_target() {
    use plugindex_testing::{Influxdb, TOKEN};

    let here = released("4").with_env("PLUGINDEX_PROJECT", "team");
    let Some(server) = Influxdb::start(&here, "db") else { return };
    let here =
        here.with_env("INFLUXDB3_HOST_URL", &server.url).with_env("INFLUXDB3_AUTH_TOKEN", TOKEN);
    let arguments = serde_json::json!({ "seen": "seen.txt" });
    server.create("lab", "hello", "hello/hello.py", "request:hello", arguments);
    let error = here.fails("deploy --target production", "deploy::goes_back");
    let live = here.ok("status --target production")["triggers"][0]["live"].take();
    assert!(live["is_protected"] == true && live["deployed_by"] == "ci", "{live}");
    assert_eq!(error["details"]["live_commit"], live["commit"]);
}

#[test]
fn a_newer_signature_leaves_a_record_of_version_1_at_that() {
    let here = released("1");
    let before = here.read("db/.plugindex/seen.json");
    here.copy("registry", "older");
    here.ok("yank webhook@1.0.0 --registry registry --sign-key example.key");
    here.ok("list --outdated --offline");
    let after = here.read("db/.plugindex/seen.json");
    assert!(after != before && after.starts_with(r#"{"version":1,"sequences":"#), "{after}");
    here.remove("registry");
    here.rename("older", "registry");
    here.fails("update --offline", "trust::rollback");
}
