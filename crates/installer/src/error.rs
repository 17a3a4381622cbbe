//! The crate's errors, each with its code and hint.

mod project;
mod python;
mod trigger;

use std::io;
use std::path::PathBuf;

use plugindex_base::text::DecodeError;
use plugindex_base::{Diagnose, Diagnostic, Location};
use plugindex_database::Aftermath;
use plugindex_index_format::{ArchiveHash, FieldError, IndexUrl, PluginName};
use plugindex_internal::text::{did_you_mean, list, shell_word};

pub use self::project::ProjectError;
pub use self::python::PythonError;
pub use self::trigger::TriggerError;
use crate::Alias;

const SHARED_ENVIRONMENT_HINT: &str =
    "all plugins share one environment: update or remove one of them, or loosen a constraint";

/// An installer operation failed. Unless the error says otherwise, nothing was changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Transport(#[from] plugindex_transport::Error),
    #[error(transparent)]
    Registry(#[from] plugindex_registry::Error),
    #[error(transparent)]
    Resolve(#[from] plugindex_resolver::Error),
    #[error(transparent)]
    Field(#[from] FieldError),
    #[error("{release}: {source}")]
    #[non_exhaustive]
    Archive { release: String, source: plugindex_artifact::Error },
    #[error("{release} has no single entry point, so the database could not load it")]
    #[non_exhaustive]
    NoEntryPoint { release: String },

    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Encoding { path: PathBuf, source: DecodeError },
    #[error("{} is not valid: {reason}", path.display())]
    #[non_exhaustive]
    Malformed { path: PathBuf, reason: String, location: Option<Location> },
    #[error("{} has the markers of an unfinished merge, from line {line}", path.display())]
    #[non_exhaustive]
    Unmerged { path: PathBuf, line: usize },
    #[error("{} is of format {version}, which a later release of plugindex wrote", path.display())]
    #[non_exhaustive]
    NewerFormat { path: PathBuf, version: u32 },
    #[error("plugins.toml is missing or empty in {}", plugin_dir.display())]
    #[non_exhaustive]
    NotSetUp {
        /// The folder that should have the file: the project's, if that is not the plugin directory.
        plugin_dir: PathBuf,
    },

    #[error("{text:?} is not a registry alias")]
    #[non_exhaustive]
    InvalidAlias { text: String },
    #[error("the registry {alias} cannot be used: {reason}")]
    #[non_exhaustive]
    InvalidRegistry { alias: Alias, reason: &'static str },
    #[error("no registry is configured")]
    NoRegistries,
    #[error("there is no registry called {alias}")]
    #[non_exhaustive]
    UnknownAlias { alias: Alias, known: Vec<Alias> },
    #[error("{index_url} is already configured as {alias}")]
    #[non_exhaustive]
    RegistryExists { alias: Alias, index_url: IndexUrl },
    #[error("the registry {alias} is still needed by {}", list(plugins))]
    #[non_exhaustive]
    RegistryInUse { alias: Alias, plugins: Vec<PluginName> },
    #[error("{needed_by} needs {name} from {index_url}, a registry that is not configured")]
    #[non_exhaustive]
    UnknownRegistry {
        index_url: IndexUrl,
        name: PluginName,
        needed_by: String,
        alias: Alias,
        /// The folder with `plugins.toml`.
        plugin_dir: PathBuf,
        /// The project's folder, if it is not the plugin directory.
        project: Option<PathBuf>,
    },

    #[error("there is no plugin named {name} in {}", list(searched))]
    #[non_exhaustive]
    NoSuchPlugin { name: PluginName, searched: Vec<String>, likely: Option<String> },
    #[error("{name} is in more than one registry: {}", list(aliases))]
    #[non_exhaustive]
    Ambiguous { name: PluginName, aliases: Vec<Alias> },
    #[error("{alias} could not be searched for {name}: {source}")]
    #[non_exhaustive]
    Unsearched { name: PluginName, alias: Alias, source: Box<Error> },
    #[error("{name} is not installed")]
    #[non_exhaustive]
    NotInstalled { name: PluginName, likely: Option<String> },
    #[error("{name} is installed only because {} needs it", list(dependents))]
    #[non_exhaustive]
    OnlyDependency { name: PluginName, dependents: Vec<PluginName> },
    #[error("plugins.lock does not match plugins.toml: {reason}")]
    #[non_exhaustive]
    LockOutdated { reason: String },
    #[error("plugins.lock is wrong about {release}: {}", list(fields))]
    #[non_exhaustive]
    LockDisagrees { release: String, fields: Vec<&'static str> },
    #[error("plugins.lock has the registry {alias} at {former}, and plugins.toml at {current}")]
    #[non_exhaustive]
    RegistryMoved { alias: Alias, former: IndexUrl, current: IndexUrl },
    #[error("the hash of {release} in its registry differs from the one in plugins.lock")]
    #[non_exhaustive]
    HashChanged { release: String, locked: ArchiveHash, listed: ArchiveHash },
    #[error("{release} is locked, but its registry no longer lists it")]
    #[non_exhaustive]
    LockedVersionGone { release: String },

    #[error(
        "{} is in the way, and plugindex did not install it{}",
        path.display(),
        differences_clause(release, files, line_endings)
    )]
    #[non_exhaustive]
    Foreign { path: PathBuf, release: String, files: Vec<String>, line_endings: Vec<String> },
    #[error(
        "this would replace files that were edited or added by hand: {}{}",
        list(files),
        line_endings_clause(line_endings)
    )]
    #[non_exhaustive]
    Edited { files: Vec<String>, line_endings: Vec<String> },
    #[error("this would have to write where something is mounted: {}", list(mounts))]
    #[non_exhaustive]
    Mounted { mounts: Vec<String>, can_be_forced: bool },
    #[error("you do not have permission to write to {}", path.display())]
    #[non_exhaustive]
    NotWritable { path: PathBuf },
    #[error("{what} has changed since it was read")]
    #[non_exhaustive]
    Stale { what: String },

    #[error("no database answers at {host}")]
    #[non_exhaustive]
    DatabaseDown { host: String, source: plugindex_transport::Error },
    #[error("{host} did not say which InfluxDB version it is")]
    #[non_exhaustive]
    NoDatabaseVersion { host: String },
    #[error("{host} wants a valid token (HTTP {status})")]
    #[non_exhaustive]
    DatabaseToken { host: String, status: u16 },
    #[error("the plugins' Python requirements cannot all hold: {}", conflicts.join("; "))]
    #[non_exhaustive]
    PythonConflict { conflicts: Vec<String> },
    #[error(
        "pip would read part of {requirement:?}, which {plugin} requires, as an option, a comment or a variable"
    )]
    #[non_exhaustive]
    UnsafeRequirement { plugin: PluginName, requirement: String },
    #[error("there is no Python environment in {}", path.display())]
    #[non_exhaustive]
    NoEnvironment { path: PathBuf },
    #[error("{tool} failed ({status}){}", where_clause(demands))]
    #[non_exhaustive]
    PythonInstall {
        tool: &'static str,
        status: std::process::ExitStatus,
        output: String,
        demands: Vec<String>,
    },
    #[error(transparent)]
    Project(#[from] ProjectError),
    #[error(transparent)]
    Python(#[from] PythonError),
    #[error(transparent)]
    Trigger(#[from] TriggerError),
    #[error(transparent)]
    Database(#[from] plugindex_database::Error),
    /// A deploy failed after it had begun to change the server. If the database was the cause, the error is
    /// [`Stopped`](plugindex_database::Error::Stopped) instead.
    #[error("{source}")]
    #[non_exhaustive]
    DeployStopped { source: Box<Error>, aftermath: Box<Aftermath> },
}

impl Error {
    /// What a failed deploy has left on the server. `None` means that it had not begun to change the server.
    pub fn aftermath(&self) -> Option<&Aftermath> {
        match self {
            Self::DeployStopped { aftermath, .. }
            | Self::Database(plugindex_database::Error::Stopped { aftermath, .. }) => {
                Some(aftermath)
            }
            _ => None,
        }
    }

    /// Creates the error for a file or link that lies where a plugin's folder should go.
    pub(crate) fn foreign_file(path: PathBuf) -> Self {
        Self::Foreign { path, release: String::new(), files: Vec::new(), line_endings: Vec::new() }
    }

    /// Returns the output of pip or uv if this error is their failure, and otherwise an empty string.
    pub(crate) fn tool_output(&self) -> &str {
        if let Self::PythonInstall { output, .. } = self { output } else { "" }
    }

    /// Whether pip or uv reported that no set of versions meets the requirements.
    pub(crate) fn is_unresolvable(&self) -> bool {
        ["ResolutionImpossible", "No solution found"]
            .iter()
            .any(|phrase| self.tool_output().contains(phrase))
    }

    /// Whether pip or uv failed because requirements conflict, and not because a package was not found.
    pub(crate) fn is_conflict(&self) -> bool {
        self.is_unresolvable()
            && !self.tool_output().split_whitespace().collect::<String>().contains("notfound")
    }
}

/// Returns the end of a message that lists the files which differ from a release. Empty if there are none.
fn differences_clause(release: &str, files: &[String], line_endings: &[String]) -> String {
    if files.is_empty() {
        return String::new();
    }
    format!(
        "; these files differ from {release}: {}{}",
        list(files),
        line_endings_clause(line_endings)
    )
}

/// Returns the end of a message that lists who needs the packages involved. Empty if there are none.
fn where_clause(demands: &[String]) -> String {
    if demands.is_empty() { String::new() } else { format!(", where {}", list(demands)) }
}

/// Returns the end of a message that lists the files which differ only in line endings. Empty if there are none.
fn line_endings_clause(line_endings: &[String]) -> String {
    if line_endings.is_empty() {
        return String::new();
    }
    format!("; only the line endings differ in {}", list(line_endings))
}

/// Appends advice to a hint if any file differs only in line endings. git on Windows is the usual cause.
fn with_line_ending_advice(hint: &str, line_endings: &[String]) -> String {
    if line_endings.is_empty() {
        return hint.to_owned();
    }
    format!("{hint}; if git changed the line endings, put `* -text` in .gitattributes")
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        let of = |code, hint: &str| Diagnostic::of(code, self).with_hint(hint);
        match self {
            Self::Io(error) => error.diagnose(),
            Self::Transport(error) => error.diagnose(),
            Self::Registry(error) => error.diagnose(),
            Self::Resolve(error) => error.diagnose(),
            Self::Field(error) => error.diagnose(),
            Self::Archive { release, source } => {
                source.diagnose().with_message(self).with_field(release)
            }
            Self::NoEntryPoint { release } => {
                of("install::no_entry_point", "tell the plugin's author").with_field(release)
            }

            Self::Encoding { path, source } => {
                source.diagnose().with_message(self).in_file(&path.to_string_lossy())
            }
            Self::Malformed { path, location, .. } => {
                of("install::malformed_file", "fix the file, or restore it from version control")
                    .with_field(path.display())
                    .with_location(location.clone())
                    .in_file(&path.to_string_lossy())
            }
            Self::Unmerged { path, .. } => of(
                "install::malformed_file",
                "resolve the conflict. For a lock, take either side, and run `plugindex sync` \
                 or `plugindex requirements --lock`",
            )
            .with_field(path.display()),
            Self::NewerFormat { path, .. } => {
                of("install::newer_format", "upgrade plugindex").with_field(path.display())
            }
            Self::NotSetUp { .. } => of(
                "install::not_set_up",
                "in a new directory, start with `plugindex registry add influxdata`. \
                 Otherwise check --project and --plugin-dir, and restore plugins.toml. To start \
                 over, delete plugins.lock: the installed plugins stay",
            ),

            Self::InvalidAlias { .. } => of(
                "usage::invalid_alias",
                "use ASCII letters, digits, `_` and `-`, starting with a letter",
            ),
            Self::InvalidRegistry { alias, .. } => of(
                "install::invalid_registry",
                "`plugindex registry add --help` explains each setting",
            )
            .with_field(alias),
            Self::NoRegistries => of(
                "install::no_registries",
                "for InfluxData's plugins, run this; for others, give an alias and an \
                 index, or pass --index:\nplugindex registry add influxdata",
            )
            .with_detail("command", "plugindex registry add influxdata"),
            Self::UnknownAlias { known, .. } if known.is_empty() => {
                of("install::unknown_alias", "add it with `plugindex registry add`")
            }
            Self::UnknownAlias { known, .. } => {
                of("install::unknown_alias", &format!("the configured ones are {}", list(known)))
            }
            Self::RegistryExists { alias, .. } => of(
                "install::registry_exists",
                &format!(
                    "to change its settings, add the same index as {alias} again; if it has \
                     moved, run `plugindex registry move {alias} INDEX`"
                ),
            ),
            Self::RegistryInUse { .. } => {
                of("install::registry_in_use", "remove those plugins first")
            }
            Self::UnknownRegistry { index_url, alias, plugin_dir, project, .. } => {
                let flag = if project.is_some() { "--project" } else { "--plugin-dir" };
                let folder = project.as_ref().unwrap_or(plugin_dir).to_string_lossy();
                let command = format!(
                    "plugindex registry add {alias} {} {flag} {}",
                    shell_word(index_url.as_url().as_str()),
                    shell_word(&folder)
                );
                of(
                    "resolve::unknown_registry",
                    &format!(
                        "if you trust it, run this, with --mirror INDEX to read it from a copy; \
                     if a configured registry has moved from there, add the URL to its \
                     `formerly` in plugins.toml instead:\n{command}"
                    ),
                )
                .with_detail("index_url", index_url)
                .with_detail("command", command)
            }

            Self::NoSuchPlugin { name, likely, .. } => of(
                "registry::no_such_plugin",
                &did_you_mean(likely.as_ref(), "`plugindex search` lists them"),
            )
            .with_field(name),
            Self::Ambiguous { name, aliases } => of(
                "install::ambiguous_name",
                &format!(
                    "write one of {}",
                    list(aliases.iter().map(|alias| format!("{alias}/{name}")))
                ),
            )
            .with_field(name),
            Self::Unsearched { name, source, .. } => {
                source.diagnose().with_message(self).with_hint(format!(
                    "if you know that it is in another registry, write ALIAS/{name}"
                ))
            }
            Self::NotInstalled { name, likely } => of(
                "install::not_installed",
                &did_you_mean(likely.as_ref(), "`plugindex list` shows the installed plugins"),
            )
            .with_field(name),
            Self::OnlyDependency { name, .. } => of(
                "install::only_dependency",
                "remove the plugins that need it, and it goes with them",
            )
            .with_field(name),
            Self::LockOutdated { .. } => of(
                "install::lock_outdated",
                "run `plugindex sync` without --locked, and keep the new plugins.lock",
            ),
            Self::LockDisagrees { release, fields } => of(
                "install::lock_outdated",
                "a merge may have damaged it: `plugindex sync` without --locked repairs it, \
                 and keeps the versions",
            )
            .with_field(release)
            .with_detail("fields", fields),
            Self::RegistryMoved { alias, current, .. } => {
                let command = format!(
                    "plugindex registry move {alias} {}",
                    shell_word(current.as_url().as_str())
                );
                of(
                    "install::lock_outdated",
                    &format!(
                        "if it has moved, this keeps the locked versions and checks their \
                     hashes:\n{command}"
                    ),
                )
                .with_detail("command", command)
            }
            Self::HashChanged { release, locked, listed } => of(
                "install::hash_changed",
                "a published version must never change: ask the registry's owner, and only then \
                 delete its entry from plugins.lock",
            )
            .with_field(release)
            .with_detail("locked", locked)
            .with_detail("listed", listed),
            Self::LockedVersionGone { release } => of(
                "install::locked_version_gone",
                "refresh the mirror if there is one, or change version with `plugindex update`",
            )
            .with_field(release),

            Self::Foreign { path, files, line_endings, .. } => {
                let hint = if files.is_empty() {
                    "check that --plugin-dir names the database's plugin directory; \
                     if it does, move what is in the way elsewhere"
                } else {
                    "check --plugin-dir; for a copy of another version, install NAME@VERSION \
                     first; otherwise `install --adopt` and `sync --adopt` take the directory \
                     over, and keep each file that they replace as NAME.orig"
                };
                of("install::foreign_directory", &with_line_ending_advice(hint, line_endings))
                    .with_field(path.display())
                    .with_detail("files", files)
                    .with_detail("line_endings", line_endings)
            }
            Self::Edited { files, line_endings } => {
                let hint = "they are in the plugin directory: copy out what you need\n\
                     for install, update or remove, add --force, which keeps each as NAME.orig\n\
                     for deploy or sync, run `plugindex sync --force --plugin-dir DIR`, which does that \
                     for the edits in every plugin, and puts the project's code live without trying it";
                of("install::edited_files", &with_line_ending_advice(hint, line_endings))
                    .with_detail("files", files)
                    .with_detail("line_endings", line_endings)
            }
            Self::Mounted { mounts, can_be_forced } => {
                let hint = if *can_be_forced {
                    "run this where it is not mounted; or let the mount hide the release's new \
                     files, with `install NAME --force` or `update NAME --force`"
                } else {
                    "run this where it is not mounted, or mount the plugin directory as a whole"
                };
                of("install::mounted", hint).with_detail("mounts", mounts)
            }
            Self::NotWritable { path } => of(
                "install::not_writable",
                "run this as its owner or as root, or give it to the plugin directory's \
                     owner with `chown -R`",
            )
            .with_field(path.display()),
            Self::Stale { .. } => {
                of("install::changed_meanwhile", "nothing was changed: run the command again")
            }

            Self::NoDatabaseVersion { .. } => of(
                "host::no_version",
                "check that it is an InfluxDB 3 server, or pass --database-version",
            ),
            Self::DatabaseDown { .. } => {
                of("host::unreachable", "start it, or pass --database-version instead")
            }
            Self::DatabaseToken { .. } => of(
                "host::unauthorized",
                "put one in INFLUXDB3_AUTH_TOKEN, or pass --database-version instead",
            ),
            Self::PythonConflict { conflicts } => {
                of("requirements::conflict", SHARED_ENVIRONMENT_HINT)
                    .with_detail("conflicts", conflicts)
            }
            Self::UnsafeRequirement { plugin, .. } => {
                of("requirements::unsafe", "tell the plugin's author").with_field(plugin)
            }
            Self::NoEnvironment { path } => of(
                "requirements::no_environment",
                "make one with `plugindex requirements --install --python PATH`, start the \
                 database once with this plugin directory, or name its environment with --venv",
            )
            .with_field(path.display()),
            Self::Project(error) => error.diagnose(),
            Self::Python(error) => error.diagnose(),
            Self::Trigger(error) => error.diagnose(),
            Self::Database(error) => error.diagnose(),
            Self::DeployStopped { source, aftermath } => aftermath.explain(source.diagnose()),
            Self::PythonInstall { output, demands, .. } => {
                let mut diagnostic = if self.is_conflict() {
                    of("requirements::conflict", SHARED_ENVIRONMENT_HINT)
                        .with_detail("conflicts", demands)
                } else {
                    of(
                        "requirements::install_failed",
                        "fix what it reports, and run the command again",
                    )
                };
                diagnostic.cause = output
                    .lines()
                    .map(|line| plugindex_base::text::redact(line).into_owned())
                    .collect();
                diagnostic
            }
        }
    }
}
