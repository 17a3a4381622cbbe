//! The manual says what the program does.
#![cfg(all(unix, feature = "server"))]

use std::path::{Path, PathBuf};
use std::process::Command;

use clap::Parser;
use plugindex_base::Limit;
use plugindex_testing::has_python_modules;

use crate::support::{BINARY, Sandbox, succeed};

/// The folder that the docs' output shows in place of the test's.
const SHOWN_FOLDER: &str = "/home/you";
/// A line that the test's script prints before each command that has output to check.
const SEPARATOR: &str = "--- next command ---\n";

/// A fenced block of a page.
struct Block<'a> {
    language: &'a str,
    /// The file that the block shows, if its first line names one.
    path: Option<&'a str>,
    text: &'a str,
}

fn read(path: impl AsRef<Path>) -> String {
    fs_err::read_to_string(xtask::root().join(path)).unwrap()
}

fn pages() -> Vec<PathBuf> {
    let mut pages = vec![PathBuf::from("README.md")];
    for file in xtask::files_under(&xtask::root().join("docs")).unwrap() {
        if file.extension().is_some_and(|extension| extension == "md") {
            pages.push(Path::new("docs").join(file));
        }
    }
    pages
}

fn blocks(page: &str) -> Vec<Block<'_>> {
    let mut blocks = Vec::new();
    for fenced in page.split("```").skip(1).step_by(2) {
        let (info, text) = fenced.split_once('\n').unwrap();
        let mut words = info.split(' ');
        blocks.push(Block { language: words.next().unwrap(), path: words.next(), text });
    }
    blocks
}

/// Turns a page into a shell script. Returns that, and each `console` command with the output that the page shows.
fn script_of(page: &str) -> (String, Vec<(&str, String)>) {
    let mut script =
        "exec 2>&1\nplugindex() { command plugindex \"$@\" --output human; }\n".to_owned();
    let mut shown = Vec::<(&str, String)>::new();
    for Block { language, path, text } in blocks(page) {
        if let Some(path) = path {
            script += &format!("cat >{path} <<'END'\n{text}END\n");
        } else if language == "sh" {
            let commands =
                text.replace("cargo run --", "plugindex").replace("cargo test --workspace", ":");
            script += &format!("{{\n{commands}}} >/dev/null 2>&1\n");
        } else if language == "console" {
            for line in text.lines() {
                if let Some(command) = line.strip_prefix("$ ") {
                    script += &format!("printf %s '{SEPARATOR}'\n{command}\n");
                    shown.push((command, String::new()));
                } else {
                    shown.last_mut().unwrap().1 += &format!("{line}\n");
                }
            }
        }
    }
    (script, shown)
}

/// Whether the output is as shown, where `…` stands for any text.
fn is_as_shown(output: &str, shown: &str) -> bool {
    let Some((start, later)) = shown.split_once('…') else { return output == shown };
    let Some(rest) = output.strip_prefix(start) else { return false };
    rest.char_indices().any(|(position, _)| is_as_shown(&rest[position..], later))
}

#[test]
fn commands_work_and_print_what_the_docs_show() {
    for page in pages() {
        let (mut here, text) = (Sandbox::new(), read(&page));
        here.env.remove("INFLUXDB3_PLUGIN_DIR");
        here.copy(&xtask::root().join("testdata/plugins").to_string_lossy(), "testdata/plugins");
        let (script, shown) = script_of(&text);
        let path = format!("{}:/usr/bin:/bin", Path::new(BINARY).parent().unwrap().display());
        let mut shell = here.program("/bin/sh");
        shell.args(["-ec", &script]).env("PATH", path).env("HOME", here.path(""));
        let printed = succeed(&mut shell).replace(&*here.root().to_string_lossy(), SHOWN_FOLDER);

        let printed: String =
            printed.lines().map(|line| format!("{}\n", line.trim_end())).collect();
        let outputs: Vec<_> = printed.split(SEPARATOR).skip(1).collect();
        assert_eq!(outputs.len(), shown.len(), "{}", page.display());
        for (output, (command, shown)) in outputs.into_iter().zip(shown) {
            let place = page.display();
            assert!(is_as_shown(output, &shown), "in {place}, `{command}` prints:\n{output}");
        }
    }
}

#[test]
fn commands_that_need_a_server_have_valid_arguments() {
    for page in pages().into_iter().filter(|page| !page.ends_with("commands.md")) {
        for block in blocks(&read(&page)) {
            let prompt = match block.language {
                "shell" => "plugindex ",
                "text" => "$ plugindex ",
                _ => continue,
            };
            for line in block.text.lines().filter(|line| line.starts_with(prompt)) {
                plugindex::Cli::try_parse_from(line.trim_start_matches("$ ").split(' ')).unwrap();
            }
        }
    }
}

/// The names by which links reach a page's headings.
fn anchors(page: &str) -> Vec<String> {
    let mut anchors = Vec::new();
    for heading in page.lines().filter(|line| line.starts_with('#')) {
        let mut anchor = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        anchor.retain(|c| c.is_alphanumeric() || c == '-');
        anchors.push(anchor);
    }
    anchors
}

#[test]
fn every_link_leads_somewhere() {
    for page in pages() {
        for rest in read(&page).split("](").skip(1) {
            let (link, _) = rest.split_once(')').unwrap();
            if link.contains("://") {
                continue;
            }
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let is_found = xtask::root().join(&target).exists()
                && (anchor.is_empty() || anchors(&read(&target)).contains(&anchor.to_owned()));
            assert!(is_found, "{} links to {link}", page.display());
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
}

#[test]
fn completions_have_the_flags() {
    assert!(Sandbox::new().run("completions bash").stdout.contains("--database-version"));
}

/// The string literals in a source file that look like a code, each as its prefix and its name.
fn codes_in(source: &str) -> Vec<(&str, &str)> {
    let is_word = |text: &str| {
        !text.is_empty()
            && text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
    };
    let paths = source.split('"').filter_map(|literal| literal.split_once("::"));
    paths
        .filter(|&(prefix, name)| {
            is_word(prefix) && is_word(name) && !["str", "iox"].contains(&prefix)
        })
        .collect()
}

#[test]
fn every_code_is_listed() {
    let (errors, crates) = (read("docs/reference/errors.md"), xtask::root().join("crates"));
    for file in xtask::files_under(&crates).unwrap() {
        if !file.iter().any(|part| part == "src") {
            continue;
        }
        for (prefix, name) in codes_in(&read(crates.join(file))) {
            let row = errors.lines().find(|row| row.starts_with(&format!("| `{prefix}::`")));
            assert!(row.is_some_and(|row| row.contains(&format!("`{name}`"))), "{prefix}::{name}");
        }
    }
}

#[test]
fn every_limit_is_listed_with_its_default() {
    let (limits, help) = (read("docs/reference/limits.md"), Sandbox::new().run("--help").stdout);
    for limit in Limit::ALL {
        let flag = format!("--{}", limit.flag());
        let (_, description) = help.split_once(&flag).unwrap();
        let (_, rest) = description.split_once("[default: ").unwrap();
        let (default, _) = rest.split_once(']').unwrap();
        assert!(limits.contains(&format!("| `{flag}` | {default} |")), "{flag}");
    }
}

#[test]
fn the_schemas_take_valid_files_and_refuse_broken_ones() {
    const VALIDATE: &str = r#"
import json, jsonschema, tomllib
manifest = tomllib.loads(open("docs/reference/formats.md").read().split("```toml")[1].split("```")[0])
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
