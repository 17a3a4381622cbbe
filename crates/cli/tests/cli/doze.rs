use std::process::Command;

use crate::support::{Reply, Sandbox, Server, codes, has_python_modules, succeed, utf16};

const INDEX: &str = "reg/team/cache/index.yaml";

fn archive(here: &Sandbox, name: &str, files: &[(&str, u32)]) {
    let mut tar =
        tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast()));
    for &(path, mode) in files {
        let mut header = tar::Header::new_gnu();
        header.set_mode(mode);
        header.set_size(name.len() as u64);
        tar.append_data(&mut header, path, name.as_bytes()).unwrap();
    }
    here.write(name, tar.into_inner().unwrap().finish().unwrap());
}

fn add(here: &Sandbox, url: &str, version: &str, more: &str) -> String {
    archive(here, &format!("reg/{version}.tar.gz"), &[("bin/cache-plugin", 0o755)]);
    format!(
        "doze add team/cache --registry reg --sign-key key --version {version} --archive \
         reg/{version}.tar.gz --url {url}/{version}.tar.gz {more}"
    )
}

/// A served registry with one release.
fn registry() -> (Sandbox, Server) {
    let here = Sandbox::new().with_env("PLUGINDEX_STATE_DIR", "state");
    let folder = here.path("reg");
    let server = Server::new(move |request| {
        if request.target.contains("absent") {
            Reply::ok("<html>")
        } else {
            request.serve_from(&folder)
        }
    });
    here.ok("doze keygen --out key");
    here.ok(&add(&here, &server.url, "1.9", "--triple one --protocol 1 --engine 8"));
    (here, server)
}

#[test]
fn a_release_is_published_selected_and_fetched() {
    let (here, server) = registry();
    here.ok(&add(&here, &server.url, "1.10", "--triple one --protocol 1"));
    let fetch =
        format!("doze fetch team/cache --registry {} --protocol 1 --out out --triple", server.url);
    assert_eq!(here.ok(&format!("{fetch} one"))["version"], "1.10");
    assert_eq!(here.read("out/bin/cache-plugin"), "reg/1.10.tar.gz");
    here.ok(&format!("{fetch} one --offline"));
    here.fails(&format!("{fetch} two"), "doze::no_artifact");
    here.fails(&format!("{fetch} one --version 1.9"), "doze::occupied");
    here.fails(
        &format!("doze select team/absent --registry {} --protocol 1", server.url),
        "doze::not_found",
    );

    here.remove("out");
    here.remove("cache");
    here.write("reg/1.10.tar.gz", "other bytes");
    here.fails(&format!("{fetch} one"), "artifact::hash_mismatch");
    assert!(!here.path("out").exists());
}

