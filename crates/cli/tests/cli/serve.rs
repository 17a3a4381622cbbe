//! A plugin registry behind our server, and its pages.
#![cfg(feature = "server")]

use std::io::Read;
use std::process::Command;

use crate::install::app_and_lib;
use crate::support::{Answer, Sandbox, Server, has_tools, succeed};

const ARCHIVE: &str = "/lib-1.0.0.tar.gz";

#[test]
fn install_works_with_a_token_and_a_pinned_key() {
    let here = Sandbox::new().with_env("TOKEN", "hunter2");
    here.ok("keygen --out key");
    here.publish_with(
        here.plugin("a-b", "1.0.0-rc.1+7"),
        "--registry reg --sign-key key --artifacts-url https://elsewhere.invalid",
    );
    let server = here.serve("--registry reg --token-env TOKEN");
    assert_eq!(
        ["/health", "/index.json", "/", "/v2/", "/index/static"]
            .map(|path| server.get(path).status),
        [200, 401, 401, 401, 401]
    );
    assert_eq!(server.ask("GET", "/", "authorization: Bearer hunter3").status, 401);
    assert_eq!(server.ask("GET", "/", "authorization: Basic bWU6aHVudGVyMg==").status, 200);

    here.ok(&format!("registry add main {} --token-env TOKEN --key key.pub", server.url));
    here.ok("install a-b@1.0.0-rc.1");
    assert_eq!(here.files("db/a-b"), here.files("src/a-b"));
}

#[test]
fn the_index_is_compressed_and_archives_never_are() {
    let here = app_and_lib();
    let server = here.serve("--registry reg");
    let plain = server.get("/index.json");
    assert_eq!(
        plain.text(),
        here.read("reg/index.json").replacen(
            &format!("file://{}", here.path("reg").display()),
            &server.url,
            1
        )
    );

    let compressed = server.ask("GET", "/index.json", "accept-encoding: br, gzip");
    let mut inflated = Vec::new();
    flate2::read::GzDecoder::new(&compressed.body[..]).read_to_end(&mut inflated).unwrap();
    assert!(inflated == plain.body && compressed.header("etag") != plain.header("etag"));
    assert_eq!(server.ask("GET", "/index.json", "accept-encoding: gzip;q=0").body, plain.body);
    let etag = plain.header("etag").unwrap();
    let if_match = |tag: &str| server.ask("GET", "/index.json", &format!("if-match: {tag}")).status;
    assert_eq!([etag, "*", "\"old\"", &format!("W/{etag}")].map(if_match), [200, 200, 412, 412]);
    let archive = server.ask("GET", ARCHIVE, "accept-encoding: gzip");
    assert_eq!(
        (archive.header("content-encoding"), &archive.body),
        (None, &here.files("reg")[&ARCHIVE[1..]])
    );

    let proxied = here.serve("--registry reg --public-url https://example.com/plugins/");
    assert_eq!(proxied.get("/index.json").json()["artifacts_url"], "https://example.com/plugins");
    assert_eq!(server.ask("GET", "/index.json", "host: \"><x").json()["artifacts_url"], server.url);
}

#[test]
fn validators_head_and_ranges_work_for_both() {
    let here = app_and_lib();
    let server = here.serve("--registry reg");
    for path in ["/index.json", ARCHIVE] {
        let whole = server.get(path);
        let unchanged = server.ask(
            "GET",
            path,
            &format!("if-none-match: \"x\", W/{}", whole.header("etag").unwrap()),
        );
        assert_eq!(
            (unchanged.status, unchanged.header("etag"), unchanged.header("cache-control")),
            (304, whole.header("etag"), whole.header("cache-control"))
        );
        let head = server.ask("HEAD", path, "");
        assert_eq!(
            (head.body.len(), head.header("content-length")),
            (0, Some(&*whole.body.len().to_string()))
        );

        let length = whole.body.len();
        for (range, expected) in [
            ("10-149", 10..150),
            ("100-", 100..length),
            ("-5", length - 5..length),
            ("0-999999", 0..length),
        ] {
            let part = server.ask("GET", path, &format!("range: bytes={range}"));
            assert_eq!(
                part.header("content-range"),
                Some(&*format!("bytes {}-{}/{length}", expected.start, expected.end - 1))
            );
            assert_eq!((part.status, &part.body[..]), (206, &whole.body[expected]));
        }
        assert_eq!(server.ask("GET", path, "range: bytes=999999-").status, 416);
        assert_eq!(
            server.ask("GET", path, "range: bytes=0-1\r\nif-range: \"old\"").body,
            whole.body
        );
    }
}

#[test]
fn changes_show_at_once_and_a_broken_index_does_not() {
    let here = app_and_lib();
    let server = here.serve("--registry reg");
    here.plugin("new", "1.0.0").publish();
    assert_eq!(server.get("/new-1.0.0.tar.gz").status, 200);
    here.ok("yank lib@1.0.0 --registry reg");
    let good = server.get("/index.json").json();
    assert_eq!(good["plugins"][1]["yanked"], true);

    here.write("reg/index.json", "{");
    assert_eq!(server.get("/index.json").json(), good);
    assert!(here.read("serve.log").contains("index::index_parse_failed"));
}

