//! Presents the registries to the pubgrub solver.
//!
//! To pubgrub a plugin is a number, given in the order that plugins are first seen, and a version is
//! its position in the plugin's list of entries.

use std::cell::RefCell;
use std::cmp::Reverse;

use foldhash::HashMap;
use plugindex_index_format::{Entry, VersionReq};
use pubgrub::{
    Dependencies, DependencyProvider, PackageResolutionStatistics, PubGrubError, VersionSet as _,
};

use crate::resolver::Pins;
use crate::version_set::VersionSet;
use crate::{Error, PluginId, Resolver, Solution};

/// The number of the root package, which stands for the user: its one version depends on all that is required.
pub(crate) const ROOT: usize = usize::MAX;

/// pubgrub's proof that there is no solution.
pub(crate) type Derivation = pubgrub::DerivationTree<usize, VersionSet, &'static str>;

/// One plugin's versions, and which of them may be chosen.
pub(crate) struct Candidates<'a> {
    pub(crate) id: PluginId,
    /// Every published version, oldest first.
    pub(crate) versions: &'a [Entry],
    /// The position of the locked version.
    pub(crate) locked: Option<usize>,
    /// Whether the newest version is preferred to the locked one.
    is_updated: bool,
    /// The versions that no yank, database requirement or pin rules out.
    eligible: VersionSet,
    /// A cache of the eligible versions that meet each requirement.
    matching: HashMap<VersionReq, VersionSet>,
}

/// Answers pubgrub's questions in one attempt, and loads each plugin when it is first needed.
pub(crate) struct Provider<'r, 'a> {
    resolver: &'r Resolver<'a>,
    pins: &'r Pins<'r>,
    numbers: RefCell<HashMap<PluginId, usize>>,
    /// The plugins seen so far. A plugin's number is its position here.
    plugins: RefCell<Vec<Candidates<'a>>>,
}

impl<'r, 'a> Provider<'r, 'a> {
    /// Runs pubgrub once. If there is no solution, `explain` turns the proof of that into the error.
    pub(crate) fn solve(
        resolver: &'r Resolver<'a>,
        pins: &'r Pins<'r>,
        explain: impl FnOnce(&[Candidates<'a>], &Derivation) -> Error,
    ) -> Result<Solution<'a>, Error> {
        let provider =
            Self { resolver, pins, numbers: RefCell::default(), plugins: RefCell::default() };
        let outcome = pubgrub::resolve(&provider, ROOT, 0_usize);
        let plugins = provider.plugins.into_inner();
        match outcome {
            Ok(chosen) => {
                let entry = |(&number, &position): (&usize, &usize)| {
                    let plugin = plugins.get(number)?;
                    let entry = &plugin.versions[position];
                    Some((PluginId::new(plugin.id.index_url.clone(), entry.name().clone()), entry))
                };
                Ok(chosen.iter().filter_map(entry).collect())
            }
            Err(PubGrubError::NoSolution(derivation)) => Err(explain(&plugins, &derivation)),
            Err(
                PubGrubError::ErrorRetrievingDependencies { source, .. }
                | PubGrubError::ErrorChoosingVersion { source, .. }
                | PubGrubError::ErrorInShouldCancel(source),
            ) => Err(source),
        }
    }

    /// Returns the plugin's number, and its eligible versions that meet the requirement.
    ///
    /// It loads a plugin that is new, and fails if its registry is unknown. That error names `dependent`.
    fn constraint(
        &self,
        id: PluginId,
        requirement: &VersionReq,
        dependent: Option<&Entry>,
    ) -> Result<(usize, VersionSet), Error> {
        let mut numbers = self.numbers.borrow_mut();
        let mut plugins = self.plugins.borrow_mut();
        let number = match numbers.get(&id) {
            Some(&number) => number,
            None => {
                plugins.push(self.load(id.clone(), dependent)?);
                *numbers.entry(id).or_insert(plugins.len() - 1)
            }
        };
        let Candidates { versions, eligible, matching, .. } = &mut plugins[number];
        let find_matching = || {
            eligible
                .descending(versions.len())
                .filter(|&position| requirement.matches(versions[position].version()))
                .collect()
        };
        Ok((number, matching.entry(requirement.clone()).or_insert_with(find_matching).clone()))
    }

    /// Looks up a plugin's versions in its registry, and works out which are eligible.
    ///
    /// Fails if the registry is unknown. That error names `dependent`, or the user's request for `None`.
    fn load(&self, id: PluginId, dependent: Option<&Entry>) -> Result<Candidates<'a>, Error> {
        // Falling back to a version without this dependency would hide the decision from the user.
        let Some(index) = self.resolver.registries.get(&id.index_url) else {
            let needed_by = dependent.map_or_else(|| "the request".to_owned(), Entry::to_string);
            return Err(Error::UnknownRegistry {
                index_url: id.index_url,
                name: id.name,
                needed_by,
            });
        };
        let versions = index.versions(&id.name);
        let locked = self
            .resolver
            .locked
            .get(&id)
            .and_then(|locked| versions.iter().position(|entry| entry.version() == locked));
        let pin = self.pins.get(&id);
        let is_eligible = |&position: &usize| {
            self.resolver.obstacle(&versions[position], locked == Some(position)).is_none()
                && pin.is_none_or(|&pin| pin == versions[position].version())
        };
        let eligible = (0..versions.len()).filter(is_eligible).collect();
        Ok(Candidates {
            is_updated: self.resolver.updated.contains(&id),
            id,
            versions,
            locked,
            eligible,
            matching: HashMap::default(),
        })
    }
}

