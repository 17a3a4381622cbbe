//! Manifests, through the public interface. The conformance cases cover each field's rule.

use plugindex_index_format::Trigger;
use plugindex_manifest::{Declaration, Manifest};

const VALID: &str = r#"manifest_schema_version = "1.3"

[plugin]
name = "greeter"
version = "0.1.0"
description = "Says hello."
triggers = ["process_request"]

[dependencies]
database_version = ">=3.0.0,<4"
"#;

/// Returns the hints of a manifest's warnings if it is valid, or else of its problems.
fn hints(source: &str) -> Vec<String> {
    let found = match Manifest::parse(source.as_bytes()) {
        Ok(manifest) => manifest.warnings().to_vec(),
        Err(error) => error.problems().to_vec(),
    };
    found.into_iter().filter_map(|diagnostic| diagnostic.hint).collect()
}

#[test]
fn every_bad_field_is_reported_with_its_line() {
    let source =
        VALID.replace("greeter", "con").replace("0.1.0", "1") + "python = ['ok', 'foo[bar-]']\n";
    let error = Manifest::parse(source.as_bytes()).unwrap_err();
    let found: Vec<_> = error
        .problems()
        .iter()
        .map(|problem| (problem.field.as_deref().unwrap(), problem.location.as_ref().unwrap().line))
        .collect();
    assert_eq!(found, [("plugin.name", 4), ("plugin.version", 5), ("dependencies.python[1]", 11)]);
}

#[test]
fn a_byte_order_mark_and_windows_line_endings_change_nothing() {
    let saved = format!("\u{feff}\r\n{}", VALID.replace('\n', "\r\n"));
    assert_eq!(
        Manifest::parse(saved.as_bytes()).unwrap(),
        Manifest::parse(VALID.as_bytes()).unwrap()
    );
}

#[test]
fn misspelt_and_misplaced_keys_get_the_likely_one() {
    assert_eq!(
        hints(&VALID.replace("[plugin]", "[plugin]\nexcludes = []")),
        ["did you mean `exclude` for `excludes`?"]
    );
    assert_eq!(
        hints(&VALID.replace("[dependencies]", "[dependency]")),
        ["did you mean `dependencies` for `dependency`?"]
    );
    assert_eq!(hints(&format!("{VALID}exclude = []")), ["`exclude` belongs under [plugin]"]);
    assert_eq!(
        hints(&format!("{VALID}index_url = ''")),
        ["`index_url` belongs under [[dependencies.plugins]]"]
    );
    assert_eq!(hints(&format!("{VALID}[tool.anything]\nnam = 1")), [""; 0]);
}

