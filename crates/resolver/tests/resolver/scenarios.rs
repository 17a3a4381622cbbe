//! Small registries, and what the resolver makes of them.

use plugindex_base::Diagnose;
use plugindex_resolver::Resolver;

use crate::{id, index, url};

/// Resolves a request, and returns the solution as text, or else the error and its hint.
///
/// The request's words are `PLUGIN@REQ`, `db@VERSION`, `lock:PLUGIN@VERSION` and `update:PLUGIN`.
fn resolve(lines: &[&str], request: &str) -> String {
    let (other, main): (Vec<&str>, Vec<&str>) =
        lines.iter().partition(|line| line.starts_with("other/"));
    let urls = [url("main"), url("other")];
    let indexes = [index(&main), index(&other)];
    let resolver = Resolver::new().registry(&urls[0], &indexes[0]).registry(&urls[1], &indexes[1]);
    let resolver = request.split(' ').fold(resolver, |resolver, word| {
        let (subject, value) = word.split_once('@').unwrap_or((word, "*"));
        match subject.split_once(':') {
            Some(("lock", name)) => resolver.lock(id(name), value.parse().unwrap()),
            Some((_, name)) => resolver.update(id(name)),
            None if subject == "db" => resolver.database_version(value.parse().ok()),
            None => resolver.require(id(subject), value.parse().unwrap()),
        }
    });
    match resolver.resolve() {
        Ok(solution) => solution.values().map(ToString::to_string).collect::<Vec<_>>().join(" "),
        Err(error) => format!("{error} | {}", error.diagnose().hint.unwrap()),
    }
}

#[test]
fn backtracking_crosses_registries_and_cycles() {
    let lines =
        ["a 1.0.0 other/b@^1", "a 2.0.0 other/b@^2", "other/b 1.0.0 A@*", "other/b 2.0.0 db@>=4"];
    assert_eq!(resolve(&lines, "a db@3.9.0"), "a@1.0.0 b@1.0.0");
}

#[test]
fn a_dependency_follows_a_registry_that_has_moved() {
    let (current, former) = (url("main"), url("old"));
    let index = index(&["a 1.0.0 old/b@^1", "b 1.0.0"]);
    let resolver =
        Resolver::new().registry(&current, &index).require(id("a"), "*".parse().unwrap());
    assert!(resolver.resolve().is_err());
    let solution = resolver.moved(&former, &current).resolve().unwrap();
    assert_eq!(Vec::from_iter(solution.into_keys()), [id("a"), id("b")]);
}

#[test]
fn prereleases_are_taken_only_when_asked_for() {
    let lines = ["a 1.0.0", "a 2.0.0-rc.1", "a 2.1.0-rc.1", "b 1.0.0-rc.1"];
    assert_eq!(resolve(&lines, "a"), "a@1.0.0");
    assert_eq!(resolve(&lines, "a@^2.0.0-rc.1"), "a@2.0.0-rc.1");
    assert!(resolve(&lines, "b").contains("as b@1.0.0-rc.1"));
}

#[test]
fn a_yanked_version_stays_locked_until_it_is_updated() {
    let lines = ["a 1.0.0", "a 1.1.0 yanked", "b 1.0.0", "b 2.0.0"];
    assert_eq!(resolve(&lines, "a"), "a@1.0.0");
    assert_eq!(resolve(&lines, "a b lock:a@1.1.0 lock:b@1.0.0 update:b"), "a@1.1.0 b@2.0.0");
    assert_eq!(resolve(&lines, "a lock:a@1.1.0 update:a"), "a@1.0.0");
}

#[test]
fn an_update_moves_no_more_than_it_must() {
    let lines = [
        "a 1.0.0 b@^1",
        "a 2.0.0 b@^2",
        "b 1.0.0 c@^1",
        "b 2.0.0 c@^1",
        "b 2.1.0 c@^2",
        "c 1.0.0",
        "c 1.1.0",
        "c 2.0.0",
    ];
    assert_eq!(
        resolve(&lines, "a lock:a@1.0.0 lock:b@1.0.0 lock:c@1.0.0 update:a"),
        "a@2.0.0 b@2.0.0 c@1.0.0"
    );
}

#[test]
fn a_failure_says_why_each_version_is_unavailable() {
    assert_eq!(
        resolve(&["a 1.4.0 yanked", "a 2.0.0 db@>=3.9"], "a db@3.8.2"),
        "you asked for a; a 2.0.0 needs database >=3.9, you have 3.8.2; a 1.4.0 is yanked | \
         upgrade the database and pass its new version with --database-version, or ask for other \
         versions or fewer plugins"
    );
}

#[test]
fn a_failure_shows_the_conflicting_requirements() {
    assert_eq!(
        resolve(&["a 1.0.0 c@^1", "a 1.1.0 c@^1", "b 1.0.0 c@^2", "c 1.0.0", "c 2.0.0"], "a b"),
        "you asked for a; you asked for b; a 1.0.0 and 1.1.0 need c ^1; b 1.0.0 needs c ^2 | \
         ask for other versions or fewer plugins"
    );
}

#[test]
fn a_misspelt_name_gets_a_suggestion() {
    assert!(resolve(&["notifier 1.0.0"], "notifer").contains("use `notifier`"));
}

#[test]
fn an_unknown_registry_is_an_error_even_if_an_older_version_avoids_it() {
    assert!(
        resolve(&["a 1.0.0", "a 2.0.0 third/b@*"], "a")
            .starts_with("a@2.0.0 needs b from https://third.example/index.json")
    );
}

#[test]
fn two_plugins_cannot_share_a_directory() {
    assert!(
        resolve(&["a 1.0.0 other/b-c@*", "B_c 1.0.0", "other/b-c 1.0.0"], "a b_c")
            .contains("share the directory")
    );
}

#[test]
fn a_version_that_depends_on_itself_must_meet_that_requirement() {
    assert_eq!(resolve(&["a 1.0.0 a@^1", "a 2.0.0 a@^1"], "a"), "a@1.0.0");
    assert!(
        resolve(&["a 1.0.0", "a 2.0.0 a@^1"], "a@^2").contains("needs another version of itself")
    );
}
