//! The registry index protocol, and pulling what it lists.

use plugindex_index_format::Timestamp;
use plugindex_oci_index::Digest;
use plugindex_registry::Publisher;
use plugindex_testing::{DOCKER_LIST, eventually, has_tools};
use plugindex_transport::{Credentials, Store};
use serde_json::{Value, json};

use crate::support::Host;

fn ask(here: &Host, url: &str, query: &str) -> Value {
    let (url, query) = (url.parse().unwrap(), query.parse().unwrap());
    json!(
        plugindex_oci_index::query(&url, &query, &Credentials::none(), &here.observed.client)
            .unwrap()
    )
}

#[test]
fn layouts_are_queried_and_pulled_from() {
    let here = Host::new();
    here.layout("layouts/team/app");
    let server = here.serve_layouts();
    let answer =
        server.get("/index/static?label:kind:exists=1&architecture=arm64&architecture=riscv64");
    let repository = answer.json()["Results"][0].take();
    assert_eq!(
        [
            &repository["Name"],
            &repository["Images"][0]["Tags"][0],
            &repository["Lists"][0]["Tags"][0]
        ],
        ["team/app", "latest", "v1"]
    );
    assert_eq!(repository["Lists"][0]["Images"].as_array().unwrap().len(), 1);
    assert_eq!(here.observed.take_codes(), ["oci::image_skipped"]);

    assert_eq!(
        (answer.header("cache-control"), server.get("/index/dynamic").header("cache-control")),
        (Some("no-cache"), Some("no-store"))
    );
    assert_eq!(
        server.get("/index/dynamic?os=plan9").json(),
        json!({ "Registry": "/", "Results": [] })
    );
    let queried = ask(&here, &server.url, "annotation:note=arm64&tag=v1");
    assert_eq!(
        (&queried["Registry"], &queried["Results"][0]["Lists"]),
        (&json!(format!("{}/", server.url)), &repository["Lists"])
    );

    let list = server.get("/v2/team/app/manifests/v1");
    assert_eq!(
        (list.header("content-type"), list.header("docker-content-digest")),
        (Some(DOCKER_LIST), Some(Digest::of(&list.body).as_str()))
    );
    let first_tag = server.get("/v2/team/app/tags/list?n=1");
    assert_eq!(
        (&first_tag.json()["tags"], first_tag.header("link")),
        (&json!(["latest"]), Some("<?n=1&last=latest>; rel=\"next\""))
    );
    here.write(
        &format!("layouts/team/app/blobs/{}", Digest::of(b"stray").as_str().replace(':', "/")),
        "stray",
    );
    assert_eq!(server.get(&format!("/v2/team/app/blobs/{}", Digest::of(b"stray"))).status, 404);

    here.layout("layouts/second");
    eventually(|| server.get("/index/static").json()["Results"][1].is_object());
}

#[test]
fn a_plugin_is_an_image_whose_digest_outlasts_a_yank() {
    let here = Host::new();
    let (client, time) =
        (&here.observed.client, Timestamp::from_unix_seconds(1_800_000_000).unwrap());
    let releases = [("My_Plugin", "1.0.0"), ("My_Plugin", "1.1.0+b.7"), ("odd-_", "1.0.0")]
        .map(|(name, version)| here.plugin(name, version).release());
    Publisher::new(Store::in_folder(here.path("reg"), client), client, time)
        .publish(&releases)
        .unwrap();
    let server = here.serve_plugins();
    assert_eq!(server.get("/v2/_catalog").json()["repositories"], json!(["my_plugin", "odd.0.0"]));
    let image = |filters| {
        ask(&here, &server.url, &format!("repository=my_plugin&{filters}"))["Results"][0]["Images"]
            [0]
        .take()
    };
    let before = image("tag=latest&label:plugindex.trigger.process_writes:exists=1");
    // Users pin this, so no release of ours may change it.
    let digest = "sha256:f9e9f852f152c25f4c2a4a6304470fb16a16caa3254f4aa6bf927531a9493591";
    assert_eq!(
        [&before["Tags"], &before["Digest"]],
        [&json!(["1.1.0_b.7", "latest"]), &json!(digest)]
    );

    here.yank("my-plugin", "1.1.0");
    assert_eq!(image("label:plugindex.yanked=true")["Tags"], json!(["1.1.0_b.7"]));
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
