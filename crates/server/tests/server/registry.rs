//! A plugin registry's own files, over HTTP.

use std::io::Read;
use std::time::Duration;

use plugindex_server::Server;
use plugindex_testing::Observed;
use plugindex_transport::Secret;

use crate::support::{Host, Serving, serve};

const ARCHIVE: &str = "/lib-1.0.0.tar.gz";

/// Serves a registry that has the plugins `app` and `lib`.
fn serve_app_and_lib() -> (Host, Serving) {
    let here = Host::with_app_and_lib();
    let server = here.serve_plugins();
    (here, server)
}

#[test]
fn the_index_is_served_with_the_server_as_its_artifacts_url() {
    let (here, server) = serve_app_and_lib();
    let folder_url = format!("file://{}", here.path("reg").display());
    let expected = here.read("reg/index.json").replacen(&folder_url, &server.url, 1);
    assert_eq!(server.get("/index.json").text(), expected);
}

#[test]
fn a_public_url_becomes_the_artifacts_url() {
    let here = Host::with_app_and_lib();
    let public_url = "https://example.com/plugins/".parse().ok();
    let server = serve(Server::new(here.plugins()).public_url(public_url));
    assert_eq!(server.get("/index.json").json()["artifacts_url"], "https://example.com/plugins");
}

#[test]
fn an_unsafe_host_header_is_ignored() {
    let (_here, server) = serve_app_and_lib();
    assert_eq!(server.ask("GET", "/index.json", "host: \"><x").json()["artifacts_url"], server.url);
}

#[test]
fn the_index_is_compressed_for_clients_that_accept_gzip() {
    let (_here, server) = serve_app_and_lib();
    let plain = server.get("/index.json");
    let get = |codings| server.ask("GET", "/index.json", &format!("accept-encoding: {codings}"));
    for codings in ["br, gzip", "GZIP", "gzip; q=0.5"] {
        let compressed = get(codings);
        let mut inflated = Vec::new();
        flate2::read::GzDecoder::new(&compressed.body[..]).read_to_end(&mut inflated).unwrap();
        assert!(inflated == plain.body, "{codings}");
        assert_ne!(compressed.header("etag"), plain.header("etag"), "{codings}");
    }
    for codings in ["gzip;q=0", "br"] {
        assert!(get(codings).body == plain.body, "{codings}");
    }
}

#[test]
fn an_archive_is_never_compressed_again() {
    let (here, server) = serve_app_and_lib();
    let archive = server.ask("GET", ARCHIVE, "accept-encoding: gzip");
    assert_eq!(archive.header("content-encoding"), None);
    assert_eq!(archive.body, here.files("reg")[&ARCHIVE[1..]]);
}

#[test]
fn if_match_needs_the_current_strong_etag() {
    let (_here, server) = serve_app_and_lib();
    let index = server.get("/index.json");
    let etag = index.header("etag").unwrap();
    for (tags, status) in [
        (etag, 200),
        ("*", 200),
        ("\"old\"", 412),
        (&format!("W/{etag}"), 412),
        (&format!("\"old\"\r\nif-match: {etag}"), 200),
    ] {
        let response = server.ask("GET", "/index.json", &format!("if-match: {tags}"));
        assert_eq!(response.status, status, "{tags}");
    }
}

#[test]
fn if_none_match_with_the_current_etag_gets_a_304() {
    let (_here, server) = serve_app_and_lib();
    for path in ["/index.json", ARCHIVE] {
        let whole = server.get(path);
        let condition = format!("if-none-match: \"x\", W/{}", whole.header("etag").unwrap());
        let unchanged = server.ask("GET", path, &condition);
        assert_eq!(unchanged.status, 304);
        assert_eq!(unchanged.header("etag"), whole.header("etag"));
        assert_eq!(unchanged.header("cache-control"), whole.header("cache-control"));
    }
}

#[test]
fn head_gets_the_length_and_no_body() {
    let (_here, server) = serve_app_and_lib();
    for path in ["/index.json", ARCHIVE] {
        let length = server.get(path).body.len().to_string();
        let head = server.ask("HEAD", path, "");
        assert!(head.body.is_empty());
        assert_eq!(head.header("content-length"), Some(&*length));
    }
}

#[test]
fn one_range_is_served() {
    let (_here, server) = serve_app_and_lib();
    for path in ["/index.json", ARCHIVE] {
        let whole = server.get(path);
        let length = whole.body.len();
        for (range, expected) in [
            ("10-149", 10..150),
            ("100-", 100..length),
            ("-5", length - 5..length),
            ("0-999999", 0..length),
        ] {
            let part = server.ask("GET", path, &format!("range: bytes={range}"));
            assert_eq!(
                part.header("content-range"),
                Some(&*format!("bytes {}-{}/{length}", expected.start, expected.end - 1))
            );
            assert_eq!((part.status, &part.body[..]), (206, &whole.body[expected]));
        }
        assert_eq!(server.ask("GET", path, "range: bytes=999999-").status, 416);
    }
}

