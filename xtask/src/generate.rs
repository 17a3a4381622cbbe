//! The files under `docs/` that are made from the program and its types.

mod schemas;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};

/// Each generated file, with what it should hold.
pub fn files(binary: &Path) -> Result<Vec<(PathBuf, String)>> {
    let docs = crate::root().join("docs");
    Ok(vec![
        (docs.join("reference/commands.md"), reference(binary)?),
        (docs.join("schemas/manifest.schema.json"), format!("{:#}\n", schemas::manifest())),
        (docs.join("schemas/index.schema.json"), format!("{:#}\n", schemas::index())),
    ])
}

/// The command reference: the help of every command, each followed by its subcommands.
fn reference(binary: &Path) -> Result<String> {
    let mut text =
        "# Commands\n\n`cargo xtask generate` writes this page from `--help`. Every command \
         also takes the global options and limits.\n"
            .to_owned();
    add_command(binary, &[], &mut text)?;
    Ok(text)
}

/// Appends the help of the command that these words name, and then that of its subcommands.
fn add_command(binary: &Path, words: &[&str], text: &mut String) -> Result<()> {
    let is_top = words.is_empty();
    let flag = if is_top { "--help" } else { "-h" };
    let output = Command::new(binary).args(words).arg(flag).env_clear().output()?;
    ensure!(output.status.success(), "{words:?} has no help");
    let help = String::from_utf8(output.stdout)?;
    let mut sections: Vec<&str> = help.split("\n\n").collect();
    sections.retain(|section| is_top || !section.starts_with("Global options:"));

    *text += &format!("\n## {}\n\n```text\n", [&["plugindex"], words].concat().join(" "));
    for line in sections.join("\n\n").lines() {
        *text += &format!("{}\n", line.trim_end());
    }
    *text += "```\n";
    for name in subcommands(&sections, is_top) {
        add_command(binary, &[words, &[name]].concat(), text)?;
    }
    Ok(())
}

/// The commands that the sections of a help text list. The top one lists them under several headings.
fn subcommands<'a>(sections: &[&'a str], is_top: bool) -> Vec<&'a str> {
    let mut names = Vec::new();
    for (heading, list) in sections.iter().filter_map(|section| section.split_once(":\n")) {
        if heading == "Commands" || (is_top && !list.trim_start().starts_with('-')) {
            names
                .extend(list.lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next()));
        }
    }
    names.retain(|name| !["", "help"].contains(name));
    names
}
