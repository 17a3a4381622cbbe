//! `publish` and `check`, on a registry in a folder.

use crate::support::{Sandbox, codes};

const OTHER_INDEX: &str = "https://example.com/index.json";

#[test]
fn the_examples_have_the_hashes_that_other_tools_give_them() {
    let here = Sandbox::new();
    here.copy(&xtask::root().join("testdata/plugins").to_string_lossy(), "examples");
    let result = here.ok("publish examples --registry reg");
    insta::assert_snapshot!(format!("{:#}", result["plugins"]));

    let before = here.files("reg");
    assert_eq!(here.ok("publish examples --registry reg")["published"], 0);
    assert_eq!(here.files("reg"), before);
    assert_eq!(here.ok("check --index reg --artifacts")["canonical"], true);
}

#[test]
fn one_invalid_plugin_stops_all_and_each_is_reported() {
    let here = Sandbox::new();
    here.plugin("good", "1.0.0");
    here.plugin("bad", "1");
    here.plugin("worse", "1.0.0").file("main.py", "(");
    assert_eq!(
        codes(&here.fails("publish src --registry reg", "validate::failed")["diagnostics"]).len(),
        2
    );
    assert!(!here.path("reg").exists());
}

/// Returns a sandbox with the source of `a`, which depends on a plugin at [`OTHER_INDEX`].
fn with_dependent_plugin() -> Sandbox {
    let here = Sandbox::new();
    here.plugin("a", "1.0.0").needs(OTHER_INDEX, "b", "^2");
    here
}

#[test]
fn a_dry_run_writes_nothing() {
    let here = with_dependent_plugin();
    assert_eq!(here.ok("publish src --registry reg --dry-run")["published"], 1);
    assert!(!here.path("reg").exists());
}

#[test]
fn with_an_index_url_a_dependency_on_the_registry_itself_must_be_met() {
    let publish = format!("publish src --registry reg --index-url {OTHER_INDEX}");
    with_dependent_plugin().fails(&publish, "publish::unmet_dependency");
}

#[test]
fn check_looks_at_archives_and_history_only_when_asked() {
    let here = with_dependent_plugin();
    here.ok("publish src --registry reg --artifacts files");
    here.copy("reg", "old");
    here.edit("reg/index.json", "A test.", "A lie.");
    here.remove("files/a-1.0.0.tar.gz");
    here.ok("check --index reg");
    let error = here.fails("check --index reg --artifacts --against old", "check::failed");
    assert_eq!(
        codes(&error["diagnostics"]),
        ["history::entry_changed", "registry::archive_missing"]
    );
}

#[test]
fn publishers_at_once_lose_nothing_in_a_folder() {
    let here = Sandbox::new();
    race_publishers(&here, "reg");
    assert_eq!(here.ok("check --index reg --artifacts --key key.pub")["entries"], 17);
}

/// Runs sixteen publishers of different plugins in parallel, which must all succeed. Then it runs two of one version
/// with different files, of which just one must. All sign with the new key `key`.
pub(crate) fn race_publishers(here: &Sandbox, store: &str) {
    here.ok("keygen --out key");
    let publish = |name: String| format!("publish src/{name} --sign-key key --registry {store}");
    let names: Vec<String> = (0..16).map(|number| format!("p{number}")).collect();
    for name in &names {
        here.plugin(name, "1.0.0");
    }
    for ran in here.run_at_once(names.into_iter().map(publish)) {
        assert_eq!(ran.result()["published"], 1);
    }

    here.plugin("rival", "1.0.0").edit("rival", "raced").file("which", "rival");
    here.plugin("raced", "1.0.0");
    let mut exits: Vec<_> = here
        .run_at_once(["raced", "rival"].map(String::from).map(publish))
        .iter()
        .map(|ran| ran.exit)
        .collect();
    exits.sort();
    assert_eq!(exits, [Some(0), Some(1)]);
}

#[test]
fn awkward_folder_names_work() {
    let here = Sandbox::new();
    here.plugin("a", "1.0.0");
    let run = |arguments: &[&str]| {
        crate::support::succeed(here.program(crate::support::BINARY).args(arguments))
    };
    let registry = "100% #1 café?/a%20b";
    let plugin_dir = "d b/é#%41";
    run(&["publish", "src", "--registry", registry]);
    run(&["install", "a", "--index", registry, "--plugin-dir", plugin_dir]);
    here.remove(&format!("{plugin_dir}/a"));
    run(&["sync", "--locked", "--plugin-dir", plugin_dir]);
    assert_eq!(here.files(&format!("{plugin_dir}/a")), here.files("src/a"));
}

#[cfg(all(unix, feature = "server"))]
#[test]
fn what_root_writes_to_a_registry_follows_its_folder() {
    use std::os::unix::fs::MetadataExt;

    if !plugindex_testing::is_root() {
        return;
    }
    let here = Sandbox::new();
    here.plugin("a", "1.0.0");
    here.ok("keygen --out key");
    let script = r#"mkdir -m 755 www www/reg www/copy; chown -R 61500:61500 www; umask 027
        "$0" publish src --registry www/reg --sign-key key
        "$0" mirror --index www/reg --out www/copy
        "$0" site --index www/reg --out www/reg"#;
    crate::support::succeed(here.program("/bin/sh").args(["-ec", script, crate::support::BINARY]));
    for file in here.file_names("www") {
        for path in std::path::Path::new(&file).ancestors() {
            let metadata = here.path("www").join(path).metadata().unwrap();
            assert_eq!((metadata.uid(), metadata.gid()), (61500, 61500), "{path:?}");
            assert_eq!(metadata.mode() & 0o644, 0o644, "{path:?}");
        }
    }
}
