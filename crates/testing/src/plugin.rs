//! Builds plugins for tests, and publishes them to a registry in a folder.

use std::collections::BTreeSet;

use plugindex_artifact::{SourceFile, pack};
use plugindex_base::Limits;
use plugindex_manifest::Manifest;
use plugindex_registry::{Publisher, Release};
use plugindex_transport::{Client, Config, Store};

use crate::{Folder, now};

/// The code of a valid plugin that does nothing.
pub const SOURCE: &str =
    "def process_writes(influxdb3_local, table_batches, args=None):\n    pass\n";

/// A plugin in `src/NAME` of a test's folder. Each method changes its files at once.
pub struct Plugin<'a> {
    folder: &'a Folder,
    pub name: String,
}

impl Folder {
    /// Writes a valid single-file plugin to `src/NAME`, in place of anything that is there.
    pub fn plugin(&self, name: &str, version: &str) -> Plugin<'_> {
        let _ = std::fs::remove_dir_all(self.path(&format!("src/{name}")));
        let manifest = format!(
            "manifest_schema_version = \"1.3\"\n\n[plugin]\nname = \"{name}\"\nversion = \
             \"{version}\"\ndescription = \"A test.\"\n\
             triggers = [\"process_writes\"]\nexclude = []\n\n[dependencies]\ndatabase_version = \">=3.0.0\"\n"
        );
        Plugin { folder: self, name: name.to_owned() }
            .file("manifest.toml", manifest)
            .file("main.py", format!("# {version}\n{SOURCE}"))
    }

    /// Publishes `lib`, and `app` which depends on it, to the folder `reg`.
    pub fn publish_app_and_lib(&self) {
        self.plugin("lib", "1.0.0").publish();
        self.plugin("app", "1.0.0").needs(&self.index_url(), "lib", "^1").publish();
    }

    /// Packs every plugin in `src`.
    pub fn releases(&self) -> Vec<Release> {
        let names =
            fs_err::read_dir(self.path("src")).unwrap().map(|entry| entry.unwrap().file_name());
        let names = BTreeSet::from_iter(names.map(|name| name.into_string().unwrap()));
        names.into_iter().map(|name| Plugin { folder: self, name }.release()).collect()
    }

    /// Returns a publisher for the registry in the folder `registry`.
    pub fn publisher(&self, registry: &str) -> Publisher {
        let client = Client::new(Config::default());
        Publisher::new(Store::in_folder(self.path(registry), &client), &client, now())
    }
}

impl Plugin<'_> {
    /// Writes a file in the plugin.
    pub fn file(self, path: &str, content: impl AsRef<[u8]>) -> Self {
        self.folder.write(&format!("src/{}/{path}", self.name), content);
        self
    }

    /// Replaces the first `old` in the manifest with `new`.
    pub fn edit(self, old: &str, new: &str) -> Self {
        self.folder.edit(&format!("src/{}/manifest.toml", self.name), old, new);
        self
    }

    /// Adds Python requirements to the manifest. They are the inside of a TOML array, such as `'a>=1', 'b'`.
    pub fn python(self, requirements: &str) -> Self {
        self.edit("[dependencies]\n", &format!("[dependencies]\npython = [{requirements}]\n"))
    }

    /// Adds a dependency on another plugin to the manifest.
    pub fn needs(self, index_url: &str, name: &str, requirement: &str) -> Self {
        let manifest = self.folder.read(&format!("src/{}/manifest.toml", self.name));
        let table = format!(
            "[[dependencies.plugins]]\nindex_url = {index_url:?}\nname = {name:?}\nversion = {requirement:?}\n"
        );
        self.file("manifest.toml", manifest + &table)
    }

    /// Packs all of the plugin's files into an archive under `packed/`, without validating its code.
    #[track_caller]
    pub fn release(self) -> Release {
        let source = format!("src/{}", self.name);
        let manifest =
            Manifest::parse(self.folder.read(&format!("{source}/manifest.toml")).as_bytes());
        let metadata = manifest.unwrap().metadata().clone();
        let file = |name: String| {
            SourceFile::new(name.parse().unwrap(), self.folder.path(&source).join(name))
        };
        let files: Vec<_> = self.folder.file_names(&source).into_iter().map(file).collect();
        let mut bytes = Vec::new();
        let hash = pack(&metadata.archive_root(), &files, &mut bytes, &Limits::default()).unwrap();
        let archive = format!("packed/{}", hash.to_hex());
        self.folder.write(&archive, bytes);
        Release::new(metadata, self.folder.path(&archive), hash)
    }

    /// Publishes to the folder `reg`.
    #[track_caller]
    pub fn publish(self) {
        self.publish_to("reg");
    }

    /// Publishes to the registry in the folder `registry`.
    #[track_caller]
    pub fn publish_to(self, registry: &str) {
        self.folder.publisher(registry).publish(&[self.release()]).unwrap();
    }
}
