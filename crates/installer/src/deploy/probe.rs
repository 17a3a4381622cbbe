//! Our eyes inside the server: a fixed script, run through the route that tries out a plugin.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Instant, UNIX_EPOCH};

use plugindex_artifact::hash_reader;
use plugindex_base::Diagnostic;
use plugindex_database::{Database, Definition, Error as DatabaseError, Failure, Log};
use plugindex_index_format::{ArchiveHash, PluginName, Trigger};
use plugindex_internal::files;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Run;
use crate::look::{Outlook, Usage};
use crate::python::{Inventory, SCRIPT};
use crate::{Error, Installer, TriggerConfig, TriggerError};

const SCRIPT_PATH: &str = ".plugindex/deploy.py";
/// The server's refusal to run this is the only place where it names its plugin directory.
const ABSENT_PATH: &str = ".plugindex/where-is-the-plugin-directory";

pub(super) type Hashes = BTreeMap<String, ArchiveHash>;

pub(super) struct Probe<'a> {
    database: &'a Database,
    /// The plugin directory, as the server spells it.
    pub(super) root: String,
}

/// Why there is no [`Probe`].
pub(super) enum Blind {
    RouteRefused(String),
    /// The server lacks this release's script, in the directory that it names.
    NoScript(String),
}

#[derive(Default)]
pub(super) struct Survey {
    /// Those of the files that exist.
    pub(super) files: Hashes,
    /// Those of the multi-file plugins that are older in memory than on disk.
    pub(super) stale: Vec<PluginName>,
    /// What earlier deploys uploaded.
    pub(super) uploaded: Hashes,
    /// When deploys made triggers since the server started, in Unix seconds.
    started: BTreeMap<String, f64>,
}

impl Survey {
    /// Why a trigger fails, unless that was before a deploy made it anew.
    pub(super) fn failure_of(&self, trigger: &Definition, log: &Log) -> Option<Failure> {
        let started = self.started.get(&trigger.id.to_string()).copied().unwrap_or_default();
        let is_since = |it: &Failure| {
            it.time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64() >= started
        };
        log.failure_of(trigger).filter(is_since)
    }
}

impl<'a> Probe<'a> {
    /// Looks for the script on the server, and writes nothing.
    pub(super) fn find(
        database: &'a Database,
        installer: &Installer,
    ) -> Result<Result<Self, Blind>, Error> {
        let root = match database.run_script(ABSENT_PATH, &[]) {
            Err(ref error @ DatabaseError::Refused { ref reason, .. }) => {
                match error.missing_file() {
                    Some(path) => path.trim_end_matches(ABSENT_PATH).to_owned(),
                    // An older server does not say where it looked.
                    None if reason.contains("No such file") => {
                        installer.plugin_dir.display().to_string()
                    }
                    None if reason.contains("plugin dir") || reason.contains("plugin-dir") => {
                        return Err(TriggerError::OtherDirectory { reason: reason.clone() }.into());
                    }
                    None => {
                        return Ok(Err(Blind::RouteRefused(
                            error.to_string().replace(ABSENT_PATH, "a script"),
                        )));
                    }
                }
            }
            Err(error @ (DatabaseError::Script { .. } | DatabaseError::Unreadable { .. })) => {
                return Ok(Err(Blind::RouteRefused(error.to_string())));
            }
            other => {
                return other
                    .map(|_| Err(Blind::RouteRefused("it runs no script".to_owned())))
                    .map_err(Error::from);
            }
        };
        let probe = Self { database, root };
        let (ours, _) = hash_reader(SCRIPT.as_bytes())?;
        match probe.survey(&[SCRIPT_PATH], &[]) {
            Ok(survey) if survey.files.get(SCRIPT_PATH) == Some(&ours) => Ok(Ok(probe)),
            Ok(_)
            | Err(Error::Database(
                DatabaseError::Refused { .. }
                | DatabaseError::Script { .. }
                | DatabaseError::Unreadable { .. },
            )) => Ok(Err(Blind::NoScript(probe.root))),
            Err(error) => Err(error),
        }
    }

