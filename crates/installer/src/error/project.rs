use std::path::PathBuf;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::PluginName;
use plugindex_internal::text::{closest, did_you_mean, list, shell_word};

/// A path plugin or a target in `plugins.toml` cannot be used, or a plugin directory is needed and none was given.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum ProjectError {
    #[error("{} is not a folder with a manifest.toml", path.display())]
    #[non_exhaustive]
    NoManifest { path: PathBuf, exists: bool },
    #[error(transparent)]
    InvalidPlugin(Box<plugindex_authoring::Error>),
    #[error("plugins.toml calls the plugin in {path} {name}, and its manifest calls it {found}")]
    #[non_exhaustive]
    OtherName { path: String, name: PluginName, found: PluginName },
    #[error("{name} is installed in {}, which overlaps the source folder {path}", folder.display())]
    #[non_exhaustive]
    SourceInTheWay { name: PluginName, folder: PathBuf, path: String },
    #[error("plugins.toml has no target called {name}")]
    #[non_exhaustive]
    UnknownTarget { name: String, known: Vec<String> },
    #[error("the target {target} names the {kind} {name}, which is not under [triggers]")]
    #[non_exhaustive]
    UnknownInTarget { target: String, kind: &'static str, name: String, likely: Option<String> },
    #[error(
        "the target {name} has no `host`, and would use {host}, the host of the target {other}"
    )]
    #[non_exhaustive]
    OtherTargetsHost { name: String, host: String, other: String },
    #[error("this would overwrite {name} on the server, which is the source of a path plugin")]
    #[non_exhaustive]
    SourceOnServer { name: String },
    #[error("this needs the database's plugin directory, and only a project was given")]
    NoPluginDirectory,

    #[error("{host} is the server of the target {}, and no target was given", targets.join(" and of "))]
    #[non_exhaustive]
    TargetForgotten { host: String, targets: Vec<String> },
    #[error("the target {target} is protected, and these are not as committed: {}", list(files))]
    #[non_exhaustive]
    Uncommitted { target: String, files: Vec<String> },
    #[error("{} the live {live}", going_back(commit.as_deref(), *is_shallow))]
    #[non_exhaustive]
    GoesBack { commit: Option<String>, live: String, live_commit: String, is_shallow: bool },
    #[error("the target {target} is protected, and {reason}")]
    #[non_exhaustive]
    GitFailed { target: String, reason: String },
    #[error(
        "the target {target} is protected, and the project has no name for the server to know it by"
    )]
    #[non_exhaustive]
    Unnamed { target: String, suggested: String },
    #[error(
        "this would change {}, which the protected target {target} of {project} uses",
        list(changed)
    )]
    #[non_exhaustive]
    Protected { project: String, target: String, changed: Vec<String> },
}

/// Returns the start of the message that our commit may be older than the live one.
fn going_back(commit: Option<&str>, is_shallow: bool) -> String {
    match commit {
        Some(commit) if is_shallow => {
            format!("this shallow clone cannot tell whether {commit:.7} descends from")
        }
        Some(commit) => format!("the commit {commit:.7} does not descend from"),
        None => "this copy of the project has no commit, and may be older than".to_owned(),
    }
}

