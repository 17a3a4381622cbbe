//! The `oci` commands, and Flatpak as their client.
#![cfg(feature = "server")]

use crate::support::{Daemon, Reply, Sandbox, Server, eventually, free_port, has_tools, succeed};

#[test]
fn query_takes_each_kind_of_filter() {
    let here = Sandbox::new();
    here.layout("layouts/team/app");
    here.ok("oci export --oci layouts --out www");
    let matches = |filters| {
        let result = here.ok(&format!("oci query www {filters}"));
        result["Results"][0]["Lists"][0]["Images"].as_array().map_or(0, Vec::len)
    };
    let filters = [
        "--repository team/app --label kind",
        "--annotation note=arm64 --tag v1",
        "--architecture amd64 --label kind=app",
        "--label kind=other",
        "--os plan9",
    ];
    assert_eq!(filters.map(matches), [2, 1, 1, 0, 0]);
}

#[test]
fn export_logs_in_and_a_registry_that_is_down_changes_nothing() {
    let here = Sandbox::new().with_env("PASSWORD", "hunter2");
    here.layout("layouts/a");
    here.layout("layouts/b");
    let origin = here.serve("--oci layouts --token-env PASSWORD");
    let crawl = format!("oci export --out www --oci-registry {}", origin.url);
    here.fails(&crawl, "transport::unauthorized");
    let login = format!("{crawl} --oci-username me --oci-password-env PASSWORD");
    assert_eq!(here.ok(&login)["images"], 6);
    assert_eq!(here.ok("oci query www")["Registry"], format!("{}/", origin.url));
    assert_eq!(here.ok(&format!("{login} --oci-repository a --architecture amd64"))["images"], 1);

    let exported = here.files("www");
    let down = Server::new(|_| Reply::status(500));
    let crawl =
        format!("oci export --oci-registry {} --oci-repository a --out www --retries 0", down.url);
    here.fails(&crawl, "transport::http_status");
    assert_eq!(here.files("www"), exported);
}

/// A private D-Bus session. Dropping it also kills the Flatpak authenticator that it started, which would outlive it.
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
    /// Sets up the installation. Returns `None`, and the test is skipped, if a tool is missing.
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

    /// Runs `flatpak`, which must succeed, and returns its output.
    fn run(&self, arguments: &str) -> String {
        succeed(self.here.program("flatpak").args(arguments.split(' ')))
    }

    /// Builds a runtime whose `hello.txt` has this text, into the OCI layout `layouts/platform`.
    fn build(&self, greeting: &str) {
        self.here.write("rt/usr/hello.txt", greeting);
        self.run("build-export --runtime repo rt stable");
        self.run("build-bundle --oci --runtime repo layouts/platform org.example.Platform stable");
    }

    /// Checks that Flatpak lists and installs from the URL, and updates once `publish` has put a new build there.
    fn install_and_update(&self, url: &str, publish: impl Fn()) {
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
    flatpak.install_and_update(&server.url, || {});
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
    flatpak.install_and_update(&format!("{}/prefix", host.url), export);
}

#[test]
fn flatpak_lists_installs_and_updates_from_a_crawled_registry() {
    let Some(flatpak) = Flatpak::new() else { return };
    let here = &flatpak.here;
    let port = free_port();
    here.write(
        "registry.yml",
        format!(
            "version: 0.1\nstorage:\n  filesystem:\n    rootdirectory: storage\nhttp:\n  addr: \
         127.0.0.1:{port}\n"
        ),
    );
    let _registry =
        Daemon::start(here.program("docker-registry").args(["serve", "registry.yml"]), port);
    let image = format!("docker://127.0.0.1:{port}/platform:latest");
    let copy = format!("copy --dest-tls-verify=false oci:layouts/platform {image}");
    let push = || drop(here.skopeo(&copy));
    flatpak.build("one");
    push();
    let server = here.serve(&format!("--oci-registry http://127.0.0.1:{port} --refresh 100ms"));
    flatpak.install_and_update(&server.url, push);

    here.ok("new index reg");
    let mixed = here.serve(&format!("--registry reg --oci-registry http://127.0.0.1:{port}"));
    here.skopeo(&format!(
        "copy --src-tls-verify=false docker://{}/platform dir:redirected",
        mixed.host()
    ));
}