#[test]
fn a_stale_malformed_or_multiple_range_gets_the_whole_content() {
    let (_here, server) = serve_app_and_lib();
    for path in ["/index.json", ARCHIVE] {
        let whole = server.get(path);
        for range in ["0-1\r\nif-range: \"old\"", "5-1", "a-b", "0-1,5-6"] {
            let response = server.ask("GET", path, &format!("range: bytes={range}"));
            assert!(response.body == whole.body, "{path} {range}");
        }
    }
}

#[test]
fn a_publish_and_a_yank_show_at_once() {
    let (here, server) = serve_app_and_lib();
    here.plugin("new", "1.0.0").publish();
    assert_eq!(server.get("/new-1.0.0.tar.gz").status, 200);
    here.yank("lib", "1.0.0");
    assert_eq!(server.get("/index.json").json()["plugins"][1]["yanked"], true);
}

#[test]
fn the_last_valid_index_is_served_while_the_file_is_broken() {
    let (here, server) = serve_app_and_lib();
    here.yank("lib", "1.0.0");
    let valid = server.get("/index.json").json();
    here.write("reg/index.json", "{");
    assert_eq!(server.get("/index.json").json(), valid);
    assert_eq!(here.observed.take_codes(), ["index::index_parse_failed"]);
}

#[test]
fn nothing_else_in_the_folder_is_served() {
    let here = Host::with_app_and_lib();
    for path in
        ["reg/secret.txt", "reg/unlisted-1.0.0.tar.gz", "reg/LIB-1.0.0.tar.gz", "outside.txt"]
    {
        here.write(path, "secret");
    }
    let server = here.serve_plugins();
    for path in [
        "/secret.txt",
        "/unlisted-1.0.0.tar.gz",
        "/LIB-1.0.0.tar.gz",
        "/../outside.txt",
        "/..%2Foutside.txt",
        "/assets/..%2Fsecret.txt",
        "/page/0/",
        "/page/9/",
    ] {
        assert_eq!(server.get(path).status, 404, "{path}");
    }
}

#[test]
fn a_write_is_refused() {
    let (_here, server) = serve_app_and_lib();
    assert_eq!(server.ask("PUT", "/index.json", "").status, 405);
}

#[test]
fn a_query_that_is_too_long_is_refused() {
    let (_here, server) = serve_app_and_lib();
    assert_eq!(server.get(&format!("/index/static?{}", "a".repeat(9000))).status, 414);
}

#[test]
fn a_token_guards_all_but_the_health_check() {
    let here = Host::with_app_and_lib();
    let server = serve(Server::new(here.plugins()).token(Some(Secret::new("hunter2"))));
    assert_eq!(server.get("/health").status, 200);
    for path in ["/index.json", "/", "/v2/", "/index/static"] {
        assert_eq!(server.get(path).status, 401, "{path}");
    }
    for (credentials, status) in [
        ("Bearer hunter2", 200),
        ("Bearer hunter3", 401),
        // This is `me:hunter2`.
        ("Basic bWU6aHVudGVyMg==", 200),
        ("Digest bWU6aHVudGVyMg==", 401),
    ] {
        let response = server.ask("GET", "/", &format!("authorization: {credentials}"));
        assert_eq!(response.status, status, "{credentials}");
    }
}

#[test]
fn a_token_that_was_pasted_with_its_scheme_is_taken_with_or_without_it() {
    let here = Host::with_app_and_lib();
    let server = serve(Server::new(here.plugins()).token(Some(Secret::new("token abc"))));
    for (sent, status) in [("token abc", 200), ("abc", 200), ("token", 401)] {
        let response = server.ask("GET", "/", &format!("authorization: Bearer {sent}"));
        assert_eq!(response.status, status, "{sent}");
    }
}

#[test]
fn a_refusal_has_the_headers_of_any_other_answer() {
    let here = Host::with_app_and_lib();
    let server = serve(Server::new(here.plugins()).token(Some(Secret::new("hunter2"))));
    for (path, status) in [("/".to_owned(), 401), (format!("/?{}", "a".repeat(9000)), 414)] {
        let response = server.get(&path);
        let headers = ["x-content-type-options", "cache-control"].map(|name| response.header(name));
        assert_eq!((response.status, headers), (status, [Some("nosniff"), Some("private")]));
    }
}

#[test]
fn a_silent_peer_is_dropped() {
    let mut here = Host::with_app_and_lib();
    here.observed = Observed::new(|config| config.timeout = Duration::from_millis(200));
    let server = here.serve_plugins();
    assert_eq!(std::net::TcpStream::connect(server.host()).unwrap().read(&mut [0]).unwrap(), 0);
}
