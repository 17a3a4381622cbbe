//! The web pages, served and as files.

use std::process::Command;

use plugindex_registry::{Registry, Source};
use plugindex_server::{Error, write_site};
use plugindex_testing::{Server, code, has_tools, now, succeed};

use crate::support::Host;

/// Writes the pages of the registry at `index` to `out`, with `public_url` in their commands.
fn write_pages(
    here: &Host,
    index: &str,
    public_url: Option<&str>,
    out: &str,
) -> Result<usize, Error> {
    let client = &here.observed.client;
    let public_url = public_url.map(|url| url.parse().unwrap());
    let registry = Registry::open(Source::new(index.parse().unwrap()), client, now())?;
    write_site(&registry, public_url.as_ref(), &here.path(out), client)
}

#[test]
fn the_files_are_the_pages_that_the_server_shows() {
    let here = Host::with_app_and_lib();
    let server = here.serve_plugins();
    let index = format!("{}/index.json", server.url);
    assert_eq!(write_pages(&here, &index, Some(&index), "site").unwrap(), 3);
    for (name, content) in here.files("site") {
        let served = server.get(&format!("/{}", name.trim_end_matches("index.html")));
        assert!(served.body == content, "{name}");
    }
}

#[test]
fn a_page_that_we_did_not_write_is_not_replaced() {
    let here = Host::with_app_and_lib();
    write_pages(&here, &here.index_url(), None, "site").unwrap();
    here.write("site/plugins/lib/index.html", "Someone's home page.");
    assert_eq!(code(write_pages(&here, &here.index_url(), None, "site")), "site::occupied");
}

#[test]
fn a_readme_is_rendered_as_safe_html() {
    let cases = [
        ("# Set `up` now!", r#"<h2 id="readme-set-up-now">Set <code>up</code> now!</h2>"#),
        ("###### Six", r#"<h6 id="readme-six">Six</h6>"#),
        ("[a](https://example.com/ 'title')", r#"<p><a href="https://example.com/">a</a></p>"#),
        ("[b](#six)", r##"<p><a href="#readme-six">b</a></p>"##),
        ("<c@example.com>", r#"<p><a href="mailto:c@example.com">c@example.com</a></p>"#),
        ("[d](javascript:run)", "<p>d</p>"),
        ("[e](docs/usage.md)", "<p>e</p>"),
        ("![f](https://example.com/f)", r#"<p><a href="https://example.com/f">f</a></p>"#),
        ("[![g](https://example.com/g)](#six)", r##"<p><a href="#readme-six">g</a></p>"##),
        ("h <b>bold</b><!-- note -->", "<p>h &lt;b&gt;bold&lt;/b&gt;</p>"),
        ("i<br>j", "<p>i<br />\nj</p>"),
        ("```python\nk\n```", "<pre><code>k\n</code></pre>"),
        ("| l |\n|--:|", "<th>l</th>"),
    ];
    let here = Host::new();
    let readme = cases.map(|(markdown, _)| markdown).join("\n\n");
    here.plugin("documented", "1.0.0").file("README.md", readme).publish();
    write_pages(&here, &here.index_url(), None, "site").unwrap();
    let page = here.read("site/plugins/documented/index.html");
    for (markdown, html) in cases {
        assert!(page.contains(html), "{markdown} is not {html} in {page}");
    }
}

#[test]
fn the_search_data_has_the_bounds_of_a_database_requirement() {
    for (requirement, bounds) in [
        (">=3.2.1", "[[3,2,1],null]"),
        (">3.2", "[[3,3,0],null]"),
        ("^3.2", "[[3,2,0],[4,0,0]]"),
        ("~3.2.1", "[[3,2,1],[3,3,0]]"),
        ("=3.2.1", "[[3,2,1],[3,2,2]]"),
        ("<=3.2", "[[0,0,0],[3,3,0]]"),
    ] {
        let here = Host::new();
        here.plugin("a", "1.0.0").edit(">=3.0.0", requirement).publish();
        write_pages(&here, &here.index_url(), None, "site").unwrap();
        let data = here.read("site/assets/plugindex-search.js");
        assert!(data.contains(&format!(r#""ranges":[{bounds}]"#)), "{requirement}: {data}");
    }
}

#[test]
fn a_page_features_the_highest_release_or_else_pre_release_or_else_yanked_version() {
    let here = Host::new();
    for version in ["1.0.0", "1.1.0", "2.0.0-rc.1"] {
        here.plugin("a", version).publish();
    }
    let server = here.serve_plugins();
    let assert_featured = |version: &str| {
        let page = server.get("/plugins/a/").text();
        assert!(page.contains(&format!(r#"<h1>a<span class="version">{version}<"#)), "{page}");
    };
    for version in ["1.1.0", "1.0.0", "2.0.0-rc.1"] {
        assert_featured(version);
        here.yank("a", version);
    }
    assert_featured("1.1.0");
}

#[test]
fn a_browser_searches_filters_and_opens_plugins_and_runs_no_publishers_script() {
    const ATTACK: &str = "<script>window.pwned=1</script><img src=x onerror=window.pwned=1>";
    if !has_tools(&["node", "chromium", "playwright-core"]) {
        return;
    }
    let here = Host::new();
    here.copy(concat!(env!("CARGO_MANIFEST_DIR"), "/../../testdata/plugins"), "src");
    for number in 0..70 {
        here.plugin(&format!("zfiller{number}"), "1.0.0");
    }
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
    for version in ["0.9.0", "1.0.0", "2.0.0-rc.1"] {
        hostile(version).publish();
    }
    here.publisher("reg").publish(&here.releases()).unwrap();
    here.yank("hostile", "0.9.0");

    let server = here.serve_plugins();
    write_pages(&here, &here.index_url(), Some("https://example.com/index.json"), "www/any/prefix")
        .unwrap();
    let folder = here.path("www");
    let static_host = Server::new(move |request| {
        let kind = match request.target.rsplit('.').next() {
            Some("js") => "text/javascript",
            Some("css") => "text/css",
            _ => "text/html",
        };
        request.serve_from(&folder).header("content-type", kind)
    });
    for url in [format!("{}/", server.url), format!("{}/any/prefix/", static_host.url)] {
        assert_eq!(
            succeed(Command::new("node").args(["-e", include_str!("browser.js"), &url])),
            "done\n"
        );
    }
}
