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
    #[error("the trigger {name:?} has a blank name, database or argument name")]
    #[non_exhaustive]
    Blank { name: String },
    #[error("the triggers {name} and {other} both have {what}")]
    #[non_exhaustive]
    Clash { name: String, other: String, what: String },
    #[error("the trigger {name} runs {plugin}, which is not installed")]
    #[non_exhaustive]
    NoSuchPlugin { name: String, plugin: PluginName, likely: Option<String> },
    #[error("the trigger {name} has the spec {spec}, and {plugin} has no trigger of that kind")]
    #[non_exhaustive]
    WrongKind { name: String, plugin: PluginName, spec: String, examples: Vec<String> },
    #[error(
        "the trigger {name} lacks required arguments: {}",
        list(missing.iter().map(|argument| &argument.name))
    )]
    #[non_exhaustive]
    MissingArguments {
        name: String,
        missing: Vec<Argument>,
        undeclared: Vec<String>,
        /// A whole `trigger add` command for this plugin and kind of trigger.
        example: String,
    },
    #[error(
        "the trigger {name} takes {argument} from the environment variable {variable}, which is not set"
    )]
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
    #[error("the server does not use this plugin directory: {reason}")]
    #[non_exhaustive]
    OtherDirectory { reason: String },
    #[error("the trigger {trigger} needs {path}, which this deploy would delete")]
    #[non_exhaustive]
    WouldLoseFile { trigger: TriggerId, path: String },
    #[error("{path} cannot be uploaded: {reason}")]
    #[non_exhaustive]
    NotUploadable { path: String, reason: &'static str },
    #[error("the server's pip did not install {}", list(packages))]
    #[non_exhaustive]
    PackagesLacking { packages: Vec<String>, environment: Option<String>, output: Vec<String> },
    #[error("the server lacks {}, and does not install packages", list(packages))]
    #[non_exhaustive]
    PackagesOff { packages: Vec<String>, environment: Option<String> },
    #[error("{plugin} does not load in the database: {error}")]
    #[non_exhaustive]
    LoadFailed {
        plugin: PluginName,
        error: String,
        traceback: String,
        is_in_place: bool,
        advice: String,
    },
    #[error("the new packages would break {path}, which is not this project's: {error}")]
    #[non_exhaustive]
    BreaksNeighbour { path: String, error: String, packages: Vec<String> },
    #[error("the trigger {name} names {path}, and its plugin may not look in the plugin directory")]
    #[non_exhaustive]
    ConfigUnreachable { name: String, path: String, folders: Vec<String> },
    #[error(
        "the trigger {name} in {database} has a config file that parses, and would get {path}, which {problem}"
    )]
    #[non_exhaustive]
    ConfigSpoilt { name: String, database: String, path: String, problem: String },
    #[error("{subject} belongs to the project {owner}")]
    #[non_exhaustive]
    OtherProject { subject: String, owner: String },
    #[error("the trigger {trigger} was deployed {}", for_target(target.as_deref()))]
    #[non_exhaustive]
    OtherTarget { trigger: TriggerId, target: Option<String> },
    #[error("{name} has the spec {spec}, and takes {takes}")]
    #[non_exhaustive]
    WrongInput { name: String, spec: String, takes: &'static str },
    #[error("the server cannot be asked to run the plugin: {reason}")]
    #[non_exhaustive]
    CannotRun { reason: String },
    #[error("another deploy to this server is still under way")]
    Busy,
    #[error("another deploy has taken over the server")]
    LeaseLost,
    #[error("plugindex's script failed in the database: {reason}")]
    #[non_exhaustive]
    ScriptFailed { reason: String },

    #[error("the triggers have {}", count(.0.len(), "problem"))]
    Several(Vec<Self>),
}

impl TriggerError {
    /// Fails if there are any problems: with the only one, or with [`Several`](Self::Several).
    pub(crate) fn fail_if_any(problems: impl IntoIterator<Item = Self>) -> Result<(), Self> {
        let mut problems = Vec::from_iter(problems);
        match problems.len() {
            0 => Ok(()),
            1 => Err(problems.remove(0)),
            _ => Err(Self::Several(problems)),
        }
    }
}

