use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{IndexUrl, PluginName};

/// The resolver found no set of versions that can be installed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("{}", reasons.join("; "))]
    #[non_exhaustive]
    NoSolution { reasons: Vec<String>, ways_out: Vec<String> },
    #[error("{needed_by} needs {name} from {index_url}, a registry that is not configured")]
    #[non_exhaustive]
    UnknownRegistry { index_url: IndexUrl, name: PluginName, needed_by: String },
    #[error(
        "two plugins would share the directory {name}: one from {first}, and one from {second}"
    )]
    #[non_exhaustive]
    SharedDirectory { name: PluginName, first: IndexUrl, second: IndexUrl },
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        match self {
            Self::NoSolution { reasons, ways_out } => Diagnostic::of("resolve::no_solution", self)
                .with_detail("reasons", reasons)
                .with_hint(ways_out.join(", or ")),
            Self::UnknownRegistry { index_url, .. } => {
                Diagnostic::of("resolve::unknown_registry", self)
                    .with_detail("index_url", index_url)
                    .with_hint("add that registry, if you trust it")
            }
            Self::SharedDirectory { name, .. } => {
                Diagnostic::of("resolve::shared_directory", self).with_field(name).with_hint(
                    "keep only one of the plugins; if one registry is a copy of the other, \
                     configure the copy as a --mirror of the original",
                )
            }
        }
    }
}
