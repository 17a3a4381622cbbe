//! `mirror`, and installing from a mirror.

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
    let again = here.ok(&mirror);
    assert_eq!([&again["copied"], &again["yanks_changed"]], [1, 1]);
    assert_eq!(here.ok(&format!("mirror lib --index {index_url} --out part"))["entries"], 2);

    here.remove("reg");
    std::fs::rename(here.path("copy"), here.path("carried")).unwrap();
    here.ok(&format!("registry add main {index_url} --mirror carried --key key.pub"));
    here.ok("install app --offline");
    assert_eq!(here.installed(), "app@1.0.0 lib@1.1.0");
    here.edit("carried/index.json", "\"yanked\": true", "\"yanked\": false");
    here.fails("update --offline", "trust::unsigned");
}
