//! The inputs that InfluxData's tool gets wrong, one test for each kind.

use crate::support::{Sandbox, utf16};

/// Returns a sandbox whose registry `reg` has this version of the plugin `t`.
fn published(version: &str) -> Sandbox {
    let here = Sandbox::new();
    here.plugin("t", version).publish();
    here
}

#[test]
fn an_index_is_read_in_any_unicode() {
    let here = published("1.0.0");
    let index = here.read("reg/index.json");
    let hits = here.ok("search --index reg");
    for saved in [format!("\u{feff}{index}").into_bytes(), utf16(&index)] {
        here.write("reg/index.json", saved);
        assert_eq!(here.ok("search --index reg"), hits);
    }
}

#[cfg(unix)]
#[test]
fn a_link_is_left_out_with_a_warning_inside_the_json() {
    let here = Sandbox::new();
    here.plugin("t", "1.0.0");
    std::os::unix::fs::symlink("main.py", here.path("src/t/link.txt")).unwrap();
    let ran = here.run("validate src/t");
    assert_eq!(ran.warnings(), ["validate::link_skipped"]);
    assert_eq!(ran.result(), serde_json::json!({}));
    assert_eq!(ran.stderr, "");
    assert_eq!(
        here.ok("validate src/t --list-files")["files"],
        serde_json::json!(["main.py", "manifest.toml"])
    );
}

#[test]
fn earlier_output_is_not_packed() {
    for out in ["src/t/dist", "src/t"] {
        let here = Sandbox::new();
        here.plugin("t", "1.0.0");
        here.ok("new index reg");
        let package =
            || here.ok(&format!("package src/t --index reg/index.json --out {out}"))["hash"].take();
        assert_eq!(package(), package());
    }
}

#[test]
fn a_yank_keeps_unknown_fields_and_the_schema_version() {
    let here = published("1.0.0");
    here.edit("reg/index.json", "\"2.0\"", "\"2.5\"");
    here.edit(
        "reg/index.json",
        "\"\n    }\n  ]",
        "\",\n      \"size\": 1.50\n    }\n  ],\n  \"motd\": \"hi\"",
    );
    here.ok("yank t@1.0.0 --index reg --out yanked");
    assert_eq!(
        here.read("yanked/index.json").replace("      \"yanked\": true,\n", ""),
        here.read("reg/index.json")
    );
}

#[test]
fn build_metadata_is_no_part_of_a_version() {
    let here = published("1.0.0+b.7");
    assert_eq!(here.ok("info t --version 1.0.0 --index reg")["version"], "1.0.0+b.7");
    assert_eq!(here.ok("install T@1.0.0 --index reg")["version"], "1.0.0+b.7");
    assert_eq!(here.ok("yank t@1.0.0 --index reg --out out")["outcome"], "yanked");
}

#[test]
fn an_index_with_one_version_twice_is_rejected() {
    let here = published("1.0.0");
    here.plugin("t", "2.0.0").publish();
    here.edit("reg/index.json", "\"2.0.0\"", "\"1.0.0+7\"");
    let error = here.fails("search --index reg", "index::index_parse_failed");
    assert_eq!(error["diagnostics"][0]["details"]["schema_variant"], "DuplicateIndexEntry");
}

#[test]
fn a_nightly_database_matches_as_its_release() {
    assert_eq!(
        published("1.0.0").ok("search --index reg --database-version 3.9.0-nightly")["hits"][0]["name"],
        "t"
    );
}

#[test]
fn an_escape_sequence_never_reaches_a_terminal() {
    let here = Sandbox::new().with_env("CLICOLOR_FORCE", "1");
    here.plugin("t", "1.0.0").edit("A test.", r"\u001b[2J\u009b\u202e").publish();
    assert_eq!(here.ok("info t --index reg")["plugin"]["description"], "\x1b[2J\u{9b}\u{202e}");
    here.write("bad.json", "{\"\x1b[2J\u{9b}");
    let json = here.run("search --index reg").stdout;
    let usage = here.human("\x1b[2J\u{9b}");
    for shown in [
        here.human("search --index reg"),
        here.human("info t --index reg"),
        here.human("search --index bad.json"),
        json,
        usage,
    ] {
        assert!(!shown.contains("\x1b[2J") && !shown.contains(['\u{9b}', '\u{202e}']), "{shown:?}");
    }
}

#[test]
fn an_error_shows_its_line_and_a_hint() {
    let here = Sandbox::new().with_env("COLUMNS", "60");
    here.plugin("t", "1.0").edit("process_writes", "process_write");
    insta::assert_snapshot!(here.human("validate src/t"));
}

#[test]
fn a_table_fits_the_terminal() {
    let here = Sandbox::new().with_env("COLUMNS", "60");
    here.copy(&xtask::root().join("testdata/plugins").to_string_lossy(), "examples");
    here.ok("publish examples --registry reg");
    let table = here.human("search --index reg");
    assert!(
        table.lines().count() > 5 && table.lines().all(|line| line.chars().count() <= 60),
        "{table}"
    );
}

#[test]
fn no_message_names_a_rust_type_and_a_lookalike_is_named() {
    let cases = [
        ("db/plugins.toml", "version = \"1\"", "list", "expected a whole number"),
        ("db/plugins.toml", "version\u{a0}= 1", "list", "a no-break space (U+00A0)"),
        ("db/plugins.toml", "version =\u{a0}1", "list", "a no-break space (U+00A0)"),
        ("db/plugins.toml", "database-version = \u{201c}3.9.0\u{201d}", "list", "a curly quote"),
        ("db/plugins.toml", "database-version = '3.9.0\u{a0}'", "list", "\\u{a0}"),
        ("bp/2/a_bb", "{\u{a0}}\n", "buildpacks check --index bp", "a no-break space"),
        ("db/plugins.toml", "python = 1", "list", "expected a set of keys and values"),
        ("db/plugins.toml", "[triggers]\na = [\"b\"]", "list", "expected a set of keys and values"),
        (
            "p/manifest.toml",
            "manifest_schema_version = \"1.3\"\nplugin = 1",
            "validate p",
            "expected a",
        ),
        (
            "index.json",
            "{\"index_schema_version\": \"2.0\", \"plugins\": 1}",
            "search --index .",
            "expected a",
        ),
    ];
    for (file, content, command, expected) in cases {
        let here = Sandbox::new();
        here.write(file, content);
        let said = here.human(command);
        assert!(said.contains(expected), "{said}");
        assert!(
            ["struct", "u32", "Raw", "sequence"].iter().all(|word| !said.contains(word)),
            "{said}"
        );
    }
}
