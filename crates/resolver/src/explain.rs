//! Turns pubgrub's proof that there is no solution into a few reasons and suggestions for the user.

use std::collections::{BTreeMap, HashSet};

use plugindex_index_format::{Entry, VersionReq};
use plugindex_internal::text::{closest, list};
use pubgrub::{DerivationTree, External};

use crate::provider::{Candidates, Derivation, ROOT, requirements};
use crate::resolver::Obstacle;
use crate::version_set::VersionSet;
use crate::{Error, PluginId, Resolver};

const MAX_REASONS: usize = 12;
const MAX_SPECIFIC_WAYS_OUT: usize = 3;

/// Builds the [`Error::NoSolution`] for a proof. `plugins` has each plugin at its number.
pub(crate) fn no_solution(
    resolver: &Resolver<'_>,
    plugins: &[Candidates<'_>],
    derivation: &Derivation,
) -> Error {
    let mut explanation = Explanation { resolver, reasons: Vec::new(), ways_out: Vec::new() };
    // For each dependent (`None` for the user) and dependency, the positions of the dependent's versions.
    // Plugins are numbered as they are first seen, so this order follows the chain from the user outwards.
    let mut edges: BTreeMap<(Option<usize>, usize), Vec<usize>> = BTreeMap::new();
    for fact in leaf_facts(derivation) {
        match fact {
            External::FromDependencyOf(dependent, set, dependency, _) => {
                let count = plugins.get(*dependent).map_or(1, |plugin| plugin.versions.len());
                let dependent = (*dependent != ROOT).then_some(*dependent);
                edges.entry((dependent, *dependency)).or_default().extend(set.descending(count));
            }
            External::Custom(number, set, reason) => {
                let versions = plugins[*number].versions;
                let entries: Vec<_> =
                    set.descending(versions.len()).map(|position| &versions[position]).collect();
                explanation.add_reason(format!("{} {reason}", describe_versions(&entries)));
            }
            External::NotRoot(..) | External::NoVersions(..) => {}
        }
    }
    for ((dependent, dependency), mut positions) in edges {
        positions.sort_unstable_by(|a, b| b.cmp(a));
        positions.dedup();
        let entries = positions
            .iter()
            .map(|&position| dependent.map(|number| &plugins[number].versions[position]));
        explanation.explain_dependency(entries, &plugins[dependency]);
    }
    explanation.finish()
}

/// Returns the facts that a proof starts from, such as one version's dependency. Shared subtrees are visited once.
fn leaf_facts(derivation: &Derivation) -> Vec<&External<usize, VersionSet, &'static str>> {
    let mut facts = Vec::new();
    let mut pending = vec![derivation];
    let mut seen = HashSet::new();
    while let Some(node) = pending.pop() {
        match node {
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

/// The error's content while it is being built: why there is no solution, and what the user could try.
struct Explanation<'r> {
    resolver: &'r Resolver<'r>,
    reasons: Vec<String>,
    ways_out: Vec<String>,
}

impl Explanation<'_> {
    /// Adds what some versions of one plugin require of `dependency`, and why that may be unavailable.
    ///
    /// The versions come newest first. `None` stands for the user.
    fn explain_dependency<'e>(
        &mut self,
        dependents: impl Iterator<Item = Option<&'e Entry>>,
        dependency: &Candidates<'_>,
    ) {
        let needs = dependents.flat_map(|entry| {
            let on_dependency = requirements(self.resolver, entry)
                .into_iter()
                .filter(|(id, _)| *id == dependency.id);
            on_dependency.map(move |(_, requirement)| (requirement.clone(), entry))
        });
        for (requirement, entries) in group_by_key(needs) {
            let wanted = match requirement.as_str() {
                "*" => dependency.id.name.to_string(),
                _ => format!("{} {requirement}", dependency.id.name),
            };
            match entries.into_iter().collect::<Option<Vec<_>>>() {
                Some(entries) => self.add_reason(format!(
                    "{} {} {wanted}",
                    describe_versions(&entries),
                    agreeing_verb(&entries, "needs", "need")
                )),
                None => self.add_reason(format!("you asked for {wanted}")),
            }
            self.explain_unavailable(dependency, &requirement);
        }
    }

    /// Adds why versions that meet the requirement are unavailable: there are none, or they are yanked or need
    /// another database. It adds nothing about versions that can be chosen.
    fn explain_unavailable(&mut self, plugin: &Candidates<'_>, requirement: &VersionReq) {
        let name = &plugin.id.name;
        let newest_first = || plugin.versions.iter().enumerate().rev();
        let matching = || newest_first().filter(|(_, entry)| requirement.matches(entry.version()));
        let Some(newest) = plugin.versions.last() else {
            self.explain_unknown_plugin(&plugin.id);
            return;
        };
        if matching().next().is_none() {
            self.add_reason(format!(
                "{name} has only {}",
                list(newest_first().map(|(_, entry)| entry.version()))
            ));
            if newest.version().is_prerelease() {
                self.add_way_out(format!("ask for the pre-release by its version, as {newest}"));
            }
        }
        let blocked = matching().filter_map(|(position, entry)| {
            Some((self.resolver.obstacle(entry, plugin.locked == Some(position))?, entry))
        });
        for (obstacle, entries) in group_by_key(blocked) {
            let subject = describe_versions(&entries);
            match (obstacle, &self.resolver.database_version) {
                (Obstacle::Database(required), Some(actual)) => {
                    self.add_reason(format!(
                        "{subject} {} database {required}, you have {actual}",
                        agreeing_verb(&entries, "needs", "need")
                    ));
                    self.add_way_out(
                        "upgrade the database and pass its new version with --database-version"
                            .to_owned(),
                    );
                }
                _ => self.add_reason(format!(
                    "{subject} {} yanked",
                    agreeing_verb(&entries, "is", "are")
                )),
            }
        }
    }

    /// Adds the reason that a registry has no such plugin, and suggests a similar name if it has one.
    fn explain_unknown_plugin(&mut self, PluginId { name, index_url }: &PluginId) {
        self.add_reason(format!("{index_url} has no plugin named {name}"));
        let likely = self.resolver.registries.get(index_url).and_then(|index| {
            closest(name.as_str(), index.plugins().map(|(known, _)| known.as_str()))
        });
        self.add_way_out(match likely {
            Some(likely) => format!("use `{likely}`, if that is the one meant"),
            None => "check the name with `plugindex search`".to_owned(),
        });
    }

    /// Adds a reason, unless it is a repeat or the list is full. One more than the limit is kept, to mark overflow.
    fn add_reason(&mut self, reason: String) {
        if self.reasons.len() <= MAX_REASONS && !self.reasons.contains(&reason) {
            self.reasons.push(reason);
        }
    }

    /// Adds a suggestion, unless it is a repeat or there are enough.
    fn add_way_out(&mut self, way_out: String) {
        if self.ways_out.len() < MAX_SPECIFIC_WAYS_OUT && !self.ways_out.contains(&way_out) {
            self.ways_out.push(way_out);
        }
    }

    /// Returns the error. It notes any reasons that did not fit, and ends with a general suggestion.
    fn finish(mut self) -> Error {
        if let Some(overflow) = self.reasons.get_mut(MAX_REASONS) {
            "and more of the same".clone_into(overflow);
        }
        self.ways_out.push("ask for other versions or fewer plugins".to_owned());
        Error::NoSolution { reasons: self.reasons, ways_out: self.ways_out }
    }
}

/// Groups values by key, in the order that the keys first appear. Keys after the first `MAX_REASONS + 1` are dropped.
fn group_by_key<K: PartialEq, V>(pairs: impl Iterator<Item = (K, V)>) -> Vec<(K, Vec<V>)> {
    let mut groups: Vec<(K, Vec<V>)> = Vec::new();
    for (key, value) in pairs {
        match groups.iter().position(|(known, _)| *known == key) {
            Some(position) => groups[position].1.push(value),
            None if groups.len() <= MAX_REASONS => groups.push((key, vec![value])),
            None => {}
        }
    }
    groups
}

/// Describes versions of one plugin, given newest first: `a 1.0.0 and 1.1.0`, or `3 versions of a from … to …`.
fn describe_versions(entries: &[&Entry]) -> String {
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

/// Returns `singular` if there is one entry, and otherwise `plural`.
fn agreeing_verb<'a>(entries: &[&Entry], singular: &'a str, plural: &'a str) -> &'a str {
    if entries.len() == 1 { singular } else { plural }
}
