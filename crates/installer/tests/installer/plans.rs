//! Planning and applying as separate steps, and what may happen between or during them.

use std::sync::mpsc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use plugindex_installer::{Installer, Plan, RegistryConfig, Request};
use plugindex_signing::SecretKey;
use plugindex_testing::{Server, code, now};
use plugindex_transport::{Cancellation, Client, Config, Event};

use crate::support::{Site, parse, summary};

fn plan(site: &Site, command: &str) -> Plan {
    let (installer, request) = parse(site.installer(), command);
    installer.plan(&request).unwrap()
}

/// A function for the server to run once, before it serves the next archive.
type Hook = Arc<Mutex<Option<Box<dyn FnOnce() + Send>>>>;

/// Creates a site whose registry, with `a` 1.0.0, is served over HTTP.
fn site_over_http() -> (Site, Server, Hook) {
    let (site, hook) = (Site::new(), Hook::default());
    let (folder, next) = (site.path("reg"), hook.clone());
    let server = Server::new(move |request| {
        let hook = next.lock().unwrap().take_if(|_| request.target.ends_with(".tar.gz"));
        if let Some(hook) = hook {
            hook();
        }
        request.serve_from(&folder)
    });
    site.publisher("reg").artifacts_url(server.url.parse().ok()).publish(&[]).unwrap();
    site.publish_a("1.0.0", "old/gone.txt");
    let settings = RegistryConfig::new(format!("{}/", server.url));
    site.installer().add_registry(&"main".parse().unwrap(), &settings).unwrap();
    (site, server, hook)
}

/// Sets the hook to write this file while the next archive is being downloaded.
fn write_during_download(site: &Site, hook: &Hook, path: &str, content: String) {
    let path = site.path(path);
    *hook.lock().unwrap() = Some(Box::new(move || {
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }));
}

#[test]
fn a_plan_changes_nothing_and_shows_what_applying_it_does() {
    let site = Site::upgradable();
    site.plugin("b", "1.0.0").publish();
    site.write("db/a/config.toml", "mine");
    site.write("db/a/data.csv", "mine");
    for command in ["install b", "update --force", "sync --force", "remove a b"] {
        let before = site.files("");
        let plan = plan(&site, command);
        assert_eq!((site.files(""), site.warnings()), (before, vec![]));
        assert!(!plan.is_empty());

        let (shown, warnings) = (plan.report().clone(), plan.warnings().to_vec());
        let elsewhere = site.installer();
        let done = std::thread::spawn(move || elsewhere.apply(plan)).join().unwrap().unwrap();
        assert_eq!(
            (done.changes, done.plugins, done.files),
            (shown.changes, shown.plugins, shown.files)
        );
        assert_eq!(site.observed.take_warnings(), warnings);
        assert!(self::plan(&site, "sync").is_empty());
    }
    assert_eq!(site.file_names("db/a"), ["config.toml.orig", "data.csv.orig"]);
}

#[test]
fn a_plan_for_a_directory_that_does_not_exist_does_not_make_it() {
    let site = Site::new();
    site.plugin("a", "1.0.0").publish();
    let request = Request::install(&["a".parse().unwrap()], site.index_url().parse().ok().as_ref());
    let plan = site.installer().plan(&request).unwrap();
    assert!(!site.path("db").exists());
    assert_eq!(summary(&site.installer().apply(plan).unwrap()), "Installed a");
}

#[test]
fn a_plan_that_no_longer_holds_is_refused() {
    type Meddle = fn(&Site);
    let cases: [(Meddle, &str); 6] = [
        (
            |site| site.edit("db/plugins.toml", "[plugins]", "# Ours\n[plugins]"),
            "install::changed_meanwhile",
        ),
        (|site| site.remove("db/plugins.lock"), "install::changed_meanwhile"),
        (|site| site.remove("db/.plugindex"), "install::changed_meanwhile"),
        (|site| drop(site.ok("update")), "install::changed_meanwhile"),
        (|site| site.write("db/a/config.toml", "mine"), "install::changed_meanwhile"),
        (|site| site.write("db/a/main.py", "mine"), "install::edited_files"),
    ];
    for (meddle, expected) in cases {
        let site = Site::upgradable();
        let plan = plan(&site, "update");
        meddle(&site);
        let before = site.files("db");
        assert_eq!((code(site.installer().apply(plan)), site.files("db")), (expected, before));
    }
}

#[test]
fn a_plan_for_another_directory_is_refused() {
    let (site, other) = (Site::upgradable(), Site::upgradable());
    assert_eq!(code(other.installer().apply(plan(&site, "update"))), "install::changed_meanwhile");
}

