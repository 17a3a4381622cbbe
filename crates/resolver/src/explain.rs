//! Turns a proof that there is no solution into the few facts that it rests on.

use std::collections::{BTreeMap, HashSet};

use plugindex_index_format::{Entry, VersionReq};
use plugindex_internal::text::{closest, list};
use pubgrub::{DerivationTree, External};

use crate::provider::{Derivation, Plugin, ROOT, requirements};
use crate::resolver::Obstacle;
use crate::version_set::VersionSet;
use crate::{Error, Resolver};

const MAX_REASONS: usize = 12;

pub(crate) fn failure(
    resolver: &Resolver<'_>,
    plugins: &[Plugin<'_>],
    derivation: &Derivation,
) -> Error {
    let mut explanation = Explanation { resolver, reasons: Vec::new(), ways_out: Vec::new() };
    // Plugins are numbered as they are met, so this order follows the chain from the user outwards.
    let mut links: BTreeMap<(usize, usize), Vec<usize>> = BTreeMap::new();
    for fact in facts(derivation) {
        match fact {
            External::FromDependencyOf(dependent, set, dependency, _) => {
                let count = plugins.get(*dependent).map_or(1, |plugin| plugin.versions.len());
                links
                    .entry((dependent.wrapping_add(1), *dependency))
                    .or_default()
                    .extend(set.descending(count));
            }
            External::Custom(number, set, reason) => {
                let versions = plugins[*number].versions;
                let entries: Vec<_> =
                    set.descending(versions.len()).map(|at| &versions[at]).collect();
                explanation.tell(format!("{} {reason}", releases(&entries)));
            }
            External::NotRoot(..) | External::NoVersions(..) => {}
        }
    }
    for ((dependent, dependency), mut places) in links {
        places.sort_unstable_by(|a, b| b.cmp(a));
        places.dedup();
        let dependent = dependent.wrapping_sub(1);
        let entries =
            places.iter().map(|&at| (dependent != ROOT).then(|| &plugins[dependent].versions[at]));
        explanation.link(entries, &plugins[dependency]);
    }
    explanation.finish()
}

fn facts(derivation: &Derivation) -> Vec<&External<usize, VersionSet, &'static str>> {
    let (mut facts, mut pending, mut seen) = (Vec::new(), vec![derivation], HashSet::new());
    while let Some(step) = pending.pop() {
        match step {
            DerivationTree::External(fact) => facts.push(fact),
            DerivationTree::Derived(derived)
                if derived.shared_id.is_none_or(|id| seen.insert(id)) =>
            {
                pending.extend([&*derived.cause2, &*derived.cause1]);
            }
            DerivationTree::Derived(_) => {}
        }
    }
    facts
}

struct Explanation<'r> {
    resolver: &'r Resolver<'r>,
    reasons: Vec<String>,
    ways_out: Vec<String>,
}

