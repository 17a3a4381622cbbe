//! Copies another registry, or some of its plugins. `decide` makes the plan, without I/O.

mod decide;

use plugindex_base::Diagnostic;
use plugindex_index_format::{Index, PluginName};
use plugindex_internal::parallel;
use plugindex_internal::text::closest;

use self::decide::{ForeignDependencies, Observation, Plan, Selected, SourceState};
use super::Publisher;
use super::archives::Upload;
use super::change::Change;
use super::integrity::IntegrityChecker;
use crate::trust::Publishing;
use crate::{Error, IndexDigest, Registry};

const CHECKING_THREADS: usize = 8;
/// How many times to read a source that keeps changing during the run.
const REREADS: u32 = 8;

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
        let mut reopened: Option<Registry> = None;
        for _ in 0..REREADS {
            let source = reopened.as_ref().unwrap_or(source);
            let rollback = match self.mirror_once(source, names) {
                Err(rollback @ Error::Rollback { .. }) => rollback,
                result => return result,
            };
            // The source's record is read after its index, so a publish in between looks like a rollback.
            let again = Registry::open(source.source.clone(), &source.client, self.now)?;
            if again.index() == source.index() && again.signatures == source.signatures {
                return Err(rollback);
            }
            reopened = Some(again);
        }
        Err(self.contended())
    }

    /// Mirrors the source's index as it was opened, in one transaction.
    fn mirror_once(&self, source: &Registry, names: &[PluginName]) -> Result<Mirrored, Error> {
        require_plugins(source, names)?;
        let source = self.read_source(source)?;
        let checker = IntegrityChecker::new(self.archive_store());
        let (mirrored, foreign) = self.transact(|current, trust| {
            let observation = self.look_at_mirror(current, trust)?;
            let Plan { change, selected, yanks_changed, foreign } =
                self.decide_mirror(&source, names, observation)?;
            // The mirror's archives are checked only now, so that a refusal does not wait for that.
            let uploads = needed_uploads(&selected, source.registry, &checker)?;
            let mirrored = Mirrored {
                entries: change.index.len(),
                copied: uploads.len(),
                yanks_changed,
                kept_signature: !change.adopted.is_empty(),
            };
            Ok((Change { uploads, ..change }, (mirrored, foreign)))
        })?;

        self.warn_of_foreign_dependencies(foreign);
        if !source.signatures.all().is_empty() && !mirrored.kept_signature && self.keys.is_empty() {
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

    /// Fetches the source's record, and its signatures unless they were verified when it was opened.
    fn read_source<'a>(&self, registry: &'a Registry) -> Result<SourceState<'a>, Error> {
        let fetcher = registry.signature_fetcher();
        let record = fetcher.record(self.now)?.seen;
        let signatures = match &registry.signatures {
            Some(verified) => verified.clone(),
            None => fetcher.signatures(IndexDigest::of(registry.index()))?,
        };
        Ok(SourceState { registry, signatures, record })
    }

    /// Reads the rest of what a plan depends on, given the mirror's current index and signatures.
    fn look_at_mirror(
        &self,
        index: Option<Index>,
        trust: &Publishing,
    ) -> Result<Observation, Error> {
        let artifacts_url = self.chosen_artifacts_url(index.as_ref())?;
        let followed = self.read_followed()?.unwrap_or_else(|| trust.signed_by_others());
        Ok(Observation { index, artifacts_url, followed })
    }

    fn warn_of_foreign_dependencies(&self, dependencies: ForeignDependencies) {
        for (index_url, name) in dependencies {
            let warning = Diagnostic::new(
                "mirror::foreign_dependency",
                format!("the mirror lacks {name}, a dependency from {index_url}"),
            );
            self.client.warn(&warning.with_hint("mirror that registry too"));
        }
    }
}

/// Fails unless the source has a plugin of each name.
fn require_plugins(source: &Registry, names: &[PluginName]) -> Result<(), Error> {
    let index = source.index();
    let Some(name) = names.iter().find(|name| index.versions(name).is_empty()) else {
        return Ok(());
    };
    let likely = closest(name.as_str(), index.plugins().map(|(name, _)| name.as_str()));
    Err(Error::NoSuchPlugin {
        location: source.source.address.to_string(),
        name: name.clone(),
        likely: likely.map(str::to_owned),
    })
}

/// Returns an upload for each version that is new to the mirror, or whose archive there is missing or damaged.
fn needed_uploads<'a>(
    selected: &[Selected<'a>],
    source: &'a Registry,
    checker: &IntegrityChecker<'_>,
) -> Result<Vec<Upload<'a>>, Error> {
    let are_intact = parallel::try_map(selected, CHECKING_THREADS, |version| {
        if version.is_listed { checker.is_intact(version.entry) } else { Ok(false) }
    })?;
    let mut uploads = Vec::new();
    for (&Selected { entry, is_listed }, is_intact) in selected.iter().zip(are_intact) {
        if !is_intact {
            uploads.push(Upload {
                name: entry.metadata().archive_name(),
                hash: entry.hash(),
                is_listed,
                open: Box::new(|| source.audited_archive(entry)),
            });
        }
    }
    Ok(uploads)
}
