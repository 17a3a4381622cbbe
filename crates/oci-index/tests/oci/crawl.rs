//! Crawling a live registry.

use std::sync::atomic::{AtomicBool, Ordering};

use plugindex_oci_index::{Crawler, Digest, Layouts, Repository};
use plugindex_testing::{Folder, Observed, Reply, Request, Server, code};
use plugindex_transport::{Address, Credentials, Secret};
use serde_json::json;

/// Replies as a registry that has a token for each repository, and a catalogue on two pages.
///
/// `a` and `b` both have the images of the layout `app`, but `b:latest` is broken.
fn registry_reply(request: &Request, folder: &Folder, layouts: &Layouts) -> Reply {
    let target = request.target.as_str();
    let scope = target.split('/').nth(2).unwrap_or_default().split('?').next().unwrap();
    let (authorization, host) = (request.header("authorization"), request.header("host").unwrap());
    if let Some(asked) = target.strip_prefix("/token?service=test&scope=")
        && authorization == Some("Basic bWU6aHVudGVyMg==")
    {
        return Reply::ok(json!({ "access_token": asked.replace("%2Cpull", "") }).to_string());
    }
    if authorization != Some(&format!("Bearer {scope}")) {
        let challenge =
            format!(r#"Bearer realm="http://{host}/token",service="test",scope="{scope},pull""#);
        return Reply::status(401).header("www-authenticate", &challenge);
    }
    match target {
        "/v2/_catalog" => Reply::ok(r#"{"repositories":["a","empty"]}"#)
            .header("link", r#"</v2/_catalog?last=empty>; rel="next""#),
        "/v2/_catalog?last=empty" => Reply::ok(r#"{"repositories":["b"]}"#),
        "/v2/empty/tags/list" => Reply::ok(r#"{"tags":null}"#),
        "/v2/b/manifests/latest" => Reply::ok("not a manifest"),
        _ if target.ends_with("/tags/list") => Reply::ok(r#"{"tags":["latest","v1"]}"#),
        _ => {
            let reference = target.rsplit('/').next().unwrap();
            let digest =
                layouts.hosted()["app"].tags().get(reference).map_or(reference, Digest::as_str);
            Reply::ok(folder.read(&format!("app/blobs/{}", digest.replace(':', "/"))))
        }
    }
}

/// Starts the registry of [`registry_reply`].
fn start_registry() -> Server {
    let folder = Folder::default();
    folder.layout("app");
    let mut layouts = Layouts::new(folder.root(), &Observed::new(|_| {}).client);
    layouts.refresh().unwrap();
    Server::new(move |request| registry_reply(request, &folder, &layouts))
}

fn logged_in_crawler(server: &Server, observed: &Observed) -> Crawler {
    let address: Address = server.url.parse().unwrap();
    let login = Credentials::basic("me", &Secret::new("hunter2"), &address).unwrap();
    Crawler::new(address, &observed.client).credentials(login)
}

/// Crawls once, and returns the number of images found, including those in lists.
fn crawl_and_count(mut crawler: Crawler) -> usize {
    crawler.refresh().unwrap();
    let count = |repository: &Repository| {
        repository.images.len() + repository.lists.iter().flat_map(|list| &list.images).count()
    };
    crawler.repositories().values().map(count).sum()
}

#[test]
fn a_crawl_without_the_password_fails() {
    let server = start_registry();
    let mut crawler = Crawler::new(server.url.parse().unwrap(), &Observed::new(|_| {}).client);
    assert_eq!(code(crawler.refresh()), "transport::unauthorized");
}

#[test]
fn a_registry_is_crawled_through_pages_and_tokens() {
    let server = start_registry();
    let observed = Observed::new(|_| {});
    assert_eq!(crawl_and_count(logged_in_crawler(&server, &observed)), 5);
    assert_eq!(observed.take_codes(), ["oci::image_skipped"]);
}

#[test]
fn a_crawl_can_be_limited_to_named_repositories() {
    let server = start_registry();
    let crawler = logged_in_crawler(&server, &Observed::new(|_| {}));
    assert_eq!(crawl_and_count(crawler.only(vec!["a".to_owned()])), 3);
}

#[test]
fn a_repository_that_fails_keeps_its_images_unless_it_is_gone() {
    for (status, is_kept, warning) in [
        (503, true, "oci::refresh_failed"),
        (403, true, "oci::refresh_failed"),
        (404, false, "oci::image_skipped"),
    ] {
        let has_been_read = AtomicBool::new(false);
        let server = Server::new(move |request| {
            if request.target == "/v2/b/tags/list" && has_been_read.swap(true, Ordering::SeqCst) {
                return Reply::status(status);
            }
            Reply::ok(r#"{"repositories":["a","b"],"tags":[]}"#)
        });
        let observed = Observed::new(|_| {});
        let mut crawler = Crawler::new(server.url.parse().unwrap(), &observed.client);
        crawler.refresh().unwrap();
        crawler.refresh().unwrap();
        assert_eq!(crawler.repositories().contains_key("b"), is_kept, "{status}");
        assert_eq!(observed.take_codes(), [warning], "{status}");
        assert_eq!(crawler.gaps(), [], "{status}");
    }
}

#[test]
fn the_next_page_is_found_however_its_link_is_written() {
    for (parameters, repositories) in [
        ("rel=next", 2),
        ("REL=NEXT", 2),
        (r#"title="a"; rel = "last next""#, 2),
        (r#"rel="next-archive""#, 1),
    ] {
        let server = Server::new(move |request| match request.target.as_str() {
            "/v2/_catalog" => Reply::ok(r#"{"repositories":["a"]}"#)
                .header("link", &format!("<?last=a>; {parameters}, </help>; rel=help")),
            "/v2/_catalog?last=a" => Reply::ok(r#"{"repositories":["b"]}"#),
            _ => Reply::ok(r#"{"tags":[]}"#),
        });
        let mut crawler = Crawler::new(server.url.parse().unwrap(), &Observed::new(|_| {}).client);
        crawler.refresh().unwrap();
        assert_eq!(crawler.repositories().len(), repositories, "{parameters}");
    }
}
