use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::TriggerId;
use plugindex_index_format::{DatabaseVersion, PluginName};
use plugindex_internal::text::{closest, count, did_you_mean, list, shell_word};
use plugindex_manifest::Argument;

use crate::Variable;
use crate::arguments::flag_for;

/// A trigger cannot be declared or deployed.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum TriggerError {
    #[error("that is not the name of an environment variable")]
    InvalidVariable,
    #[error("{name:?} has a blank name, database or argument name")]
    #[non_exhaustive]
    Blank { name: String },
    #[error("{name} and {other} both have {what}")]
    #[non_exhaustive]
    Clash { name: String, other: String, what: String },
    #[error("{name} runs {plugin}, which is not installed")]
    #[non_exhaustive]
    NoSuchPlugin { name: String, plugin: PluginName, likely: Option<String> },
    #[error("{name} has the spec {spec}, and {plugin} has no trigger of that kind")]
    #[non_exhaustive]
    WrongKind { name: String, plugin: PluginName, spec: String, examples: Vec<String> },
    #[error("{name} lacks required arguments: {}", list(missing.iter().map(|it| &it.name)))]
    #[non_exhaustive]
    MissingArguments { name: String, missing: Vec<Argument>, undeclared: Vec<String> },
    #[error("{name} takes {argument} from the environment variable {variable}, which is not set")]
    #[non_exhaustive]
    UnsetVariable { name: String, argument: String, variable: Variable },
    #[error("plugins.toml already has another trigger called {name}")]
    #[non_exhaustive]
    Exists { name: String },
    #[error("plugins.toml has no trigger called {name}")]
    #[non_exhaustive]
    NotDeclared { name: String, likely: Option<String> },
    #[error("{plugin} would be removed, and these triggers run it: {}", list(names))]
    #[non_exhaustive]
    PluginInUse { plugin: PluginName, names: Vec<String> },

    #[error("{subject} needs InfluxDB {needed}, and the server is {version}")]
    #[non_exhaustive]
    Unsupported { subject: String, needed: String, version: DatabaseVersion },
    #[error("the server does not look at this plugin directory: {reason}")]
    #[non_exhaustive]
    OtherDirectory { reason: String },
    #[error("{trigger} runs {path}, which would be gone")]
    #[non_exhaustive]
    WouldLoseFile { trigger: TriggerId, path: String },
    #[error("{path} cannot be uploaded: {reason}")]
    #[non_exhaustive]
    NotUploadable { path: String, reason: &'static str },
    #[error("after installing, the server still lacks {}", list(packages))]
    #[non_exhaustive]
    PackagesLacking { packages: Vec<String>, environment: Option<String> },
    #[error("the server installs no packages, and lacks {}", list(packages))]
    #[non_exhaustive]
    PackagesOff { packages: Vec<String>, environment: Option<String> },
    #[error("{plugin} does not load in the database: {error}")]
    #[non_exhaustive]
    LoadFailed { plugin: PluginName, error: String, traceback: String, is_in_place: bool },

    #[error("the triggers have {}", count(.0.len(), "problem"))]
    Several(Vec<Self>),
}

impl TriggerError {
    /// Fails with all of these, if there are any.
    pub(crate) fn refuse(problems: impl IntoIterator<Item = Self>) -> Result<(), Self> {
        let mut problems = Vec::from_iter(problems);
        match problems.len() {
            0 => Ok(()),
            1 => Err(problems.remove(0)),
            _ => Err(Self::Several(problems)),
        }
    }
}