#[test]
fn published_bytes_never_change_but_triples_and_channels_may() {
    let (here, server) = registry();
    here.copy("reg", "old");
    here.write(INDEX, here.read(INDEX) + "note: {kept: [1, two]}\n");
    assert_eq!(here.ok(&add(&here, &server.url, "1.9", "--triple one"))["changed"], false);
    here.ok(&add(&here, &server.url, "1.9", "--triple two"));
    here.ok(&add(&here, &server.url, "2", "--triple one --protocol 1 --channel beta"));
    let select = "doze select team/cache --registry reg --protocol 1";
    assert_eq!(here.ok(select)["version"], "1.9");
    here.ok("doze add team/cache --registry reg --sign-key key --version 2 --channel stable");
    assert_eq!(here.ok(select)["version"], "2");
    assert_eq!(here.ok("doze check reg --against old")["artifacts"], 3);
    assert!(here.read(INDEX).contains(r#""note": {"kept":[1,"two"]}"#));

    let before = here.read(INDEX);
    here.fails(&add(&here, &server.url, "1.9", "--triple three --protocol 2"), "doze::immutable");
    here.fails(&add(&here, &server.url, "3-rc", "--triple one --protocol 1"), "doze::check_failed");
    let command = add(&here, &server.url, "1.9", "--triple one");
    archive(&here, "reg/1.9.tar.gz", &[("bin/cache-plugin", 0o755), ("more", 0o644)]);
    here.fails(&command, "doze::immutable");
    archive(&here, "reg/1.9.tar.gz", &[("bin/cache-plugin", 0o644)]);
    here.fails(&command, "doze::no_executable");
    assert_eq!(here.read(INDEX), before);
}

#[test]
fn tampering_is_not_signed_over() {
    let (here, server) = registry();
    here.edit(INDEX, "[\"8\"]", "[\"9\"]");
    here.fails(&add(&here, &server.url, "2", "--triple one --protocol 1"), "doze::bad_signature");
    here.ok("doze keygen --out other");
    here.fails("doze sign --registry reg --sign-key other", "doze::wrong_key");

    let key = here.read("key");
    let here = here.with_env("DOZE_SIGNING_KEY", &key);
    here.ok("doze sign --registry reg");
    here.ok("doze check reg --key key.pub");
    here.edit(INDEX, "sig:", "was:");
    here.fails("doze sign --registry reg", "doze::immutable");
    here.edit(INDEX, "was:", "sig:");
    here.edit(INDEX, "sha256: \"", "sha256: \"0");
    assert!(
        codes(&here.fails("doze sign --registry reg", "doze::check_failed")["diagnostics"])
            .contains(&"doze::bad_signature".to_owned())
    );
}

#[test]
fn a_key_is_pinned_at_first_use() {
    let ((here, _server), (impostor, impostors)) = (registry(), registry());
    here.write(INDEX, utf16(&here.read(INDEX)));
    here.ok("doze select team/cache --registry reg --protocol 1");
    let select = format!("doze select team/cache --registry {} --protocol 1", impostors.url);
    here.fails(&select, "doze::key_changed");
    here.fails(&format!("{select} --key key.pub"), "doze::bad_signature");
    here.write("theirs.pub", impostor.read("key.pub"));
    here.ok(&format!("{select} --key theirs.pub"));
}

#[test]
fn yaml_that_would_explode_is_refused() {
    let (here, _server) = registry();
    let aliases: String =
        (1..40).map(|level| format!("a{level}: &a{level} [*a{0}, *a{0}]\n", level - 1)).collect();
    for bomb in [format!("a0: &a0 [x]\n{aliases}"), format!("deep: {}\n", "[".repeat(100_000))] {
        here.write(INDEX, format!("schema: 1\n{bomb}"));
        assert_eq!(here.run("doze select team/cache --registry reg --protocol 1").exit, Some(1));
    }
}

#[test]
fn an_independent_implementation_verifies_what_we_sign() {
    const VERIFY: &str = r#"
import base64, hashlib, json, sys, yaml
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

key = Ed25519PublicKey.from_public_bytes(base64.b64decode(json.load(open("reg/team/keys.json"))["key"]))
assert serialization.load_der_private_key(base64.b64decode(open("key").read()), None).public_key() == key
index = yaml.safe_load(open("reg/team/cache/index.yaml", encoding="utf-8"))
signed = {name: index[name] for name in ("module", "namespace", "releases", "channels")}
payload = json.dumps(signed, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
key.verify(base64.b64decode(index["signature"]), hashlib.sha256(payload.encode()).hexdigest().encode())
for release in index["releases"].values():
    for artifact in release["artifacts"].values():
        key.verify(base64.b64decode(artifact["sig"]), artifact["sha256"].encode())
        print("verified")
"#;
    if !has_python_modules(&["yaml", "cryptography"]) {
        return;
    }
    let (here, _server) = registry();
    here.ok(&add(&here, "https://example.com/é?a=<b>&c", "1.10", "--triple one --protocol 1"));
    assert_eq!(
        succeed(Command::new("python3").args(["-c", VERIFY]).current_dir(here.path(""))),
        "verified\nverified\n"
    );
}

#[test]
fn a_garbled_answer_does_not_replace_the_cached_index() {
    let (here, server) = registry();
    let select = format!("doze select team/cache --registry {} --protocol 1", server.url);
    let good = here.ok(&select);
    for file in [INDEX, "reg/team/keys.json"] {
        let before = here.read(file);
        here.write(file, r#"{"message":"maintenance"}"#);
        assert_eq!(
            (here.run(&select).exit, here.ok(&format!("{select} --offline"))),
            (Some(1), good.clone())
        );
        here.write(file, before);
    }
}

#[test]
fn adding_a_release_promotes_no_other_and_each_move_is_told() {
    let (here, server) = registry();
    let moved = |version, more: &str| {
        let result =
            here.ok(add(&here, &server.url, version, &format!("--triple one --protocol 1 {more}"))
                .trim());
        result["moved"].to_string()
    };
    assert_eq!(moved("2.0", "--channel beta"), r#"[{"channel":"beta","previous_version":null}]"#);
    assert_eq!(moved("1.9.1", ""), r#"[{"channel":"stable","previous_version":"1.9"}]"#);
    assert_eq!(moved("1.8.5", ""), "[]");
    let select = "doze select team/cache --registry reg --protocol 1";
    assert_eq!(here.ok(select)["version"], "1.9.1");
    here.fails(&format!("{select} --channel nope"), "doze::no_such_channel");
}
