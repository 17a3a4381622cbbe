use std::collections::BTreeSet;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{Entry, Index, IndexUrl, PluginName};
use plugindex_internal::parallel;
use plugindex_internal::text::closest;

use super::Publisher;
use super::archives::Upload;
use super::change::Change;
use crate::signature::Signatures;
use crate::trust::{Mirroring, Publishing, Refusal};
use crate::{Error, IndexDigest, Registry, Seen};

const CHECKING_THREADS: usize = 8;
/// How often a source that has moved on during the run is read again.
const REREADS: u32 = 8;

/// Dependencies that are in other registries.
type Elsewhere = BTreeSet<(IndexUrl, PluginName)>;

/// A mirror's source, with all that it says about its signatures.
struct Origin<'a> {
    registry: &'a Registry,
    signatures: Signatures,
    record: Seen,
}

/// What a run of [`Publisher::mirror`] did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Mirrored {
    /// The number of versions that the mirror now has.
    pub entries: usize,
    /// The number of archives that were copied.
    pub copied: usize,
    /// The number of versions whose yank was set or lifted.
    pub yanks_changed: usize,
    /// Whether the source's signature holds for the mirror too.
    pub kept_signature: bool,
}

impl Publisher {
    /// Makes this registry a verified copy of `source`, or of the named plugins and their dependencies.
    ///
    /// Plugins that the mirror already has are brought up to date as well, and their archives are
    /// read, and copied again if they are damaged.
    pub fn mirror(&self, source: &Registry, names: &[PluginName]) -> Result<Mirrored, Error> {
        let mut newer: Option<Registry> = None;
        for _ in 0..REREADS {
            let source = newer.as_ref().unwrap_or(source);
            let rollback = match self.mirror_once(source, names) {
                Err(rollback @ Error::Rollback { .. }) => rollback,
                result => return result,
            };
            // Its record is read after its index, and so is ahead of that if someone has just published.
            let again = Registry::open(source.source.clone(), &source.client, self.now)?;
            if again.index() == source.index() && again.signatures == source.signatures {
                return Err(rollback);
            }
            newer = Some(again);
        }
        Err(self.contended())
    }

    fn mirror_once(&self, source: &Registry, names: &[PluginName]) -> Result<Mirrored, Error> {
        let whole = source.index();
        if let Some(name) = names.iter().find(|name| whole.versions(name).is_empty()) {
            let likely = closest(name.as_str(), whole.plugins().map(|(name, _)| name.as_str()))
                .map(str::to_owned);
            return Err(Error::NoSuchPlugin {
                location: source.source.address.to_string(),
                name: name.clone(),
                likely,
            });
        }
        let record = source.signature_fetcher().record(self.now)?.seen;
        let signatures = match &source.signatures {
            Some(verified) => verified.clone(),
            None => source.signature_fetcher().signatures(IndexDigest::of(whole))?,
        };
        let origin = Origin { registry: source, signatures, record };
        let (mirrored, elsewhere) =
            self.transact(|current, trust| self.plan_mirror(&origin, names, current, trust))?;

        for (index_url, name) in elsewhere {
            let warning = Diagnostic::new(
                "mirror::foreign_dependency",
                format!("the mirror lacks {name}, a dependency from {index_url}"),
            );
            self.client.warn(&warning.with_hint("mirror that registry too"));
        }
        if !origin.signatures.all().is_empty() && !mirrored.kept_signature && self.keys.is_empty() {
            let warning = Diagnostic::new(
                "mirror::signature_lost",
                "the mirror is unsigned, because the source's signature is not valid for a partial copy",
            );
            self.client.warn(
                &warning.with_hint("mirror the whole registry, or sign the mirror with --sign-key"),
            );
        }
        Ok(mirrored)
    }

