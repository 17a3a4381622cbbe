//! The files under `docs/` that are made from the program and its types.

mod schemas;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};

/// Each generated file, with what it should hold.
pub fn files(binary: &Path) -> Result<Vec<(PathBuf, String)>> {
    let docs = crate::root().join("docs");
    Ok(vec![
        (docs.join("commands.md"), reference(binary)?),
        (docs.join("schemas/manifest.schema.json"), format!("{:#}\n", schemas::manifest())),
        (docs.join("schemas/index.schema.json"), format!("{:#}\n", schemas::index())),
    ])
}

fn reference(binary: &Path) -> Result<String> {
    let mut text =
        "# Commands\n\n`cargo xtask generate` writes this page from `--help`. Every command \
         also takes the global options and limits.\n"
            .to_owned();
    let mut pending = vec![Vec::new()];
    while let Some(words) = pending.pop() {
        let is_top = words.is_empty();
        let output = Command::new(binary)
            .args(&words)
            .arg(if is_top { "--help" } else { "-h" })
            .env_clear()
            .output()?;
        ensure!(output.status.success(), "{words:?} has no help");
        let help = String::from_utf8(output.stdout)?;
        let sections: Vec<&str> = help
            .split("\n\n")
            .filter(|section| is_top || !section.starts_with("Global options:"))
            .collect();

        let commands = sections
            .iter()
            .filter_map(|section| section.split_once(":\n"))
            .filter(|(heading, list)| {
                *heading == "Commands" || (is_top && !list.trim_start().starts_with('-'))
            })
            .map(|(_, list)| list)
            .flat_map(str::lines);
        let names = commands
            .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
            .filter(|name| !["", "help"].contains(name));
        pending.extend(names.rev().map(|name| [&words[..], &[name.to_owned()]].concat()));

        let body: Vec<String> =
            sections.join("\n\n").lines().map(|line| line.trim_end().to_owned()).collect();
        text += &format!(
            "\n## {}\n\n```text\n{}\n```\n",
            format!("plugindex {}", words.join(" ")).trim_end(),
            body.join("\n")
        );
    }
    Ok(text)
}
