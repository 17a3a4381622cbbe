//! How the command line reads the values of its arguments.

use clap::Parser;

use crate::support::{Sandbox, text};

/// Whether the parser takes this flag with this value. No command is run.
fn is_accepted(flag: &str, value: &str) -> bool {
    plugindex::Cli::try_parse_from(["plugindex", "list", &format!("{flag}={value}")]).is_ok()
}

#[test]
fn a_limit_is_a_whole_number_with_an_optional_binary_unit() {
    for value in ["0", "100", "1KiB", "16 MiB", "2GiB", "16777215TiB"] {
        assert!(is_accepted("--max-index-size", value), "{value}");
    }
    for value in ["", "KiB", "-1", "1.5MiB", "1MB", "1kib", "16777216TiB"] {
        assert!(!is_accepted("--max-index-size", value), "{value}");
    }
}

#[test]
fn a_duration_is_seconds_or_a_span_with_units() {
    for value in ["0", "90", "100ms", "90s", "1h 30m", "30d", "4294967295"] {
        assert!(is_accepted("--timeout", value), "{value}");
    }
    for value in ["", "-1", "soon", "4294967296", "200years"] {
        assert!(!is_accepted("--timeout", value), "{value}");
    }
}

#[test]
fn a_usage_error_obeys_the_output_flag() {
    let here = Sandbox::new();
    for (arguments, is_json) in [
        ("list --unknown", true),
        ("list --unknown --output json", true),
        ("list --unknown --output human", false),
        ("--output=human list --unknown", false),
        ("list --unknown -- --output human", true),
    ] {
        let ran = here.run(arguments);
        assert_eq!(ran.exit, Some(2), "{arguments}");
        assert_eq!(ran.stdout.starts_with('{'), is_json, "{arguments}");
        assert_eq!(ran.stderr.is_empty(), is_json, "{arguments}");
    }
}

#[test]
fn install_tells_a_folder_from_a_name_by_its_spelling() {
    let here = Sandbox::new();
    here.write("own/notes.txt", "");
    for folder in ["./own", "own/", &here.path("own").to_string_lossy()] {
        here.fails(&format!("install {folder}"), "project::no_manifest");
    }
    let error = here.fails("install own", "install::no_registries");
    assert!(text(&error["hint"]).ends_with("write ./own"), "{error}");
}

#[test]
fn a_triggers_argument_needs_a_value_and_is_given_once() {
    let here = Sandbox::new();
    for (flags, expected) in [
        ("--arg a", "has no `=`"),
        ("--arg-env a", "has no `=`"),
        ("--arg a=1 --arg a=2", "a is given twice"),
        ("--arg a=1 --arg-env a=VAR", "a is given twice"),
    ] {
        let error =
            here.fails(&format!("trigger add p --database lab {flags}"), "usage::invalid_value");
        assert!(text(&error["message"]).contains(expected), "{error}");
    }
}

#[test]
fn a_host_that_is_no_url_is_refused_by_where_it_came_from() {
    let here = Sandbox::new().with_env("INFLUXDB3_HOST_URL", "./folder");
    for (command, origin) in
        [("status", "INFLUXDB3_HOST_URL"), ("status --host ./folder", "--host")]
    {
        let error = here.fails(command, "usage::invalid_value");
        assert_eq!(error["message"], format!("{origin} is not a web address"));
    }
}
