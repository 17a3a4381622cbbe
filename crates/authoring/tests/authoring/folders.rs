//! Which files of a plugin's folder are packed, and how its problems are reported.

use plugindex_authoring::{Error, Plugin};
use plugindex_base::{Diagnostic, Limits};
use plugindex_signing::{KeyFormat, SecretKey};
use plugindex_testing::{Folder, SOURCE, codes, failure, utf16};

fn load(folder: &Folder) -> Result<Plugin, Error> {
    Plugin::load(&folder.path("src/t"), &[], &Limits::default())
}

/// Loads the plugin `t`, which must be invalid, and returns its problems.
#[track_caller]
fn problems(folder: &Folder) -> Vec<Diagnostic> {
    failure(load(folder), "validate::failed").diagnostics
}

fn fields(problems: &[Diagnostic]) -> Vec<&str> {
    problems.iter().filter_map(|problem| problem.field.as_deref()).collect()
}

/// Returns a folder with a plugin `t` whose entry point has this source.
fn with_source(source: impl AsRef<[u8]>) -> Folder {
    let folder = Folder::default();
    folder.plugin("t", "1.0.0").file("main.py", source);
    folder
}

#[test]
fn invalid_python_is_rejected_with_line_and_column() {
    for (code, line, column) in [
        ("def f():\npass", 4, 1),
        ("x = 1\n  y = 2", 4, 1),
        ("print \"x\"", 3, 7),
        ("try: f()\nexcept E, e: pass", 4, 8),
        ("def f(a=1, b): pass", 3, 12),
    ] {
        let problem = problems(&with_source(format!("{SOURCE}{code}\n"))).remove(0);
        let place = problem.location.unwrap();
        assert_eq!(
            (problem.code, place.line, place.column),
            ("validate::python_parse", line, column),
            "{code}"
        );
    }
}

#[test]
fn new_syntax_with_a_byte_order_mark_and_crlf_is_accepted() {
    let source = format!("\u{feff}{SOURCE}type X[T = int] = list[T]\ndef f():\n    (a.\nb)\n");
    load(&with_source(source.replace('\n', "\r\n"))).unwrap();
}

#[test]
fn a_trigger_must_be_callable_with_the_databases_arguments() {
    for (source, expected) in [
        ("def process_writes(a, b, c=None, d=1, *, e=2): pass", None),
        ("def process_writes(a, /, *rest): pass", None),
        ("@wrap\ndef process_writes(): pass", None),
        ("def process_writes(): pass\ndef process_writes(a, b, c): pass", None),
        ("def process_writes():\n    pass\n", Some("validate::trigger_arguments")),
        ("def process_writes(a, b, c, d): pass", Some("validate::trigger_arguments")),
        ("def process_writes(a, b, c, *, d): pass", Some("validate::trigger_arguments")),
        ("async def process_writes(a, b, c): pass", Some("validate::async_trigger_fn")),
        ("from json import process_writes", Some("validate::trigger_not_implemented")),
    ] {
        let folder = with_source(source);
        match expected {
            Some(code) => assert_eq!(codes(&problems(&folder)), [code], "{source}"),
            None => assert!(load(&folder).is_ok(), "{source}"),
        }
    }
}

#[test]
fn a_python_file_that_is_not_utf_8_is_named() {
    let folder = with_source([b"# coding: latin-1\n# caf\xe9\n", SOURCE.as_bytes()].concat());
    assert_eq!(problems(&folder)[0].message, "main.py is not UTF-8, which the database needs");
}

#[test]
fn a_utf_16_manifest_gets_the_hint_to_save_it_as_utf_8() {
    let folder = with_source(SOURCE);
    folder.write("src/t/manifest.toml", utf16(&folder.read("src/t/manifest.toml")));
    assert!(problems(&folder).remove(0).hint.unwrap().contains("save the file as UTF-8"));
}

#[test]
fn malformed_requirements_are_field_errors() {
    let folder = Folder::default();
    folder.plugin("t", "1.0.0").python(r#""foo[bar-]", "foo->=1""#);
    assert_eq!(fields(&problems(&folder)), ["dependencies.python[0]", "dependencies.python[1]"]);
}

#[test]
fn secrets_are_refused_unless_asked_for_by_name() {
    let folder = Folder::default();
    let plugin = folder.plugin("t", "1.0.0").file(".env", "A=1").file(".git/HEAD", "");
    for (file, format) in
        [("src/t/signing", KeyFormat::Bare), ("src/t/signing.key", KeyFormat::Labelled)]
    {
        SecretKey::generate().unwrap().save(&folder.path(file), format).unwrap();
    }
    let problems = problems(&folder);
    assert_eq!(fields(&problems), [".env", ".git/", "signing", "signing.key"]);
    assert!(problems[1].hint.as_ref().unwrap().starts_with("add \".git/\" to plugin.exclude"));

    plugin.edit("[]", r#"["!.env", ".git/", "signing*"]"#);
    let plugin = load(&folder).unwrap();
    assert_eq!(
        Vec::from_iter(plugin.files().iter().map(|file| file.path.as_str())),
        [".env", "main.py", "manifest.toml"]
    );
}

#[test]
fn a_syntax_error_in_a_file_that_is_never_loaded_is_only_a_warning() {
    let folder = with_source(SOURCE);
    folder.write("src/t/examples/broken.py", "def");
    assert_eq!(codes(load(&folder).unwrap().warnings()), ["validate::python_parse"]);

    folder.write("src/t/__init__.py", SOURCE);
    assert_eq!(codes(&problems(&folder)), ["validate::python_parse"]);
}