#[test]
fn nothing_else_in_the_folder_is_served() {
    let here = app_and_lib();
    ["reg/secret.txt", "reg/unlisted-1.0.0.tar.gz", "reg/LIB-1.0.0.tar.gz", "outside.txt"]
        .iter()
        .for_each(|path| here.write(path, "secret"));
    let server = here.serve("--registry reg");
    for path in [
        "/secret.txt",
        "/unlisted-1.0.0.tar.gz",
        "/LIB-1.0.0.tar.gz",
        "/../outside.txt",
        "/..%2Foutside.txt",
        "/assets/..%2Fsecret.txt",
        "/page/9/",
    ] {
        assert_eq!(server.get(path).status, 404, "{path}");
    }
    assert_eq!(server.ask("PUT", "/index.json", "").status, 405);
    assert_eq!(server.get(&format!("/index/static?{}", "a".repeat(9000))).status, 414);
}

#[cfg(unix)]
#[test]
fn a_silent_peer_is_dropped_and_a_stop_lets_downloads_finish() {
    let here = Sandbox::new();
    let mut random = fastrand::Rng::with_seed(7);
    here.plugin("big", "1.0.0")
        .file(
            "model.bin",
            (0..2_000_000).flat_map(|_| random.u64(..).to_le_bytes()).collect::<Vec<_>>(),
        )
        .publish();
    let impatient = here.serve("--registry reg --timeout 200ms");
    assert_eq!(std::net::TcpStream::connect(impatient.host()).unwrap().read(&mut [0]).unwrap(), 0);

    let mut server = here.serve("--registry reg");
    let download = server.send("GET", "/big-1.0.0.tar.gz?token=hunter2", "");
    download.peek(&mut [0]).unwrap();
    succeed(Command::new("/bin/sh").args(["-c", &format!("kill {}", server.process.0.id())]));
    assert!(Answer::read(download).body == here.files("reg")["big-1.0.0.tar.gz"]);
    assert!(server.process.0.wait().unwrap().success());
    assert!(
        here.read("serve.log").contains("GET /big-1.0.0.tar.gz 200")
            && !here.read("serve.log").contains("hunter2")
    );
}

#[test]
fn site_writes_the_pages_that_the_server_shows() {
    let here = app_and_lib();
    let server = here.serve("--registry reg");
    here.ok(&format!("site --index {} --out site", server.url));
    for (name, content) in here.files("site") {
        assert!(
            server.get(&format!("/{}", name.trim_end_matches("index.html"))).body == content,
            "{name}"
        );
    }
    here.ok("site --index reg --out site");
    assert!(!here.read("site/plugins/lib/index.html").contains(&*here.path("").to_string_lossy()));
    here.write("site/plugins/lib/index.html", "Someone's home page.");
    here.fails("site --index reg --out site", "site::occupied");
}

#[test]
fn a_browser_searches_filters_and_opens_plugins_and_runs_no_publishers_script() {
    const ATTACK: &str = "<script>window.pwned=1</script><img src=x onerror=window.pwned=1>";
    if !has_tools(&["node", "chromium", "playwright-core"]) {
        return;
    }
    let here = Sandbox::new();
    here.copy(&xtask::root().join("testdata/plugins").to_string_lossy(), "src");
    (0..70).for_each(|number| drop(here.plugin(&format!("zfiller{number}"), "1.0.0")));
    let readme = format!(
        "# Hostile\n\n{ATTACK}\n\nInline {ATTACK} [run](javascript:window.pwned=1) \
         ![pixel](http://127.0.0.1:1/p.png)\n\n```\"><svg onload=window.pwned=1>\n```\n"
    );
    let hostile = |version| {
        let plugin =
            here.plugin("hostile", version).edit("A test.", ATTACK).file("README.md", &readme);
        plugin.edit(
            "exclude",
            "homepage = 'https://127.0.0.1/\" onmouseover=\"window.pwned=1'\nexclude",
        )
    };
    ["0.9.0", "1.0.0", "2.0.0-rc.1"].into_iter().for_each(|version| hostile(version).publish());
    here.ok("publish src --registry reg");
    here.ok("yank hostile@0.9.0 --registry reg");

    let server = here.serve("--registry reg");
    here.ok("site --index reg --out www/any/prefix --index-url https://example.com/index.json");
    let folder = here.path("www");
    let host = Server::new(move |request| {
        let kind = match request.target.rsplit('.').next() {
            Some("js") => "text/javascript",
            Some("css") => "text/css",
            _ => "text/html",
        };
        request.serve_from(&folder).header("content-type", kind)
    });
    for url in [format!("{}/", server.url), format!("{}/any/prefix/", host.url)] {
        assert_eq!(
            succeed(Command::new("node").args(["-e", include_str!("browser.js"), &url])),
            "done\n"
        );
    }
}