impl Diagnose for ProjectError {
    fn diagnose(&self) -> Diagnostic {
        let of = |code, hint: &str| Diagnostic::of(code, self).with_hint(hint);
        match self {
            Self::NoManifest { path, exists: true } => {
                let command = format!("plugindex init {}", shell_word(&path.to_string_lossy()));
                of(
                    "project::no_manifest",
                    &format!("to write a manifest for this code, run:\n{command}"),
                )
                .with_detail("command", command)
            }
            Self::NoManifest { .. } => {
                of("project::no_manifest", "check the path; `plugindex new` starts a plugin")
            }
            Self::InvalidPlugin(error) => error.diagnose(),
            Self::OtherName { name, found, .. } => of(
                "project::other_name",
                &format!(
                    "write {found} in plugins.toml and its triggers, or {name} in the manifest; \
                     or run `plugindex remove {name}`, and install the folder again"
                ),
            )
            .with_field(name),
            Self::SourceInTheWay { name, .. } => of(
                "project::source_in_the_way",
                "plugindex never writes to a plugin's source: move the source, \
                 or give the project a folder of its own with --project",
            )
            .with_field(name),
            Self::UnknownTarget { name, known } => {
                let otherwise = if known.is_empty() {
                    format!("add [targets.{name}] to it, with a `host`")
                } else {
                    format!("it has {}", list(known))
                };
                let likely = closest(name, known.iter().map(String::as_str));
                of("project::unknown_target", &did_you_mean(likely, &otherwise)).with_field(name)
            }
            Self::UnknownInTarget { name, likely, .. } => of(
                "project::unknown_in_target",
                &did_you_mean(
                    likely.as_ref(),
                    "correct the name, or delete its lines in the target",
                ),
            )
            .with_field(name),
            Self::OtherTargetsHost { name, .. } => of(
                "project::other_targets_host",
                &format!("set `host` under [targets.{name}], even if it is the same host"),
            )
            .with_field(name),
            Self::SourceOnServer { name } => of(
                "project::source_in_the_way",
                "plugindex never writes to a plugin's source: deploy on the server itself, \
                 or move the source out of its plugin directory",
            )
            .with_field(name),
            Self::NoPluginDirectory => of(
                "project::no_plugin_directory",
                "name it with --plugin-dir; `deploy --upload` needs none",
            ),
            Self::TargetForgotten { targets, .. } => {
                let flags = Vec::from_iter(
                    targets.iter().map(|name| format!("--target {}", shell_word(name))),
                );
                let hint = format!(
                    "deploy with {}, or name another server with --host or INFLUXDB3_HOST_URL",
                    flags.join(" or ")
                );
                of("deploy::other_target", &hint).with_detail("targets", targets)
            }
            Self::Uncommitted { files, .. } => {
                let mut hint =
                    "commit them, or put them aside with `git stash --include-untracked`. \
                                A file that git ignores counts if it would be sent, \
                                and so does a submodule that needs `git submodule update`"
                        .to_owned();
                if files.iter().any(|file| file == "plugins.lock") {
                    hint += ". If plugins.lock is out of date, `plugindex sync` in the project renews it";
                }
                of("deploy::uncommitted", &hint).with_detail("files", files)
            }
            Self::GoesBack { commit, live_commit, is_shallow, .. } => {
                let hint = match commit {
                    Some(_) if *is_shallow => {
                        "deepen it with `git fetch --unshallow`, or in GitHub Actions check out with `fetch-depth: 0`"
                    }
                    Some(_) => {
                        "bring the live commit in with `git pull`, once whoever deployed it has pushed it. \
                         To roll back, use `git revert`. After a squash or a rebase, see \
                         \"Protected targets\" in the manual"
                    }
                    None => "deploy from a clone that git can read",
                };
                let code = if *is_shallow { "deploy::shallow_clone" } else { "deploy::goes_back" };
                of(code, hint).with_detail("commit", commit).with_detail("live_commit", live_commit)
            }
            Self::GitFailed { .. } => {
                of("deploy::git_failed", "`git status` must work in the project")
            }
            Self::Unnamed { suggested, .. } => of(
                "project::unnamed",
                &format!(
                    "put `project = \"{suggested}\"` at the top of plugins.toml, and commit it"
                ),
            ),
            Self::Protected { target, .. } => {
                let hint = format!(
                    "a server has one copy of each plugin and package: commit the change and run \
                     `plugindex deploy --target {}` in that project, or try it on another server",
                    shell_word(target)
                );
                of("deploy::protected", &hint).with_field(target)
            }
        }
    }
}
