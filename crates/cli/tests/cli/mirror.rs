use crate::install::app_and_lib;
use crate::support::{Sandbox, Server};

#[test]
fn a_signed_mirror_works_alone_from_wherever_it_is_carried() {
    let here = Sandbox::new();
    let origin = Server::of_folder(here.path("reg"));
    let index_url = format!("{}/index.json", origin.url);
    here.ok("keygen --out key");
    here.plugin("lib", "1.0.0");
    here.plugin("app", "1.0.0").needs(&index_url, "lib", "^1");
    here.ok(&format!("publish src --registry reg --sign-key key --artifacts-url {}", origin.url));

    let mirror = format!("mirror --index {index_url} --out copy --key key.pub");
    assert_eq!(here.ok(&mirror)["kept_signature"], true);
    here.publish_with(here.plugin("lib", "1.1.0"), "--registry reg --sign-key key");
    here.ok("yank lib@1.0.0 --registry reg --sign-key key");
    origin.take_log();
    let again = here.ok(&mirror);
    assert_eq!([&again["copied"], &again["yanks_changed"]], [1, 1]);
    assert_eq!(
        origin.take_log().iter().filter(|(request, _)| request.target.ends_with(".tar.gz")).count(),
        1
    );

    here.remove("reg");
    std::fs::rename(here.path("copy"), here.path("carried")).unwrap();
    here.ok(&format!("registry add main {index_url} --mirror carried --key key.pub"));
    here.ok("install app --offline");
    assert_eq!(here.installed(), "app@1.0.0 lib@1.1.0");
    here.edit("carried/index.json", "\"yanked\": true", "\"yanked\": false");
    here.fails("update --offline", "trust::unsigned");
}

#[test]
fn named_plugins_bring_their_dependencies_and_stay_up_to_date() {
    let here = app_and_lib();
    ["other", "unwanted"].into_iter().for_each(|name| here.plugin(name, "1.0.0").publish());
    here.ok("mirror app --index reg --out copy");
    assert_eq!(here.file_names("copy"), ["app-1.0.0.tar.gz", "index.json", "lib-1.0.0.tar.gz"]);

    here.plugin("lib", "1.1.0").publish();
    assert_eq!(here.ok("mirror other --index reg --out copy")["entries"], 4);
    assert_eq!(
        here.fails("mirror ap --index reg --out copy", "registry::no_such_plugin")["hint"],
        "did you mean `app`?"
    );
    assert_eq!(
        here.run("mirror app --index reg --out second --index-url https://example.com/index.json")
            .warnings(),
        ["mirror::foreign_dependency"]
    );
}

#[test]
fn damage_and_rewritten_history_are_not_copied() {
    let here = app_and_lib();
    here.ok("mirror --index reg --out copy");
    let before = here.read("copy/index.json");
    here.plugin("new", "1.0.0").publish();
    here.write("reg/new-1.0.0.tar.gz", "damaged");
    here.fails("mirror --index reg --out copy", "artifact::hash_mismatch");
    here.edit("reg/index.json", "A test.", "Rewritten.");
    here.fails("mirror --index reg --out copy", "mirror::diverged");
    assert_eq!(here.read("copy/index.json"), before);
}
