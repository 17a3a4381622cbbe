//! Searching an index, and choosing a version.

use plugindex_index_format::{Entry, Index, Query, Trigger};
use serde_json::json;

use crate::{document, entry, parse};

/// Returns an index of `a`, whose 1.1.0 needs database 3.5, whose 1.2.0 is yanked, and whose newest is a pre-release.
fn four_versions() -> Index {
    let mut entries = ["1.0.0", "1.1.0", "1.2.0", "2.0.0-rc.1"].map(|version| entry("a", version));
    entries[1]["dependencies"]["database_version"] = json!(">=3.5");
    entries[2]["yanked"] = json!(true);
    parse(&document(entries.to_vec())).unwrap()
}

#[test]
fn choosing_skips_yanked_versions_pre_releases_and_incompatible_versions() {
    let index = four_versions();
    for (requirement, database, expected) in [
        ("*", None, Some("a@1.1.0")),
        ("*", Some("3.2.0"), Some("a@1.0.0")),
        ("^2.0.0-rc", None, Some("a@2.0.0-rc.1")),
        ("=1.2.0", None, None),
    ] {
        let database = database.map(|version| version.parse().unwrap());
        let chosen =
            index.choose(&"a".parse().unwrap(), &requirement.parse().unwrap(), database.as_ref());
        assert_eq!(chosen.map(Entry::to_string).as_deref(), expected, "{requirement}");
    }
}

#[test]
fn yanking_an_absent_version_lists_the_published_ones() {
    let name = "a".parse().unwrap();
    let error = four_versions().yank(&name, &"9.0.0".parse().unwrap()).unwrap_err();
    assert_eq!(error.name(), &name);
    assert_eq!(error.version().to_string(), "9.0.0");
    assert_eq!(error.versions().len(), 4);
}

#[test]
fn a_search_gives_the_newest_matching_version_of_each_plugin() {
    let mut entries = [entry("a-b", "1.0.0"), entry("a-b", "2.0.0"), entry("z", "1.0.0")];
    entries[0]["description"] = json!("Counts cafés.");
    entries[0]["triggers"] = json!(["process_request"]);
    entries[1]["dependencies"]["database_version"] = json!(">=3.5");
    entries[2]["yanked"] = json!(true);
    let index = parse(&document(entries.to_vec())).unwrap();
    let on_old_database = || Query::new().database_version("3.2.0".parse().ok());
    for (query, expected) in [
        (Query::new(), "a-b@2.0.0"),
        (Query::new().include_yanked(true), "a-b@2.0.0 z@1.0.0"),
        (Query::new().text(" A_B "), "a-b@2.0.0"),
        (Query::new().text("CAFE\u{301}"), "a-b@1.0.0"),
        (Query::new().text("absent"), ""),
        (Query::new().trigger(Trigger::Request), "a-b@1.0.0"),
        (on_old_database(), "a-b@1.0.0"),
        (on_old_database().include_incompatible(true), "a-b@2.0.0"),
    ] {
        let found: Vec<_> = index.search(&query).into_iter().map(Entry::to_string).collect();
        assert_eq!(found.join(" "), expected, "{query:?}");
    }
}
