//! An index for a static host, also when the registry that is crawled misbehaves.

use std::sync::{Arc, Mutex};

use plugindex_oci_index::{Crawler, Digest, Query};
use plugindex_server::Sources;
use plugindex_testing::{Folder, Observed, Reply, Server, code};
use serde_json::{Value, json};

use crate::support::Host;

/// The repositories `a` and `b`, on two pages, with the tags `1` and `2`. Paths that start as
/// `broken` says get its status, and its text.
fn registry(broken: Arc<Mutex<(&'static str, u16, &'static str)>>) -> Server {
    Server::new(move |request| {
        let (path, (start, status, text)) = (request.target.as_str(), *broken.lock().unwrap());
        let config = json!({ "os": "linux", "architecture": "amd64" }).to_string();
        let manifest = json!({ "config": { "digest": Digest::of(config.as_bytes()) } }).to_string();
        // A line break in a value makes a second header of the same name.
        let realm = format!("http://{}/token", request.header("host").unwrap());
        let challenges = format!(
            "Negotiate\r\nwww-authenticate: Basic realm=\"a, b\", Bearer realm=\"{realm}\", Other realm=x"
        );
        match path {
            _ if path.starts_with("/token") => Reply::ok(r#"{"token": "t"}"#),
            _ if request.header("authorization").is_none() => {
                Reply::status(401).header("www-authenticate", &challenges)
            }
            _ if path.starts_with(start) => Reply::status(status).with_body(text),
            "/v2/_catalog" => Reply::ok(r#"{"repositories": ["a"]}"#)
                .header("link", "</help>; rel=help\r\nlink: <?last=a>; rel=\"next\""),
            "/v2/_catalog?last=a" => Reply::ok(r#"{"repositories": ["b"]}"#),
            _ if path.ends_with("/tags/list") => Reply::ok(r#"{"tags": ["1", "2"]}"#),
            _ => Reply::ok(if path.contains("/blobs/") { config } else { manifest }),
        }
    })
}

#[test]
fn a_passing_fault_publishes_no_loss() {
    let (folder, observed, broken) =
        (Folder::default(), Observed::new(|_| {}), Arc::new(Mutex::new(("-", 0, ""))));
    let server = registry(broken.clone());
    let export = |fault, out: &str| {
        *broken.lock().unwrap() = fault;
        let crawler = Crawler::new(server.url.parse().unwrap(), &observed.client);
        let sources = Sources::new(&observed.client).crawler(crawler).unwrap();
        code(sources.export(&Query::default(), None, &folder.path(out)))
    };
    let tags = |out: &str| {
        let answer: Value =
            serde_json::from_str(&folder.read(&format!("{out}/index/static"))).unwrap();
        Value::from_iter(
            answer["Results"].as_array().unwrap().iter().map(|it| it["Images"][0]["Tags"].clone()),
        )
    };
    assert_eq!(export(("-", 0, ""), "www"), "ok");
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
        assert_eq!(export(fault, "www"), "oci::incomplete", "{fault:?}");
        assert_eq!(tags("www"), json!([["1", "2"], ["1", "2"]]));
    }
    assert_eq!(export(("/v2/b/", 503, ""), "new"), "oci::incomplete");
    assert_eq!(
        (export(("/v2/b/manifests/2", 403, ""), "new"), tags("new")),
        ("ok", json!([["1", "2"], ["1"]]))
    );
    assert_eq!((export(("/v2/b/", 404, ""), "www"), tags("www")), ("ok", json!([["1", "2"]])));
}

#[test]
fn an_export_has_only_what_matches() {
    let here = Host::new();
    ["1.0.0", "2.0.0"].into_iter().for_each(|version| here.plugin("a", version).publish());
    here.plugins().export(&"tag=2.0.0".parse().unwrap(), None, &here.path("www")).unwrap();
    assert_eq!(here.files("www").len(), 4, "the answer, a manifest, a config and a layer");
}

#[test]
fn a_local_source_that_is_half_written_publishes_no_loss() {
    let damages: [fn(&Host); 3] = [
        |here| here.write("layouts/b/index.json", ""),
        |here| here.remove("layouts/b/blobs"),
        |here| here.write("reg/lib-1.0.0.tar.gz", ""),
    ];
    for damage in damages {
        let here = Host::with_app_and_lib();
        ["layouts/a", "layouts/b"].iter().for_each(|folder| here.layout(folder));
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
            let sources =
                Sources::new(&here.observed.client).layouts(&here.path("layouts")).unwrap();
            code(sources.export(&Query::default(), None, &here.path("www")))
        };
        let images = [good("amd64"), good("arm64"), broken("for ever")];
        assert_eq!([export(&images), export(&images)], ["ok"; 2]);
        assert_eq!(export(&[good("amd64"), broken("the new arm64")]), "oci::incomplete");
    }
}
