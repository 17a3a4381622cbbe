//! The registry index protocol, its three sources, and its real clients.
#![cfg(feature = "server")]

use std::process::Command;
use std::sync::{Arc, OnceLock};

use plugindex_oci_index::Digest;
use serde_json::{Value, json};

use crate::support::{
    Daemon, Reply, Sandbox, Server, eventually, free_port, has_tools, succeed, text,
};

const DOCKER_LIST: &str = "application/vnd.docker.distribution.manifest.list.v2+json";

/// Writes a layout with one tagged image, a Docker list of two, and one image whose config is missing.
fn layout(here: &Sandbox, folder: &str) {
    let blob = |content: Value| {
        let digest = Digest::of(content.to_string().as_bytes());
        here.write(
            &format!("{folder}/blobs/{}", digest.as_str().replace(':', "/")),
            content.to_string(),
        );
        json!({ "digest": digest })
    };
    let image = |architecture: &str| {
        let config = blob(
            json!({ "os": "linux", "architecture": architecture, "config": { "Labels": { "kind": "app" } } }),
        );
        blob(
            json!({ "config": config, "layers": [blob(json!("layer"))], "annotations": { "note": architecture } }),
        )
    };
    let tagged = |mut descriptor: Value, tag: &str| {
        descriptor["annotations"] = json!({ "org.opencontainers.image.ref.name": tag });
        descriptor
    };
    let list =
        blob(json!({ "mediaType": DOCKER_LIST, "manifests": [image("amd64"), image("arm64")] }));
    let broken = blob(json!({ "config": { "digest": Digest::of(b"absent") } }));
    let manifests = [
        tagged(image("riscv64"), "app/org.example/x86_64/stable"),
        tagged(list, "example.com/app:v1"),
        tagged(broken, "broken"),
    ];
    here.write(&format!("{folder}/index.json"), json!({ "manifests": manifests }).to_string());
    here.write(&format!("{folder}/oci-layout"), r#"{"imageLayoutVersion":"1.0.0"}"#);
}

#[test]
fn layouts_are_queried_and_pulled_from() {
    let here = Sandbox::new();
    layout(&here, "layouts/team/app");
    let server = here.serve("--oci layouts");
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
    assert!(here.read("serve.log").contains("oci::image_skipped"));

    assert_eq!(
        (answer.header("cache-control"), server.get("/index/dynamic").header("cache-control")),
        (Some("no-cache"), Some("no-store"))
    );
    assert_eq!(
        server.get("/index/dynamic?os=plan9").json(),
        json!({ "Registry": "/", "Results": [] })
    );
    let queried = here.ok(&format!("oci query {} --annotation note=arm64 --tag v1", server.url));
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

    layout(&here, "layouts/second");
    eventually(|| server.get("/index/static").json()["Results"][1].is_object());
}

#[test]
fn a_registry_is_crawled_through_pages_and_tokens() {
    let here = Sandbox::new().with_env("PASSWORD", "hunter2");
    ["a", "b"].iter().for_each(|name| layout(&here, &format!("layouts/{name}")));
    let (origin, own_url) = (here.serve("--oci layouts"), Arc::new(OnceLock::<String>::new()));
    let url = own_url.clone();
    let registry = Server::new(move |request| {
        let scope = request.target.split('/').nth(2).unwrap_or_default().split('?').next().unwrap();
        match (request.target.as_str(), request.header("authorization")) {
            (target, Some("Basic bWU6aHVudGVyMg=="))
                if target.starts_with("/token?service=test&scope=") =>
            {
                Reply::ok(
                    json!({
                        "access_token": target.rsplit('=').next().unwrap().replace("%2Cpull", ""),
                    })
                    .to_string(),
                )
            }
            (_, token) if token != Some(&format!("Bearer {scope}")) => Reply::status(401).header(
                "www-authenticate",
                &format!(
                    r#"Bearer realm="{}/token",service="test",scope="{scope},pull""#,
                    url.get().unwrap()
                ),
            ),
            ("/v2/_catalog", _) => Reply::ok(r#"{"repositories":["a","empty"]}"#)
                .header("link", r#"</v2/_catalog?last=empty>; rel="next""#),
            ("/v2/_catalog?last=empty", _) => Reply::ok(r#"{"repositories":["b"]}"#),
            ("/v2/empty/tags/list", _) => Reply::ok(r#"{"tags":null}"#),
            ("/v2/b/manifests/latest", _) => Reply::ok("not a manifest"),
            (target, _) => Reply::ok(origin.get(target).body),
        }
    });
    own_url.set(registry.url.clone()).unwrap();

    let crawl = format!("oci export --out www --oci-registry {}", registry.url);
    here.fails(&crawl, "transport::unauthorized");
    let login = format!("{crawl} --oci-username me --oci-password-env PASSWORD");
    let ran = here.run(&login);
    assert_eq!(
        (&ran.result()["images"], ran.warnings()),
        (&json!(5), vec!["oci::image_skipped".to_owned()])
    );
    assert_eq!(here.ok("oci query www")["Registry"], format!("{}/", registry.url));
    assert_eq!(here.ok(&format!("{login} --oci-repository a --architecture amd64"))["images"], 1);
}

#[test]
fn a_plugin_is_an_image_that_skopeo_pulls() {
    let here = Sandbox::new();
    here.plugin("My_Plugin", "1.0.0").publish();
    here.plugin("My_Plugin", "1.1.0+b.7").publish();
    here.plugin("odd-_", "1.0.0").publish();
    let server = here.serve("--registry reg");
    assert_eq!(server.get("/v2/_catalog").json()["repositories"], json!(["my_plugin", "odd.0.0"]));
    let image = |filters| {
        here.ok(&format!("oci query {} --repository my_plugin {filters}", server.url))["Results"][0]
            ["Images"][0]
            .take()
    };
    let before = image("--tag latest --label plugindex.trigger.process_writes");
    assert_eq!(before["Tags"], json!(["1.1.0_b.7", "latest"]));

    here.ok("yank my-plugin@1.1.0 --registry reg");
    assert_eq!(image("--label plugindex.yanked=true")["Tags"], json!(["1.1.0_b.7"]));
    assert_eq!(
        server.get(&format!("/v2/my_plugin/manifests/{}", text(&before["Digest"]))).status,
        200
    );

    if has_tools(&["skopeo"]) {
        // Converting to a Docker archive makes skopeo check the digest of the unzipped layer too.
        for target in ["dir:pulled", "docker-archive:pulled.tar"] {
            skopeo(
                &here,
                &format!("--src-tls-verify=false docker://{}/my_plugin {target}", server.host()),
            );
        }
        let manifest: Value = serde_json::from_str(&here.read("pulled/manifest.json")).unwrap();
        assert_eq!(
            manifest["layers"][0]["digest"],
            here.ok("info my_plugin --index reg")["plugin"]["hash"]
        );
    }
}

fn skopeo(here: &Sandbox, arguments: &str) {
    succeed(
        Command::new("skopeo")
            .args(["--insecure-policy", "copy"])
            .args(arguments.split(' '))
            .env("HOME", here.path(""))
            .current_dir(here.path("")),
    );
}

/// A session bus of our own. It starts an authenticator for Flatpak, which would outlive it by ten minutes.
struct Bus<'a> {
    _daemon: Daemon,
    here: &'a Sandbox,
}

impl Drop for Bus<'_> {
    fn drop(&mut self) {
        let script = "kill $(dbus-send --session --print-reply=literal --dest=org.freedesktop.DBus / \
                      org.freedesktop.DBus.GetConnectionUnixProcessID \
                      string:org.flatpak.Authenticator.Oci | sed 's/.*uint32//')";
        let _ = self.here.program("sh").args(["-c", script]).output();
    }
}

/// A Flatpak installation of its own, and a runtime to publish to it.
struct Flatpak {
    here: Sandbox,
}

impl Flatpak {
    fn new() -> Option<Self> {
        if !has_tools(&["flatpak", "dbus-daemon", "skopeo", "docker-registry"]) {
            return None;
        }
        let mut here = Sandbox::new().with_env("PATH", &std::env::var("PATH").unwrap());
        for (variable, folder) in [
            ("HOME", "home"),
            ("XDG_RUNTIME_DIR", "run"),
            ("FLATPAK_USER_DIR", "flatpak"),
            ("FLATPAK_SYSTEM_DIR", "system"),
        ] {
            std::fs::create_dir(here.path(folder)).unwrap();
            here.env.insert(variable, here.path(folder).display().to_string());
        }
        here.env.insert(
            "DBUS_SESSION_BUS_ADDRESS",
            format!("unix:path={}", here.path("run/bus").display()),
        );
        here.write("rt/metadata", "[Runtime]\nname=org.example.Platform\n");
        std::fs::create_dir(here.path("rt/files")).unwrap();
        std::fs::create_dir(here.path("layouts")).unwrap();
        Some(Self { here })
    }

    fn run(&self, arguments: &str) -> String {
        succeed(self.here.program("flatpak").args(arguments.split(' ')))
    }

    fn build(&self, greeting: &str) {
        self.here.write("rt/usr/hello.txt", greeting);
        self.run("build-export --runtime repo rt stable");
        self.run("build-bundle --oci --runtime repo layouts/platform org.example.Platform stable");
    }

    /// Lists and installs from the URL, and updates once `publish` has made a new build available there.
    fn exercise(&self, url: &str, publish: impl Fn()) {
        let mut bus = self.here.program("dbus-daemon");
        bus.args([
            "--session",
            "--nofork",
            "--address",
            &self.here.env["DBUS_SESSION_BUS_ADDRESS"],
        ]);
        let _bus = Bus { _daemon: Daemon(bus.spawn().unwrap()), here: &self.here };
        eventually(|| self.here.path("run/bus").exists());

        let installed = || {
            self.here.read(&format!(
                "flatpak/runtime/org.example.Platform/{}/stable/active/files/hello.txt",
                self.run("--default-arch").trim()
            ))
        };
        self.run(&format!("--user remote-add test oci+{url}"));
        assert!(self.run("--user remote-ls test").contains("org.example.Platform"));
        self.run("--user install -y --noninteractive test org.example.Platform");
        assert_eq!(installed(), "one");

        let answer = || self.here.ok(&format!("oci query {url}"));
        let before = answer();
        self.build("two");
        publish();
        eventually(|| answer() != before);
        self.run("--user update -y --noninteractive");
        assert_eq!(installed(), "two");
    }
}

#[test]
fn flatpak_lists_installs_and_updates_from_layouts() {
    let Some(flatpak) = Flatpak::new() else { return };
    flatpak.build("one");
    let server = flatpak.here.serve("--oci layouts");
    flatpak.exercise(&server.url, || {});
}

#[test]
fn flatpak_lists_installs_and_updates_from_an_export() {
    let Some(flatpak) = Flatpak::new() else { return };
    let export = || drop(flatpak.here.ok("oci export --oci layouts --out www/prefix"));
    flatpak.build("one");
    export();
    let folder = flatpak.here.path("www");
    let host =
        Server::new(move |request| request.serve_from(&folder).header("cache-control", "no-cache"));
    flatpak.exercise(&format!("{}/prefix", host.url), export);
}

#[test]
fn flatpak_lists_installs_and_updates_from_a_crawled_registry() {
    let Some(flatpak) = Flatpak::new() else { return };
    let (here, port) = (&flatpak.here, free_port());
    here.write(
        "registry.yml",
        format!(
            "version: 0.1\nstorage:\n  filesystem:\n    rootdirectory: storage\nhttp:\n  addr: \
         127.0.0.1:{port}\n"
        ),
    );
    let _registry =
        Daemon::start(here.program("docker-registry").args(["serve", "registry.yml"]), port);
    let push = || {
        skopeo(
            here,
            &format!(
                "--dest-tls-verify=false oci:layouts/platform docker://127.0.0.1:{port}/platform:latest"
            ),
        )
    };
    flatpak.build("one");
    push();
    let server = here.serve(&format!("--oci-registry http://127.0.0.1:{port} --refresh 100ms"));
    flatpak.exercise(&server.url, push);

    here.ok("new index reg");
    let mixed = here.serve(&format!("--registry reg --oci-registry http://127.0.0.1:{port}"));
    skopeo(
        here,
        &format!("--src-tls-verify=false docker://{}/platform dir:redirected", mixed.host()),
    );
}

#[test]
fn an_outage_never_replaces_a_good_export_and_an_export_has_only_what_matches() {
    let here = Sandbox::new();
    ["1.0.0", "2.0.0"].into_iter().for_each(|version| here.plugin("a", version).publish());
    here.ok("oci export --registry reg --out www --tag 2.0.0");
    let exported = here.files("www");
    assert_eq!(exported.len(), 4, "the answer, a manifest, a config and a layer");

    let down = Server::new(|_| Reply::status(500));
    here.fails(
        &format!("oci export --oci-registry {} --oci-repository a --out www --retries 0", down.url),
        "transport::http_status",
    );
    assert_eq!(here.files("www"), exported);
}

#[test]
fn a_list_that_repeats_its_members_has_each_once() {
    let here = Sandbox::new();
    layout(&here, "layouts/a");
    let mut inner =
        serde_json::from_str::<Value>(&here.read("layouts/a/index.json")).unwrap()["manifests"][0]
            .take();
    for _ in 0..4 {
        let list = json!({ "manifests": vec![inner; 100] }).to_string();
        let digest = Digest::of(list.as_bytes());
        here.write(&format!("layouts/a/blobs/{}", digest.as_str().replace(':', "/")), list);
        inner = json!({ "digest": digest });
    }
    here.write("layouts/a/index.json", json!({ "manifests": [inner] }).to_string());
    assert_eq!(here.ok("oci export --oci layouts --out www")["images"], 1);
}
