//! Loads the conformance cases, and runs one.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

use anyhow::{Context, Result, bail, ensure};
use plugindex_index_format::Timestamp;
use serde::Deserialize;

/// One file of cases, which all test the same rule.
pub(super) struct Rule {
    pub(super) name: String,
    pub(super) path: PathBuf,
    pub(super) cases: Vec<Case>,
}

/// Whether a case's last command succeeds.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Verdict {
    #[default]
    Accepted,
    Rejected,
}

/// Commands to run in a copy of a fixture, and the changes to make to that copy first.
///
/// The top-level keys of a rule's file are the defaults of its cases.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Case {
    #[serde(skip)]
    pub(super) label: String,
    /// The verdict that is expected.
    #[serde(skip)]
    pub(super) verdict: Verdict,
    /// What the case shows.
    why: String,
    /// The folder whose `fixture` the case starts from, if not the top one.
    fixture: Option<String>,
    /// Commands, split at spaces. `cat FILE` shows a file.
    pub(super) run: Vec<String>,
    /// The file in which the text `replace` becomes `with`. Without `replace`, `with` is its whole content.
    file: Option<String>,
    replace: Option<String>,
    with: Option<String>,
    #[serde(default)]
    write: BTreeMap<String, String>,
    #[serde(default)]
    remove: Vec<String>,
    /// For each file, a byte and how often to append it. This makes content that TOML cannot hold.
    #[serde(default)]
    append: BTreeMap<String, (u8, usize)>,
    #[serde(default)]
    env: BTreeMap<String, String>,
    /// The name under which the docs explain why InfluxData's tool answers otherwise.
    pub(super) differs: Option<String>,
}

/// One command and what it printed, with placeholders for the folder and the current time.
pub(super) struct Step {
    command: String,
    pub(super) output: String,
    /// The exit code, which is -1 after a signal. `cat` has none.
    pub(super) exit: Option<i32>,
}

fn cases_folder() -> PathBuf {
    crate::root().join("testdata/conformance")
}

impl Rule {
    /// Loads every `.toml` file under `testdata/conformance`, except those in fixtures.
    pub(super) fn all() -> Result<Vec<Self>> {
        let files = crate::files_under(&cases_folder())?.into_iter();
        let rules = files.filter(|file| {
            file.extension().is_some_and(|extension| extension == "toml")
                && !file.components().any(|part| part.as_os_str() == "fixture")
        });
        rules
            .map(|file| Self::load(&file).with_context(|| format!("in {}", file.display())))
            .collect()
    }

    /// Loads one file. It must state its rule, and have both `accepted` and `rejected` cases.
    fn load(file: &Path) -> Result<Self> {
        let path = cases_folder().join(file);
        let mut defaults: toml::Table = fs_err::read_to_string(&path)?.parse()?;
        defaults.remove("rule").context("the key `rule` is missing")?;
        let lists = [("accepted", Verdict::Accepted), ("rejected", Verdict::Rejected)]
            .map(|(key, verdict)| (key, verdict, defaults.remove(key)));
        let mut cases = Vec::new();
        for (key, verdict, list) in lists {
            let list = list.with_context(|| format!("there is no {key} case"))?;
            for own_keys in list.try_into::<Vec<toml::Table>>()? {
                let mut table = defaults.clone();
                table.extend(own_keys);
                let case: Case = table.try_into()?;
                cases.push(Case { label: format!("{key}: {}", case.why), verdict, ..case });
            }
        }
        Ok(Self { name: file.with_extension("").display().to_string(), path, cases })
    }
}

impl Case {
    /// Runs the commands in a fresh copy of the fixture.
    pub(super) fn run(&self, binary: &Path) -> Result<Vec<Step>> {
        let scratch = tempfile::tempdir()?;
        let folder = scratch.path().canonicalize()?;
        self.prepare(&folder).with_context(|| self.label.clone())?;
        self.run.iter().map(|command| self.run_command(command, binary, &folder)).collect()
    }

