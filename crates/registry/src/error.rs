use std::io;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{
    AppendError, EntryNotFound, FieldError, PluginName, ReadError, Rewrite, Timestamp,
};
use plugindex_internal::text::{did_you_mean, list};

/// A registry could not be read, trusted or written. `release` is `name@version`.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Transport(#[from] plugindex_transport::Error),
    #[error(transparent)]
    Field(#[from] FieldError),
    #[error(transparent)]
    Append(#[from] AppendError),
    #[error(transparent)]
    EntryNotFound(#[from] EntryNotFound),
    #[error("{location} is not a valid index")]
    #[non_exhaustive]
    Index { location: String, source: ReadError },
    #[error("the archive of {release} is missing from {location}")]
    #[non_exhaustive]
    ArchiveMissing { release: String, location: String },
    #[error("the archive of {release} was refused")]
    #[non_exhaustive]
    Archive { release: String, source: plugindex_artifact::Error },
    #[error("the archive of {release} has no valid manifest.toml")]
    #[non_exhaustive]
    Manifest { release: String, source: Option<plugindex_manifest::Error> },
    #[error(
        "the manifest in the archive of {release} disagrees with the index about {}",
        list(fields)
    )]
    #[non_exhaustive]
    ManifestDisagrees { release: String, fields: Vec<&'static str> },

    #[error("{location} has no signature for its present content")]
    #[non_exhaustive]
    Unsigned { location: String },
    #[error("{location} is not signed by a pinned key")]
    #[non_exhaustive]
    WrongSignature { location: String },
    #[error("the signature of {location} expired at {expired_at}")]
    #[non_exhaustive]
    Expired { location: String, expired_at: Timestamp },
    #[error("{location} is older than a signed index that was seen before")]
    #[non_exhaustive]
    Rollback {
        location: String,
        sequence: u64,
        seen: u64,
        /// For a mirror, its entries that the older source lacks or has changed.
        rewrites: Vec<Rewrite>,
    },
    #[error("the index in {store} is older than one that was signed there")]
    #[non_exhaustive]
    RolledBack { store: String, sequence: u64, seen: u64 },
    #[error(
        "{location} is not signed by any key that signed it when it was last mirrored to {store}"
    )]
    #[non_exhaustive]
    SignerChanged { location: String, store: String },
    #[error("an expiry for signatures was given, but no key to sign with")]
    NothingToExpire,
    #[error("{store} is signed, and no key that signed it was given")]
    #[non_exhaustive]
    KeyRequired { store: String },
    #[error("the index in {store} was changed without being signed")]
    #[non_exhaustive]
    ChangedUnsigned { store: String },

    #[error("there is no registry in {store}")]
    #[non_exhaustive]
    NoRegistry { store: String },
    #[error("the public URL of the archives in {store} is not known")]
    #[non_exhaustive]
    NoArtifactsUrl { store: String },
    #[error("{release} is already published with other files: {}", list(files))]
    #[non_exhaustive]
    ChangedWithoutBump { release: String, files: Vec<String> },
    #[error("{release} was given twice, with different files")]
    #[non_exhaustive]
    GivenTwice { release: String },
    #[error(
        "{release} needs {dependency} from this registry, which has no such version that is not yanked"
    )]
    #[non_exhaustive]
    UnmetDependency { release: String, dependency: String },
    #[error("{} cannot be published, so none was", plugindex_internal::text::count(.0.len(), "plugin"))]
    Refused(Vec<Error>),
    #[error("another publisher is publishing {archive} with other files")]
    #[non_exhaustive]
    Superseded { archive: String },
    #[error("{store} already has a different {archive}, which may belong to another registry")]
    #[non_exhaustive]
    ArchiveInTheWay { archive: String, store: String },
    #[error("other publishers kept changing {store}")]
    #[non_exhaustive]
    Contended { store: String },

    #[error("{location} has no plugin named {name}")]
    #[non_exhaustive]
    NoSuchPlugin { location: String, name: PluginName, likely: Option<String> },
    #[error("the mirror in {store} has entries that its source has lost or changed")]
    #[non_exhaustive]
    Diverged { store: String, rewrites: Vec<Rewrite> },
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        let of = |code, hint: &str| Diagnostic::of(code, self).with_hint(hint);
        match self {
            Self::Io(error) => error.diagnose(),
            Self::Transport(error) => error.diagnose(),
            Self::Field(error) => error.diagnose(),
            Self::Append(error) => error.diagnose(),
            Self::EntryNotFound(error) => error.diagnose(),
            Self::Index { location, source: ReadError::Limit(error) } => error.about(location),
            Self::Index { location, source } => {
                source.diagnose().with_message(self).with_field(location).in_file(location)
            }
            Self::ArchiveMissing { release, .. } => of(
                "registry::archive_missing",
                "check the index's artifacts_url and --artifacts; for a folder that was moved, \
                 publish with its new --artifacts-url, or read it as a --mirror",
            )
            .with_field(release),
            Self::Archive { release, source } => {
                source.diagnose().with_message(format!("{release}: {source}")).with_field(release)
            }
            Self::Manifest { release, .. } => {
                of("registry::manifest_mismatch", "tell the registry's owner").with_field(release)
            }
            Self::ManifestDisagrees { release, fields } => of(
                "registry::manifest_mismatch",
                "the index misdescribes this archive: tell the registry's owner",
            )
            .with_field(release)
            .with_detail("fields", fields),

            Self::Unsigned { .. } => of(
                "trust::unsigned",
                "the index was altered, or is not signed yet: ask its owner to check it, and to \
                 run `plugindex sign`",
            ),
            Self::WrongSignature { .. } => of(
                "trust::wrong_signature",
                "if its owner changed keys, get the new one from them, and pin it with \
                 `plugindex registry add ALIAS INDEX --key FILE`, \
                 or the --key of this command",
            ),
            Self::Expired { .. } => of(
                "trust::expired",
                "refresh the mirror, check this machine's clock, or ask the owner to sign \
                 again",
            ),
            Self::Rollback { sequence, seen, rewrites, .. } => of(
                "trust::rollback",
                "if the registry was restored from a backup, its owner must run \
                 `plugindex sign --registry STORE --sign-key KEY`; \
                 otherwise a mirror or cache is behind, or is replaying an old index: \
                 have it updated",
            )
            .with_detail("sequence", sequence)
            .with_detail("seen", seen)
            .with_diagnostics(rewrites.iter().map(Rewrite::diagnose)),
            Self::RolledBack { sequence, seen, .. } => of(
                "trust::rollback",
                "put the newer index.json and its signatures back; or, if going back \
                 was meant, accept it with `plugindex sign`",
            )
            .with_detail("sequence", sequence)
            .with_detail("seen", seen),
            Self::SignerChanged { .. } => of(
                "trust::key_required",
                "if its owner changed keys, get the new one from them and pin it with --key",
            ),
            Self::NothingToExpire => of(
                "trust::key_required",
                "pass --sign-key or set PLUGINDEX_SIGN_KEY, or leave out --expires-in",
            ),
            Self::KeyRequired { .. } => of(
                "trust::key_required",
                "pass its key with --sign-key or PLUGINDEX_SIGN_KEY; to add a new key, run \
                 `plugindex sign` with it first",
            ),
            Self::ChangedUnsigned { .. } => of(
                "trust::changed_unsigned",
                "review the change with `plugindex check --against`, and accept it with `plugindex sign`",
            ),

            Self::NoRegistry { .. } => {
                of("registry::not_found", "check --registry; `plugindex publish` creates one")
            }
            Self::NoArtifactsUrl { .. } => of(
                "publish::no_artifacts_url",
                "give the store's public HTTPS address with --artifacts-url",
            ),
            Self::ChangedWithoutBump { release, files } => of(
                "publish::version_not_bumped",
                "a published version never changes: bump plugin.version in manifest.toml",
            )
            .with_field(release)
            .with_detail("files", files),
            Self::GivenTwice { release } => {
                of("publish::given_twice", "leave one out, or give it another version")
                    .with_field(release)
            }
            Self::UnmetDependency { release, .. } => of(
                "publish::unmet_dependency",
                "publish the dependency first or with it, or change the requirement",
            )
            .with_field(release),
            Self::Refused(errors) => Diagnostic::of("publish::refused", self)
                .with_diagnostics(errors.iter().map(Self::diagnose)),
            Self::Superseded { archive } => {
                of("publish::superseded", "bump plugin.version in manifest.toml, and publish again")
                    .with_field(archive)
            }
            Self::ArchiveInTheWay { archive, .. } => of(
                "publish::archive_in_the_way",
                "if no other index lists that file, delete it and run again; otherwise \
                 use another version, or another store",
            )
            .with_field(archive),
            Self::Contended { .. } => {
                of("publish::contended", "nothing was lost: run the command again")
            }

            Self::NoSuchPlugin { name, likely, .. } => {
                let hint = did_you_mean(likely.as_ref(), "`plugindex search` lists them");
                of("registry::no_such_plugin", &hint).with_field(name)
            }
            Self::Diverged { rewrites, .. } => of(
                "mirror::diverged",
                "check that it is the right source; otherwise mirror into an empty place",
            )
            .with_diagnostics(rewrites.iter().map(Rewrite::diagnose)),
        }
    }
}
