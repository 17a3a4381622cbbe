//! The registry index protocol, and pulling what it lists.

use plugindex_index_format::Timestamp;
use plugindex_oci_index::Digest;
use plugindex_registry::Publisher;
use plugindex_testing::{DOCKER_LIST, eventually, has_tools};
use plugindex_transport::{Credentials, Store};
use serde_json::{Value, json};

use crate::support::{Host, Serving};

/// Matches the arm64 and riscv64 images of the layout `team/app`.
const TWO_PLATFORMS: &str =
    "/index/static?label:kind:exists=1&architecture=arm64&architecture=riscv64";

/// Queries the index at `url` with our own client, and returns the answer as JSON.
fn query_index(here: &Host, url: &str, query: &str) -> Value {
    let answer = plugindex_oci_index::query(
        &url.parse().unwrap(),
        &query.parse().unwrap(),
        &Credentials::none(),
        &here.observed.client,
    );
    json!(answer.unwrap())
}

/// Serves the layout `team/app`, which has a tagged image, a list of two, and a broken image.
fn serve_one_layout() -> (Host, Serving) {
    let here = Host::new();
    here.layout("layouts/team/app");
    let server = here.serve_layouts();
    (here, server)
}

#[test]
fn an_answer_has_the_matching_images_and_lists() {
    let (here, server) = serve_one_layout();
    let repository = server.get(TWO_PLATFORMS).json()["Results"][0].take();
    assert_eq!(repository["Name"], "team/app");
    assert_eq!(repository["Images"][0]["Tags"][0], "latest");
    assert_eq!(repository["Lists"][0]["Tags"][0], "v1");
    assert_eq!(repository["Lists"][0]["Images"].as_array().unwrap().len(), 1);
    assert_eq!(here.observed.take_codes(), ["oci::image_skipped"]);
}

#[test]
fn a_query_without_matches_has_an_empty_answer() {
    let (_here, server) = serve_one_layout();
    let answer = server.get("/index/dynamic?os=plan9").json();
    assert_eq!(answer, json!({ "Registry": "/", "Results": [] }));
}

#[test]
fn only_the_static_endpoint_may_be_cached() {
    let (_here, server) = serve_one_layout();
    assert_eq!(server.get(TWO_PLATFORMS).header("cache-control"), Some("no-cache"));
    assert_eq!(server.get("/index/dynamic").header("cache-control"), Some("no-store"));
}

#[test]
fn our_client_gets_the_same_answer_with_an_absolute_registry() {
    let (here, server) = serve_one_layout();
    let answer = query_index(&here, &server.url, "annotation:note=arm64&tag=v1");
    assert_eq!(answer["Registry"], format!("{}/", server.url));
    let served = server.get(TWO_PLATFORMS).json();
    assert_eq!(answer["Results"][0]["Lists"], served["Results"][0]["Lists"]);
}

#[test]
fn a_manifest_is_served_with_its_media_type_and_digest() {
    let (_here, server) = serve_one_layout();
    let list = server.get("/v2/team/app/manifests/v1");
    assert_eq!(list.header("content-type"), Some(DOCKER_LIST));
    assert_eq!(list.header("docker-content-digest"), Some(Digest::of(&list.body).as_str()));
}

#[test]
fn tags_are_listed_in_pages() {
    let (_here, server) = serve_one_layout();
    for (query, tags, link) in [
        ("", json!(["latest", "v1"]), None),
        ("n=1", json!(["latest"]), Some("<?n=1&last=latest>; rel=\"next\"")),
        ("n=1&last=latest", json!(["v1"]), None),
        ("n=0", json!([]), None),
    ] {
        let page = server.get(&format!("/v2/team/app/tags/list?{query}"));
        assert_eq!(page.json()["tags"], tags, "{query}");
        assert_eq!(page.header("link"), link, "{query}");
    }
}

#[test]
fn a_blob_that_no_manifest_names_is_not_served() {
    let (here, server) = serve_one_layout();
    let digest = Digest::of(b"stray");
    here.write(&format!("layouts/team/app/blobs/{}", digest.as_str().replace(':', "/")), "stray");
    assert_eq!(server.get(&format!("/v2/team/app/blobs/{digest}")).status, 404);
}

