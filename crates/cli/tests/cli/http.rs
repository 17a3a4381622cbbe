//! Registries behind real servers on loopback.

use crate::support::{Reply, Request, Sandbox, Server, text};

const INSTALL: &str = "install a --database-version 3.9.0";

/// Serves a registry with the plugin `a`, and returns a sandbox that has it configured as `main`.
fn hosted() -> (Sandbox, Server) {
    let here = Sandbox::new();
    let server = Server::of_folder(here.path("reg"));
    publish_and_configure(&here, &server.url);
    (here, server)
}

/// Publishes `a` to the folder `reg`, and configures the registry at `url` as `main`.
fn publish_and_configure(here: &Sandbox, url: &str) {
    // The `+` must be requested as `%2B`: like S3, these servers read a bare one as a space.
    here.publish_with(
        here.plugin("a", "1.0.0+b.7"),
        &format!("--registry reg --artifacts-url {url}"),
    );
    here.ok(&format!("registry add main {url}/ --offline"));
}

fn is_archive(request: &Request) -> bool {
    request.target.ends_with(".tar.gz")
}

#[test]
fn the_cache_saves_downloads_and_serves_offline() {
    let (here, server) = hosted();
    here.fails(&format!("{INSTALL} --offline"), "transport::offline");
    here.ok(INSTALL);
    assert_eq!(server.take_statuses(), [200, 200]);

    here.ok("sync");
    here.remove("db/a");
    here.ok("sync --locked --offline");
    assert_eq!(server.take_statuses(), [0; 0]);
    here.remove("db/a");
    here.ok("sync");
    assert_eq!(server.take_statuses(), [304]);

    here.plugin("fresh", "1.0.0").publish();
    assert_eq!(here.ok("install fresh")["version"], "1.0.0");
}

#[test]
fn a_damaged_or_unusable_cache_never_changes_an_answer() {
    let (here, _server) = hosted();
    let mut index: serde_json::Value = serde_json::from_str(&here.read("reg/index.json")).unwrap();
    for number in 0..600 {
        let mut entry = index["plugins"][0].clone();
        entry["name"] = format!("p{number}").into();
        index["plugins"].as_array_mut().unwrap().push(entry);
    }
    here.write("reg/index.json", index.to_string());
    let answers = || {
        let _ = std::fs::remove_dir_all(here.path("db/a"));
        here.ok(INSTALL);
        (here.ok("info P77"), here.ok("info p77"), here.ok("info absent"), here.files("db/a"))
    };
    let expected = answers();
    assert_eq!(here.file_names("cache").len(), 3);

    type Damage = fn(&[u8]) -> Vec<u8>;
    let damages: [Damage; 4] = [
        |bytes| bytes[..bytes.len() / 2].to_vec(),
        |bytes| vec![0; bytes.len()],
        |bytes| bytes.iter().map(|byte| byte ^ 0xff).collect(),
        |bytes| {
            bytes
                .iter()
                .enumerate()
                .map(|(at, &byte)| if at > 1024 && byte == b'A' { b'B' } else { byte })
                .collect()
        },
    ];
    for damage in damages {
        for (name, bytes) in here.files("cache") {
            here.write(&format!("cache/{name}"), damage(&bytes));
        }
        assert_eq!(answers(), expected);
    }
    here.ok("yank p77@1.0.0 --registry reg");
    assert_eq!(here.ok("info p77")["outcome"], "filtered_out");
    here.remove("cache");
    here.write("cache", "a file where the folder should be");
    assert_eq!(answers().3, expected.3);
}

#[test]
fn a_private_authority_is_named_by_a_flag_or_a_variable() {
    let here = Sandbox::new();
    let folder = here.path("reg");
    let (server, authority) = Server::with_tls(move |request| request.serve_from(&folder));
    publish_and_configure(&here, &server.url);
    here.write("ca.pem", authority);

    here.fails(INSTALL, "transport::certificate");
    here.ok("search --ca-file ca.pem");
    let here = here.with_env("SSL_CERT_FILE", "ca.pem");
    here.ok(INSTALL);
}

#[test]
fn credentials_go_to_their_origin_alone_and_into_no_file() {
    let here = Sandbox::new().with_env("SECRET", "hunter2");
    let elsewhere = Server::of_folder(here.path("reg"));
    let folder = here.path("reg");
    let elsewhere_url = elsewhere.url.clone();
    let server = Server::new(move |request| match request.header("authorization") {
        Some("Bearer hunter2" | "Basic bWU6aHVudGVyMg==") if is_archive(request) => {
            Reply::status(307).header("location", &format!("{elsewhere_url}{}", request.target))
        }
        Some("Bearer hunter2" | "Basic bWU6aHVudGVyMg==") => request.serve_from(&folder),
        _ => Reply::status(401),
    });
    publish_and_configure(&here, &server.url);
    assert!(
        text(&here.fails(INSTALL, "transport::unauthorized")["message"])
            .contains("needs credentials")
    );

    let add =
        |settings| here.ok(&format!("registry add main {}/index.json {settings}", server.url));
    let authorised = || {
        elsewhere
            .take_log()
            .iter()
            .map(|(request, _)| request.header("authorization").is_some())
            .collect::<Vec<_>>()
    };
    add("--token-env UNSET");
    here.fails(INSTALL, "transport::missing_credentials");
    add("--username me --password-env SECRET");
    here.ok("search");
    add("--token-env SECRET");
    here.ok(INSTALL);
    assert_eq!(authorised(), [false]);

    here.ok(&format!("publish src --registry reg --artifacts-url {}", elsewhere.url));
    let check = format!("check --index {}/ --artifacts --token-env SECRET", server.url);
    here.ok(&check);
    here.ok(&format!("{check} --auth-origin {}", elsewhere.url));
    assert_eq!(authorised(), [false, true]);

    let refused = here.run("registry add other https://me:hunter2@127.0.0.1/index.json");
    refused.error("transport::credentials_in_url");
    let written = here
        .files("db")
        .into_values()
        .chain(here.files("cache").into_values())
        .chain([refused.stdout.into_bytes()]);
    assert!(!written.into_iter().any(|bytes| String::from_utf8_lossy(&bytes).contains("hunter2")));
}

#[test]
fn a_proxy_is_used_and_plain_http_beyond_loopback_is_warned_of() {
    let here = Sandbox::new();
    here.ok("new index reg");
    let index = here.read("reg/index.json");
    let proxy = Server::new(move |_| Reply::ok(index.clone()));
    let here = here.with_env("HTTP_PROXY", &proxy.url);
    assert_eq!(
        here.run("search --index http://registry.invalid/").warnings(),
        ["transport::plain_http"]
    );
    assert_eq!(proxy.take_log()[0].0.target, "http://registry.invalid/index.json");
}

#[test]
fn retries_follow_their_flag() {
    let here = Sandbox::new();
    let server = Server::new(|_| Reply::status(500));
    here.fails(&format!("search --index {}/ --retries 1", server.url), "transport::http_status");
    assert_eq!(server.take_log().len(), 2);
}

#[test]
fn the_timeout_follows_its_flag() {
    let here = Sandbox::new();
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let search = format!(
        "search --index http://{}/ --timeout 100ms --retries 0",
        silent.local_addr().unwrap()
    );
    here.fails(&search, "transport::unreachable");
}
