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
        }
    }
}
