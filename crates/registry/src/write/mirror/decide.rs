//! Decides which index a mirror gets, or why its source is refused. It does no I/O.

use std::collections::BTreeSet;

use plugindex_base::Diagnose;
use plugindex_index_format::{ArtifactsUrl, Entry, Index, IndexUrl, PluginName};

use crate::signature::Signatures;
use crate::trust::{Mirroring, Refusal};
use crate::write::Publisher;
use crate::write::change::Change;
use crate::write::urls::{artifacts_url_warning, is_same_registry};
use crate::{Error, Registry, Seen};

/// Dependencies that cannot be copied from the source, each with the URL of its registry.
pub(super) type ForeignDependencies = BTreeSet<(IndexUrl, PluginName)>;

/// What was read of a mirror's source.
pub(super) struct SourceState<'a> {
    pub(super) registry: &'a Registry,
    /// The valid signatures of its index, by any key.
    pub(super) signatures: Signatures,
    /// Its own record of what was signed there last.
    pub(super) record: Seen,
}

/// What was read of the mirror for one attempt.
pub(super) struct Observation {
    /// Its index, or `None` if it has none yet.
    pub(super) index: Option<Index>,
    /// The `artifacts_url` to write.
    pub(super) artifacts_url: ArtifactsUrl,
    /// What it saw of its source in earlier runs.
    pub(super) followed: Seen,
}

/// What the mirror is to become.
pub(super) struct Plan<'a> {
    /// Everything to write except the archives, which depend on the state of those in the mirror.
    pub(super) change: Change<'a>,
    /// Every version that the mirror is to have.
    pub(super) selected: Vec<Selected<'a>>,
    pub(super) yanks_changed: usize,
    pub(super) foreign: ForeignDependencies,
}

/// An entry of the source that the mirror is to have.
pub(super) struct Selected<'a> {
    pub(super) entry: &'a Entry,
    /// Whether the mirror's index lists it already.
    pub(super) is_listed: bool,
}

impl Publisher {
    /// Plans to copy the whole source, or else the named plugins, those already mirrored, and their dependencies.
    ///
    /// Fails if the source is older than before, has lost or changed a mirrored entry, or has changed its signers.
    pub(super) fn decide_mirror<'a>(
        &self,
        source: &SourceState<'a>,
        names: &[PluginName],
        observation: Observation,
    ) -> Result<Plan<'a>, Error> {
        let Observation { index: current, artifacts_url, followed } = observation;
        let whole = source.registry.index();
        let is_whole_copy = names.is_empty();
        let wanted = if is_whole_copy {
            whole.plugins().map(|(name, _)| name.clone()).collect()
        } else {
            let mirrored = current.iter().flat_map(Index::plugins).map(|(name, _)| name);
            names.iter().chain(mirrored).cloned().collect()
        };
        let (plugins, foreign) = with_dependencies(whole, wanted, self.index_url.as_ref());

        let mut warnings = Vec::new();
        if let Some(warning) = artifacts_url_warning(current.as_ref(), &artifacts_url) {
            warnings.push(warning);
        }
        let mut index = whole.subset(&plugins);
        index.set_artifacts_url(artifacts_url);

        let mut selected = Vec::new();
        let mut yanks_changed = 0;
        for entry in plugins.iter().flat_map(|name| whole.versions(name)) {
            let listed =
                current.as_ref().and_then(|current| current.get(entry.name(), entry.version()));
            if listed.is_some_and(|listed| listed.is_yanked() != entry.is_yanked()) {
                yanks_changed += 1;
            }
            selected.push(Selected { entry, is_listed: listed.is_some() });
        }

        let rewrites =
            current.as_ref().map(|current| index.rewrites_since(current)).unwrap_or_default();
        let mirroring = Mirroring {
            followed: &followed,
            source_record: &source.record,
            pinned: &source.registry.source.keys,
            offered: &source.signatures,
            now: self.now,
        };
        let location = source.registry.source.address.to_string();
        let followed = match mirroring.follow() {
            Ok(seen) => seen,
            Err(Refusal::WrongKey) => {
                let error = Error::SignerChanged { location, store: self.store.to_string() };
                // Other signers are tolerated only by an unsigned partial mirror, and only if no yank changes.
                if is_whole_copy || !self.keys.is_empty() || yanks_changed > 0 {
                    return Err(error);
                }
                warnings.push(error.diagnose().with_code("mirror::signer_changed"));
                followed
            }
            Err(Refusal::Rollback { sequence, seen }) => {
                return Err(Error::Rollback { location, sequence, seen, rewrites });
            }
            Err(refusal) => return Err(source.registry.source.trust_error(refusal)),
        };
        if !rewrites.is_empty() {
            return Err(Error::Diverged { store: self.store.to_string(), rewrites });
        }

        let is_worth_storing = followed != Seen::default() || !self.keys.is_empty();
        let change = Change {
            is_new_index: current.as_ref() != Some(&index),
            index,
            uploads: Vec::new(),
            adopted: if is_whole_copy { source.signatures.all().to_vec() } else { Vec::new() },
            followed: is_worth_storing.then_some(followed),
            warnings,
        };
        Ok(Plan { change, selected, yanks_changed, foreign })
    }
}

/// Returns the `wanted` plugins with all their dependencies in `index`, and the dependencies that are not there.
///
/// An index does not know its own URL. Without `own_url`, any dependency whose name it has is taken to be its own.
fn with_dependencies(
    index: &Index,
    wanted: Vec<PluginName>,
    own_url: Option<&IndexUrl>,
) -> (BTreeSet<PluginName>, ForeignDependencies) {
    let mut pending = wanted;
    let mut plugins = BTreeSet::new();
    let mut foreign = BTreeSet::new();
    while let Some(name) = pending.pop() {
        if !plugins.insert(name.clone()) {
            continue;
        }
        for dependency in
            index.versions(&name).iter().flat_map(|entry| entry.dependencies().plugins())
        {
            let is_here = own_url.is_none_or(|own| is_same_registry(own, dependency.index_url()));
            if is_here && !index.versions(dependency.name()).is_empty() {
                pending.push(dependency.name().clone());
            } else {
                foreign.insert((dependency.index_url().clone(), dependency.name().clone()));
            }
        }
    }
    (plugins, foreign)
}
