//! The manual says what the program does.
#![cfg(all(unix, feature = "server"))]

use std::path::{Path, PathBuf};
use std::process::Command;

use clap::Parser;
use plugindex_base::Limit;

use plugindex_testing::has_python_modules;

use crate::support::{BINARY, Sandbox, succeed};

fn read(path: impl AsRef<Path>) -> String {
    fs_err::read_to_string(xtask::root().join(path)).unwrap()
}

fn pages() -> Vec<PathBuf> {
    let docs = xtask::files_under(&xtask::root().join("docs")).unwrap().into_iter();
    docs.filter(|file| file.extension().is_some_and(|it| it == "md"))
        .map(|file| Path::new("docs").join(file))
        .chain(["README.md".into()])
        .collect()
}

fn blocks(page: &str, language: &str) -> String {
    page.split("```").filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

#[test]
fn every_command_in_the_docs_works() {
    for page in pages() {
        let (here, text) = (Sandbox::new(), read(&page));
        here.copy(&xtask::root().join("testdata/plugins").to_string_lossy(), "testdata/plugins");
        let script = blocks(&text, "sh")
            .replace("cargo run --", "plugindex")
            .replace("cargo test --workspace", "");
        let path = format!("{}:/usr/bin:/bin", Path::new(BINARY).parent().unwrap().display());
        succeed(
            here.program("/bin/sh")
                .args(["-ec", &script])
                .env("PATH", path)
                .env("HOME", here.path("")),
        );

        for line in blocks(&text, "shell").lines().filter(|line| line.starts_with("plugindex ")) {
            plugindex::Cli::try_parse_from(line.split(' ')).unwrap();
        }
    }
}

#[test]
fn every_link_leads_somewhere() {
    for page in pages() {
        let text = read(&page);
        for target in text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next())
            .filter(|target| !target.contains("://"))
        {
            assert!(
                xtask::root().join(page.with_file_name(target)).exists(),
                "{} links to {target}",
                page.display()
            );
        }
    }
}

#[test]
fn generated_files_have_not_drifted() {
    for (path, content) in xtask::generate::files(BINARY.as_ref()).unwrap() {
        assert!(
            read(&path) == content,
            "run `cargo xtask generate`: {} has drifted",
            path.display()
        );
    }
    assert!(Sandbox::new().run("completions bash").stdout.contains("--database-version"));
}

#[test]
fn every_code_and_limit_is_listed() {
    let (errors, limits, crates) =
        (read("docs/errors.md"), read("docs/limits.md"), xtask::root().join("crates"));
    let sources = xtask::files_under(&crates)
        .unwrap()
        .into_iter()
        .filter(|file| file.iter().any(|part| part == "src"));
    let is_word = |text: &str| {
        !text.is_empty()
            && text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
    };
    for source in sources.map(|file| read(crates.join(file))) {
        for (prefix, name) in source
            .split('"')
            .filter_map(|literal| literal.split_once("::"))
            .filter(|&(a, b)| is_word(a) && is_word(b) && !["str", "iox"].contains(&a))
        {
            assert!(
                errors.lines().any(|row| row.starts_with(&format!("| `{prefix}::`"))
                    && row.contains(&format!("`{name}`"))),
                "{prefix}::{name}"
            );
        }
    }
    let help = Sandbox::new().run("--help").stdout;
    for flag in Limit::ALL.iter().map(|limit| format!("--{}", limit.flag())) {
        let default = help
            .split(&flag)
            .nth(1)
            .and_then(|rest| rest.split("[default: ").nth(1)?.split(']').next())
            .unwrap();
        assert!(limits.contains(&format!("| `{flag}` | {default} |")), "{flag}");
    }
}

#[test]
fn the_schemas_take_valid_files_and_refuse_broken_ones() {
    const VALIDATE: &str = r#"
import json, jsonschema, tomllib
manifest = tomllib.loads(open("docs/formats.md").read().split("```toml")[1].split("```")[0])
index = json.load(open("testdata/conformance/fixture/index.json"))
for name, document, inner in (("manifest", manifest, manifest["plugin"]), ("index", index, index["plugins"][0])):
    validator = jsonschema.Draft202012Validator(json.load(open(f"docs/schemas/{name}.schema.json")))
    validator.check_schema(validator.schema)
    validator.validate(document)
    inner.update(name="2fast", version="1", triggers=[])
    print(len(list(validator.iter_errors(document))))
"#;
    if has_python_modules(&["jsonschema", "tomllib"]) {
        assert_eq!(
            succeed(Command::new("python3").args(["-c", VALIDATE]).current_dir(xtask::root())),
            "3\n3\n"
        );
    }
}

#[test]
fn help_has_the_commands_in_groups_and_the_limits_once() {
    let here = Sandbox::new();
    let top = here.run("--help").stdout;
    assert!(
        top.contains("Running plugins in a database:\n  trigger ") && !top.contains("Commands:"),
        "{top}"
    );
    for command in ["install --help", "help install", "trigger add --help"] {
        let help = here.run(command).stdout;
        assert!(help.contains("--offline") && !help.contains("--max-files"), "{help}");
    }
    assert!(here.human("instal").contains("install"));
}
