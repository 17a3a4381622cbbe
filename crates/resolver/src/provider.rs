//! Presents the registries to pubgrub, with plugins and versions as small numbers.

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

/// The user, as a package whose one version depends on all that is required.
pub(crate) const ROOT: usize = usize::MAX;

/// pubgrub's proof that there is no solution.
pub(crate) type Derivation = pubgrub::DerivationTree<usize, VersionSet, &'static str>;

pub(crate) struct Plugin<'a> {
    pub(crate) id: PluginId,
    /// Oldest first.
    pub(crate) versions: &'a [Entry],
    pub(crate) locked: Option<usize>,
    is_updated: bool,
    eligible: VersionSet,
    matching: HashMap<VersionReq, VersionSet>,
}

pub(crate) struct Provider<'r, 'a> {
    resolver: &'r Resolver<'a>,
    pins: &'r Pins<'r>,
    numbers: RefCell<HashMap<PluginId, usize>>,
    plugins: RefCell<Vec<Plugin<'a>>>,
}

impl<'r, 'a> Provider<'r, 'a> {
    pub(crate) fn solve(
        resolver: &'r Resolver<'a>,
        pins: &'r Pins<'r>,
        explain: impl FnOnce(&[Plugin<'a>], &Derivation) -> Error,
    ) -> Result<Solution<'a>, Error> {
        let provider =
            Self { resolver, pins, numbers: RefCell::default(), plugins: RefCell::default() };
        let outcome = pubgrub::resolve(&provider, ROOT, 0_usize);
        let plugins = provider.plugins.into_inner();
        match outcome {
            Ok(chosen) => {
                let entry = |(&number, &place): (&usize, &usize)| {
                    let plugin = plugins.get(number)?;
                    let entry = &plugin.versions[place];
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

    /// The plugin's number, and those of its versions that could meet the requirement.
    fn constraint(
        &self,
        id: PluginId,
        requirement: &VersionReq,
        dependent: Option<&Entry>,
    ) -> Result<(usize, VersionSet), Error> {
        let (mut numbers, mut plugins) = (self.numbers.borrow_mut(), self.plugins.borrow_mut());
        let number = match numbers.get(&id) {
            Some(&number) => number,
            None => {
                plugins.push(self.load(id.clone(), dependent)?);
                *numbers.entry(id).or_insert(plugins.len() - 1)
            }
        };
        let Plugin { versions, eligible, matching, .. } = &mut plugins[number];
        let find = || {
            eligible
                .descending(versions.len())
                .filter(|&at| requirement.matches(versions[at].version()))
                .collect()
        };
        Ok((number, matching.entry(requirement.clone()).or_insert_with(find).clone()))
    }

    fn load(&self, id: PluginId, dependent: Option<&Entry>) -> Result<Plugin<'a>, Error> {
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
        let is_eligible = |&at: &usize| {
            self.resolver.obstacle(&versions[at], locked == Some(at)).is_none()
                && pin.is_none_or(|&pin| pin == versions[at].version())
        };
        let eligible = (0..versions.len()).filter(is_eligible).collect();
        Ok(Plugin {
            is_updated: self.resolver.updated.contains(&id),
            id,
            versions,
            locked,
            eligible,
            matching: HashMap::default(),
        })
    }
}

/// Which plugins are decided first, and so get their way. Later variants go first.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    Free,
    Locked,
    Updated,
    NoChoice,
}

impl DependencyProvider for Provider<'_, '_> {
    type P = usize;
    type V = usize;
    type VS = VersionSet;
    type Priority = (Rank, u32, Reverse<usize>);
    type M = &'static str;
    type Err = Error;

    fn prioritize(
        &self,
        &number: &usize,
        set: &VersionSet,
        statistics: &PackageResolutionStatistics,
    ) -> Self::Priority {
        let rank = match self.plugins.borrow().get(number) {
            _ if set.len() <= 1 => Rank::NoChoice,
            Some(plugin) if plugin.is_updated => Rank::Updated,
            Some(Plugin { locked: Some(locked), .. }) if set.contains(locked) => Rank::Locked,
            _ => Rank::Free,
        };
        (rank, statistics.conflict_count(), Reverse(number))
    }

    fn choose_version(&self, &number: &usize, set: &VersionSet) -> Result<Option<usize>, Error> {
        let plugins = self.plugins.borrow();
        let Some(plugin) = plugins.get(number) else { return Ok(set.descending(1).next()) };
        let locked = plugin.locked.filter(|locked| set.contains(locked));
        let newest =
            || set.descending(plugin.versions.len()).find(|&at| !plugin.versions[at].is_yanked());
        Ok(if plugin.is_updated { newest().or(locked) } else { locked.or_else(newest) })
    }

    fn get_dependencies(
        &self,
        &number: &usize,
        &place: &usize,
    ) -> Result<Dependencies<usize, VersionSet, &'static str>, Error> {
        let entry = self.plugins.borrow().get(number).map(|plugin| &plugin.versions[place]);
        let mut constraints = Vec::new();
        for (id, requirement) in requirements(self.resolver, entry) {
            match self.constraint(id, requirement, entry)? {
                (other, set) if other != number => constraints.push((other, set)),
                (_, set) if set.contains(&place) => {}
                _ => return Ok(Dependencies::Unavailable("needs another version of itself")),
            }
        }
        Ok(Dependencies::Available(constraints.into_iter().collect()))
    }
}

/// What an entry depends on, or with no entry, what the user requires.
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
    let current = |url| resolver.moved.get(url).copied().unwrap_or(url).clone();
    dependencies
        .map(|it| (PluginId::new(current(it.index_url()), it.name().clone()), it.version()))
        .collect()
}
