//! The rules of a whole index: problems, migration, unknown fields, appending, yanking and history.

use plugindex_index_format::{
    AppendError, Entry, Index, Limits, Lookup, ProblemKind, Query, YankOutcome,
};
use serde_json::{Value, json};

use crate::{document, entry, parse};

fn parse_entry(entry: Value) -> Entry {
    parse(&document(vec![entry])).unwrap().entries().next().unwrap().clone()
}

#[test]
fn all_problems_come_in_one_pass_with_their_positions() {
    let mut bad = entry("a", "1.0.0+7");
    bad["hash"] = json!("x");
    bad["dependencies"]["python"] = json!(["fine", "not fine"]);
    let source = serde_json::to_string_pretty(&document(vec![
        entry("a", "1.0.0"),
        bad,
        entry("A", "2.0.0"),
    ]))
    .unwrap();

    let error = source.parse::<Index>().unwrap_err();
    let found: Vec<_> = error
        .problems()
        .iter()
        .map(|problem| (problem.path(), problem.location().excerpt()[1]))
        .collect();
    assert_eq!(
        found,
        [
            ("plugins[1].dependencies.python[1]", "\"not fine\""),
            ("plugins[1].hash", "\"x\""),
            ("plugins[1]", "{"),
            ("plugins[2]", "{"),
        ]
    );
    let location = error.problems()[1].location();
    assert_eq!(&source.lines().nth(location.line - 1).unwrap()[location.column - 1..], "\"x\",");
}

#[test]
fn a_schema_problem_is_reported_alone_and_migration_fixes_it() {
    let mut old = document(vec![entry("a", "1.0.0")]);
    old["index_schema_version"] = json!("1.1");
    old["plugins"][0].as_object_mut().unwrap().remove("published_at");
    let error = parse(&old).unwrap_err();
    assert!(
        matches!(error.problems(), [only] if matches!(only.kind(), ProblemKind::UnsupportedSchema { .. }))
    );

    let migrate = |time| Index::migrate(old.to_string().as_bytes(), time, &Limits::default());
    assert_eq!(migrate(None).unwrap_err().problems()[0].path(), "plugins[0].published_at");
    let migrated = migrate("2026-04-29T18:45:12Z".parse().ok()).unwrap();
    assert_eq!(migrated, parse(&document(vec![entry("a", "1.0.0")])).unwrap());
}

#[test]
fn unknown_fields_keep_their_order_and_spelling() {
    let source = r#"{
  "index_schema_version": "2.5",
  "artifacts_url": "https://Example.com",
  "plugins": [],
  "zebra": {
    "z": 1.10,
    "a": [
      12345678901234567890123,
      {},
      null
    ]
  },
  "apple": "é"
}
"#;
    assert_eq!(source.parse::<Index>().unwrap().to_json(), source);
}

#[test]
fn deep_unknown_fields_are_refused() {
    let deep = format!("{}{}", "[".repeat(100_000), "]".repeat(100_000));
    let source = document(vec![]).to_string().replacen('{', &format!(r#"{{"x":{deep},"#), 1);
    assert!(matches!(
        source.parse::<Index>().unwrap_err().problems()[0].kind(),
        ProblemKind::Limit(_)
    ));
}

#[test]
fn appending_refuses_a_published_version_and_a_second_spelling() {
    let mut index = parse(&document(vec![entry("a-b", "1.0.0")])).unwrap();
    assert!(matches!(
        index.append(parse_entry(entry("a-b", "1.0.0+7"))),
        Err(AppendError::AlreadyPublished { .. })
    ));
    assert!(matches!(
        index.append(parse_entry(entry("A_b", "2.0.0"))),
        Err(AppendError::NameCollision { .. })
    ));
}

#[test]
fn appending_raises_the_schema_only_for_a_plugin_dependency() {
    let mut index = parse(&document(Vec::new())).unwrap();
    index.append(parse_entry(entry("c", "1.0.0"))).unwrap();
    assert_eq!(index.schema_version().to_string(), "2.0");
    let mut dependent = entry("d", "1.0.0");
    dependent["dependencies"]["plugins"] =
        json!([{ "index_url": "https://h/index.json", "name": "c", "version": "1" }]);
    index.append(parse_entry(dependent)).unwrap();
    assert_eq!(index.schema_version().to_string(), "2.1");
}

#[test]
fn a_yank_hides_a_version_from_all_but_an_exact_look_up() {
    let mut index = parse(&document(vec![entry("a-b", "1.0.0+b.7")])).unwrap();
    let before = index.clone();
    let (name, version) = ("A_B".parse().unwrap(), "1.0.0".parse().unwrap());
    assert_eq!(index.yank(&name, &version), Ok(YankOutcome::Yanked));
    assert!(index.search(&Query::new()).is_empty());
    assert!(matches!(index.lookup(&name, None, &Query::new()), Lookup::FilteredOut(_)));
    assert!(matches!(index.lookup(&name, Some(&version), &Query::new()), Lookup::Found(_)));
    assert_eq!(index.rewrites_since(&before), []);
    assert_eq!(index.unyank(&name, &version), Ok(YankOutcome::Unyanked));
    assert_eq!(index.to_json(), before.to_json());
}

#[test]
fn history_notices_removal_and_respelling() {
    let before = parse(&document(vec![entry("a", "1.0.0"), entry("b", "1.0.0")])).unwrap();
    let after = parse(&document(vec![entry("a", "1.0.0+7"), entry("c", "1.0.0")])).unwrap();
    let rewrites: Vec<_> = after.rewrites_since(&before).iter().map(ToString::to_string).collect();
    assert_eq!(
        rewrites,
        ["a@1.0.0 changed after it was published: version", "b@1.0.0 was removed"]
    );
}

#[test]
fn of_twin_versions_the_earliest_that_is_not_yanked_stays() {
    for (is_first_yanked, kept, removed) in
        [(false, "a@1.0.0+first", "a@1.0.0+second"), (true, "a@1.0.0+second", "a@1.0.0+first")]
    {
        let mut first = entry("a", "1.0.0+first");
        first["published_at"] = json!("2020-01-01T00:00:00Z");
        first["yanked"] = json!(is_first_yanked);
        let json = document(vec![entry("a", "1.0.0+second"), first]).to_string();
        let (index, twins) =
            Index::migrate_twins(json.as_bytes(), None, &Limits::default()).unwrap();
        assert_eq!(Vec::from_iter(index.entries().map(Entry::to_string)), [kept]);
        assert_eq!(Vec::from_iter(twins.iter().map(Entry::to_string)), [removed]);
    }
}

#[test]
fn metadata_disagrees_in_meaning_and_not_in_spelling() {
    let mut original = entry("a-b", "1.0.0");
    original["homepage"] = json!("https://example.com");
    for (pointer, value, expected) in [
        ("/name", "A_B", None),
        ("/version", "1.0.0+7", None),
        ("/version", "1.0.1", Some("version")),
        ("/description", "Does another thing.", Some("description")),
        ("/homepage", "https://EXAMPLE.com/", None),
        ("/homepage", "https://example.org", Some("homepage")),
        ("/dependencies/database_version", ">= 3.0.0, <4", None),
        ("/dependencies/database_version", ">=3.1.0", Some("dependencies.database_version")),
    ] {
        let mut changed = original.clone();
        *changed.pointer_mut(pointer).unwrap() = json!(value);
        let [ours, theirs] = [original.clone(), changed].map(parse_entry);
        assert_eq!(
            ours.metadata().disagreements(theirs.metadata()),
            expected.as_slice(),
            "{value}"
        );
    }
}
