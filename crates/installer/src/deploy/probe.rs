//! Our eyes inside the server: a fixed script, run through the route that tries out a plugin.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::time::SystemTime;

use plugindex_artifact::hash_reader;
use plugindex_base::Diagnostic;
use plugindex_database::{
    Database, Definition, Error as DatabaseError, PluginDirectory, TriggerId, Triggers,
};
use plugindex_index_format::{ArchiveHash, PluginName, Trigger};
use plugindex_internal::files;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Run;
use super::record::{Record, time_of};
use crate::directory::{Outlook, Usage};
use crate::python::{Inventory, SCRIPT};
use crate::{Context, Error, TriggerConfig, TriggerError};

pub(super) const SCRIPT_PATH: &str = ".plugindex/deploy.py";

pub(super) type Hashes = BTreeMap<String, ArchiveHash>;

pub(super) struct Probe<'a> {
    database: &'a Database,
    /// The plugin directory, as the server spells it.
    pub(super) root: String,
}

/// What came of looking for the script on a server.
pub(super) enum Search<'a> {
    Found(Probe<'a>),
    /// The server runs no script, for this reason.
    Refused(String),
    /// The server lacks this release's script, in the directory that it names.
    NoScript(String),
}

/// What a [`Survey`] is to cover.
#[derive(Default)]
pub(super) struct Question<'a> {
    /// The files to hash.
    pub(super) files: Vec<&'a str>,
    /// The multi-file plugins to compare with their code in memory.
    pub(super) packages: Vec<&'a PluginName>,
    /// The triggers to look for among the threads.
    pub(super) triggers: Option<&'a Triggers>,
}

/// What the script found on the server.
pub(super) struct Survey {
    /// Those of the files that exist.
    pub(super) files: Hashes,
    /// Those of the multi-file plugins that are older in memory than on disk.
    pub(super) stale: Vec<PluginName>,
    /// What earlier deploys uploaded.
    pub(super) uploaded: Hashes,
    pub(super) record: Record,
    /// When it looked, by the server's clock.
    pub(super) time: SystemTime,
    pub(super) server_started_at: Option<SystemTime>,
    threads: BTreeMap<TriggerId, usize>,
}

impl Survey {
    /// How many threads may have been running this trigger.
    pub(super) fn threads_of(&self, id: &TriggerId) -> usize {
        self.threads.get(id).copied().unwrap_or(0)
    }
}

impl<'a> Search<'a> {
    pub(super) fn probe(&self) -> Option<&Probe<'a>> {
        if let Self::Found(probe) = self { Some(probe) } else { None }
    }
}

