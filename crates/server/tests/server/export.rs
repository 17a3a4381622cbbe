//! An index for a static host, also when the registry that is crawled misbehaves.

use std::sync::{Arc, Mutex};

use plugindex_oci_index::{Crawler, Digest, Query};
use plugindex_server::Sources;
use plugindex_testing::{Folder, Observed, Reply, Server, code};
use serde_json::{Value, json};

use crate::support::Host;

/// A path prefix, and the status and body that the registry gives for paths under it.
type Fault = (&'static str, u16, &'static str);

/// No path starts with `-`.
const NO_FAULT: Fault = ("-", 0, "");

/// Starts a registry with the repositories `a` and `b`, on two pages, each with the tags `1` and `2`.
fn start_registry(fault: Arc<Mutex<Fault>>) -> Server {
    Server::new(move |request| {
        let path = request.target.as_str();
        let (faulty_prefix, status, body) = *fault.lock().unwrap();
        let config = json!({ "os": "linux", "architecture": "amd64" }).to_string();
        let manifest = json!({ "config": { "digest": Digest::of(config.as_bytes()) } }).to_string();
        let realm = format!("http://{}/token", request.header("host").unwrap());
        // A line break in a value makes a second header of the same name.
        let challenges = format!(
            "Negotiate\r\nwww-authenticate: Basic realm=\"a, b\", Bearer realm=\"{realm}\", Other realm=x"
        );
        match path {
            _ if path.starts_with("/token") => Reply::ok(r#"{"token": "t"}"#),
            _ if request.header("authorization").is_none() => {
                Reply::status(401).header("www-authenticate", &challenges)
            }
            _ if path.starts_with(faulty_prefix) => Reply::status(status).with_body(body),
            "/v2/_catalog" => Reply::ok(r#"{"repositories": ["a"]}"#)
                .header("link", "</help>; rel=help\r\nlink: <?last=a>; rel=\"next\""),
            "/v2/_catalog?last=a" => Reply::ok(r#"{"repositories": ["b"]}"#),
            _ if path.ends_with("/tags/list") => Reply::ok(r#"{"tags": ["1", "2"]}"#),
            _ => Reply::ok(if path.contains("/blobs/") { config } else { manifest }),
        }
    })
}

/// A live registry that can be given a fault, and a folder to export it to.
struct Upstream {
    server: Server,
    fault: Arc<Mutex<Fault>>,
    out: Folder,
}

impl Upstream {
    fn new() -> Self {
        let fault = Arc::new(Mutex::new(NO_FAULT));
        Self { server: start_registry(fault.clone()), fault, out: Folder::default() }
    }

    /// Crawls the registry while it has this fault, and exports it. Returns the error's code, or `ok`.
    fn export(&self, fault: Fault) -> &'static str {
        *self.fault.lock().unwrap() = fault;
        let client = Observed::new(|_| {}).client;
        let crawler = Crawler::new(self.server.url.parse().unwrap(), &client);
        let sources = Sources::new(&client).crawler(crawler).unwrap();
        code(sources.export(&Query::default(), None, &self.out.path("www")))
    }

    /// Returns the tags of each repository's image in the export.
    fn exported_tags(&self) -> Value {
        let answer: Value = serde_json::from_str(&self.out.read("www/index/static")).unwrap();
        let repositories = answer["Results"].as_array().unwrap();
        repositories.iter().map(|repository| repository["Images"][0]["Tags"].clone()).collect()
    }
}

#[test]
fn a_fault_in_the_registry_leaves_the_earlier_export_in_place() {
    let upstream = Upstream::new();
    assert_eq!(upstream.export(NO_FAULT), "ok");
    for fault in [
        ("/v2/b/", 503, ""),
        ("/v2/b/manifests/2", 503, ""),
        ("/v2/b/manifests/2", 500, ""),
        ("/v2/b/", 403, ""),
        ("/v2/b/", 408, ""),
        ("/v2/b/", 400, ""),
        ("/v2/b/manifests/2", 408, ""),
        ("/v2/b/tags", 200, "<html>Back soon"),
        ("/v2/b/tags", 200, r#"{"message": "back soon"}"#),
        ("/v2/b/manifests/2", 200, ""),
        ("/v2/b/blobs/", 200, "<html>Back soon"),
        ("/v2/b/manifests/", 403, ""),
    ] {
        assert_eq!(upstream.export(fault), "oci::incomplete", "{fault:?}");
        assert_eq!(upstream.exported_tags(), json!([["1", "2"], ["1", "2"]]));
    }
}

#[test]
fn an_outage_stops_even_a_first_export() {
    assert_eq!(Upstream::new().export(("/v2/b/", 503, "")), "oci::incomplete");
}

#[test]
fn a_first_export_skips_a_forbidden_image() {
    let upstream = Upstream::new();
    assert_eq!(upstream.export(("/v2/b/manifests/2", 403, "")), "ok");
    assert_eq!(upstream.exported_tags(), json!([["1", "2"], ["1"]]));
}

#[test]
fn a_deleted_repository_leaves_the_export() {
    let upstream = Upstream::new();
    assert_eq!(upstream.export(NO_FAULT), "ok");
    assert_eq!(upstream.export(("/v2/b/", 404, "")), "ok");
    assert_eq!(upstream.exported_tags(), json!([["1", "2"]]));
}

#[test]
fn an_export_has_only_what_matches() {
    let here = Host::new();
    here.plugin("a", "1.0.0").publish();
    here.plugin("a", "2.0.0").publish();
    here.plugins().export(&"tag=2.0.0".parse().unwrap(), None, &here.path("www")).unwrap();
    assert_eq!(here.files("www").len(), 4, "the answer, a manifest, a config and a layer");
}

#[test]
fn a_half_written_local_source_leaves_the_earlier_export_in_place() {
    let damages: [fn(&Host); 3] = [
        |here| here.write("layouts/b/index.json", ""),
        |here| here.remove("layouts/b/blobs"),
        |here| here.write("reg/lib-1.0.0.tar.gz", ""),
    ];
    for damage in damages {
        let here = Host::with_app_and_lib();
        here.layout("layouts/a");
        here.layout("layouts/b");
        let export = |out| {
            let sources = here.plugins().layouts(&here.path("layouts")).unwrap();
            code(sources.export(&Query::default(), None, &here.path(out)))
        };
        assert_eq!([export("www"), export("www")], ["ok"; 2]);
        let before = here.files("www");
        damage(&here);
        assert_eq!([export("www"), export("new")], ["oci::incomplete", "ok"]);
        assert_eq!(here.files("www"), before);
    }
}

#[test]
fn a_tag_may_keep_a_broken_image_but_not_lose_a_good_one_to_a_new_digest() {
    for is_list in [false, true] {
        let here = Host::new();
        let blob = |content: Value| here.blob("layouts/a", &content);
        let good = |architecture| {
            blob(json!({ "config": blob(json!({ "os": "linux", "architecture": architecture })) }))
        };
        let broken = |note| blob(json!({ "note": note }));
        let export = |images: &[Value]| {
            let list = [blob(json!({ "manifests": images }))];
            here.layout_of("layouts/a", if is_list { &list } else { images });
            code(here.layouts().export(&Query::default(), None, &here.path("www")))
        };
        let images = [good("amd64"), good("arm64"), broken("for ever")];
        assert_eq!([export(&images), export(&images)], ["ok"; 2]);
        assert_eq!(export(&[good("amd64"), broken("the new arm64")]), "oci::incomplete");
    }
}