/// Returns "for the target NAME" or "without a target", for use in a message.
fn for_target(target: Option<&str>) -> String {
    target.map_or("without a target".to_owned(), |name| format!("for the target {name}"))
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
                let install = format!(
                    "run `plugindex install {plugin}`, or for your own `plugindex install ./FOLDER`"
                );
                let hint = did_you_mean(likely.as_ref(), &install);
                of("trigger::no_such_plugin", &hint).with_field(name)
            }
            Self::WrongKind { name, examples, .. } => {
                let hint = format!("it takes a spec such as {}", examples.join(" or "));
                of("trigger::wrong_kind", &hint).with_field(name)
            }
            Self::MissingArguments { name, missing, undeclared, example } => {
                let names: Vec<_> = missing.iter().map(|argument| argument.name.as_str()).collect();
                let typo_hint = undeclared.iter().find_map(|typed| {
                    Some(format!(
                        "did you mean `{}` by `{typed}`? ",
                        closest(typed, names.clone())?
                    ))
                });
                // An example's value, such as a window, may be wrong for this trigger's spec.
                let flags = names.iter().map(|name| flag_for(name, ""));
                let flags = Vec::from_iter(flags).join(" ");
                let hint = format!(
                    "{}the plugin's docstring explains them, and so does `plugindex info` for a registry's; \
                     add each under `args`, or pass `trigger add` {flags}. A whole example is:\n{example}",
                    typo_hint.unwrap_or_default()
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
                "pass --name with that name to replace it, or with another name to keep both",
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
                "delete that trigger first, as --prune does if it is this project's: \
                 through InfluxDB 3.9.3, the database does not start \
                 while a trigger's file is missing",
            )
            .with_field(&trigger.name),
            Self::NotUploadable { path, .. } => of(
                "deploy::not_uploadable",
                "copy it to the server yourself, or deploy there without --upload",
            )
            .with_field(path),
            Self::PackagesLacking { packages, environment, output } => {
                let place = environment.as_deref().unwrap_or("its environment");
                let hint = format!(
                    "fix what pip reports, or run `plugindex requirements --install` on {place}, \
                     which must be of the server's own version of Python"
                );
                let mut diagnostic = of("deploy::packages_lacking", &hint);
                diagnostic.cause.extend_from_slice(output);
                diagnostic.with_detail("packages", packages)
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
            Self::LoadFailed { plugin, traceback, is_in_place, advice, .. } => {
                let mut diagnostic = of("deploy::load_failed", advice).with_field(plugin);
                diagnostic.cause.extend(traceback.lines().map(str::to_owned));
                if *is_in_place {
                    let note = "these files were in place before this deploy: a single-file \
                                plugin fails now, and a multi-file one at the next restart";
                    diagnostic.cause.push(note.to_owned());
                }
                diagnostic
            }
            Self::BreaksNeighbour { path, packages, .. } => {
                let hint = format!(
                    "all plugins share one environment: add `constraints` for {} under [python] \
                     in plugins.toml, or fix that plugin first",
                    list(packages)
                );
                of("deploy::breaks_neighbour", &hint).with_field(path)
            }
            Self::ConfigUnreachable { name, folders, .. } => {
                let places = if folders.is_empty() {
                    "nowhere".to_owned()
                } else {
                    format!("in {}", list(folders))
                };
                let hint = format!(
                    "if it goes by the server's variables, as most do, it looks {places}: \
                     start the server with PLUGIN_DIR set to \
                     its plugin directory, or give the file's absolute path there"
                );
                of("deploy::config_unreachable", &hint).with_field(name)
            }
            Self::ConfigSpoilt { name, .. } => of(
                "trigger::config_invalid",
                "fix it, in UTF-8 and for TOML in version 1.0; \
                 if it is meant to be in another format, give it another extension",
            )
            .with_field(name),
            Self::OtherProject { owner, .. } => {
                let hint = format!(
                    "to hand it over, take its triggers out of that project's plugins.toml and deploy \
                     there without --prune. If that project is this one, put `project = \"{owner}\"` in plugins.toml"
                );
                of("deploy::other_project", &hint).with_detail("project", owner)
            }
            Self::OtherTarget { trigger, target } => {
                let hint = match target {
                    Some(name) => &format!(
                        "deploy with --target {}, or give this target other `databases` or trigger names",
                        shell_word(name)
                    ),
                    None => {
                        "give this target other `databases` or trigger names; if the trigger is meant for it, \
                             deploy the target once without its changes to the trigger, and then put those back"
                    }
                };
                of("deploy::other_target", hint).with_field(&trigger.name)
            }
            Self::WrongInput { name, .. } => {
                of("usage::invalid_value", "a trigger of any kind also takes --arg")
                    .with_field(name)
            }
            Self::CannotRun { .. } => {
                of("run::unsupported", "use an admin token, or test it with pytest and no server")
            }
            Self::Busy => of("deploy::busy", "deploy again when it has ended"),
            Self::LeaseLost => of("deploy::turn_lost", "deploy again"),
            Self::ScriptFailed { .. } => of(
                "deploy::script_failed",
                "the server must be able to read its plugin directory, and with --upload to write there",
            ),
            Self::Several(all) => Diagnostic::of("trigger::several", self)
                .with_diagnostics(all.iter().map(Self::diagnose)),
        }
    }
}
