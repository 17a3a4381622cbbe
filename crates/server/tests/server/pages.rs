//! The pages for people, served and as files.

use std::process::Command;

use plugindex_registry::{Registry, Source};
use plugindex_server::{Error, write_site};
use plugindex_testing::{Server, code, has_tools, now, succeed};

use crate::support::Host;

/// Writes the pages of the registry at `index`, with `shown` in their commands.
fn write(here: &Host, index: &str, shown: Option<&str>, out: &str) -> Result<usize, Error> {
    let (client, shown) = (&here.observed.client, shown.map(|url| url.parse().unwrap()));
    let registry = Registry::open(Source::new(index.parse().unwrap()), client, now())?;
    write_site(&registry, shown.as_ref(), &here.path(out), client)
}

#[test]
fn the_files_are_the_pages_that_the_server_shows() {
    let here = Host::with_app_and_lib();
    let server = here.serve_plugins();
    let index = format!("{}/index.json", server.url);
    assert_eq!(write(&here, &index, Some(&index), "site").unwrap(), 3);
    for (name, content) in here.files("site") {
        assert!(
            server.get(&format!("/{}", name.trim_end_matches("index.html"))).body == content,
            "{name}"
        );
    }
    here.write("site/plugins/lib/index.html", "Someone's home page.");
    assert_eq!(code(write(&here, &index, None, "site")), "site::occupied");
}

#[test]
fn a_browser_searches_filters_and_opens_plugins_and_runs_no_publishers_script() {
    const ATTACK: &str = "<script>window.pwned=1</script><img src=x onerror=window.pwned=1>";
    if !has_tools(&["node", "chromium", "playwright-core"]) {
        return;
    }
    let here = Host::new();
    here.copy(concat!(env!("CARGO_MANIFEST_DIR"), "/../../testdata/plugins"), "src");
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
    here.publisher("reg").publish(&here.releases()).unwrap();
    here.yank("hostile", "0.9.0");

    let server = here.serve_plugins();
    write(&here, &here.index_url(), Some("https://example.com/index.json"), "www/any/prefix")
        .unwrap();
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
