use plugindex_index_format::{DatabaseVersion, Description, PythonRequirement, Timestamp, WebUrl};
use proptest::prelude::*;

#[test]
fn a_database_prerelease_matches_as_its_release() {
    for version in
        ["3.10.1", "3.10.0-nightly", "3.10.0-oss-nightly", "3.10.0-0.rc.2", "3.0.0-beta.3"]
    {
        assert!(
            version.parse::<DatabaseVersion>().unwrap().satisfies(&">=3.0.0,<4".parse().unwrap()),
            "{version}"
        );
    }
    assert!(
        !"4.0.0-nightly"
            .parse::<DatabaseVersion>()
            .unwrap()
            .satisfies(&">=3.0.0,<4".parse().unwrap())
    );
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
fn the_environment_plays_no_part_in_a_requirement() {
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
    #![proptest_config(ProptestConfig { cases: 5000, ..crate::seeded() })]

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
    fn times_survive_their_text(seconds in -62_167_219_200_i64..253_402_300_800) {
        let time = Timestamp::from_unix_seconds(seconds).unwrap();
        prop_assert_eq!(time.to_string().parse::<Timestamp>().unwrap().unix_seconds(), seconds);
    }
}