#[test]
fn a_new_layout_is_picked_up_without_a_restart() {
    let (here, server) = serve_one_layout();
    assert!(server.get("/index/static").json()["Results"][1].is_null());
    here.layout("layouts/second");
    eventually(|| server.get("/index/static").json()["Results"][1].is_object());
}

#[test]
fn a_plugins_repository_has_a_name_that_oci_allows() {
    let here = Host::new();
    here.plugin("My_Plugin", "1.0.0").publish();
    here.plugin("odd-_", "1.0.0").publish();
    let server = here.serve_plugins();
    assert_eq!(server.get("/v2/_catalog").json()["repositories"], json!(["my_plugin", "odd.0.0"]));
    for (name, status) in [("my_plugin", 200), ("odd.0.0", 200), ("My_Plugin", 404), ("odd__", 404)]
    {
        assert_eq!(server.get(&format!("/v2/{name}/tags/list")).status, status, "{name}");
    }
}

#[test]
fn a_plugin_is_an_image_whose_digest_outlasts_a_yank() {
    let here = Host::new();
    let client = &here.observed.client;
    let published_at = Timestamp::from_unix_seconds(1_800_000_000).unwrap();
    let releases =
        ["1.0.0", "1.1.0+b.7"].map(|version| here.plugin("My_Plugin", version).release());
    Publisher::new(Store::in_folder(here.path("reg"), client), client, published_at)
        .publish(&releases)
        .unwrap();
    let server = here.serve_plugins();
    let first_image = |filters| {
        let mut answer =
            query_index(&here, &server.url, &format!("repository=my_plugin&{filters}"));
        answer["Results"][0]["Images"][0].take()
    };
    let before = first_image("tag=latest&label:plugindex.trigger.process_writes:exists=1");
    assert_eq!(before["Tags"], json!(["1.1.0_b.7", "latest"]));
    // Users pin this, so no release of ours may change it.
    let digest = "sha256:f9e9f852f152c25f4c2a4a6304470fb16a16caa3254f4aa6bf927531a9493591";
    assert_eq!(before["Digest"], digest);

    here.yank("my-plugin", "1.1.0");
    assert_eq!(first_image("label:plugindex.yanked=true")["Tags"], json!(["1.1.0_b.7"]));
    assert_eq!(server.get(&format!("/v2/my_plugin/manifests/{digest}")).status, 200);
}

#[test]
fn skopeo_pulls_a_plugin() {
    if !has_tools(&["skopeo"]) {
        return;
    }
    let here = Host::with_app_and_lib();
    let server = here.serve_plugins();
    // Converting to a Docker archive makes skopeo check the digest of the unzipped layer too.
    for target in ["dir:pulled", "docker-archive:pulled.tar"] {
        here.skopeo(&format!(
            "copy --src-tls-verify=false docker://{}/lib {target}",
            server.host()
        ));
    }
    let manifest: Value = serde_json::from_str(&here.read("pulled/manifest.json")).unwrap();
    assert_eq!(
        manifest["layers"][0]["digest"],
        Digest::of(&here.files("reg")["lib-1.0.0.tar.gz"]).as_str()
    );
}

#[test]
fn skopeo_gets_its_own_platform_from_a_tag_that_two_share() {
    if !has_tools(&["skopeo"]) {
        return;
    }
    let here = Host::new();
    let platforms = [("amd64", ""), ("arm", "v6"), ("arm", "v7")];
    let image = |(architecture, variant)| {
        let config = json!({ "os": "linux", "architecture": architecture, "variant": variant });
        let mut descriptor = here.blob("layouts/app", &config);
        descriptor["mediaType"] = "application/vnd.oci.image.config.v1+json".into();
        descriptor["size"] = config.to_string().len().into();
        here.blob("layouts/app", &json!({ "schemaVersion": 2, "config": descriptor, "layers": [] }))
    };
    here.layout_of("layouts/app", &platforms.map(image));
    let server = here.serve_layouts();
    let inspect = format!("inspect --tls-verify=false --config docker://{}/app", server.host());
    for (architecture, variant) in platforms {
        let platform = format!("--override-arch={architecture} --override-variant={variant}");
        let config = here.skopeo(&format!("--override-os=linux {platform} {inspect} --raw"));
        let config: Value = serde_json::from_str(&config).unwrap();
        assert_eq!([&config["architecture"], &config["variant"]], [architecture, variant]);
    }
    assert_eq!(here.observed.take_codes(), [""; 0]);
}
