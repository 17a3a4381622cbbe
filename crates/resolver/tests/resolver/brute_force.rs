//! Compares the resolver with trying every assignment, on seeded random graphs.

use plugindex_index_format::{Entry, Index, Version, VersionReq};
use plugindex_resolver::Resolver;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{id, index, url};

const NAMES: [&str; 5] = ["a", "b", "c", "d", "e"];
const VERSIONS: [&str; 4] = ["1.0.0", "1.1.0", "2.0.0-rc.1", "2.0.0"];
const REQUIREMENT: &str = r"\*|\*|\^1|\^2|>=1\.1|=1\.0\.0|>=2\.0\.0-rc\.1|<2";

/// The chosen entry for each of `NAMES`, or `None` for a plugin that is not installed.
type Assignment<'a> = Vec<Option<&'a Entry>>;

#[derive(Debug)]
struct Case {
    /// The registry, in the notation of [`index`].
    lines: Vec<String>,
    /// The user's requirements, on the first of `NAMES`.
    required: Vec<VersionReq>,
    /// The locked version of each of `NAMES`.
    locked: Vec<Option<Version>>,
}

/// Generates a random registry, with requirements and a lock.
fn cases() -> impl Strategy<Value = Case> {
    let needs = proptest::collection::btree_map("[a-e]", REQUIREMENT, 0..3);
    let release = proptest::option::weighted(0.8, (needs, "|||||yanked|db@>=4"));
    let locked = proptest::option::of(proptest::sample::select(&VERSIONS[..]));
    let parts = (
        proptest::collection::vec(release, 20),
        proptest::collection::vec(REQUIREMENT, 1..3),
        proptest::collection::vec(locked, 5),
    );
    parts.prop_map(|(releases, required, locked)| Case {
        lines: (releases.into_iter().enumerate())
            .filter_map(|(position, release)| {
                let (needs, mark) = release?;
                let needs: String = needs
                    .iter()
                    .map(|(name, requirement)| format!(" {name}@{requirement}"))
                    .collect();
                Some(format!("{} {} {mark}{needs}", NAMES[position / 4], VERSIONS[position % 4]))
            })
            .collect(),
        required: required.iter().map(|text| text.parse().unwrap()).collect(),
        locked: locked.iter().map(|version| version.map(|text| text.parse().unwrap())).collect(),
    })
}

impl Case {
    /// Whether an assignment meets every requirement and dependency, with only versions that may be chosen.
    fn is_valid(&self, assignment: &Assignment<'_>) -> bool {
        let meets = |position: usize, requirement: &VersionReq| {
            assignment[position].is_some_and(|entry| requirement.matches(entry.version()))
        };
        let is_sound = |(position, entry): (usize, &Option<&Entry>)| {
            let Some(entry) = entry else { return true };
            (!entry.is_yanked() || self.locked[position].as_ref() == Some(entry.version()))
                && entry.dependencies().database_version().as_str() == "*"
                && entry.dependencies().plugins().iter().all(|dependency| {
                    let position =
                        NAMES.iter().position(|name| *name == dependency.name().as_str());
                    meets(position.unwrap(), dependency.version())
                })
        };
        self.required.iter().enumerate().all(|(position, requirement)| meets(position, requirement))
            && assignment.iter().enumerate().all(is_sound)
    }

    /// Returns a bit set of the plugins that are not at their locked version, apart from `a`, which is being updated.
    fn moved(&self, assignment: &Assignment<'_>) -> u8 {
        let has_moved = |&position: &usize| {
            assignment[position]
                .zip(self.locked[position].as_ref())
                .is_some_and(|(entry, locked)| entry.version() != locked)
        };
        (1..NAMES.len()).filter(has_moved).map(|position| 1 << position).sum()
    }
}

/// Returns every combination of one version, or none, of each plugin.
fn assignments(index: &Index) -> Vec<Assignment<'_>> {
    NAMES.iter().fold(vec![Vec::new()], |partial, name| {
        let choices = || index.versions(&id(name).name).iter().map(Some).chain([None]);
        partial
            .iter()
            .flat_map(|start| choices().map(move |choice| [&start[..], &[choice]].concat()))
            .collect()
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1500,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn the_resolver_agrees_with_trying_every_assignment(case in cases()) {
        let (url, index) = (url("main"), index(&case.lines));
        let mut resolver = Resolver::new().registry(&url, &index);
        resolver = resolver.database_version("3.9.0".parse().ok()).update(id("a"));
        for (name, requirement) in NAMES.iter().zip(&case.required) {
            resolver = resolver.require(id(name), requirement.clone());
        }
        let locked = NAMES.iter().zip(&case.locked);
        for (name, version) in locked.filter_map(|(name, version)| Some((name, version.clone()?))) {
            resolver = resolver.lock(id(name), version);
        }

        let valid: Vec<_> = assignments(&index).into_iter().filter(|assignment| case.is_valid(assignment)).collect();
        let Ok(solution) = resolver.resolve() else {
            prop_assert!(valid.is_empty());
            return Ok(());
        };
        let found: Assignment<'_> = NAMES.iter().map(|name| solution.get(&id(name)).copied()).collect();
        prop_assert!(case.is_valid(&found));

        let preference = |assignment: &Assignment<'_>| assignment[0].map(|a| (!a.is_yanked(), a.version().clone()));
        prop_assert_eq!(preference(&found), valid.iter().map(preference).max().flatten());
        // No valid assignment may move a strict subset of the locked plugins that the resolver moved.
        let moves_less = |other: &&Assignment<'_>| {
            case.moved(other) != case.moved(&found) && case.moved(other) & !case.moved(&found) == 0
        };
        prop_assert_eq!(valid.iter().filter(|other| other[0] == found[0]).find(moves_less), None);
    }
}