#[test]
fn a_plan_outlasts_new_files_and_releases() {
    let site = Site::upgradable();
    let plan = plan(&site, "update");
    site.write("db/a/state.json", "mine");
    site.plugin("a", "1.2.0").publish();
    site.installer().apply(plan).unwrap();
    assert_eq!([site.installed(), site.read("db/a/state.json")], ["a@1.1.0", "mine"]);
}

#[test]
fn a_plan_from_an_index_older_than_one_seen_since_is_refused() {
    let (site, key) = (Site::new(), SecretKey::generate().unwrap());
    let publisher = site.publisher("reg").sign_with([key.clone()]);
    publisher.publish(&[site.plugin("a", "1.0.0").release()]).unwrap();
    let mut settings = RegistryConfig::new(site.index_url());
    settings.keys.push(key.public_key());
    let add = || site.installer().add_registry(&"main".parse().unwrap(), &settings).unwrap();
    add();
    let plan = plan(&site, "install a");
    publisher.yank(&"a".parse().unwrap(), &"1.0.0".parse().unwrap()).unwrap();
    add();
    assert_eq!(code(site.installer().apply(plan)), "install::changed_meanwhile");
}

#[test]
fn what_is_written_during_a_download_stops_the_run_or_is_kept() {
    let (site, _server, hook) = site_over_http();
    write_during_download(&site, &hook, "db/a/mine.py", "mine".to_owned());
    assert_eq!(code(site.run("install a")), "install::foreign_directory");
    assert_eq!(site.file_names("db"), ["a/mine.py", "plugins.toml"]);
    site.ok("install a --adopt");

    site.publish_a("1.1.0", "new.txt");
    for file in ["db/plugins.toml", "db/plugins.lock"] {
        let (old, edited) = (site.read(file), site.read(file) + "# Mine\n");
        write_during_download(&site, &hook, file, edited.clone());
        assert_eq!(code(site.run("install a@1.1.0")), "install::changed_meanwhile", "{file}");
        assert_eq!(site.read(file), edited);
        site.write(file, old);
    }
    write_during_download(&site, &hook, "db/a/data.csv", "mine".to_owned());
    assert_eq!(code(site.run("update")), "install::edited_files");
    write_during_download(&site, &hook, "db/a/notes.txt", "mine".to_owned());
    site.ok("update --force");
    assert_eq!(
        ["mine.py", "data.csv.orig", "notes.txt"].map(|file| site.read(&format!("db/a/{file}"))),
        ["mine"; 3]
    );
}

#[test]
fn a_run_that_waits_for_a_server_can_be_cancelled() {
    let (site, _server, hook) = site_over_http();
    let (cancellation, before) = (Cancellation::new(), site.files("db"));
    let client = site.observed.client.reconfigured(|config| {
        config.cancellation = cancellation.clone();
        config.timeout = Duration::from_secs(3600);
    });
    // The server says nothing until the run has returned.
    let (_has_returned, returned) = mpsc::channel::<()>();
    *hook.lock().unwrap() = Some(Box::new(move || {
        cancellation.cancel();
        let _ = returned.recv();
    }));
    let installer = Installer::new(&site.path("db"), &client, now()).unwrap();
    assert_eq!(code(installer.install(&["a".parse().unwrap()], None)), "transport::cancelled");
    assert_eq!(site.files("db"), before);
}

/// Runs `update` with this client, and returns `ok` or the error's code.
fn update_with(site: &Site, client: &Client) -> &'static str {
    code(Installer::new(&site.path("db"), client, now()).unwrap().update(&[]))
}

#[test]
fn the_wait_for_another_run_can_be_bounded() {
    let site = Site::upgradable();
    let client = &site.observed.client;
    let turn = client.take_turn(&site.path("db")).unwrap();
    let impatient = client.reconfigured(|config| config.max_wait = Some(Duration::from_millis(10)));
    assert_eq!(update_with(&site, &impatient), "io::busy");
    drop(turn);
    assert_eq!(update_with(&site, &impatient), "ok");
}

#[test]
fn the_wait_for_another_run_can_be_cancelled() {
    let site = Site::upgradable();
    let turn = site.observed.client.take_turn(&site.path("db")).unwrap();
    let config = Config::default();
    let cancellation = config.cancellation.clone();
    let cancelled = Client::new(config).with_observer(move |event| {
        if let Event::Waiting(_) = event {
            cancellation.cancel();
        }
    });
    assert_eq!(update_with(&site, &cancelled), "transport::cancelled");
    drop(turn);
    assert_eq!(update_with(&site, &cancelled), "transport::cancelled");
}

#[tokio::test]
async fn an_install_over_http_works_inside_a_runtime() {
    let (site, _server, _hook) = site_over_http();
    assert_eq!(site.ok("install a"), "Installed a");
}
