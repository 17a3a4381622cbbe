//! Hosts that fail, mislabel or redirect, for documents and archives alike.

use std::io::{Read, Write};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use plugindex_base::{Limit, Limits};
use plugindex_testing::{Folder, Observed, Reply, Server, code, failure};
use plugindex_transport::{Client, Config, Credentials, Error, Secret};
use sha2::{Digest, Sha256};

const INDEX: &[u8] = br#"{"plugins": []}"#;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn archive() -> Vec<u8> {
    gzip(b"the files of a plugin")
}

/// Serves the archive at `/archive` and the index elsewhere, with `distort` given each right answer.
fn host(distort: impl Fn(Reply) -> Reply + Send + Sync + 'static) -> Server {
    Server::new(move |request| {
        distort(Reply::ok(if request.target == "/archive" { archive() } else { INDEX.to_vec() }))
    })
}

fn client(configure: impl FnOnce(&mut Config)) -> Client {
    Observed::new(configure).client
}

fn document(client: &Client, url: &str) -> Result<Vec<u8>, Error> {
    client.document(&url.parse()?, &Credentials::none(), Limit::IndexSize)?.bytes()
}

fn download(client: &Client, server: &Server) -> Result<Vec<u8>, Error> {
    let address = format!("{}/archive", server.url).parse()?;
    let mut bytes = Vec::new();
    client
        .download(&address, &Credentials::none(), Sha256::digest(archive()).into())?
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}

#[test]
fn temporary_failures_are_retried() {
    let failures: [fn(Reply) -> Reply; 5] = [
        Reply::cut_off,
        |_| Reply::status(500),
        |_| Reply::status(503).header("retry-after", "0"),
        |_| Reply::status(429).header("retry-after", "Thu, 01 Jan 2026 00:00:00 GMT"),
        |reply| {
            Reply::ok(if reply.body == INDEX { gzip(INDEX) } else { reply.body })
                .without("content-length")
                .cut_off()
        },
    ];
    let client = client(|config| config.retries = 1);
    for fail in failures {
        let count = AtomicUsize::new(0);
        let server = host(move |reply| {
            if count.fetch_add(1, Ordering::SeqCst).is_multiple_of(2) { fail(reply) } else { reply }
        });
        assert_eq!(document(&client, &server.url).unwrap(), INDEX);
        assert_eq!(download(&client, &server).unwrap(), archive());
        assert_eq!(server.take_log().len(), 4);
    }
}

#[test]
fn retries_are_bounded() {
    let client = client(|config| config.retries = 2);
    let server = host(Reply::cut_off);
    assert_eq!(
        (code(download(&client, &server)), server.take_log().len()),
        ("transport::cut_off", 3)
    );
}

#[test]
fn a_server_that_asks_for_a_long_wait_is_not_retried() {
    let client = client(|config| config.retries = 2);
    let server = host(|_| Reply::status(503).header("retry-after", "3600"));
    assert_eq!(
        (code(document(&client, &server.url)), server.take_log().len()),
        ("transport::http_status", 1)
    );
}

#[test]
fn encodings_are_told_by_the_bytes_and_archives_kept_as_sent() {
    let client = client(|_| {});
    let mislabelling = host(|reply| reply.header("content-encoding", "gzip"));
    assert_eq!(document(&client, &mislabelling.url).unwrap(), INDEX);
    assert_eq!(download(&client, &mislabelling).unwrap(), archive());
    assert_eq!(document(&client, &host(|_| Reply::ok(gzip(INDEX))).url).unwrap(), INDEX);
}

#[test]
fn the_limit_applies_after_decompression() {
    let client = client(|config| config.limits = Limits::default().with(Limit::IndexSize, 1 << 20));
    let bomb = host(|_| Reply::ok(gzip(&vec![b' '; 1 << 22])));
    assert_eq!(code(document(&client, &bomb.url)), "limit::exceeded");
}

#[test]
fn each_way_of_not_being_an_index_has_its_own_message() {
    let server = Server::new(|request| match request.target.as_str() {
        "/page" => Reply::ok("\n<!DOCTYPE html><title>Sign in</title>"),
        "/loop" => Reply::status(302).header("location", "/loop"),
        "/local" => Reply::status(302).header("location", "file:///index.json"),
        _ => Reply::status(404),
    });
    for (path, expected) in [
        ("page", "transport::html_page"),
        ("gone?sig=hunter2", "transport::not_found"),
        ("loop", "limit::exceeded"),
        ("local", "transport::bad_redirect"),
    ] {
        let error = failure(document(&client(|_| {}), &format!("{}/{path}", server.url)), expected);
        assert!(!format!("{error:?}").contains("hunter2"));
    }
}

#[test]
fn a_host_that_never_answers_times_out() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let impatient = client(|config| config.timeout = Duration::from_millis(100));
    assert_eq!(
        code(document(&impatient, &format!("http://{}", silent.local_addr().unwrap()))),
        "transport::unreachable"
    );
}

#[test]
fn a_private_authority_is_trusted_once_it_is_named_and_tls_is_never_left() {
    let (server, authority) = Server::with_tls(|request| match request.target.as_str() {
        "/down" => Reply::status(302).header("location", "http://127.0.0.1:1/index.json"),
        _ => Reply::ok(INDEX),
    });
    let error = failure(document(&client(|_| {}), &server.url), "transport::certificate");
    assert!(error.hint.unwrap().contains("SSL_CERT_FILE"));

    let folder = Folder::default();
    folder.write("ca.pem", authority);
    let client = client(|config| config.ca_files.push(folder.path("ca.pem")));
    assert_eq!(document(&client, &server.url).unwrap(), INDEX);
    assert_eq!(code(document(&client, &format!("{}/down", server.url))), "transport::bad_redirect");
}

#[test]
fn credentials_follow_a_redirect_only_to_an_origin_that_they_are_for() {
    let elsewhere = host(|reply| reply);
    let target = elsewhere.url.clone();
    let server = Server::new(move |_| Reply::status(307).header("location", &target));
    let address = server.url.parse().unwrap();
    let own = Credentials::bearer(&Secret::new("hunter2"), &address).unwrap();
    let shared = own.clone().also_for(&elsewhere.url.parse().unwrap());
    for (credentials, forwarded) in [(own, None), (shared, Some("Bearer hunter2"))] {
        client(|_| {}).document(&address, &credentials, Limit::IndexSize).unwrap();
        assert_eq!(server.take_log()[0].0.header("authorization"), Some("Bearer hunter2"));
        assert_eq!(elsewhere.take_log()[0].0.header("authorization"), forwarded);
    }
}

#[test]
fn calls_block_safely_inside_a_runtime() {
    let (server, client) = (host(|reply| reply), client(|_| {}));
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        // More requests than a task may make before tokio wants it to yield.
        for _ in 0..200 {
            assert_eq!(document(&client, &server.url).unwrap(), INDEX);
        }
    });
}
