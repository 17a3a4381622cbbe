use super::Sandbox;

pub(crate) const SOURCE: &str =
    "def process_writes(influxdb3_local, table_batches, args=None):\n    pass\n";

/// A plugin under construction, in `src/NAME`.
pub(crate) struct Plugin<'a> {
    sandbox: &'a Sandbox,
    name: String,
}

impl Sandbox {
    /// Writes a single-file plugin, in place of any other of that name.
    pub(crate) fn plugin(&self, name: &str, version: &str) -> Plugin<'_> {
        let _ = std::fs::remove_dir_all(self.path(&format!("src/{name}")));
        let manifest = format!(
            "manifest_schema_version = \"1.3\"\n\n[plugin]\nname = \"{name}\"\nversion = \"{version}\"\ndescription = \"A test.\"\n\
             triggers = [\"process_writes\"]\nexclude = []\n\n[dependencies]\ndatabase_version = \">=3.0.0\"\n"
        );
        Plugin { sandbox: self, name: name.to_owned() }
            .file("manifest.toml", manifest)
            .file("main.py", format!("# {version}\n{SOURCE}"))
    }

    /// The identity of the registry in the folder `reg`.
    pub(crate) fn index_url(&self) -> String {
        format!("file://{}", self.path("reg/index.json").display())
    }
}

impl Plugin<'_> {
    pub(crate) fn file(self, path: &str, content: impl AsRef<[u8]>) -> Self {
        self.sandbox.write(&format!("src/{}/{path}", self.name), content);
        self
    }

    pub(crate) fn edit(self, old: &str, new: &str) -> Self {
        self.sandbox.edit(&format!("src/{}/manifest.toml", self.name), old, new);
        self
    }

    pub(crate) fn python(self, requirements: &str) -> Self {
        self.edit("[dependencies]\n", &format!("[dependencies]\npython = [{requirements}]\n"))
    }

    pub(crate) fn needs(self, index_url: &str, name: &str, requirement: &str) -> Self {
        let manifest = self.sandbox.read(&format!("src/{}/manifest.toml", self.name));
        self.file("manifest.toml", format!("{manifest}[[dependencies.plugins]]\nindex_url = {index_url:?}\nname = {name:?}\nversion = {requirement:?}\n"))
    }

    /// Publishes to the folder `reg`.
    #[track_caller]
    pub(crate) fn publish(self) {
        self.publish_with("--registry reg");
    }

    #[track_caller]
    pub(crate) fn publish_with(self, arguments: &str) {
        self.sandbox.ok(&format!("publish src/{} {arguments}", self.name));
    }
}
