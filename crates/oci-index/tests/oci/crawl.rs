use plugindex_oci_index::{Crawler, Layouts, Repository};
use plugindex_testing::{Folder, Observed, Reply, Request, Server, code};
use plugindex_transport::{Address, Credentials, Secret};
use serde_json::json;

/// A registry with a token for each repository, and a catalogue on two pages. `a` and `b` have the same images.
fn answer(request: &Request, folder: &Folder, layouts: &Layouts) -> Reply {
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
                layouts.hosted()["app"].tags().get(reference).map_or(reference, |it| it.as_str());
            Reply::ok(folder.read(&format!("app/blobs/{}", digest.replace(':', "/"))))
        }
    }
}

#[test]
fn a_registry_is_crawled_through_pages_and_tokens() {
    let (folder, observed) = (Folder::default(), Observed::new(|_| {}));
    folder.layout("app");
    let mut layouts = Layouts::new(folder.root(), &Observed::new(|_| {}).client);
    layouts.refresh().unwrap();
    let server = Server::new(move |request| answer(request, &folder, &layouts));
    let address: Address = server.url.parse().unwrap();
    let crawler = || Crawler::new(address.clone(), &observed.client);
    assert_eq!(code(crawler().refresh()), "transport::unauthorized");

    let images = |crawler: Crawler| {
        let login = Credentials::basic("me", &Secret::new("hunter2"), &address).unwrap();
        let mut crawler = crawler.credentials(login);
        crawler.refresh().unwrap();
        let count = |it: &Repository| {
            it.images.len() + it.lists.iter().flat_map(|list| &list.images).count()
        };
        crawler.repositories().values().map(count).sum::<usize>()
    };
    assert_eq!((images(crawler()), observed.take_codes()), (5, vec!["oci::image_skipped"]));
    assert_eq!(images(crawler().only(vec!["a".to_owned()])), 3);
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