impl<'a> Probe<'a> {
    /// Looks for the script on the server, and writes nothing.
    pub(super) fn find(database: &'a Database, context: &Context) -> Result<Search<'a>, Error> {
        #[derive(Deserialize)]
        struct Answer {
            files: Hashes,
        }

        let root = match database.plugin_directory()? {
            PluginDirectory::At(path) => path,
            PluginDirectory::Absent(reason) => {
                return Err(TriggerError::OtherDirectory { reason }.into());
            }
            PluginDirectory::Hidden(reason) => return Ok(Search::Refused(reason)),
            _ => context.plugin_dir.display().to_string(),
        };
        let probe = Self { database, root };
        let (ours, _) = hash_reader(SCRIPT.as_bytes())?;
        match probe.ask::<Answer>("survey", &json!({ "files": [SCRIPT_PATH], "packages": [] })) {
            Ok(answer) if answer.files.get(SCRIPT_PATH) == Some(&ours) => Ok(Search::Found(probe)),
            Ok(_)
            | Err(Error::Database(
                DatabaseError::Refused { .. }
                | DatabaseError::Script { .. }
                | DatabaseError::Unreadable { .. },
            )) => Ok(Search::NoScript(probe.root)),
            Err(error) => Err(error),
        }
    }

    pub(super) fn survey(&self, question: &Question<'_>) -> Result<Survey, Error> {
        #[derive(Deserialize)]
        struct Answer {
            files: Hashes,
            stale: Vec<PluginName>,
            uploaded: Option<String>,
            deployed: Option<String>,
            time: u64,
            started_at: Option<u64>,
            /// For each thread in a run, the positions of the triggers that it may belong to.
            threads: Vec<Vec<usize>>,
        }

        let enabled = question.triggers.into_iter().flat_map(Triggers::iter);
        let enabled: Vec<_> = enabled.filter(|trigger| !trigger.disabled).collect();
        let salt = RandomState::new().hash_one(()).to_string();
        let triggers = Vec::from_iter(enabled.iter().map(|trigger| recognisable(trigger, &salt)));
        let Question { files, packages, .. } = question;
        let answer: Answer = self.ask(
            "survey",
            &json!({ "files": files, "packages": packages, "triggers": triggers, "salt": salt }),
        )?;

        let mut threads = BTreeMap::new();
        for trigger in answer.threads.iter().flatten().filter_map(|&at| enabled.get(at)) {
            *threads.entry(trigger.id.clone()).or_default() += 1;
        }
        Ok(Survey {
            files: answer.files,
            stale: answer.stale,
            uploaded: super::upload::read_record(&answer.uploaded.unwrap_or_default())?,
            record: Record::parse(&answer.deployed.unwrap_or_default())?,
            time: time_of(answer.time),
            server_started_at: answer.started_at.map(time_of),
            threads,
        })
    }

    pub(super) fn survey_files(&self, files: Vec<&str>) -> Result<Survey, Error> {
        self.survey(&Question { files, ..Question::default() })
    }

    /// Deletes those of the files that are as they were uploaded, and returns them.
    pub(super) fn discard(&self, files: &Hashes) -> Result<Vec<String>, Error> {
        self.ask("discard", &json!({ "files": files }))
    }

    pub(super) fn inventory(&self) -> Result<Inventory, Error> {
        self.ask("inventory", &json!({}))
    }

    /// Copies a file on the server, and returns the copy's path.
    pub(super) fn keep(&self, path: &str) -> Result<String, Error> {
        self.ask("keep", &json!({ "path": path }))
    }

    /// Whether older code of the plugin had to leave the server's memory, or why it does not load.
    ///
    /// A trial loads the one file of a plugin from our text, and not from the server's disk.
    pub(super) fn load(
        &self,
        usage: &Usage,
        kinds: &[Trigger],
        is_trial: bool,
    ) -> Result<Result<bool, TriggerError>, Error> {
        #[derive(Deserialize, Default)]
        #[serde(default)]
        struct Answer {
            error: Option<String>,
            traceback: String,
            reloaded: bool,
        }

        let functions: std::collections::BTreeSet<_> = kinds.iter().map(Trigger::as_str).collect();
        let source = is_trial.then_some(&usage.source);
        let answer: Answer = self.ask(
            "load",
            &json!({ "path": usage.path(), "functions": functions, "source": source }),
        )?;
        let Some(error) = answer.error else { return Ok(Ok(answer.reloaded)) };
        let error = error.trim();
        // A syntax error comes with the lines that show its place.
        let (place, error) = match error.rsplit_once('\n') {
            Some((place, last)) if error.starts_with("File \"") => (place, last),
            _ => ("", error),
        };
        Ok(Err(TriggerError::LoadFailed {
            plugin: usage.name.clone(),
            error: self.database.mask(error),
            traceback: self.database.mask(&(answer.traceback + place)),
            is_in_place: !is_trial,
        }))
    }

    /// The files that the server sees otherwise than they are in the plugin directory.
    pub(super) fn differing(
        &self,
        paths: &[String],
        plugin_dir: &Path,
    ) -> Result<Vec<String>, Error> {
        let theirs = self.survey_files(paths.iter().map(String::as_str).collect())?.files;
        let ours =
            |path| Some(hash_reader(std::fs::File::open(plugin_dir.join(path)).ok()?).ok()?.0);
        Ok(paths.iter().filter(|&path| theirs.get(path).copied() != ours(path)).cloned().collect())
    }

    fn ask<T: DeserializeOwned>(&self, task: &str, input: &Value) -> Result<T, Error> {
        let arguments = [("task", task), ("root", &self.root), ("input", &input.to_string())];
        let lines = self.database.run_script(SCRIPT_PATH, &arguments)?;
        let answer = lines.iter().rev().find_map(|line| serde_json::from_str(line).ok());
        answer.ok_or_else(|| DatabaseError::unreadable(&format!("run {SCRIPT_PATH}")).into())
    }
}

/// What the script needs to tell a trigger's thread from another's. Its arguments go as a salted hash.
fn recognisable(trigger: &Definition, salt: &str) -> Value {
    let hash = trigger.arguments.as_ref().and_then(|arguments| {
        let mut text = salt.to_owned();
        for (key, value) in arguments {
            text += &format!("\0{key}\0{}", value.expose());
        }
        Some(hash_reader(text.as_bytes()).ok()?.0)
    });
    let function = trigger.spec.kind().as_ref().map_or("", Trigger::as_str);
    json!({ "path": trigger.path, "function": function, "arguments": hash })
}

impl<'a> Run<'a> {
    /// Puts the script where the server should find it, unless this is a dry run.
    pub(super) fn open_probe(&self, mut found: Search<'a>) -> Result<Option<Probe<'a>>, Error> {
        let local = self.directory.context.plugin_dir.join(SCRIPT_PATH);
        let is_here = || std::fs::read(&local).is_ok_and(|it| it == SCRIPT.as_bytes());
        if matches!(found, Search::NoScript(_)) && !self.options.dry_run {
            if self.options.upload {
                self.database.upload(SCRIPT_PATH, SCRIPT)?;
            } else if let Err(error) = files::create_folder_for(&local)
                .and_then(|()| files::write(&local, SCRIPT.as_bytes()))
            {
                return Ok(self.go_on_blind(&error.to_string()));
            }
            found = Probe::find(self.database, &self.directory.context)?;
        }
        match found {
            Search::Found(probe) => Ok(Some(probe)),
            Search::Refused(reason) => Ok(self.go_on_blind(&reason)),
            Search::NoScript(root) if !self.options.upload && is_here() => {
                let reason = format!("it has {root}, and does not find {SCRIPT_PATH} there");
                Err(TriggerError::OtherDirectory { reason }.into())
            }
            Search::NoScript(_) if self.options.dry_run => Ok(None),
            Search::NoScript(_) => {
                Ok(self.go_on_blind("it does not run the script that was uploaded"))
            }
        }
    }

    /// The script may be there from a deploy out of some other directory, so the plugins' own files are compared.
    pub(super) fn require_same_directory(&self) -> Result<(), Error> {
        let Some(probe) = self.probe.as_ref().filter(|_| !self.options.upload) else {
            return Ok(());
        };
        let mut paths = Vec::from_iter(self.outlook.used().flat_map(Outlook::telltale_files));
        paths.extend(
            self.outlook
                .config()
                .triggers
                .values()
                .filter_map(TriggerConfig::config_file)
                .map(|it| it.to_string()),
        );
        paths.push(super::upload::RECORD.to_owned());
        match probe.differing(&paths, &self.directory.context.plugin_dir)?.first() {
            None => Ok(()),
            Some(path) => {
                let reason = format!("it has {}, and {path} differs there", probe.root);
                Err(TriggerError::OtherDirectory { reason }.into())
            }
        }
    }

    fn go_on_blind(&self, reason: &str) -> Option<Probe<'a>> {
        let message = format!("the server cannot be asked to load the plugins: {reason}");
        let hint = "its directory and packages go unchecked too, and an upgraded multi-file plugin needs a restart; \
                    run `plugindex status` once the triggers have fired";
        self.warn(&Diagnostic::new("deploy::not_loaded", message).with_hint(hint));
        None
    }
}

impl Outlook {
    /// The files by which one release of a plugin is told from another, from the plugin directory.
    pub(super) fn telltale_files(usage: &Usage) -> [String; 2] {
        [usage.release.entry_point.as_str(), plugindex_manifest::FILE_NAME]
            .map(|it| format!("{}/{it}", usage.name))
    }
}
