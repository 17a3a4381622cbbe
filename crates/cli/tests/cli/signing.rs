use crate::support::{Sandbox, codes, text};

/// A signed registry of one plugin, configured with its key pinned.
fn signed() -> Sandbox {
    let here = Sandbox::new();
    here.ok("keygen --out key");
    here.ok("keygen --out other");
    here.publish_with(here.plugin("a", "1.0.0"), "--registry reg --sign-key key");
    here.ok("registry add main reg --key key.pub");
    here
}

fn signature_file(here: &Sandbox) -> String {
    format!(
        "reg/{}",
        here.file_names("reg").into_iter().find(|name| name.ends_with(".sig")).unwrap()
    )
}

#[test]
fn only_a_pinned_keys_signature_of_this_content_is_accepted() {
    let here = signed();
    here.ok("install a");
    here.edit("reg/index.json", "file://", "file://localhost");
    here.write("reg/index.json", here.read("reg/index.json").replace('\n', ""));
    here.ok("update");

    let (file, index) = (signature_file(&here), here.read("reg/index.json"));
    here.edit("reg/index.json", "\"hash\"", "\"yanked\": true, \"hash\"");
    here.fails("update", "trust::unsigned");
    here.fails("search", "trust::unsigned");
    assert_eq!(
        codes(&here.fails("check --index reg --key key.pub", "check::failed")["diagnostics"]),
        ["trust::unsigned"]
    );

    here.write("reg/index.json", index);
    here.edit(&file, "\"sequence\": ", "\"sequence\": 9");
    here.fails("update", "trust::wrong_signature");
    here.ok("sign --registry reg --sign-key other");
    here.fails("update", "trust::wrong_signature");
}

#[test]
fn an_older_index_is_refused_but_old_content_may_return() {
    let here = signed();
    here.ok("install a");
    here.copy("reg", "first");
    here.ok("yank a@1.0.0 --registry reg --sign-key key");
    here.ok("update");
    here.copy("reg", "second");

    here.copy("first", "reg");
    here.fails("update", "trust::rollback");
    here.copy("second", "reg");
    here.ok("yank a@1.0.0 --undo --registry reg --sign-key key");
    assert_eq!(here.read("reg/index.json"), here.read("first/index.json"));
    here.ok("update");
    here.copy("second", "reg");
    here.fails("update", "trust::rollback");
}

#[test]
fn writing_without_the_key_changes_nothing() {
    let here = signed();
    here.plugin("b", "1.0.0");
    let before = here.files("reg");
    for command in [
        "publish src --registry reg",
        "publish src --registry reg --sign-key other",
        "yank a@1.0.0 --registry reg",
    ] {
        here.fails(command, "trust::key_required");
    }
    here.ok("publish src --registry reg --dry-run");
    assert_eq!(here.files("reg"), before);

    let key = here.read("key");
    let mistaken = here.run(&format!("publish src --registry reg --sign-key {}", key.trim()));
    assert!(mistaken.exit == Some(1) && !mistaken.stdout.contains(&key[50..70]));
    assert_eq!(
        here.with_env("PLUGINDEX_SIGN_KEY", &key).ok("publish src --registry reg")["published"],
        1
    );
}

#[test]
fn a_publisher_does_not_vouch_for_tampering_unawares() {
    let here = signed();
    here.edit("reg/index.json", "A test.", "Tampered.");
    here.plugin("b", "1.0.0");
    here.fails("publish src/b --registry reg", "trust::key_required");
    here.fails("publish src/b --registry reg --sign-key key", "trust::changed_unsigned");
    here.ok("sign --registry reg --sign-key key");
    here.ok("publish src/b --registry reg --sign-key key");
}

#[test]
fn keys_rotate_without_a_gap() {
    let here = signed();
    here.ok("sign --registry reg --sign-key other");
    here.publish_with(here.plugin("a", "2.0.0"), "--registry reg --sign-key key --sign-key other");
    here.ok("install a");
    here.ok("registry add main reg --key key.pub --key other.pub");
    here.copy("reg", "both");

    here.plugin("a", "3.0.0");
    assert_eq!(
        here.run("publish src --registry reg --sign-key other").warnings(),
        ["trust::key_dropped"]
    );
    assert_eq!(here.ok("update a")["version"], "3.0.0");
    here.copy("both", "reg");
    here.fails("update", "trust::rollback");
}

#[test]
fn an_expiry_is_inherited_and_enforced() {
    let here = signed();
    here.ok("sign --registry reg --sign-key key --expires-in 30d");
    here.publish_with(here.plugin("a", "2.0.0"), "--registry reg --sign-key key");
    let expires_at = text(&here.ok("check --index reg --key key.pub")["signature"]["expires_at"])
        .parse()
        .unwrap();

    let client = plugindex_transport::Client::new(Default::default());
    let source = plugindex_registry::Source::new(here.index_url().parse().unwrap())
        .with_keys([here.read("key.pub").parse().unwrap()]);
    assert!(matches!(
        plugindex_registry::Registry::open(source, &client, expires_at),
        Err(plugindex_registry::Error::Expired { .. })
    ));
    assert!(
        here.ok("sign --registry reg --sign-key key --expires-in 0")["signatures"][0]["expires_at"]
            .is_null()
    );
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
fn signing_a_reverted_index_makes_it_the_newest() {
    let here = signed();
    let first = here.read("reg/index.json");
    here.ok("install a");
    here.ok("yank a@1.0.0 --registry reg --sign-key key");
    here.ok("update");
    here.write("reg/index.json", first);
    here.ok("sign --registry reg --sign-key key");
    here.ok("update");
}

#[test]
fn a_publish_with_nothing_new_still_signs() {
    let here = signed();
    here.ok("publish src --registry plain");
    assert_eq!(
        here.run("publish src --registry plain --sign-key key").warnings(),
        ["trust::first_signature"]
    );
    let before = here.files("plain");
    here.ok("publish src --registry plain --sign-key key");
    here.ok("check --index plain --key key.pub");
    assert_eq!(here.files("plain"), before);
}

#[test]
fn a_mirror_follows_its_signer_and_never_backwards() {
    let here = signed();
    here.ok("mirror --index reg --out copy");
    here.ok("mirror a --index reg --out part");
    here.copy("reg", "first");
    here.copy("reg", "impostor");
    here.ok("sign --registry impostor --sign-key other");
    here.publish_with(here.plugin("b", "1.0.0"), "--registry impostor --sign-key other");
    here.fails("mirror --index impostor --out copy", "trust::key_required");
    here.ok("mirror --index impostor --out copy --key other.pub");
    here.ok("mirror a --index impostor --out part");

    here.ok("yank a@1.0.0 --registry reg --sign-key key");
    here.ok("mirror --index reg --out resigned --sign-key other");
    here.fails("mirror --index first --out resigned --sign-key other", "trust::rollback");
}

#[test]
fn a_key_beside_a_plugin_directory_is_honoured() {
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
    here.ok("new index empty");
    here.plugin("a", "1.0.0").file("other", "");
    let before = here.files("reg");
    here.fails("package src/a --index empty --out reg", "publish::archive_in_the_way");
    assert_eq!(here.files("reg"), before);
}
