//! `serve` and `site` as commands: their flags, the log and the signals.
#![cfg(feature = "server")]

use crate::install::app_and_lib;
use crate::support::Sandbox;

#[test]
fn install_works_with_a_token_and_a_pinned_key() {
    let here = Sandbox::new().with_env("TOKEN", "hunter2");
    here.ok("keygen --out key");
    here.publish_with(
        here.plugin("a-b", "1.0.0-rc.1+7"),
        "--registry reg --sign-key key --artifacts-url https://elsewhere.invalid",
    );
    let server = here.serve("--registry reg --token-env TOKEN");
    assert_eq!(server.get("/index.json").status, 401);

    here.ok(&format!("registry add main {} --token-env TOKEN --key key.pub", server.url));
    here.ok("install a-b@1.0.0-rc.1");
    assert_eq!(here.files("db/a-b"), here.files("src/a-b"));
}

#[cfg(unix)]
#[test]
fn sigterm_lets_downloads_finish_and_the_log_has_no_query() {
    use plugindex_testing::{Answer, succeed};

    let here = Sandbox::new();
    let mut random = fastrand::Rng::with_seed(7);
    here.plugin("big", "1.0.0")
        .file(
            "model.bin",
            (0..2_000_000).flat_map(|_| random.u64(..).to_le_bytes()).collect::<Vec<_>>(),
        )
        .publish();
    let mut server = here.serve("--registry reg");
    let download = server.send("GET", "/big-1.0.0.tar.gz?token=hunter2", "");
    download.peek(&mut [0]).unwrap();
    succeed(here.program("/bin/sh").args(["-c", &format!("kill {}", server.process.0.id())]));
    assert!(Answer::read(download).body == here.files("reg")["big-1.0.0.tar.gz"]);
    assert!(server.process.0.wait().unwrap().success());
    assert!(
        here.read("serve.log").contains("GET /big-1.0.0.tar.gz 200")
            && !here.read("serve.log").contains("hunter2")
    );
}

#[test]
fn a_public_url_is_used_and_a_broken_index_is_logged() {
    let here = app_and_lib();
    let server = here.serve("--registry reg --public-url https://example.com/plugins/");
    here.write("reg/index.json", "{");
    assert_eq!(server.get("/index.json").json()["artifacts_url"], "https://example.com/plugins");
    assert!(here.read("serve.log").contains("index::index_parse_failed"));
}

#[test]
fn site_shows_the_url_that_it_read_and_no_path_of_the_host() {
    let here = app_and_lib();
    let server = here.serve("--registry reg");
    let page = |flags: &str| {
        here.ok(&format!("site --out site {flags}"));
        here.read("site/plugins/lib/index.html")
    };
    assert_eq!(page(&format!("--index {}", server.url)), server.get("/plugins/lib/").text());
    assert!(!page("--index reg").contains(&*here.root().to_string_lossy()));
    assert!(
        page("--index reg --index-url https://example.com/i.json")
            .contains("https://example.com/i.json")
    );
}