impl Diagnose for TriggerError {
    fn diagnose(&self) -> Diagnostic {
        let of = |code, hint: &str| Diagnostic::of(code, self).with_hint(hint);
        match self {
            Self::InvalidVariable => {
                of("usage::invalid_value", "give the variable's name, and not the secret itself")
            }
            Self::Blank { name } => of("trigger::blank", "fill it in").with_field(name),
            Self::Clash { name, .. } => of(
                "trigger::clash",
                "a name is unique within a database, and a request path within a server",
            )
            .with_field(name),
            Self::NoSuchPlugin { name, plugin, likely } => {
                let hint =
                    did_you_mean(likely.as_ref(), &format!("run `plugindex install {plugin}`"));
                of("trigger::no_such_plugin", &hint).with_field(name)
            }
            Self::WrongKind { name, examples, .. } => {
                let hint = format!("it takes a spec such as {}", examples.join(" or "));
                of("trigger::wrong_kind", &hint).with_field(name)
            }
            Self::MissingArguments { name, missing, undeclared } => {
                let names: Vec<_> = missing.iter().map(|it| it.name.as_str()).collect();
                let slip = undeclared.iter().find_map(|typed| {
                    Some(format!(
                        "did you mean `{}` by `{typed}`? ",
                        closest(typed, names.clone())?
                    ))
                });
                let flags = missing.iter().map(flag_for).collect::<Vec<_>>().join(" ");
                let hint = format!(
                    "{}`plugindex info` explains them; add each under `args`, or give \
                     `trigger add` such as:\n{flags}",
                    slip.unwrap_or_default()
                );
                of("trigger::missing_arguments", &hint)
                    .with_field(name)
                    .with_detail("arguments", names)
            }
            Self::UnsetVariable { name, variable, .. } => {
                of("trigger::unset_variable", "set it where this command runs")
                    .with_field(name)
                    .with_detail("variable", variable)
            }
            Self::Exists { name } => of(
                "trigger::exists",
                "give --name: that name to replace it, or another to have both",
            )
            .with_field(name),
            Self::NotDeclared { name, likely } => of(
                "trigger::not_declared",
                &did_you_mean(likely.as_ref(), "`plugindex trigger list` shows them"),
            )
            .with_field(name),
            Self::PluginInUse { plugin, names } => {
                let hint = format!(
                    "run `plugindex trigger remove` on each first, \
                     or keep it with `plugindex install {plugin}`"
                );
                of("trigger::plugin_in_use", &hint)
                    .with_field(plugin)
                    .with_detail("triggers", names)
            }

            Self::Unsupported { .. } => of(
                "deploy::unsupported",
                "upgrade the database; \
                 `plugindex sync --host URL` may find an older plugin that runs on it",
            ),
            Self::OtherDirectory { .. } => of(
                "deploy::other_directory",
                "name the server's directory with --plugin-dir, or send the files with --upload",
            ),
            Self::WouldLoseFile { trigger, .. } => of(
                "deploy::file_in_use",
                "--prune deletes that trigger first: through 3.9.3, \
                 the database does not start without its file",
            )
            .with_field(&trigger.name),
            Self::NotUploadable { path, .. } => of(
                "deploy::not_uploadable",
                "copy it to the server yourself, or deploy there without --upload",
            )
            .with_field(path),
            Self::PackagesLacking { packages, environment } => {
                let place = environment.as_deref().unwrap_or("its environment");
                let hint = format!(
                    "the server does not say why pip failed: run `plugindex requirements --install` on {place}, \
                     which must be of the server's own version of Python"
                );
                of("deploy::packages_lacking", &hint).with_detail("packages", packages)
            }
            Self::PackagesOff { packages, environment } => {
                let hint = match environment.as_deref().map(shell_word) {
                    Some(path) => &format!(
                        "its package management is off: on its machine, run \
                         `plugindex requirements --install --venv {path}`"
                    ),
                    None => {
                        "its package management is off, so it uses an environment only if it is \
                         started with VIRTUAL_ENV set: fill one with \
                         `plugindex requirements --install --venv DIR`"
                    }
                };
                of("deploy::packages_off", hint).with_detail("packages", packages)
            }
            Self::LoadFailed { plugin, traceback, is_in_place, .. } => {
                let hint = if *is_in_place {
                    "no trigger was changed, but these files are in place: a single-file plugin \
                     fails now, and a multi-file one at the next restart. Mend it, or go back \
                     with `plugindex install NAME@VERSION`, and deploy again"
                } else {
                    "the server's files and triggers are as they were; `plugindex verify \
                     --load` may name a package to hold back"
                };
                let mut diagnostic = of("deploy::load_failed", hint).with_field(plugin);
                diagnostic.cause.extend(traceback.lines().map(str::to_owned));
                diagnostic
            }
            Self::Several(all) => Diagnostic::of("trigger::several", self)
                .with_diagnostics(all.iter().map(Self::diagnose)),
        }
    }
}
