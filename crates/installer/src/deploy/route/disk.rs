//! The route to a server whose plugin directory is the local one. The sync changes its files.

use std::collections::BTreeSet;
use std::path::Path;

use plugindex_base::Diagnostic;
use plugindex_database::{TriggerId, Triggers};
use plugindex_index_format::PluginName;
use plugindex_internal::files;
use plugindex_manifest::FILE_NAME as MANIFEST;

use super::Route;
use crate::deploy::goal::Goal;
use crate::deploy::plan::{FileChanges, Needs};
use crate::deploy::record::{DEPLOYED, Hashes, Record, first_component};
use crate::deploy::script::Script;
use crate::deploy::survey::{Survey, SurveyRequest};
use crate::directory::{Directory, UPLOADED};
use crate::hashing::hash_file;
use crate::python::Inventory;
use crate::triggers::Syntax;
use crate::{Context, Environment, Error, TriggerError};

pub(in crate::deploy) struct Disk<'a> {
    pub(in crate::deploy) context: &'a Context,
    /// With the script, the server confirms that it sees this directory. Without, that is taken on trust.
    pub(in crate::deploy) script: Option<Script>,
}

impl Route for Disk<'_> {
    fn survey(&self, goal: &Goal, request: SurveyRequest<'_>, _: bool) -> Result<Survey, Error> {
        let compared = files_to_compare(goal);
        let more = compared.iter().chain(goal.files.written.keys()).chain(&goal.files.deleted);
        let files = request.files.iter().copied().chain(more.map(String::as_str)).collect();
        let request = SurveyRequest { files, ..request };
        let Some(script) = &self.script else { return self.survey_here(&request) };

        let survey = Survey::take(script, &request)?;
        for path in &compared {
            if survey.files.get(path).copied() != hash_file(&self.context.plugin_dir.join(path)) {
                let reason = format!("it has {}, and {path} differs there", script.root);
                return Err(TriggerError::OtherDirectory { reason }.into());
            }
        }
        Ok(survey)
    }

    /// They are those without an owner whose file is gone, and whose plugin a registry has. `plugindex remove` leaves
    /// no other trace. Reading the registries is slow, so there are none without `prune`.
    fn orphans(
        &self,
        directory: &Directory,
        goal: &Goal,
        triggers: &Triggers,
        survey: &Survey,
        prune: bool,
    ) -> Result<BTreeSet<TriggerId>, Error> {
        let mut orphans = BTreeSet::new();
        for trigger in triggers.iter().filter(|trigger| !goal.declared.contains_key(&trigger.id)) {
            let Ok(name) = first_component(&trigger.path).parse::<PluginName>() else { continue };
            if !prune
                || survey.record.claim_on(&trigger.id).is_some()
                || goal.installed.contains(name.as_str())
                || self.context.plugin_dir.join(&trigger.path).exists()
            {
                continue;
            }
            let registries = directory.registries().read_all(&goal.config, Some(&name))?;
            if registries.iter().any(|(_, registry)| !registry.index().is_empty()) {
                orphans.insert(trigger.id.clone());
            }
        }
        Ok(orphans)
    }

    fn plan_files(
        &self,
        goal: &Goal,
        survey: &Survey,
        needs: &Needs<'_>,
        _: &mut Vec<Diagnostic>,
    ) -> Result<FileChanges, Error> {
        Ok(FileChanges::of_sync(goal, survey, needs)?)
    }

    /// Fails unless the server finds the first staged file, which shows that its plugin directory is this one.
    ///
    /// Finding the script does not show that, since a deploy from another directory may have left it there.
    fn stage(&self, goal: &Goal, changes: &FileChanges) -> Result<(), Error> {
        let (Some(script), Some((path, _))) = (&self.script, changes.write.first()) else {
            return Ok(());
        };
        let path = self.staged_path(goal, path);
        if Survey::of_files(script, vec![&path])?.modified_at.contains_key(&path) {
            return Ok(());
        }
        let reason = format!("it has {}, and does not find {path} there", script.root);
        Err(TriggerError::OtherDirectory { reason }.into())
    }

    fn swap(&self, _: &Goal, _: &FileChanges, _: &Hashes) -> Result<(), Error> {
        Ok(())
    }

    fn hashes(&self, _: &Goal, changes: &FileChanges) -> Result<Hashes, Error> {
        Ok(self.hash_here(changes.paths()))
    }

    fn store(&self, path: &str, text: &str) -> Result<(), Error> {
        let path = self.context.plugin_dir.join(path);
        files::create_folder_for(&path)?;
        Ok(files::write(&path, text.as_bytes())?)
    }

    /// Without the script's list, the environment is taken to be `.venv` in the plugin directory.
    fn environment(&self, server: Option<&Inventory>) -> Option<Environment> {
        let plugin_dir = &self.context.plugin_dir;
        let (Some(script), Some(server)) = (&self.script, server) else {
            return Environment::at(&plugin_dir.join(".venv")).ok();
        };
        // In a container, the server's paths are not ours, and may even lead to another environment here.
        if Path::new(&script.root).canonicalize().ok()? != plugin_dir.canonicalize().ok()? {
            return None;
        }
        let environment = Environment::at(server.root()?.as_ref()).ok()?;
        let (here, there) = (environment.inventory().ok()?, server.versions());
        let is_same = here.python() == server.python()
            && here.versions().keys().all(|name| there.contains_key(name));
        is_same.then_some(environment)
    }
}

impl Disk<'_> {
    /// Reads from the local directory what the script would report of its files.
    fn survey_here(&self, request: &SurveyRequest<'_>) -> Result<Survey, Error> {
        let plugin_dir = &self.context.plugin_dir;
        let mut survey = Survey {
            files: self.hash_here(request.files.iter().copied()),
            record: Record::read_local(self.context)?,
            roots: vec![format!("{}/", plugin_dir.display())],
            ..Survey::default()
        };
        for path in &request.configs {
            if let Some(syntax) = Syntax::of_file(&plugin_dir.join(path)) {
                survey.parses.insert(path.clone(), syntax == Syntax::Valid);
            }
        }
        Ok(survey)
    }

    fn hash_here<'p>(&self, paths: impl Iterator<Item = &'p str>) -> Hashes {
        let hash =
            |path: &str| Some((path.to_owned(), hash_file(&self.context.plugin_dir.join(path))?));
        paths.filter_map(hash).collect()
    }
}

/// Returns the files to hash both here and on the server, to see whether its plugin directory is this one.
///
/// Of the named files only configs are among them, since a plugin may write any other between the two reads.
fn files_to_compare(goal: &Goal) -> Vec<String> {
    let mut paths = Vec::new();
    for usage in goal.used_plugins() {
        paths.extend(
            [usage.release.entry_point.as_str(), MANIFEST]
                .map(|file| format!("{}/{file}", usage.name)),
        );
    }
    let configs = goal.declared.values().filter_map(|trigger| trigger.config_file());
    paths.extend(configs.map(|path| path.to_string()));
    paths.extend([UPLOADED, DEPLOYED].map(String::from));
    paths
}
