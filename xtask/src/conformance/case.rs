use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

use anyhow::{Context, Result, bail, ensure};
use plugindex_index_format::Timestamp;
use serde::Deserialize;

/// One file of cases.
pub(super) struct Rule {
    pub(super) name: String,
    pub(super) path: PathBuf,
    pub(super) cases: Vec<Case>,
}

/// A rule's own keys are the defaults of its cases.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Case {
    #[serde(skip)]
    pub(super) label: String,
    #[serde(skip)]
    pub(super) is_accepted: bool,
    why: String,
    /// The folder whose `fixture` the case starts from, if not the top one.
    fixture: Option<String>,
    /// Commands, split at spaces. `cat FILE` shows a file.
    pub(super) run: Vec<String>,
    file: Option<String>,
    replace: Option<String>,
    with: Option<String>,
    #[serde(default)]
    write: BTreeMap<String, String>,
    #[serde(default)]
    remove: Vec<String>,
    /// A byte and its count, for what TOML cannot hold.
    #[serde(default)]
    append: BTreeMap<String, (u8, usize)>,
    #[serde(default)]
    env: BTreeMap<String, String>,
    /// The name under which the docs explain why InfluxData's tool answers otherwise.
    pub(super) differs: Option<String>,
}

/// One command and what it printed, with the folder and the present time made constant.
pub(super) struct Step {
    command: String,
    pub(super) output: String,
    pub(super) exit: Option<i32>,
}

fn folder() -> PathBuf {
    crate::root().join("testdata/conformance")
}

impl Rule {
    pub(super) fn all() -> Result<Vec<Self>> {
        let files = crate::files_under(&folder())?.into_iter();
        let rules = files.filter(|file| {
            file.extension().is_some_and(|it| it == "toml")
                && !file.components().any(|it| it.as_os_str() == "fixture")
        });
        rules
            .map(|file| Self::load(&file).with_context(|| format!("in {}", file.display())))
            .collect()
    }

    fn load(file: &Path) -> Result<Self> {
        let path = folder().join(file);
        let mut defaults: toml::Table = fs_err::read_to_string(&path)?.parse()?;
        defaults.remove("rule").context("the rule is not stated")?;
        let lists = ["accepted", "rejected"].map(|verdict| (verdict, defaults.remove(verdict)));
        let mut cases = Vec::new();
        for (verdict, list) in lists {
            for own in list
                .with_context(|| format!("there is no {verdict} case"))?
                .try_into::<Vec<toml::Table>>()?
            {
                let case: Case =
                    defaults.clone().into_iter().chain(own).collect::<toml::Table>().try_into()?;
                cases.push(Case {
                    label: format!("{verdict}: {}", case.why),
                    is_accepted: verdict == "accepted",
                    ..case
                });
            }
        }
        Ok(Self { name: file.with_extension("").display().to_string(), path, cases })
    }
}

impl Case {
    /// Runs the commands in a fresh copy of the fixture.
    pub(super) fn run(&self, binary: &Path) -> Result<Vec<Step>> {
        let scratch = tempfile::tempdir()?;
        let here = scratch.path().canonicalize()?;
        self.prepare(&here).with_context(|| self.label.clone())?;
        let step = |command: &String| {
            let (output, exit) = match command.strip_prefix("cat ") {
                Some(file) => (
                    std::fs::read(here.join(file)).unwrap_or_else(|_| b"(no such file)\n".to_vec()),
                    None,
                ),
                None => {
                    let output = Command::new(binary)
                        .args(command.split(' '))
                        .current_dir(&here)
                        .env_clear()
                        .envs(&self.env)
                        .output()?;
                    // Output for people is each tool's own, so of that only the colour can be compared.
                    let colour =
                        format!("colour: {}\n", output.stderr.contains(&0x1b)).into_bytes();
                    (
                        if self.env.is_empty() { output.stdout } else { colour },
                        Some(output.status.code().unwrap_or(-1)),
                    )
                }
            };
            Ok(Step {
                command: command.clone(),
                output: constant(&String::from_utf8_lossy(&output), &here)?,
                exit,
            })
        };
        self.run.iter().map(step).collect()
    }

    fn prepare(&self, here: &Path) -> Result<()> {
        crate::copy_files(
            &folder().join(self.fixture.as_deref().unwrap_or_default()).join("fixture"),
            here,
        )?;
        self.remove.iter().try_for_each(|file| fs_err::remove_file(here.join(file)))?;
        self.write
            .iter()
            .try_for_each(|(file, content)| crate::write(&here.join(file), content))?;
        for (file, &(byte, count)) in &self.append {
            let path = here.join(file);
            fs_err::write(&path, [fs_err::read(&path)?, vec![byte; count]].concat())?;
        }
        let Some(new) = &self.with else { return Ok(()) };
        let Some(file) = &self.file else { bail!("`with` needs `file`") };
        let Some(old) = &self.replace else { return Ok(crate::write(&here.join(file), new)?) };
        let text = fs_err::read_to_string(here.join(file))?;
        ensure!(text.contains(old), "{file} lacks {old:?}");
        Ok(fs_err::write(here.join(file), text.replacen(old, new, 1))?)
    }
}

fn constant(output: &str, here: &Path) -> Result<String> {
    let now = Timestamp::try_from(SystemTime::now())?.unix_seconds();
    let is_now = |word: &str| {
        word.parse::<Timestamp>().is_ok_and(|time| time.unix_seconds().abs_diff(now) < 600)
    };
    let output = output.replace(&*here.to_string_lossy(), "[DIR]");
    Ok(output
        .split('"')
        .map(|word| if is_now(word) { "[NOW]" } else { word })
        .collect::<Vec<_>>()
        .join("\""))
}

impl Step {
    /// Whether the last command succeeded, or nothing if any crashed.
    pub(super) fn accepts(steps: &[Self]) -> Option<bool> {
        let exits: Vec<i32> = steps.iter().filter_map(|step| step.exit).collect();
        exits
            .last()
            .filter(|_| exits.iter().all(|exit| (0..=2).contains(exit)))
            .map(|&exit| exit == 0)
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "$ {}\n{}", self.command, self.output.trim_end())?;
        self.exit.filter(|&exit| exit != 0).map_or(Ok(()), |exit| writeln!(f, "exit {exit}"))
    }
}
