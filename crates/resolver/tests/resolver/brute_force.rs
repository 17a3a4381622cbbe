//! Compares the resolver with trying every assignment, on seeded random graphs.

use plugindex_index_format::{Entry, Index, Version, VersionReq};
use plugindex_resolver::Resolver;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{id, index, url};

const NAMES: [&str; 5] = ["a", "b", "c", "d", "e"];
const VERSIONS: [&str; 4] = ["1.0.0", "1.1.0", "2.0.0-rc.1", "2.0.0"];
const REQUIREMENT: &str = r"\*|\*|\^1|\^2|>=1\.1|=1\.0\.0|>=2\.0\.0-rc\.1|<2";

/// A version or nothing for each of the names.
type Assignment<'a> = Vec<Option<&'a Entry>>;

#[derive(Debug)]
struct Case {
    lines: Vec<String>,
    required: Vec<VersionReq>,
    locked: Vec<Option<Version>>,
}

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
            .filter_map(|(at, release)| {
                let (needs, mark) = release?;
                let needs: String = needs
                    .iter()
                    .map(|(name, requirement)| format!(" {name}@{requirement}"))
                    .collect();
                Some(format!("{} {} {mark}{needs}", NAMES[at / 4], VERSIONS[at % 4]))
            })
            .collect(),
        required: required.iter().map(|text| text.parse().unwrap()).collect(),
        locked: locked.iter().map(|version| version.map(|text| text.parse().unwrap())).collect(),
    })
}

impl Case {
    fn is_valid(&self, assignment: &Assignment<'_>) -> bool {
        let meets = |at: usize, requirement: &VersionReq| {
            assignment[at].is_some_and(|entry| requirement.matches(entry.version()))
        };
        let is_sound = |(at, entry): (usize, &Option<&Entry>)| {
            let Some(entry) = entry else { return true };
            (!entry.is_yanked() || self.locked[at].as_ref() == Some(entry.version()))
                && entry.dependencies().database_version().as_str() == "*"
                && entry.dependencies().plugins().iter().all(|it| {
                    meets(usize::from(it.name().as_str().as_bytes()[0] - b'a'), it.version())
                })
        };
        self.required.iter().enumerate().all(|(at, requirement)| meets(at, requirement))
            && assignment.iter().enumerate().all(is_sound)
    }

    /// The locked plugins that moved, as bits. `a` is the one being updated.
    fn moved(&self, assignment: &Assignment<'_>) -> u8 {
        let has_moved = |&at: &usize| {
            assignment[at]
                .zip(self.locked[at].as_ref())
                .is_some_and(|(entry, locked)| entry.version() != locked)
        };
        (1..NAMES.len()).filter(has_moved).map(|at| 1 << at).sum()
    }
}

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
    fn it_agrees_with_trying_everything(case in cases()) {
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
        let moves_less = |other: &&Assignment<'_>| {
            case.moved(other) != case.moved(&found) && case.moved(other) & !case.moved(&found) == 0
        };
        prop_assert_eq!(valid.iter().filter(|other| other[0] == found[0]).find(moves_less), None);
    }
}