    fn plan_mirror<'a>(
        &self,
        origin: &Origin<'a>,
        names: &[PluginName],
        current: Option<Index>,
        trust: &Publishing,
    ) -> Result<(Change<'a>, (Mirrored, Elsewhere)), Error> {
        let (source, whole) = (origin.registry, origin.registry.index());
        let present = current.iter().flat_map(Index::plugins).map(|(name, _)| name);
        let wanted: Vec<_> = if names.is_empty() {
            whole.plugins().map(|(name, _)| name).collect()
        } else {
            names.iter().chain(present).collect()
        };
        let (selected, elsewhere) = self.with_dependencies(whole, wanted);
        let mut index = whole.subset(&selected);
        index.set_artifacts_url(self.chosen_artifacts_url(current.as_ref())?);

        let before = |entry: &Entry| current.as_ref()?.get(entry.name(), entry.version());
        let is_flipped =
            |entry: &&Entry| before(entry).is_some_and(|old| old.is_yanked() != entry.is_yanked());
        let yanks_changed = index.entries().filter(is_flipped).count();
        let is_signed = names.is_empty() || !self.keys.is_empty();
        let rewrites = current.as_ref().map(|it| index.rewrites_since(it)).unwrap_or_default();
        let followed = match self.follow(origin, trust, is_signed || yanks_changed > 0) {
            Err(Error::Rollback { location, sequence, seen, .. }) => {
                return Err(Error::Rollback { location, sequence, seen, rewrites });
            }
            followed => followed?,
        };
        if !rewrites.is_empty() {
            return Err(Error::Diverged { store: self.store.to_string(), rewrites });
        }
        let entries = selected.iter().flat_map(|name| whole.versions(name));
        let needed = parallel::try_map(entries, CHECKING_THREADS, |entry| {
            let is_listed = before(entry).is_some();
            let is_needed = !is_listed || self.is_archive_damaged_or_missing(entry)?;
            Ok::<_, Error>(is_needed.then_some((entry, is_listed)))
        })?;
        let upload = |(entry, is_listed): (&'a Entry, bool)| Upload {
            name: entry.metadata().archive_name(),
            hash: entry.hash(),
            is_listed,
            open: Box::new(|| source.audited_archive(entry)),
        };
        let uploads: Vec<_> = needed.into_iter().flatten().map(upload).collect();

        let adopted = if names.is_empty() { origin.signatures.all().to_vec() } else { Vec::new() };
        let (entries, copied, kept_signature) = (index.len(), uploads.len(), !adopted.is_empty());
        let is_new_index = current.as_ref() != Some(&index);
        let followed = Some(followed).filter(|it| *it != Seen::default() || !self.keys.is_empty());
        let change = Change { index, is_new_index, uploads, adopted, followed };
        Ok((change, (Mirrored { entries, copied, yanks_changed, kept_signature }, elsewhere)))
    }

    /// What the mirror has seen once it has copied its source, if it may.
    ///
    /// A change of signers is let through only where the mirror vouches for nothing, and no yank would change.
    fn follow(
        &self,
        origin: &Origin<'_>,
        trust: &Publishing,
        needs_signer: bool,
    ) -> Result<Seen, Error> {
        let source = &origin.registry.source;
        let followed = self.read_followed()?.unwrap_or_else(|| trust.signed_by_others());
        let mirroring = Mirroring {
            followed: &followed,
            source_record: &origin.record,
            pinned: &source.keys,
            offered: &origin.signatures,
            now: self.now,
        };
        match mirroring.follow() {
            Err(Refusal::WrongKey) => {
                let error = Error::SignerChanged {
                    location: source.address.to_string(),
                    store: self.store.to_string(),
                };
                if needs_signer {
                    return Err(error);
                }
                self.client.warn(&error.diagnose().with_code("mirror::signer_changed"));
                Ok(followed)
            }
            verdict => verdict.map_err(|refusal| source.trust_error(refusal)),
        }
    }

    /// The plugins to copy, and the dependencies that are in other registries.
    ///
    /// An index does not know its own URL. Unless told it, we take a name that it has to mean that plugin.
    fn with_dependencies(
        &self,
        index: &Index,
        wanted: Vec<&PluginName>,
    ) -> (BTreeSet<PluginName>, Elsewhere) {
        let mut pending: Vec<PluginName> = wanted.into_iter().cloned().collect();
        let (mut selected, mut elsewhere) = (BTreeSet::new(), BTreeSet::new());
        while let Some(name) = pending.pop() {
            let versions = if selected.insert(name.clone()) { index.versions(&name) } else { &[] };
            for dependency in versions.iter().flat_map(|entry| entry.dependencies().plugins()) {
                let is_here = self.is_named_by(dependency.index_url()).unwrap_or(true);
                if is_here && !index.versions(dependency.name()).is_empty() {
                    pending.push(dependency.name().clone());
                } else {
                    elsewhere.insert((dependency.index_url().clone(), dependency.name().clone()));
                }
            }
        }
        (selected, elsewhere)
    }
}
