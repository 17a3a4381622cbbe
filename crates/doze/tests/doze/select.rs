//! Which release a client gets.

use plugindex_base::{Diagnose, Limits};
use plugindex_doze::{ModuleIndex, Needs};

/// Returns the selected version, or the error's code. `fields` are the index's releases and channels.
fn select(fields: &str, needs: &Needs) -> String {
    let yaml = format!("schema: 1\nmodule: cache\nnamespace: team\n{fields}");
    let index = ModuleIndex::parse(yaml.as_bytes(), &Limits::default()).unwrap();
    match index.select(needs) {
        Ok((version, _)) => version.to_owned(),
        Err(error) => error.diagnose().code.to_owned(),
    }
}

#[test]
fn the_channel_wins_among_the_releases_that_fit_and_otherwise_the_highest() {
    let fields = "
releases:
  1.8: {protocol: 1, engines: [7, 8]}
  1.9: {protocol: 1, engines: [8, 9]}
  1.10: {protocol: 1, engines: [9]}
  3.0: {protocol: 3}
channels: {stable: 1.8, beta: 1.9}
";
    let pinned = |version: &str| Needs::new(1).version(Some(version.to_owned()));
    let on_channel = |channel: &str| Needs::new(1).channel(channel.to_owned());
    for (needs, expected) in [
        (Needs::new(1), "1.8"),
        (Needs::new(1).engine("9.2"), "1.10"),
        (Needs::new(1).engine("8").engine("9"), "1.9"),
        (Needs::new(1).engine("7").engine("9"), "doze::unsupported_engine"),
        (Needs::new(3).engine("99"), "3.0"),
        (Needs::new(0), "doze::newer_protocol"),
        (Needs::new(2), "doze::other_protocol"),
        (on_channel("beta"), "1.9"),
        (on_channel("nope"), "doze::no_such_channel"),
        (pinned("1.10"), "1.10"),
        (pinned("1.10").engine("7"), "doze::unsupported_engine"),
        (pinned("3.0"), "doze::newer_protocol"),
        (pinned("4"), "doze::no_such_version"),
    ] {
        assert_eq!(select(fields, &needs), expected, "{needs:?}");
    }
    assert_eq!(select("releases: {}", &pinned("1")), "doze::no_releases");
}

#[test]
fn versions_are_compared_part_by_part() {
    for (lower, higher) in [("1.9", "1.10"), ("9.9", "10"), ("1", "1.0"), ("1.10", "1.x")] {
        let fields =
            format!("releases:\n  {lower}: {{protocol: 1}}\n  {higher}: {{protocol: 1}}\n");
        assert_eq!(select(&fields, &Needs::new(1)), higher);
    }
}
