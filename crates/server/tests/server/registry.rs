//! A plugin registry's own files, over HTTP.

use std::io::Read;
use std::time::Duration;

use plugindex_server::Server;
use plugindex_testing::Observed;
use plugindex_transport::Secret;

use crate::support::{Host, serve};

const ARCHIVE: &str = "/lib-1.0.0.tar.gz";

#[test]
fn the_index_is_compressed_and_archives_never_are() {
    let here = Host::with_app_and_lib();
    let server = here.serve_plugins();
    let plain = server.get("/index.json");
    assert_eq!(
        plain.text(),
        here.read("reg/index.json").replacen(
            &format!("file://{}", here.path("reg").display()),
            &server.url,
            1
        )
    );

    let compressed = server.ask("GET", "/index.json", "accept-encoding: br, gzip");
    let mut inflated = Vec::new();
    flate2::read::GzDecoder::new(&compressed.body[..]).read_to_end(&mut inflated).unwrap();
    assert!(inflated == plain.body && compressed.header("etag") != plain.header("etag"));
    assert_eq!(server.ask("GET", "/index.json", "accept-encoding: gzip;q=0").body, plain.body);
    let etag = plain.header("etag").unwrap();
    let if_match = |tag: &str| server.ask("GET", "/index.json", &format!("if-match: {tag}")).status;
    assert_eq!([etag, "*", "\"old\"", &format!("W/{etag}")].map(if_match), [200, 200, 412, 412]);
    assert_eq!(if_match(&format!("\"old\"\r\nif-match: {etag}")), 200);
    let archive = server.ask("GET", ARCHIVE, "accept-encoding: gzip");
    assert_eq!(
        (archive.header("content-encoding"), &archive.body),
        (None, &here.files("reg")[&ARCHIVE[1..]])
    );

    let proxied =
        serve(Server::new(here.plugins()).public_url("https://example.com/plugins/".parse().ok()));
    assert_eq!(proxied.get("/index.json").json()["artifacts_url"], "https://example.com/plugins");
    assert_eq!(server.ask("GET", "/index.json", "host: \"><x").json()["artifacts_url"], server.url);
}

#[test]
fn validators_head_and_ranges_work_for_both() {
    let here = Host::with_app_and_lib();
    let server = here.serve_plugins();
    for path in ["/index.json", ARCHIVE] {
        let whole = server.get(path);
        let unchanged = server.ask(
            "GET",
            path,
            &format!("if-none-match: \"x\", W/{}", whole.header("etag").unwrap()),
        );
        assert_eq!(
            (unchanged.status, unchanged.header("etag"), unchanged.header("cache-control")),
            (304, whole.header("etag"), whole.header("cache-control"))
        );
        let head = server.ask("HEAD", path, "");
        assert_eq!(
            (head.body.len(), head.header("content-length")),
            (0, Some(&*whole.body.len().to_string()))
        );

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
        assert_eq!(
            server.ask("GET", path, "range: bytes=0-1\r\nif-range: \"old\"").body,
            whole.body
        );
    }
}

#[test]
fn changes_show_at_once_and_a_broken_index_does_not() {
    let here = Host::with_app_and_lib();
    let server = here.serve_plugins();
    here.plugin("new", "1.0.0").publish();
    assert_eq!(server.get("/new-1.0.0.tar.gz").status, 200);
    here.yank("lib", "1.0.0");
    let good = server.get("/index.json").json();
    assert_eq!(good["plugins"][1]["yanked"], true);

    here.write("reg/index.json", "{");
    assert_eq!(server.get("/index.json").json(), good);
    assert_eq!(here.observed.take_codes(), ["index::index_parse_failed"]);
}

#[test]
fn nothing_else_in_the_folder_is_served() {
    let here = Host::with_app_and_lib();
    ["reg/secret.txt", "reg/unlisted-1.0.0.tar.gz", "reg/LIB-1.0.0.tar.gz", "outside.txt"]
        .iter()
        .for_each(|path| here.write(path, "secret"));
    let server = here.serve_plugins();
    for path in [
        "/secret.txt",
        "/unlisted-1.0.0.tar.gz",
        "/LIB-1.0.0.tar.gz",
        "/../outside.txt",
        "/..%2Foutside.txt",
        "/assets/..%2Fsecret.txt",
        "/page/9/",
    ] {
        assert_eq!(server.get(path).status, 404, "{path}");
    }
    assert_eq!(server.ask("PUT", "/index.json", "").status, 405);
    assert_eq!(server.get(&format!("/index/static?{}", "a".repeat(9000))).status, 414);
}

#[test]
fn a_token_guards_all_but_the_health_check() {
    let here = Host::with_app_and_lib();
    let server = serve(Server::new(here.plugins()).token(Some(Secret::new("hunter2"))));
    assert_eq!(
        ["/health", "/index.json", "/", "/v2/", "/index/static"]
            .map(|path| server.get(path).status),
        [200, 401, 401, 401, 401]
    );
    let with =
        |credentials| server.ask("GET", "/", &format!("authorization: {credentials}")).status;
    assert_eq!(
        ["Bearer hunter3", "Bearer hunter2", "Basic bWU6aHVudGVyMg=="].map(with),
        [401, 200, 200]
    );
}

#[test]
fn a_silent_peer_is_dropped() {
    let mut here = Host::with_app_and_lib();
    here.observed = Observed::new(|config| config.timeout = Duration::from_millis(200));
    let server = here.serve_plugins();
    assert_eq!(std::net::TcpStream::connect(server.host()).unwrap().read(&mut [0]).unwrap(), 0);
}