impl Explanation<'_> {
    /// Tells what some versions of one plugin, or the user, need of `dependency`.
    fn link<'e>(
        &mut self,
        dependents: impl Iterator<Item = Option<&'e Entry>>,
        dependency: &Plugin<'_>,
    ) {
        let needs = dependents.flat_map(|entry| {
            let on_dependency = requirements(self.resolver, entry)
                .into_iter()
                .filter(|(id, _)| *id == dependency.id);
            on_dependency.map(move |(_, requirement)| (requirement.clone(), entry))
        });
        for (requirement, entries) in grouped(needs) {
            let wanted = match requirement.as_str() {
                "*" => dependency.id.name.to_string(),
                _ => format!("{} {requirement}", dependency.id.name),
            };
            match entries.into_iter().collect::<Option<Vec<_>>>() {
                Some(entries) => self.tell(format!(
                    "{} {} {wanted}",
                    releases(&entries),
                    verb(&entries, "needs", "need")
                )),
                None => self.tell(format!("you asked for {wanted}")),
            }
            self.shortage(dependency, &requirement);
        }
    }

    /// Tells which versions would have met the requirement, and what is wrong with them.
    fn shortage(&mut self, plugin: &Plugin<'_>, requirement: &VersionReq) {
        let name = &plugin.id.name;
        let newest_first = || plugin.versions.iter().enumerate().rev();
        let matching = || newest_first().filter(|(_, entry)| requirement.matches(entry.version()));
        let Some(newest) = plugin.versions.last() else {
            self.tell(format!("{} has no plugin named {name}", plugin.id.index_url));
            let names = self
                .resolver
                .registries
                .get(&plugin.id.index_url)
                .into_iter()
                .flat_map(|index| index.plugins());
            return match closest(name.as_str(), names.map(|(name, _)| name.as_str())) {
                Some(likely) => self.suggest(format!("use `{likely}`, if that is the one meant")),
                None => self.suggest("check the name with `plugindex search`".to_owned()),
            };
        };
        if matching().next().is_none() {
            self.tell(format!(
                "{name} has only {}",
                list(newest_first().map(|(_, entry)| entry.version()))
            ));
            if newest.version().is_prerelease() {
                self.suggest(format!("ask for the pre-release by its version, as {newest}"));
            }
        }
        let blocked = matching().filter_map(|(at, entry)| {
            Some((self.resolver.obstacle(entry, plugin.locked == Some(at))?, entry))
        });
        for (obstacle, entries) in grouped(blocked) {
            let subject = releases(&entries);
            match (obstacle, &self.resolver.database_version) {
                (Obstacle::Database(needs), Some(have)) => {
                    self.tell(format!(
                        "{subject} {} database {needs}, you have {have}",
                        verb(&entries, "needs", "need")
                    ));
                    self.suggest(
                        "upgrade the database and pass its new version with --database-version"
                            .to_owned(),
                    );
                }
                _ => self.tell(format!("{subject} {} yanked", verb(&entries, "is", "are"))),
            }
        }
    }

    fn tell(&mut self, reason: String) {
        if self.reasons.len() <= MAX_REASONS && !self.reasons.contains(&reason) {
            self.reasons.push(reason);
        }
    }

    fn suggest(&mut self, way_out: String) {
        if self.ways_out.len() < 3 && !self.ways_out.contains(&way_out) {
            self.ways_out.push(way_out);
        }
    }

    fn finish(mut self) -> Error {
        if let Some(overflow) = self.reasons.get_mut(MAX_REASONS) {
            "and more of the same".clone_into(overflow);
        }
        self.ways_out.push("ask for other versions or fewer plugins".to_owned());
        Error::NoSolution { reasons: self.reasons, ways_out: self.ways_out }
    }
}

/// Gathers the values of each key, in the order that the keys first appear.
fn grouped<K: PartialEq, V>(pairs: impl Iterator<Item = (K, V)>) -> Vec<(K, Vec<V>)> {
    let mut groups: Vec<(K, Vec<V>)> = Vec::new();
    for (key, value) in pairs {
        match groups.iter().position(|(known, _)| *known == key) {
            Some(at) => groups[at].1.push(value),
            None if groups.len() <= MAX_REASONS => groups.push((key, vec![value])),
            None => {}
        }
    }
    groups
}

/// Names some versions of one plugin, which are given newest first.
fn releases(entries: &[&Entry]) -> String {
    match entries {
        [] => String::new(),
        [only] => format!("{} {}", only.name(), only.version()),
        [newer, older] => format!("{} {} and {}", older.name(), older.version(), newer.version()),
        [newest, .., oldest] => format!(
            "{} versions of {} from {} to {}",
            entries.len(),
            oldest.name(),
            oldest.version(),
            newest.version()
        ),
    }
}

fn verb<'a>(entries: &[&Entry], singular: &'a str, plural: &'a str) -> &'a str {
    if entries.len() == 1 { singular } else { plural }
}
