//! What a maintainer can add to a module, and the rules for applying that to its index.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use plugindex_base::text;
use plugindex_internal::text::is_unprintable;
use plugindex_transport::Address;

use crate::id::is_word;
use crate::select::{STABLE, compare_versions};
use crate::{Artifact, Error, ModuleIndex, Release};

/// A change to one version of a module: a new release, an artifact for another triple, or channels to point at it.
#[derive(Debug, Clone)]
#[must_use]
pub struct Addition {
    version: String,
    protocol: Option<i64>,
    engines: Vec<String>,
    pub(super) artifact: Option<LocalArtifact>,
    channels: Vec<String>,
}

/// An archive on this machine that is to be listed in the index.
#[derive(Debug, Clone)]
pub(super) struct LocalArtifact {
    pub(super) triple: String,
    pub(super) archive: PathBuf,
    /// The URL that clients will download it from.
    pub(super) url: String,
}

impl Addition {
    /// Starts an addition for this version, which may be new or published already.
    pub fn new(version: &str) -> Self {
        Self {
            version: version.to_owned(),
            protocol: None,
            engines: Vec::new(),
            artifact: None,
            channels: Vec::new(),
        }
    }

    /// Sets the protocol. A new release needs one, and for an existing release it must match.
    pub fn protocol(self, protocol: Option<i64>) -> Self {
        Self { protocol, ..self }
    }

    /// Sets the major versions of the engine. For an existing release they must match.
    pub fn engines(self, engines: Vec<String>) -> Self {
        Self { engines, ..self }
    }

    /// Sets the archive for one platform, and the URL that clients will get it from.
    pub fn artifact(self, triple: &str, archive: &Path, url: &str) -> Self {
        let artifact = LocalArtifact {
            triple: triple.to_owned(),
            archive: archive.to_owned(),
            url: url.to_owned(),
        };
        Self { artifact: Some(artifact), ..self }
    }

    /// Points these channels at the version. With none, a new release becomes `stable` if it is higher than that.
    pub fn channels(self, channels: Vec<String>) -> Self {
        Self { channels, ..self }
    }

    /// Fails if a channel, the triple, an engine or the URL is invalid.
    ///
    /// Only text that doze's Go and JavaScript implementations sign alike is valid.
    pub(super) fn validate(&self) -> Result<(), Error> {
        let invalid = |text: &String, expected| {
            Err(Error::InvalidValue { text: text::redact(text).into_owned(), expected })
        };
        let triple = self.artifact.as_ref().map(|artifact| &artifact.triple);
        for word in self.channels.iter().chain(triple) {
            if !is_word(word) {
                return invalid(word, "a word of letters, digits, `.`, `_` and `-`");
            }
        }
        for major in &self.engines {
            if !is_word(major) || major.contains('.') {
                return invalid(major, "an engine's major version, which has no dot");
            }
        }
        if let Some(LocalArtifact { url, .. }) = &self.artifact
            && (!url.contains("://")
                || url.contains(is_unprintable)
                || url.parse::<Address>().is_err())
        {
            return invalid(url, "an https, http or file URL without credentials");
        }
        Ok(())
    }

    /// Applies the addition to an index, and returns the channels that moved. Fails if published data would change.
    ///
    /// `artifact` is the triple and the index entry for the addition's archive, if it has one.
    pub(super) fn apply(
        &self,
        index: &mut ModuleIndex,
        artifact: Option<(&String, Artifact)>,
    ) -> Result<Vec<ChannelMove>, Error> {
        let version = &self.version;
        let existing = index.releases.get(version);
        let is_new = existing.is_none();
        let protocol = match (existing, self.protocol) {
            (Some(release), given) => given.unwrap_or(release.protocol),
            (None, Some(given)) if artifact.is_some() => given,
            (None, _) => return Err(Error::IncompleteRelease { version: version.clone() }),
        };
        let release = index.releases.entry(version.clone()).or_insert(Release {
            protocol,
            engines: self.engines.clone(),
            artifacts: BTreeMap::new(),
        });
        let changes_engines = !self.engines.is_empty() && release.engines != self.engines;
        if release.protocol != protocol || changes_engines {
            let what = format!("the protocol or engine list of {version}");
            return Err(Error::Immutable { what });
        }
        if let Some((triple, new)) = artifact {
            let published = release.artifacts.entry(triple.clone()).or_insert_with(|| new.clone());
            if published.sha256 != new.sha256 || published.url != new.url {
                let what = format!("the artifact of {version} for {triple}");
                return Err(Error::Immutable { what });
            }
        }
        Ok(self.move_channels(index.channels.get_or_insert_default(), is_new))
    }

    /// Points the named channels at the version, and `stable` too if it is due. Returns the channels that changed.
    fn move_channels(
        &self,
        channels: &mut BTreeMap<String, String>,
        is_new_release: bool,
    ) -> Vec<ChannelMove> {
        // An index must have a `stable`, so a first release gets it whatever its channels.
        let becomes_stable = channels.get(STABLE).is_none_or(|stable| {
            is_new_release
                && self.channels.is_empty()
                && compare_versions(&self.version, stable).is_gt()
        });
        let mut names = self.channels.clone();
        if becomes_stable {
            names.push(STABLE.to_owned());
        }
        let mut moves = Vec::new();
        for channel in names {
            let previous_version = channels.insert(channel.clone(), self.version.clone());
            if previous_version.as_ref() != Some(&self.version) {
                moves.push(ChannelMove { channel, previous_version });
            }
        }
        moves
    }
}

/// What an [`Addition`] did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Added {
    /// False if the registry had all of it already.
    pub is_changed: bool,
    /// The channels that were created for the version, or moved to it.
    pub moves: Vec<ChannelMove>,
}

/// One channel that moved.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct ChannelMove {
    /// Its name.
    pub channel: String,
    /// The version that it pointed at before, or `None` if the channel is new.
    pub previous_version: Option<String>,
}
