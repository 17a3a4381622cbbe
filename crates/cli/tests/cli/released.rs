//! What users stored with a release still opens. The files are never regenerated.

use crate::support::Sandbox;

#[test]
fn formats_of_version_1_open_whole() {
    let here = Sandbox::new();
    here.copy(&xtask::root().join("testdata/released/1").to_string_lossy(), "");
    let stored = here.files("");
    assert_eq!(here.installed(), "alerting@0.1.0 rollup@0.2.0 webhook@1.0.0");
    assert_eq!(here.ok("verify")["added"], serde_json::json!(["rollup/notes.txt"]));
    assert_eq!(here.ok("sync --locked --offline")["changes"], serde_json::json!([]));
    assert_eq!(here.ok("update --offline")["changes"], serde_json::json!([]));
    assert_eq!(here.files(""), stored);

    for file in ["plugins.toml", "plugins.lock"] {
        here.write(&format!("fresh/{file}"), here.read(&format!("db/{file}")));
    }
    here.ok("sync --locked --offline --plugin-dir fresh");
    assert_eq!(here.files("fresh/alerting"), here.files("db/alerting"));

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
    let here = Sandbox::new();
    here.copy(&xtask::root().join("testdata/released/2").to_string_lossy(), "");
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

    // The registry of version 1 is an earlier state of this one.
    here.copy(&xtask::root().join("testdata/released/1/registry").to_string_lossy(), "registry");
    here.fails("update --offline", "trust::rollback");
}
