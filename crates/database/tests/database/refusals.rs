//! How the status and text of a server's refusal become an error.

use plugindex_base::Diagnose;
use plugindex_database::{Database, Error, Refusal};
use plugindex_testing::{Observed, Reply, Server};

/// Returns the error of an upload to a server that answers it with this status and text.
fn error_for(status: u16, text: &'static str) -> Error {
    let server = Server::new(move |request| match &*request.target {
        "/ping" => Reply::ok(r#"{"version": "3.10.1"}"#),
        _ => Reply::status(status).with_body(text),
    });
    let client = Observed::new(|config| config.retries = 0).client;
    let database = Database::connect(&server.url.parse().unwrap(), None, &client).unwrap();
    database.upload("a.py", "").unwrap_err()
}

#[test]
fn a_refusal_is_recognised_by_its_status_and_text() {
    for (status, text, refusal) in [
        (400, "configured to reject schedule triggers", Refusal::RestrictedKind),
        (403, "configured to reject schedule triggers", Refusal::Other),
        (403, "Package installation has been disabled", Refusal::PackagesOff),
        (400, "No such file or directory", Refusal::MissingFile(None)),
        (400, "plugin installation is disabled", Refusal::UploadsOff),
        (400, "started without --plugin-dir", Refusal::NoPluginDirectory),
        (400, "invalid node name", Refusal::BadNode),
        (400, r#"{"error": "No field named run_id"}"#, Refusal::UnknownName),
        (400, "exceeding the file limit", Refusal::TooManyFiles),
    ] {
        let error = error_for(status, text);
        assert!(error.is(&refusal), "{error:?}");
    }
}

#[test]
fn a_missing_file_is_named_by_its_path_on_the_server() {
    let error = error_for(400, "Plugin not found: /plugins/a.py");
    assert_eq!(error.missing_file(), Some("/plugins/a.py"));
}

#[test]
fn a_wrong_token_and_a_wrong_node_have_codes_of_their_own() {
    for (status, text, code) in [
        (401, "", "host::unauthorized"),
        (405, "not in query mode", "host::wrong_node"),
        (405, "no processing engine", "host::wrong_node"),
        (405, "", "host::refused"),
    ] {
        assert_eq!(error_for(status, text).diagnose().code, code, "{status} {text}");
    }
}

#[test]
fn only_a_status_that_proxies_give_leaves_the_outcome_unclear() {
    for status in [408, 429, 502, 503, 504] {
        assert!(error_for(status, "").is_unclear(), "{status}");
    }
    for status in [400, 404, 409, 500] {
        assert!(!error_for(status, "").is_unclear(), "{status}");
    }
}
