//! Keys and signatures on the command line.

use crate::support::{Sandbox, codes};

/// Returns a sandbox with the key pairs `key` and `other`, and a registry of `a` that is signed with `key` and pinned.
fn signed() -> Sandbox {
    let here = Sandbox::new();
    here.ok("keygen --out key");
    here.ok("keygen --out other");
    here.publish_with(here.plugin("a", "1.0.0"), "--registry reg --sign-key key");
    here.ok("registry add main reg --key key.pub");
    here
}

#[test]
fn a_pinned_key_guards_every_command_that_reads() {
    let here = signed();
    here.ok("install a");
    here.edit("reg/index.json", "A test.", "A lie.");
    here.fails("update", "trust::unsigned");
    here.fails("search", "trust::unsigned");
    let error = here.fails("check --index reg --key key.pub", "check::failed");
    assert_eq!(codes(&error["diagnostics"]), ["trust::unsigned"]);
}

#[test]
fn several_keys_and_an_expiry_can_be_given() {
    let here = signed();
    here.ok("sign --registry reg --sign-key other --expires-in 30d");
    here.publish_with(here.plugin("a", "2.0.0"), "--registry reg --sign-key key --sign-key other");
    assert!(here.ok("check --index reg --key other.pub")["signature"]["expires_at"].is_string());
    let pinned = here.ok("registry add main reg --key key.pub --key other.pub")["keys"].take();
    assert_eq!(pinned.as_array().unwrap().len(), 2);
    let signed = here.ok("sign --registry reg --sign-key key --sign-key other --expires-in 0");
    assert!(signed["signatures"][0]["expires_at"].is_null());
}

#[test]
fn a_signing_key_may_come_from_the_environment() {
    let here = signed();
    here.plugin("b", "1.0.0");
    here.fails("publish src --registry reg", "trust::key_required");
    let key = here.read("key");
    assert_eq!(
        here.with_env("PLUGINDEX_SIGN_KEY", &key).ok("publish src --registry reg")["published"],
        1
    );
}

#[test]
fn a_secret_key_that_is_given_as_a_path_is_not_repeated() {
    let here = signed();
    let key = here.read("key");
    let mistaken = here.run(&format!("publish src --registry reg --sign-key {}", key.trim()));
    assert!(mistaken.exit == Some(1) && !mistaken.stdout.contains(&key[50..70]));
}

#[test]
fn keygen_shows_no_secret_and_overwrites_nothing() {
    let here = Sandbox::new();
    let shown = here.human("keygen --out key");
    let before = here.files("");
    assert!(
        shown.contains(here.read("key.pub").trim()) && !shown.contains(&here.read("key")[50..70])
    );
    here.fails("keygen --out key", "signing::key_exists");
    assert_eq!(here.files(""), before);
}

#[test]
fn a_secret_key_is_refused_as_a_public_one() {
    let here = Sandbox::new();
    here.ok("keygen --out key");
    here.fails("registry add main reg --key key", "signing::invalid_key");
}

#[test]
fn adding_a_registry_again_keeps_its_keys() {
    let here = signed();
    assert_eq!(
        here.ok("registry add main reg --mirror reg")["keys"][0],
        here.read("key.pub").trim()
    );
    assert_eq!(here.ok("registry add main reg --unpin")["keys"], serde_json::json!([]));
}

#[test]
fn the_key_flag_also_applies_to_configured_registries() {
    let here = signed();
    here.ok("publish src --registry plain");
    here.ok("registry add main plain --plugin-dir second");
    for command in ["info a", "info main/a", "search"] {
        here.ok(&format!("{command} --key key.pub"));
        here.fails(&format!("{command} --key other.pub"), "trust::wrong_signature");
        here.fails(&format!("{command} --key key.pub --plugin-dir second"), "trust::unsigned");
    }
}

#[test]
fn the_command_line_remembers_what_it_signed() {
    let here = signed().with_env("PLUGINDEX_STATE_DIR", "state");
    here.copy("reg", "first");
    here.ok("yank a@1.0.0 --registry reg --sign-key key");
    here.copy("first", "reg");
    here.fails("publish src --registry ./reg/ --sign-key key", "trust::rollback");
}

#[test]
fn package_does_not_replace_a_signed_registrys_archive() {
    let here = signed();
    here.write("reg/b-1.0.0.tar.gz", "listed by an index that is on its way");
    here.copy("reg", "own");
    here.plugin("b", "1.0.0");
    let before = here.files("reg");
    here.fails("package src/b --index own --out reg", "publish::archive_in_the_way");
    assert_eq!(here.files("reg"), before);
}

#[test]
fn no_copy_of_another_index_replaces_a_signed_registrys() {
    let here = signed();
    here.plugin("b", "1.0.0").publish_to("other-reg");
    here.plugin("c", "1.0.0");
    let before = here.files("reg");
    for command in ["package src/c", "yank b@1.0.0", "migrate"] {
        here.fails(
            &format!("{command} --index other-reg --out reg"),
            "publish::registry_in_the_way",
        );
    }
    assert_eq!(here.files("reg"), before);

    // A copy of its own index loses nothing, and `sign` then accepts the change.
    here.copy("reg", "own");
    here.ok("package src/c --index own --out reg");
}
