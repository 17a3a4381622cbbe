use plugindex_database::Capabilities;

fn core(version: &str) -> Capabilities {
    Capabilities::of_core(&version.parse().unwrap())
}

#[test]
fn each_ability_comes_with_its_version() {
    type Ability = fn(Capabilities) -> bool;
    let cases: [(Ability, &str, &str); 6] = [
        (|server| server.lists_arguments, "3.2.1", "3.3.0"),
        (|server| server.takes_uploads, "3.5.0", "3.6.0"),
        (|server| server.isolates_globals, "3.8.1", "3.8.2"),
        (|server| server.lists_error_behavior, "3.9.6", "3.10.0-0.rc.2"),
        (|server| server.stores_log, "3.10.9", "3.11.0-oss-nightly"),
        (|server| server.bounds_retries, "3.10.1", "3.11.0"),
    ];
    for (has, before, since) in cases {
        assert!(!has(core(before)) && has(core(since)), "{since}");
    }
}

#[test]
fn an_unknown_newer_version_gets_the_newest_rules() {
    assert_eq!([core("3.99.0"), core("4.0.0")], [core("3.12.0"); 2]);
}