#[test]
fn only_toml_1_1_gets_its_warning() {
    let warns = |value: &str| {
        !Manifest::parse(format!("{VALID}x = {value}").as_bytes()).unwrap().warnings().is_empty()
    };
    for value in
        ["{ a = 1, }", "{\na = 1 }", r#""\e""#, r#""\\\x41""#, "07:32", "1979-05-27T07:32+01:00"]
    {
        assert!(warns(value), "{value}");
    }
    for value in
        ["{ a = [\n1,\n] }", r#""\\e""#, r"'\x'", "07:32:00", "1979-05-27T07:32:00.5+01:00"]
    {
        assert!(!warns(value), "{value}");
    }
}

#[test]
fn deep_nesting_is_an_error() {
    assert!(Manifest::parse(format!("{VALID}x = {}", "[".repeat(100_000)).as_bytes()).is_err());
    assert!(Manifest::parse(format!("{VALID}{}x = 1", "a.".repeat(100_000)).as_bytes()).is_err());
}

#[test]
fn a_docstring_declares_arguments_however_it_is_quoted() {
    let json = |example: &str| {
        let list = format!(
            r#"[{{"name": "a", "example": {example}, "required": true}}, {{"name": "b"}}, 7]"#
        );
        format!(
            r#"{{"plugin_type": ["onwrite", "x"], "onwrite_args_config": {list}, "http_args_config": {list}}}"#
        )
    };
    for (source, example) in [
        (format!("\"\"\"\n{}\n\"\"\"", json("5")), "5"),
        (
            format!("\u{feff}#!/usr/bin/python\r\n\r\n# A comment.\r\nr'''{}'''", json(r#""\\d""#)),
            r"\d",
        ),
        (format!("\"\"\"{}\"\"\"", json(r#""say \"hi\"""#)), "say \"hi\""),
        (format!("\"\"\"{}\"\"\"", json(r#""say \\"hi\\"""#)), "say \"hi\""),
    ] {
        let declaration = Declaration::read(&source);
        let required: Vec<_> = declaration
            .required(Trigger::Writes)
            .map(|argument| (&*argument.name, &*argument.example))
            .collect();
        assert_eq!(required, [("a", example)], "{source}");
        assert_eq!(declaration.triggers(), Some(&[Trigger::Writes][..]));
        assert_eq!(declaration.arguments(Trigger::Request).map(<[_]>::len), Some(2));
        assert_eq!(declaration.required(Trigger::Request).count(), 0);
    }
}

#[test]
fn a_source_without_a_json_docstring_declares_nothing() {
    for source in [
        "",
        "# only",
        "'''Prose.'''",
        "\"\"\"{",
        "'[1]'",
        "import os\n'{\"plugin_type\": []}'",
        "'\\",
    ] {
        assert_eq!(Declaration::read(source), Declaration::default(), "{source}");
    }
}

#[test]
fn a_mistake_in_a_json_docstring_gets_a_hint_at_its_position() {
    // Each case has a docstring, the text at the mistake, and the start of the hint.
    for (docstring, marked, hint) in [
        (r#"{"plugin_type": ["http",]}"#, "]", "remove the comma"),
        (r#"{"plugin_type": None}"#, "None", "write true, false or null"),
        (r#"{'plugin_type': []}"#, "'plugin", "use straight double quotes"),
        (r#"{"plugin_type": [] "a": 1}"#, r#""a""#, "fix the JSON"),
        (r#"{"http_arg_config": []}"#, r#""http"#, "did you mean `http_args_config`?"),
        (r#"{"everything_args_config": []}"#, r#""every"#, "use one of onwrite_args_config"),
        (r#"{"scheduled_args": []}"#, r#""sched"#, "did you mean `scheduled_args_config`?"),
        (r#"{"http_args_config": [7]}"#, r#""http"#, "make it a list of objects"),
        (r#"{"http_args_config": [{"name": "a", "requried": 1}]}"#, r#""requr"#, "did you mean"),
        (r#"{"http_args_config": [{"name": "a", "required": 1}]}"#, r#""requi"#, "write true or"),
    ] {
        let source = format!("'''{docstring}'''");
        let [warning] = &Declaration::warnings(&source)[..] else { panic!("{docstring}") };
        let column = warning.location.as_ref().unwrap().column;
        assert!(source[column - 1..].starts_with(marked), "{docstring}: {warning:?}");
        assert!(warning.hint.as_ref().unwrap().starts_with(hint), "{docstring}: {warning:?}");
    }
}

#[test]
fn prose_and_unrelated_keys_in_a_docstring_get_no_warning() {
    for docstring in [
        "Set plugin_type to http.",
        "{name} is replaced.",
        r#"{"plugin_type": ["http"], "author": "me"}"#,
        r#"{"plugin_type": ["http"], "plugin_name": "a"}"#,
        r#"{"http_args_config": [{"name": "a", "required": true, "requires": ["b"]}]}"#,
        r#"{"http_args_config": [{"name": "a", "required": "True"}, {"name": "b"}]}"#,
    ] {
        assert_eq!(Declaration::warnings(&format!("'''{docstring}'''")), [], "{docstring}");
    }
}
