use plugindex_oci_index::{Layouts, Query};
use plugindex_testing::{Folder, Observed};
use serde_json::{Value, json};

/// Writes a layout of untagged images, each with its architecture, its Flatpak ref and a note.
fn flatpaks(folder: &Folder, layout: &str, images: &[[&str; 3]]) {
    let manifest = |[architecture, flatpak_ref, note]: &[&str; 3]| {
        let labels = json!({ "org.flatpak.ref": flatpak_ref, "note": note });
        let config =
            json!({ "os": "linux", "architecture": architecture, "config": { "Labels": labels } });
        folder.blob(layout, &json!({ "config": folder.blob(layout, &config) }))
    };
    folder.layout_of(layout, &Vec::from_iter(images.iter().map(manifest)));
}

#[test]
fn platforms_under_one_tag_become_a_list_and_real_ambiguity_is_named() {
    let (folder, observed) = (Folder::default(), Observed::new(|_| {}));
    flatpaks(&folder, "app", &[["amd64", "app/x/x86_64", ""], ["arm64", "app/x/aarch64", ""]]);
    let mut layouts = Layouts::new(folder.root(), &observed.client);
    layouts.refresh().unwrap();
    let hosted = &layouts.hosted()["app"];
    let list: Value =
        serde_json::from_slice(&hosted.manifests()[&hosted.tags()["latest"]].bytes).unwrap();
    assert_eq!(
        [0, 1].map(|at| &list["manifests"][at]["platform"]["architecture"]),
        ["amd64", "arm64"]
    );
    // Users pin this.
    assert_eq!(
        hosted.tags()["latest"].as_str(),
        "sha256:ff29b4c2d128edaea16a1385c7b651c0eccfa9bf61bb1982c3cbc50570c6a7ec"
    );
    assert_eq!(observed.take_codes(), [""; 0]);

    flatpaks(&folder, "Copy", &[["amd64", "app/x/x86_64", "other"]]);
    flatpaks(&folder, "two", &[["amd64", "app/y", ""], ["amd64", "app/z", ""]]);
    layouts.refresh().unwrap();
    assert_eq!(observed.take_codes(), ["oci::unpullable_name", "oci::ambiguous", "oci::ambiguous"]);
}

#[test]
fn a_list_that_repeats_its_members_has_each_once() {
    let folder = Folder::default();
    let config = folder.blob("a", &json!({ "os": "linux", "architecture": "amd64" }));
    let mut inner = folder.blob("a", &json!({ "config": config }));
    for _ in 0..4 {
        inner = folder.blob("a", &json!({ "manifests": vec![inner; 100] }));
    }
    folder.layout_of("a", &[inner]);
    let mut layouts = Layouts::new(folder.root(), &Observed::new(|_| {}).client);
    layouts.refresh().unwrap();
    let answer = Query::default().answer("/", layouts.repositories());
    assert_eq!(answer.results[0].lists[0].images.len(), 1);
}
