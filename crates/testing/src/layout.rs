//! OCI image layouts for tests.

use serde_json::{Value, json};

use crate::Folder;

/// The media type of Docker's list of images for several platforms.
pub const DOCKER_LIST: &str = "application/vnd.docker.distribution.manifest.list.v2+json";

/// Returns the digest of a text, as `sha256:HEX`.
fn digest_of(content: &str) -> String {
    plugindex_artifact::hash_reader(content.as_bytes()).unwrap().0.to_string()
}

impl Folder {
    /// Writes one blob of an OCI image layout, and returns its descriptor.
    pub fn blob(&self, layout: &str, content: &Value) -> Value {
        let digest = digest_of(&content.to_string());
        self.write(&format!("{layout}/blobs/{}", digest.replace(':', "/")), content.to_string());
        json!({ "digest": digest })
    }

    /// Runs skopeo in this folder, with none of the user's settings, and returns what it prints.
    #[track_caller]
    pub fn skopeo(&self, arguments: &str) -> String {
        let mut skopeo = std::process::Command::new("skopeo");
        skopeo.arg("--insecure-policy").args(arguments.split(' '));
        crate::succeed(skopeo.env("HOME", self.root()).current_dir(self.root()))
    }

    /// Writes the `index.json` and `oci-layout` that make a folder an image layout with these manifests.
    pub fn layout_of(&self, layout: &str, manifests: &[Value]) {
        self.write(&format!("{layout}/index.json"), json!({ "manifests": manifests }).to_string());
        self.write(&format!("{layout}/oci-layout"), r#"{"imageLayoutVersion":"1.0.0"}"#);
    }

    /// Writes a layout with one tagged image, a Docker list of two, and one image whose config is missing.
    pub fn layout(&self, layout: &str) {
        let blob = |content: Value| self.blob(layout, &content);
        let image = |architecture: &str| {
            let labels = json!({ "Labels": { "kind": "app" } });
            let config =
                blob(json!({ "os": "linux", "architecture": architecture, "config": labels }));
            let layers = [blob(json!("layer"))];
            blob(
                json!({ "config": config, "layers": layers, "annotations": { "note": architecture } }),
            )
        };
        let tagged = |mut descriptor: Value, tag: &str| {
            descriptor["annotations"] = json!({ "org.opencontainers.image.ref.name": tag });
            descriptor
        };
        let list = blob(
            json!({ "mediaType": DOCKER_LIST, "manifests": [image("amd64"), image("arm64")] }),
        );
        let broken = blob(json!({ "config": { "digest": digest_of("absent") } }));
        let manifests = [
            tagged(image("riscv64"), "app/org.example/x86_64/stable"),
            tagged(list, "example.com/app:v1"),
            tagged(broken, "broken"),
        ];
        self.layout_of(layout, &manifests);
    }
}
