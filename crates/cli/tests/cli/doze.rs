//! The `doze` commands, their flags and their results.

use serde_json::{Value, json};

use crate::support::Sandbox;

/// Writes an archive, and returns the arguments that add it to `team/cache` in `reg`, for the triple `one`.
fn add_command(here: &Sandbox, version: &str, more: &str) -> String {
    let mut tar =
        tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast()));
    let mut header = tar::Header::new_gnu();
    header.set_mode(0o755);
    header.set_size(version.len() as u64);
    tar.append_data(&mut header, "bin/cache-plugin", version.as_bytes()).unwrap();
    let archive = format!("{version}.tar.gz");
    here.write(&archive, tar.into_inner().unwrap().finish().unwrap());
    format!(
        "doze add team/cache --registry reg --version {version} --triple one --protocol 1 \
         --archive {archive} --url file://{} {more}",
        here.path(&archive).display()
    )
}

/// Runs `doze select` with these further flags, and returns the version that it chooses.
fn selected_version(here: &Sandbox, more: &str) -> Value {
    here.ok(format!("doze select team/cache --registry reg --protocol 1 {more}").trim())["version"]
        .take()
}

#[test]
fn a_release_is_published_selected_fetched_and_checked() {
    let here = Sandbox::new().with_env("PLUGINDEX_STATE_DIR", "state");
    here.ok("doze keygen --out key");
    here.ok(&add_command(&here, "1.9", "--sign-key key"));
    here.copy("reg", "old");
    let added = here.ok(&add_command(&here, "1.10", "--sign-key key --engine 8"));
    assert_eq!(added["moved"], json!([{ "channel": "stable", "previous_version": "1.9" }]));
    assert_eq!(here.ok(&add_command(&here, "1.10", "--sign-key key"))["changed"], false);
    let shown = here.human(&add_command(&here, "2", "--sign-key key --channel beta --engine 8"));
    assert!(shown.contains("Moved beta: nothing -> 2"), "{shown}");

    let flags = ["", "--channel beta", "--engine 9", "--version 2 --key key.pub"];
    assert_eq!(flags.map(|flags| selected_version(&here, flags)), ["1.10", "2", "1.9", "2"]);
    assert_eq!(here.read("state/doze-keys/team.pub").trim(), here.read("key.pub").trim());
    let fetched =
        here.ok("doze fetch team/cache --registry reg --protocol 1 --out out --triple one");
    assert_eq!([&fetched["version"], &here.read("out/bin/cache-plugin").into()], ["1.10"; 2]);
    assert_eq!(here.ok("doze check reg --against old --key key.pub")["artifacts"], 3);
}

#[test]
fn the_key_may_come_from_dozes_own_variable() {
    let here = Sandbox::new();
    here.ok("doze keygen --out key");
    here.fails(add_command(&here, "1", "").trim(), "usage::missing_required_argument");
    let key = here.read("key");
    let here = here.with_env("DOZE_SIGNING_KEY", &key);
    here.ok(&add_command(&here, "1", "--engine 8"));
    here.edit("reg/team/cache/index.yaml", "[\"8\"]", "[\"9\"]");
    assert_eq!(here.ok("doze sign --registry reg")["signed"], json!(["team/cache"]));
}
