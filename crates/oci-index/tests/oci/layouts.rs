//! Reading image layouts from a folder.

use plugindex_oci_index::{Layouts, Query};
use plugindex_testing::{Folder, Observed};
use serde_json::{Value, json};

/// Writes a layout of untagged images, each with its architecture, its Flatpak ref and a note.
fn write_flatpaks(folder: &Folder, layout: &str, images: &[[&str; 3]]) {
    let manifest = |[architecture, flatpak_ref, note]: &[&str; 3]| {
        let labels = json!({ "org.flatpak.ref": flatpak_ref, "note": note });
        let config =
            json!({ "os": "linux", "architecture": architecture, "config": { "Labels": labels } });
        folder.blob(layout, &json!({ "config": folder.blob(layout, &config) }))
    };
    folder.layout_of(layout, &Vec::from_iter(images.iter().map(manifest)));
}

/// Reads the layouts in a folder. Returns them with the codes of the warnings.
fn read_layouts(folder: &Folder) -> (Layouts, Vec<&'static str>) {
    let observed = Observed::new(|_| {});
    let mut layouts = Layouts::new(folder.root(), &observed.client);
    layouts.refresh().unwrap();
    (layouts, observed.take_codes())
}

#[test]
fn platforms_under_one_tag_become_a_list() {
    let folder = Folder::default();
    write_flatpaks(
        &folder,
        "app",
        &[["amd64", "app/x/x86_64", ""], ["arm64", "app/x/aarch64", ""]],
    );
    let (layouts, warnings) = read_layouts(&folder);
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
    assert_eq!(warnings, [""; 0]);
}

#[test]
fn a_tag_that_two_images_of_one_platform_share_gets_a_warning() {
    let folder = Folder::default();
    write_flatpaks(&folder, "two", &[["amd64", "app/y", ""], ["amd64", "app/z", ""]]);
    assert_eq!(read_layouts(&folder).1, ["oci::ambiguous"]);
}

#[test]
fn a_flatpak_ref_that_a_new_layout_repeats_gets_a_warning() {
    let folder = Folder::default();
    let observed = Observed::new(|_| {});
    let mut layouts = Layouts::new(folder.root(), &observed.client);
    write_flatpaks(&folder, "app", &[["amd64", "app/x/x86_64", ""]]);
    layouts.refresh().unwrap();
    write_flatpaks(&folder, "copy", &[["amd64", "app/x/x86_64", "other"]]);
    layouts.refresh().unwrap();
    assert_eq!(observed.take_codes(), ["oci::ambiguous"]);
}

#[test]
fn a_name_that_clients_refuse_gets_a_warning() {
    let folder = Folder::default();
    write_flatpaks(&folder, "Capital", &[["amd64", "app/x/x86_64", ""]]);
    assert_eq!(read_layouts(&folder).1, ["oci::unpullable_name"]);
}

#[test]
fn an_image_is_tagged_by_its_reference_name_or_else_as_latest() {
    let too_long = "v".repeat(129);
    for (name, tag) in [
        ("v1.0_b-2", "v1.0_b-2"),
        ("example.com:5000/app:v1", "v1"),
        ("app/org.example/x86_64/stable", "latest"),
        (".hidden", "latest"),
        ("-flag", "latest"),
        ("", "latest"),
        (&too_long, "latest"),
    ] {
        let folder = Folder::default();
        let config = folder.blob("a", &json!({ "os": "linux", "architecture": "amd64" }));
        let mut image = folder.blob("a", &json!({ "config": config }));
        image["annotations"] = json!({ "org.opencontainers.image.ref.name": name });
        folder.layout_of("a", &[image]);
        let (layouts, _) = read_layouts(&folder);
        assert_eq!(Vec::from_iter(layouts.hosted()["a"].tags().keys()), [tag], "{name}");
    }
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
    let (layouts, _) = read_layouts(&folder);
    let answer = Query::default().answer("/", layouts.repositories());
    assert_eq!(answer.results[0].lists[0].images.len(), 1);
}
