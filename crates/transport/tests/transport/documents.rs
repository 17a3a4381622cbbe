//! How documents are cached and revalidated.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use plugindex_base::Limit;
use plugindex_testing::{Folder, Observed, Reply, Server, code};
use plugindex_transport::{Client, Credentials, Error};

const CHANGED: &str = "Thu, 01 Jan 2026 00:00:00 GMT";
const LATER: &str = "Thu, 01 Jan 2026 00:00:05 GMT";

fn caching_client(folder: &Folder) -> Client {
    Observed::new(|config| config.cache_dir = Some(folder.path("cache"))).client
}

fn fetch(client: &Client, server: &Server) -> Result<String, Error> {
    let address = format!("{}/index.json", server.url).parse()?;
    let credentials = Credentials::none();
    let bytes = client.document(&address, &credentials, Limit::IndexSize)?.bytes()?;
    Ok(String::from_utf8(bytes).unwrap())
}

#[test]
fn a_validator_from_the_second_of_a_change_is_never_sent_back() {
    // Further headers of the response, and whether its validator may be sent back.
    let cases: [(&[(&str, &str)], bool); 5] = [
        (&[("date", CHANGED)], false),
        (&[("date", LATER), ("age", "5")], false),
        (&[("date", LATER), ("last-modified", "Fri, 01 Jan 2100 00:00:00 GMT")], false),
        (&[("date", LATER)], true),
        (&[], true),
    ];
    for ((headers, is_revalidated), has_etag) in
        cases.into_iter().flat_map(|case| [(case, true), (case, false)])
    {
        // As nginx does, it gives every content of one size the same validators within a second.
        let folder = Folder::default();
        let content = Arc::new(Mutex::new("first"));
        let served = content.clone();
        let server = Server::new(move |request| {
            if request.header("if-none-match").or(request.header("if-modified-since")).is_some() {
                return Reply::status(304);
            }
            let reply = Reply::ok(*served.lock().unwrap()).header("last-modified", CHANGED);
            let reply = if has_etag { reply.header("etag", "\"6955b900-5\"") } else { reply };
            headers.iter().fold(reply, |reply, (name, value)| reply.header(name, value))
        });
        assert_eq!(fetch(&caching_client(&folder), &server).unwrap(), "first");
        *content.lock().unwrap() = "other";
        assert_eq!(
            fetch(&caching_client(&folder), &server).unwrap() == "first",
            is_revalidated,
            "{headers:?}"
        );
    }
}

#[test]
fn a_validator_goes_only_to_the_resource_that_it_came_from() {
    let folder = Folder::default();
    let target = Arc::new(Mutex::new("/blue"));
    let redirected = target.clone();
    let server = Server::new(move |request| match request.target.as_str() {
        _ if request.header("if-none-match").is_some() => Reply::status(304),
        "/index.json" => Reply::status(302).header("location", &redirected.lock().unwrap()),
        other => Reply::ok(other).header("etag", "\"1\""),
    });
    for (next, status) in [("/blue", 200), ("/blue", 304), ("/green", 200), ("/green?v=2", 200)] {
        *target.lock().unwrap() = next;
        assert_eq!(fetch(&caching_client(&folder), &server).unwrap(), next);
        assert_eq!(server.take_statuses(), [302, status]);
    }
}

#[test]
fn a_document_that_its_reader_refuses_stays_out_of_the_cache() {
    let folder = Folder::default();
    let (server, client) = (Server::of_folder(folder.path("")), caching_client(&folder));
    folder.write("index.json", "good");
    fetch(&client, &server).unwrap();
    let before = folder.files("cache");

    folder.write("index.json", "lie");
    let address = format!("{}/index.json", server.url).parse().unwrap();
    let credentials = Credentials::none();
    let request = client.request(&address, &credentials, Limit::IndexSize);
    assert!(request.read(|_| Err::<(), _>(Error::Cancelled)).is_err());
    assert_eq!(
        fetch(&client.reconfigured(|config| config.read_only_cache = true), &server).unwrap(),
        "lie"
    );
    assert_eq!(folder.files("cache"), before);
    assert_eq!(
        fetch(&client.reconfigured(|config| config.offline = true), &server).unwrap(),
        "good"
    );
}

#[test]
fn a_server_that_drips_is_given_up_on() {
    let server =
        Server::new(|_| Reply::ok(vec![b' '; 1 << 20]).dripping(Duration::from_millis(20)));
    let client = Observed::new(|config| config.timeout = Duration::from_secs(1)).client;
    let archive = client.download(&server.url.parse().unwrap(), &Credentials::none(), [0; 32]);
    assert_eq!([code(fetch(&client, &server)), code(archive)], ["transport::cut_off"; 2]);
}
