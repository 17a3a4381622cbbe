//! The project's place in git: its commit, and which of the files that a deploy uses are not as committed.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::local_files::LocalFiles;
use crate::Context;
use crate::context::real_path;
use crate::directory::Outlook;
use crate::project::{
    Ancestry, CONFIG_FILE, Commit, LOCK_FILE, PACKAGE_LOCK_FILE, Repository, Uncommitted,
};

/// The variables in which CI systems name the person behind a job.
const CI_USER_VARIABLES: [&str; 2] = ["GITHUB_ACTOR", "GITLAB_USER_LOGIN"];

/// The state of the project's working tree when the project was read.
#[derive(Debug, Default)]
pub(super) struct Checkout {
    /// `None` outside git, and if git cannot read the repository.
    repository: Option<Repository>,
    /// Why git cannot read it.
    pub(super) git_error: Option<String>,
    pub(super) commit: Option<Commit>,
    /// The files that differ from the commit, relative to the project.
    changed: BTreeSet<String>,
    /// The files that git ignores, by their paths on the server. They count as uncommitted only if they are sent.
    ignored: BTreeMap<String, String>,
    /// Who is deploying.
    pub(super) user: Option<String>,
}

impl Checkout {
    /// Asks git about the project. One whose `plugins.toml` git ignores counts as outside git.
    pub(super) fn of(outlook: &Outlook, files: &LocalFiles, context: &Context) -> Self {
        let repository = Repository::around(&context.project_dir);
        let mut checkout = Self { user: user(repository.as_ref()), ..Self::default() };
        let Some(repository) = repository else { return checkout };
        let differences = match repository.uncommitted() {
            Ok(differences) => differences,
            Err(error) => return Self { git_error: Some(error), ..checkout },
        };
        let project = real_path(&context.project_dir);
        let state_of = |file: &Path| {
            let found = differences.iter().find(|(path, _)| file.starts_with(path));
            if file.starts_with(&repository.top) {
                found.map(|(_, kind)| *kind)
            } else {
                Some(Uncommitted::Changed)
            }
        };
        if state_of(&project.join(CONFIG_FILE)) == Some(Uncommitted::Ignored) {
            return checkout;
        }
        let name_of =
            |file: &Path| file.strip_prefix(&project).unwrap_or(file).display().to_string();

        for name in [CONFIG_FILE, LOCK_FILE, PACKAGE_LOCK_FILE] {
            let will_change = name == LOCK_FILE && outlook.sync.draft.writes_lockfile;
            if will_change || state_of(&project.join(name)).is_some() {
                checkout.changed.insert(name.to_owned());
            }
        }
        let sources = source_folders(outlook, files, &project);
        for (path, file) in files.in_working_tree(&sources, context) {
            match state_of(&file) {
                Some(Uncommitted::Ignored) => drop(checkout.ignored.insert(path, name_of(&file))),
                Some(_) => drop(checkout.changed.insert(name_of(&file))),
                None => {}
            }
        }
        let named = Vec::from_iter(
            outlook.config().named_files().into_keys().map(|path| path.under(&project)),
        );
        for (file, kind) in &differences {
            let was_used =
                named.contains(file) || sources.values().any(|folder| file.starts_with(folder));
            if *kind == Uncommitted::Deleted && was_used {
                checkout.changed.insert(name_of(file));
            }
        }
        Self { commit: repository.head(), repository: Some(repository), ..checkout }
    }

    /// Returns the files that no commit has as they are, for a deploy that writes the files `sent`.
    pub(super) fn uncommitted<'a>(&self, sent: impl Iterator<Item = &'a str>) -> BTreeSet<String> {
        let ignored = sent.filter_map(|path| self.ignored.get(path));
        self.changed.iter().chain(ignored).cloned().collect()
    }

    /// Tells whether our commit descends from this one. Returns `None` if we have no commit.
    pub(super) fn ancestry(&self, earlier: &Commit) -> Option<Ancestry> {
        Some(self.repository.as_ref()?.ancestry(self.commit.as_ref()?, earlier))
    }
}

/// Returns the source folder of each path plugin that is in use, by the plugin's name.
fn source_folders(
    outlook: &Outlook,
    files: &LocalFiles,
    project: &Path,
) -> BTreeMap<String, PathBuf> {
    let mut folders = BTreeMap::new();
    for (name, source) in &outlook.sync.draft.choice.sources {
        if files.of_plugin.contains_key(name) {
            folders.insert(name.to_string(), real_path(&project.join(&source.path)));
        }
    }
    folders
}

/// Returns the name of whoever runs this: by the CI system, by git, or else by the operating system.
fn user(repository: Option<&Repository>) -> Option<String> {
    let first_set = |variables: [&str; 2]| {
        variables.iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
    };
    first_set(CI_USER_VARIABLES)
        .or_else(|| repository?.user())
        .or_else(|| first_set(["USER", "USERNAME"]))
}
