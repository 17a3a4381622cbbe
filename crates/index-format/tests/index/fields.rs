//! The rules of single fields.

use std::str::FromStr;

use plugindex_index_format::{
    ArchiveHash, DatabaseVersion, Description, IndexUrl, PluginName, PythonRequirement,
    SchemaVersion, Timestamp, WebUrl,
};
use proptest::prelude::*;

#[track_caller]
fn assert_validity<T: FromStr>(valid: &[&str], invalid: &[&str]) {
    for text in valid {
        assert!(text.parse::<T>().is_ok(), "{text}");
    }
    for text in invalid {
        assert!(text.parse::<T>().is_err(), "{text}");
    }
}

#[test]
fn a_name_is_a_portable_folder_name() {
    assert_validity::<PluginName>(
        &["a", "Mad-Check_2", "com10", "console", &"a".repeat(64)],
        &["", "2fast", "_a", "a.b", "é", "CON", "lpt1", &"a".repeat(65)],
    );
}

#[test]
fn a_hash_is_64_lowercase_hexadecimal_digits() {
    let ending_in = |end: &str| format!("sha256:{}{end}", "0".repeat(63));
    assert_validity::<ArchiveHash>(
        &[&ending_in("9"), &ending_in("f")],
        &[&ending_in(""), &ending_in("00"), &ending_in("F"), &ending_in("g"), &"0".repeat(64)],
    );
}

#[test]
fn a_schema_version_is_two_numbers() {
    assert_validity::<SchemaVersion>(&["2.0", "10.11"], &["2", "2.", "2.0.0", "+2.0", "2.+0"]);
}

#[test]
fn a_timestamp_is_a_real_utc_time_in_whole_seconds() {
    assert_validity::<Timestamp>(
        &["2024-02-29T23:59:59Z"],
        &["2026-02-29T00:00:00Z", "2016-12-31T23:59:60Z", "2026-04-29T18:45:12.5Z", "2026-04-29"],
    );
}

#[test]
fn a_registry_url_has_a_known_scheme_and_no_credentials() {
    assert_validity::<IndexUrl>(
        &["https://h/index.json", "http://h/index.json", "file:///index.json"],
        &["index.json", "s3://h/index.json", "https://me@h/index.json", "https://:pw@h/index.json"],
    );
}

#[test]
fn a_database_prerelease_matches_as_its_release() {
    let requirement = ">=3.0.0,<4".parse().unwrap();
    for (version, expected) in [
        ("3.10.1", true),
        ("3.10.0-nightly", true),
        ("3.10.0-oss-nightly", true),
        ("3.10.0-0.rc.2", true),
        ("3.0.0-beta.3", true),
        ("4.0.0-nightly", false),
    ] {
        let database: DatabaseVersion = version.parse().unwrap();
        assert_eq!(database.satisfies(&requirement), expected, "{version}");
    }
}

#[test]
fn a_description_that_outgrows_the_limit_in_nfc_is_refused() {
    assert!("\u{958}".repeat(100).parse::<Description>().is_ok());
    assert!("\u{958}".repeat(101).parse::<Description>().is_err());
}

#[test]
fn hostile_requirements_are_errors() {
    let deep = format!("a; {}os_name == 'x'{}", "(".repeat(1000), ")".repeat(1000));
    let wide = format!("a; {}", vec!["'x' in os_name"; 100].join(" or "));
    let overflow = "a; python_version > '3.18446744073709551615'";
    for text in [
        "foo[bar-]",
        "foo->=1",
        "foo_",
        "foo[a.,b]",
        "-r x",
        "a; os_name == 'x\n--pre'",
        "a; (os_name == 'nt'%é 'x')",
        "a; os_name %é 'x'",
        "a; os_name == 'nt' %é",
        overflow,
        &deep,
        &wide,
    ] {
        assert!(text.parse::<PythonRequirement>().is_err(), "{text}");
    }
}

#[test]
fn a_requirement_may_quote_any_letter() {
    let text = "a; platform_release == 'é'";
    assert_eq!(text.parse::<PythonRequirement>().unwrap().as_str(), text);
    assert!("é".parse::<PythonRequirement>().unwrap_err().to_string().contains("between quotes"));
}

#[test]
fn environment_variables_are_not_expanded_in_a_requirement() {
    assert!("a @ ${PATH}".parse::<PythonRequirement>().is_err());
    assert_eq!(
        "a @ https://h/${PATH}".parse::<PythonRequirement>().unwrap().as_str(),
        "a @ https://h/${PATH}"
    );
}

#[test]
fn times_outside_four_digit_years_are_refused() {
    assert_eq!(
        Timestamp::from_unix_seconds(253_402_300_799).unwrap().to_string(),
        "9999-12-31T23:59:59Z"
    );
    assert!(Timestamp::from_unix_seconds(253_402_300_800).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 5000, ..crate::seeded_config() })]

    #[test]
    fn urls_agree_with_the_url_parser(
        text in r"https://(xn--|0x|[a1.-]|[a-c]{2}|[:@%/ A\\]){0,6}"
    ) {
        prop_assert_eq!(text.parse::<WebUrl>().is_ok(), url::Url::parse(&text).is_ok());
    }

    #[test]
    fn accepted_requirements_satisfy_the_pep_508_parser(
        text in r"[a1_.-]{1,3}(\.whl|\[[a,-]{0,3}\]?)?(,?[<>=!~]{1,2}[01.*a]{1,4}){0,2}"
    ) {
        if text.parse::<PythonRequirement>().is_ok() {
            prop_assert!(text.parse::<pep508_rs::Requirement<url::Url>>().is_ok());
        }
    }

    #[test]
    fn times_round_trip_through_text(seconds in -62_167_219_200_i64..253_402_300_800) {
        let time = Timestamp::from_unix_seconds(seconds).unwrap();
        prop_assert_eq!(time.to_string().parse::<Timestamp>().unwrap().unix_seconds(), seconds);
    }
}