/// How early a plugin's version is decided. Later variants go first, and so win a conflict.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    /// It has no locked version that is still possible.
    Free,
    /// Its locked version is still possible.
    Locked,
    /// The user asked to update it.
    Updated,
    /// At most one version is possible.
    NoChoice,
}

impl DependencyProvider for Provider<'_, '_> {
    type P = usize;
    type V = usize;
    type VS = VersionSet;
    type Priority = (Rank, u32, Reverse<usize>);
    type M = &'static str;
    type Err = Error;

    /// Orders plugins by rank, then by how many conflicts they have caused, then by which was seen first.
    fn prioritize(
        &self,
        &number: &usize,
        set: &VersionSet,
        statistics: &PackageResolutionStatistics,
    ) -> Self::Priority {
        let rank = match self.plugins.borrow().get(number) {
            _ if set.len() <= 1 => Rank::NoChoice,
            Some(plugin) if plugin.is_updated => Rank::Updated,
            Some(Candidates { locked: Some(locked), .. }) if set.contains(locked) => Rank::Locked,
            _ => Rank::Free,
        };
        (rank, statistics.conflict_count(), Reverse(number))
    }

    /// Picks from `set` the locked version, or else the newest that is not yanked. An update prefers the newest.
    fn choose_version(&self, &number: &usize, set: &VersionSet) -> Result<Option<usize>, Error> {
        let plugins = self.plugins.borrow();
        // Only `ROOT` is not in the list, and it has one version.
        let Some(plugin) = plugins.get(number) else { return Ok(set.descending(1).next()) };
        let locked = plugin.locked.filter(|locked| set.contains(locked));
        let newest = || {
            set.descending(plugin.versions.len())
                .find(|&position| !plugin.versions[position].is_yanked())
        };
        Ok(if plugin.is_updated { newest().or(locked) } else { locked.or_else(newest) })
    }

    /// Returns what one version of a plugin depends on, as plugin numbers with their acceptable versions.
    fn get_dependencies(
        &self,
        &number: &usize,
        &position: &usize,
    ) -> Result<Dependencies<usize, VersionSet, &'static str>, Error> {
        let entry = self.plugins.borrow().get(number).map(|plugin| &plugin.versions[position]);
        let mut constraints = Vec::new();
        for (id, requirement) in requirements(self.resolver, entry) {
            match self.constraint(id, requirement, entry)? {
                (other, set) if other != number => constraints.push((other, set)),
                // A dependency on itself is harmless if this version meets it.
                (_, set) if set.contains(&position) => {}
                _ => return Ok(Dependencies::Unavailable("needs another version of itself")),
            }
        }
        Ok(Dependencies::Available(constraints.into_iter().collect()))
    }
}

/// Returns what an entry depends on, with moved registries redirected, or for `None` what the user requires.
pub(crate) fn requirements<'r>(
    resolver: &'r Resolver<'_>,
    entry: Option<&'r Entry>,
) -> Vec<(PluginId, &'r VersionReq)> {
    let Some(entry) = entry else {
        return resolver
            .required
            .iter()
            .map(|(id, requirement)| (id.clone(), requirement))
            .collect();
    };
    let dependencies = entry.dependencies().plugins().iter();
    let current_url = |url| resolver.moved.get(url).copied().unwrap_or(url).clone();
    dependencies
        .map(|dependency| {
            let id = PluginId::new(current_url(dependency.index_url()), dependency.name().clone());
            (id, dependency.version())
        })
        .collect()
}
