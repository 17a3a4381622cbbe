use std::path::PathBuf;

use plugindex_base::{Diagnose, Diagnostic, Location};
use plugindex_internal::text::list;

/// Something is wrong with the Python environment, or with `requirements.lock`.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum PythonError {
    #[error("the environment in {} has no working Python: {reason}", path.display())]
    #[non_exhaustive]
    BrokenEnvironment { path: PathBuf, reason: String },
    #[error("{} is not a working Python: {reason}", path.display())]
    #[non_exhaustive]
    UnusablePython { path: PathBuf, reason: String },
    #[error("{} is Python {found}, and the database has {wanted}", path.display())]
    #[non_exhaustive]
    OtherPython { path: PathBuf, found: String, wanted: String },
    #[error("resolving the packages needs uv or a Python with pip, and neither was found")]
    NoResolver,
    #[error("{package} cannot be locked: it has no hash, or its URL may hold a credential")]
    #[non_exhaustive]
    Unlockable { package: String },
    #[error("{url} is not installed, and the network is off")]
    #[non_exhaustive]
    Offline { url: String },
    #[error("{tool} reported success, but {} still lacks {}", path.display(), list(packages))]
    #[non_exhaustive]
    NotInstalled { tool: &'static str, path: PathBuf, packages: Vec<String> },
    #[error("requirements.lock no longer fits the plugins: {reason}")]
    #[non_exhaustive]
    LockOutdated { reason: String },
    #[error("{} was not written by plugindex, or has lost its first lines", path.display())]
    #[non_exhaustive]
    ForeignLock { path: PathBuf },
    #[error("line {} of {} is not a package with its version and hashes", location.line, path.display())]
    #[non_exhaustive]
    MalformedLock { path: PathBuf, location: Location },
    #[error("a `# {key}` comment in {} is missing or not valid", path.display())]
    #[non_exhaustive]
    MalformedLockComment { path: PathBuf, key: &'static str },
}

impl Diagnose for PythonError {
    fn diagnose(&self) -> Diagnostic {
        let (code, hint) = match self {
            Self::BrokenEnvironment { .. } => (
                "requirements::no_environment",
                "restarting the database does not repair it. If it was made in a container, \
                 run this there; otherwise `plugindex requirements --install --python PATH` \
                 gives it another interpreter",
            ),
            Self::UnusablePython { .. } => (
                "requirements::no_environment",
                "give --python the database's interpreter: official builds have it in \
                 python/bin beside influxdb3, or in /usr/lib/influxdb3/python/bin",
            ),
            Self::OtherPython { .. } => (
                "requirements::other_python",
                "compiled packages would not load: delete any environment made with that Python, \
                 and run `plugindex requirements --install --python PATH` with the database's. \
                 If the database does have another version, set `version` under [python] in \
                 plugins.toml",
            ),
            Self::NoResolver => {
                ("requirements::no_environment", "install uv, or add --install --python PATH")
            }
            Self::Unlockable { .. } => (
                "requirements::unlockable",
                "use an index that gives hashes, or the plain URL of a file, and not a \
                 repository or a folder; with pip before 23.1, use uv",
            ),
            Self::Offline { .. } => (
                "transport::offline",
                "run this without --offline, or install that file with pip first",
            ),
            Self::NotInstalled { .. } => (
                "requirements::install_failed",
                "a setting such as PIP_TARGET may send packages elsewhere: unset it",
            ),
            Self::LockOutdated { .. } => (
                "requirements::lock_outdated",
                "run `plugindex requirements --lock`, which keeps every pin that it can",
            ),
            Self::ForeignLock { .. } => {
                ("install::malformed_file", "restore it from version control, or move it away")
            }
            Self::MalformedLock { .. } | Self::MalformedLockComment { .. } => (
                "install::malformed_file",
                "restore it from version control, or write it anew with `plugindex requirements --lock --upgrade`",
            ),
        };
        Diagnostic::of(code, self).with_hint(hint)
    }
}