    /// Runs one command in `folder`: either `cat FILE`, or arguments for `binary`.
    fn run_command(&self, command: &str, binary: &Path, folder: &Path) -> Result<Step> {
        if let Some(file) = command.strip_prefix("cat ") {
            let content =
                std::fs::read(folder.join(file)).unwrap_or_else(|_| b"(no such file)\n".to_vec());
            return Step::new(command, &content, None, folder);
        }
        let output = Command::new(binary)
            .args(command.split(' '))
            .current_dir(folder)
            .env_clear()
            .envs(&self.env)
            .output()?;
        let exit = Some(output.status.code().unwrap_or(-1));
        if self.env.is_empty() {
            return Step::new(command, &output.stdout, exit, folder);
        }
        // A case with `env` is about output for people. Each tool words that its own way, so only colour is compared.
        let colour = format!("colour: {}\n", output.stderr.contains(&0x1b));
        Step::new(command, colour.as_bytes(), exit, folder)
    }

    /// Copies the fixture into `folder`, and makes the case's changes to it.
    fn prepare(&self, folder: &Path) -> Result<()> {
        let fixture =
            cases_folder().join(self.fixture.as_deref().unwrap_or_default()).join("fixture");
        crate::copy_files(&fixture, folder)?;
        for file in &self.remove {
            fs_err::remove_file(folder.join(file))?;
        }
        for (file, content) in &self.write {
            crate::write(&folder.join(file), content)?;
        }
        for (file, &(byte, count)) in &self.append {
            let path = folder.join(file);
            fs_err::write(&path, [fs_err::read(&path)?, vec![byte; count]].concat())?;
        }
        let Some(new) = &self.with else { return Ok(()) };
        let Some(file) = &self.file else { bail!("`with` needs `file`") };
        let Some(old) = &self.replace else { return Ok(crate::write(&folder.join(file), new)?) };
        let text = fs_err::read_to_string(folder.join(file))?;
        ensure!(text.contains(old), "{file} lacks {old:?}");
        Ok(fs_err::write(folder.join(file), text.replacen(old, new, 1))?)
    }
}

/// Replaces the path of `folder` with `[DIR]`, and each quoted time within ten minutes of now with `[NOW]`.
fn with_placeholders(output: &str, folder: &Path) -> Result<String> {
    let now = Timestamp::try_from(SystemTime::now())?.unix_seconds();
    let is_now = |word: &str| {
        word.parse::<Timestamp>().is_ok_and(|time| time.unix_seconds().abs_diff(now) < 600)
    };
    let output = output.replace(&*folder.to_string_lossy(), "[DIR]");
    Ok(output
        .split('"')
        .map(|word| if is_now(word) { "[NOW]" } else { word })
        .collect::<Vec<_>>()
        .join("\""))
}

/// Returns the verdict that the last exit code gives. Returns `None` if any command crashed, or there was only `cat`.
pub(super) fn verdict_of(steps: &[Step]) -> Option<Verdict> {
    let exits: Vec<i32> = steps.iter().filter_map(|step| step.exit).collect();
    if exits.iter().any(|exit| !(0..=2).contains(exit)) {
        return None;
    }
    Some(if *exits.last()? == 0 { Verdict::Accepted } else { Verdict::Rejected })
}

impl Step {
    /// Records a command that ran in `folder`, with placeholders in its output.
    fn new(command: &str, output: &[u8], exit: Option<i32>, folder: &Path) -> Result<Self> {
        let output = with_placeholders(&String::from_utf8_lossy(output), folder)?;
        Ok(Self { command: command.to_owned(), output, exit })
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "$ {}\n{}", self.command, self.output.trim_end())?;
        match self.exit {
            None | Some(0) => Ok(()),
            Some(exit) => writeln!(f, "exit {exit}"),
        }
    }
}
