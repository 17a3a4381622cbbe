//! What a host answers, and what of that the cache keeps.

use plugindex_registry::{Registry, Seen};
use plugindex_testing::{Reply, Server, code};

use crate::support::{OLD, Site};

impl Site {
    /// Opens the registry from the cache alone, and counts its yanked versions.
    fn yanks_offline(&self, url: &str, pinned: &[usize]) -> usize {
        let client = self.observed.client.reconfigured(|config| config.offline = true);
        let registry = Registry::open(self.source(url, pinned), &client, self.now).unwrap();
        registry.index().entries().filter(|entry| entry.is_yanked()).count()
    }
}

#[test]
fn only_what_parsed_and_verified_replaces_the_cached_index() {
    type Lie = fn(&Site);
    let lies: [(Lie, &str); 4] = [
        (
            |site| site.write("reg/index.json", r#"{"message":"maintenance"}"#),
            "index::index_parse_failed",
        ),
        (|site| site.edit("reg/index.json", "A test.", "A lie."), "trust::unsigned"),
        (|site| site.copy("before", "reg"), "trust::rollback"),
        (
            |site| site.write(&format!("reg/{}", site.digest("reg").file_name()), "{}"),
            "trust::wrong_signature",
        ),
    ];
    for (lie, expected) in lies {
        let site = Site::yanked(&[OLD]);
        let mut seen = Seen::default();
        let server = Server::of_folder(site.path("reg"));
        assert_eq!(site.consume(&mut seen, &server.url, &[OLD]), "ok");
        lie(&site);
        assert_eq!(site.consume(&mut seen, &server.url, &[OLD]), expected);
        assert_eq!(site.yanks_offline(&server.url, &[]), 1);

        // Someone who pins no key may believe it, but not on behalf of those who do.
        let _ = site.open(&server.url, &[]);
        assert_eq!(site.yanks_offline(&server.url, &[OLD]), 1, "{expected}");
    }
}

#[test]
fn a_maintenance_page_does_not_replace_an_unsigned_index_either() {
    let site = Site::yanked(&[]);
    let server = Server::of_folder(site.path("reg"));
    site.open(&server.url, &[]).unwrap();
    site.write("reg/index.json", r#"{"message":"maintenance"}"#);
    let one = Registry::open_plugin(
        site.source(&server.url, &[]),
        &"a".parse().unwrap(),
        &site.observed.client,
        site.now,
    );
    assert_eq!([code(site.open(&server.url, &[])), code(one)], ["index::index_parse_failed"; 2]);
    assert_eq!(site.yanks_offline(&server.url, &[]), 1);
}

#[test]
fn signatures_are_found_where_the_index_was_redirected_to() {
    let site = Site::yanked(&[OLD]);
    let root = site.root().to_owned();
    let server = Server::new(move |request| match request.target.as_str() {
        "/latest/index.json" => Reply::status(302).header("location", "/reg/index.json"),
        _ => request.serve_from(&root),
    });
    let url = format!("{}/latest/", server.url);
    assert_eq!([code(site.open(&url, &[OLD])), code(site.open(&url, &[OLD]))], ["ok"; 2]);
    assert_eq!(site.yanks_offline(&url, &[OLD]), 1);
    assert!(
        site.writer("copy", &[])
            .mirror(&site.open(&url, &[]).unwrap(), &[])
            .unwrap()
            .kept_signature
    );
}