    pub(super) fn survey(&self, files: &[&str], packages: &[&PluginName]) -> Result<Survey, Error> {
        #[derive(Deserialize)]
        struct Answer {
            files: Hashes,
            stale: Vec<PluginName>,
            uploaded: Option<String>,
            started: BTreeMap<String, f64>,
        }

        let Answer { files, stale, uploaded, started } =
            self.ask("survey", &json!({ "files": files, "packages": packages }))?;
        let uploaded = uploaded.as_deref().map(super::upload::read_record).transpose()?;
        Ok(Survey { files, stale, uploaded: uploaded.unwrap_or_default(), started })
    }

    /// What the script knows if it is there, without writing it.
    pub(super) fn glance(
        database: &'a Database,
        installer: &Installer,
        files: &[&str],
        packages: &[&PluginName],
    ) -> Result<Option<Survey>, Error> {
        Self::find(database, installer)?.ok().map(|probe| probe.survey(files, packages)).transpose()
    }

    pub(super) fn note_started(&self, triggers: &[String], since: Instant) -> Result<(), Error> {
        self.ask(
            "started",
            &json!({ "triggers": triggers, "seconds_ago": since.elapsed().as_secs_f64() }),
        )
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
        let (error, traceback) =
            (self.database.mask(error.trim()), self.database.mask(&answer.traceback));
        // A syntax error comes with the lines that show its place.
        let (place, error) = match error.rsplit_once('\n') {
            Some((place, last)) if error.starts_with("File \"") => (place, last),
            _ => ("", error.as_str()),
        };
        let (plugin, error) = (usage.name.clone(), error.to_owned());
        Ok(Err(TriggerError::LoadFailed {
            plugin,
            error,
            traceback: traceback + place,
            is_in_place: !is_trial,
        }))
    }

    /// The files that the server sees otherwise than they are in the plugin directory.
    pub(super) fn differing(
        &self,
        paths: &[String],
        plugin_dir: &Path,
    ) -> Result<Vec<String>, Error> {
        let theirs = self.survey(&Vec::from_iter(paths.iter().map(String::as_str)), &[])?.files;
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

impl<'a> Run<'a> {
    /// Puts the script where the server should find it, unless this is a dry run.
    pub(super) fn open_probe(&self) -> Result<Option<Probe<'a>>, Error> {
        let local = self.installer.plugin_dir.join(SCRIPT_PATH);
        let is_here = || std::fs::read(&local).is_ok_and(|it| it == SCRIPT.as_bytes());
        let mut found = Probe::find(self.database, &self.installer)?;
        if matches!(found, Err(Blind::NoScript(_))) && !self.options.dry_run {
            if self.options.upload {
                self.database.upload(SCRIPT_PATH, SCRIPT)?;
            } else if let Err(error) = files::create_folder_for(&local)
                .and_then(|()| files::write(&local, SCRIPT.as_bytes()))
            {
                return Ok(self.go_on_blind(&error.to_string()));
            }
            found = Probe::find(self.database, &self.installer)?;
        }
        match found {
            Ok(probe) => Ok(Some(probe)),
            Err(Blind::RouteRefused(reason)) => Ok(self.go_on_blind(&reason)),
            Err(Blind::NoScript(root)) if !self.options.upload && is_here() => {
                let reason = format!("it has {root}, and does not find {SCRIPT_PATH} there");
                Err(TriggerError::OtherDirectory { reason }.into())
            }
            Err(Blind::NoScript(_)) if self.options.dry_run => Ok(None),
            Err(Blind::NoScript(_)) => {
                Ok(self.go_on_blind("it does not run the script that was uploaded"))
            }
        }
    }

    /// What the script remembers of earlier deploys, also before the probe is opened.
    pub(super) fn server_notes(&self) -> Result<Survey, Error> {
        match &self.probe {
            Some(probe) => probe.survey(&[], &[]),
            None => {
                Ok(Probe::glance(self.database, &self.installer, &[], &[])?.unwrap_or_default())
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
        match probe.differing(&paths, &self.installer.plugin_dir)?.first() {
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
