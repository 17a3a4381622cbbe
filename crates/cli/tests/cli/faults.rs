//! The inputs that InfluxData's tool gets wrong, one test for each kind.

use crate::support::{SOURCE, Sandbox, codes, text, utf16};

fn problem(source: impl AsRef<[u8]>) -> serde_json::Value {
    let here = Sandbox::new();
    here.plugin("t", "1.0.0").file("main.py", source);
    here.fails("validate src/t", "validate::failed")["diagnostics"][0].take()
}

fn published(version: &str) -> Sandbox {
    let here = Sandbox::new();
    here.plugin("t", version)
        .edit(">=3.0.0", ">=3.0.0,<4")
        .edit("exclude", "homepage = \"https://Example.com\"\nexclude")
        .publish();
    here
}

#[test]
fn invalid_python_is_rejected_with_line_and_column() {
    let cases = [
        ("def f():\npass", 4, 1),
        ("x = 1\n  y = 2", 4, 1),
        ("print \"x\"", 3, 7),
        ("try: f()\nexcept E, e: pass", 4, 8),
        ("def f(a=1, b): pass", 3, 12),
    ];
    for (code, line, column) in cases {
        let problem = problem(format!("{SOURCE}{code}\n"));
        assert_eq!(problem["code"], "validate::python_parse");
        assert_eq!(
            [&problem["location"]["line"], &problem["location"]["column"]],
            [line, column],
            "{code}"
        );
    }
}

#[test]
fn valid_python_is_accepted() {
    let here = Sandbox::new();
    here.plugin("t", "1.0.0").file(
        "main.py",
        format!("\u{feff}{SOURCE}type X[T = int] = list[T]\ndef f():\n    (a.\nb)\n")
            .replace('\n', "\r\n"),
    );
    here.ok("validate src/t");
}

#[test]
fn a_trigger_that_cannot_be_called_is_rejected() {
    assert_eq!(problem("def process_writes():\n    pass\n")["code"], "validate::trigger_arguments");
}

#[test]
fn a_latin_1_source_is_named() {
    let problem = problem([b"# coding: latin-1\n# caf\xe9\n", SOURCE.as_bytes()].concat());
    assert_eq!(problem["message"], "main.py is not UTF-8, which the database needs");
}

#[test]
fn odd_requirements_are_field_errors() {
    let here = Sandbox::new();
    here.plugin("t", "1.0.0").python(r#""foo[bar-]", "foo->=1""#);
    let problems = here.fails("validate src/t", "validate::failed")["diagnostics"].take();
    assert_eq!(
        [&problems[0]["field"], &problems[1]["field"]],
        ["dependencies.python[0]", "dependencies.python[1]"]
    );
}

#[test]
fn an_index_is_read_in_any_unicode_and_a_manifest_is_told_to_be_utf_8() {
    let here = published("1.0.0");
    let (index, hits) = (here.read("reg/index.json"), here.ok("search --index reg"));
    for saved in [format!("\u{feff}{index}").into_bytes(), utf16(&index)] {
        here.write("reg/index.json", saved);
        assert_eq!(here.ok("search --index reg"), hits);
    }
    here.write("src/t/manifest.toml", utf16(&here.read("src/t/manifest.toml")));
    assert!(
        text(&here.fails("validate src/t", "validate::failed")["diagnostics"][0]["hint"])
            .contains("save the file as UTF-8")
    );
}

#[test]
fn secrets_are_refused_unless_asked_for_by_name() {
    let here = Sandbox::new();
    let plugin = here.plugin("t", "1.0.0").file(".env", "A=1").file(".git/HEAD", "");
    here.ok("doze keygen --out src/t/signing");
    here.ok("keygen --out src/t/signing.key");
    let problems =
        here.fails("publish src/t --registry reg", "validate::failed")["diagnostics"].take();
    assert_eq!(
        [0, 1, 2, 3].map(|at| text(&problems[at]["field"])),
        [".env", ".git/", "signing", "signing.key"]
    );
    assert!(text(&problems[1]["hint"]).starts_with("add \".git/\" to plugin.exclude"));

    plugin.edit("[]", r#"["!.env", ".git/", "signing*"]"#);
    assert_eq!(
        here.ok("validate src/t --list-files")["files"],
        serde_json::json!([".env", "main.py", "manifest.toml"])
    );
}

#[cfg(unix)]
#[test]
fn a_link_is_left_out_with_a_warning_inside_the_json() {
    let here = Sandbox::new();
    here.plugin("t", "1.0.0");
    std::os::unix::fs::symlink("main.py", here.path("src/t/link.txt")).unwrap();
    let ran = here.run("validate src/t");
    assert_eq!(
        (ran.warnings(), ran.result(), ran.stderr),
        (vec!["validate::link_skipped".to_owned()], serde_json::json!({}), String::new())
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
fn values_stay_verbatim() {
    let index = published("1.0.0").read("reg/index.json");
    assert!(
        index.contains("\">=3.0.0,<4\"")
            && index.contains("\"https://Example.com\"")
            && !index.contains("python"),
        "{index}"
    );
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
    let (json, usage) = (here.run("search --index reg").stdout, here.human("\x1b[2J\u{9b}"));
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
fn publish_tells_a_changed_plugin_from_an_unchanged_one() {
    let here = published("1.0.0");
    assert_eq!(here.ok("publish src/t --registry reg")["unchanged"], 1);
    here.write("src/t/new.txt", "");
    let error = here.fails("publish src/t --registry reg", "publish::version_not_bumped");
    assert_eq!(
        (&error["details"]["files"], codes(&error["diagnostics"])),
        (&serde_json::json!(["new.txt"]), vec![])
    );
}

#[test]
fn people_are_shown_the_place_and_the_cure() {
    let here = Sandbox::new().with_env("COLUMNS", "60");
    here.plugin("t", "1.0").edit("process_writes", "process_write");
    insta::assert_snapshot!(here.human("validate src/t"));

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
