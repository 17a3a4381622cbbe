//! What a mirror copies. Whom it believes is in `mirrors`.

use plugindex_registry::{Error, Mirrored, Publisher};
use plugindex_testing::{Server, code, failure};

use crate::support::{OLD, Site};

fn mirror(site: &Site, names: &[&str], publisher: Publisher) -> Result<Mirrored, Error> {
    let names: Vec<_> = names.iter().map(|name| name.parse().unwrap()).collect();
    publisher.mirror(&site.open("reg", &[])?, &names)
}

#[test]
fn a_rerun_fetches_only_what_is_new_and_keeps_the_signature() {
    let site = Site::new();
    let origin = Server::of_folder(site.path("reg"));
    let publisher = site.writer("reg", &[OLD]).artifacts_url(origin.url.parse().ok());
    let rerun = || {
        let source = site.open(&format!("{}/index.json", origin.url), &[OLD]).unwrap();
        site.writer("copy", &[]).mirror(&source, &[]).unwrap()
    };
    publisher.publish(&[site.plugin("a", "1.0.0").release()]).unwrap();
    assert!(rerun().kept_signature);

    site.publish("b", &[OLD]);
    site.yank(&publisher).unwrap();
    site.remove("cache");
    origin.take_log();
    let again = rerun();
    assert_eq!([again.copied, again.yanks_changed], [1, 1]);
    assert_eq!(
        origin.take_log().iter().filter(|(request, _)| request.target.ends_with(".tar.gz")).count(),
        1
    );
    assert_eq!(code(site.open("copy", &[OLD])), "ok");
}

#[test]
fn named_plugins_bring_their_dependencies_and_stay_up_to_date() {
    let site = Site::new();
    site.publish_app_and_lib();
    for name in ["other", "unwanted"] {
        site.plugin(name, "1.0.0").publish();
    }
    let copy = || site.writer("copy", &[]);
    mirror(&site, &["app"], copy()).unwrap();
    assert_eq!(site.file_names("copy"), ["app-1.0.0.tar.gz", "index.json", "lib-1.0.0.tar.gz"]);

    site.plugin("lib", "1.1.0").publish();
    assert_eq!(mirror(&site, &["other"], copy()).unwrap().entries, 4);
}

#[test]
fn a_misspelled_plugin_gets_a_suggestion() {
    let site = Site::new();
    site.publish_app_and_lib();
    let error =
        failure(mirror(&site, &["ap"], site.writer("copy", &[])), "registry::no_such_plugin");
    assert_eq!(error.hint.unwrap(), "did you mean `app`?");
}

#[test]
fn a_dependency_from_another_registry_is_warned_of() {
    let site = Site::new();
    site.publish_app_and_lib();
    let of_another =
        site.writer("copy", &[]).index_url("https://example.com/index.json".parse().ok());
    mirror(&site, &["app"], of_another).unwrap();
    assert_eq!(site.observed.take_codes(), ["mirror::foreign_dependency"]);
}

#[test]
fn damage_and_rewritten_history_are_not_copied() {
    let site = Site::new();
    site.publish_app_and_lib();
    let rerun = || code(mirror(&site, &[], site.writer("copy", &[])));
    assert_eq!(rerun(), "ok");
    let before = site.read("copy/index.json");
    site.plugin("new", "1.0.0").publish();
    site.write("reg/new-1.0.0.tar.gz", "damaged");
    assert_eq!(rerun(), "artifact::hash_mismatch");
    site.edit("reg/index.json", "A test.", "Rewritten.");
    assert_eq!(rerun(), "mirror::diverged");
    assert_eq!(site.read("copy/index.json"), before);
}
