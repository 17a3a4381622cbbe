//! The files of a new plugin or registry.

use std::fmt;
use std::path::{Path, PathBuf};

use plugindex_index_format::{
    ArtifactsUrl, Index, PluginName, PythonRequirement, Trigger, VersionReq,
};
use plugindex_internal::backups;
use plugindex_manifest::FILE_NAME;

use crate::Error;

/// The `plugin.exclude` patterns that every new manifest has.
pub(crate) const USUAL_EXCLUDES: [&str; 10] = [
    ".git/",
    ".env",
    ".venv/",
    "venv/",
    ".DS_Store",
    "__pycache__/",
    "*.pyc",
    backups::PATTERNS[0],
    backups::PATTERNS[1],
    "tests/",
];

/// The folders that pytest, mypy and ruff leave where they are run, as they are in a new plugin's.
const TOOL_CACHES: [&str; 3] = [".pytest_cache/", ".mypy_cache/", ".ruff_cache/"];

/// The fields of a new manifest. Its `Display` gives the text of `manifest.toml`.
pub(crate) struct ManifestText<'a> {
    pub(crate) name: &'a PluginName,
    pub(crate) description: &'a str,
    pub(crate) triggers: &'a [Trigger],
    pub(crate) exclude: Vec<&'a str>,
    pub(crate) database_version: &'a str,
    pub(crate) python: &'a [PythonRequirement],
}

impl fmt::Display for ManifestText<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use toml::Value;

        let triggers: Vec<_> = self.triggers.iter().map(Trigger::as_str).collect();
        let python: Vec<_> = self.python.iter().map(PythonRequirement::as_str).collect();
        writeln!(f, "manifest_schema_version = \"1.3\"\n\n[plugin]")?;
        writeln!(f, "name = \"{}\"\nversion = \"0.1.0\"", self.name)?;
        writeln!(f, "description = {}", Value::from(self.description))?;
        writeln!(f, "triggers = {}", Value::from(triggers))?;
        writeln!(f, "exclude = {}", Value::from(self.exclude.clone()))?;
        writeln!(f, "\n[dependencies]\ndatabase_version = {}", Value::from(self.database_version))?;
        writeln!(f, "python = {}", Value::from(python))
    }
}

/// The files of a new plugin or registry.
#[derive(Debug, Clone)]
pub struct Scaffold {
    /// The name and the content of each file.
    files: Vec<(String, String)>,
}

impl Scaffold {
    /// A small working plugin with one trigger.
    pub fn plugin(trigger: Trigger, name: &PluginName, database_version: &VersionReq) -> Self {
        let (source, description) = match trigger {
            Trigger::ScheduledCall => (
                include_str!("../templates/scheduled_call.py"),
                "Writes a heartbeat on a schedule.",
            ),
            Trigger::Request => {
                (include_str!("../templates/request.py"), "Greets whoever calls its HTTP endpoint.")
            }
            _ => {
                (include_str!("../templates/writes.py"), "Logs how many rows each table receives.")
            }
        };
        let fill = |template: &str| {
            template
                .replace("{name}", name.as_str())
                .replace("{description}", description)
                .replace("{trigger_spec}", &trigger.example_spec(name))
        };
        let manifest = ManifestText {
            name,
            description,
            triggers: &[trigger],
            exclude: [&USUAL_EXCLUDES[..], &TOOL_CACHES].concat(),
            database_version: database_version.as_str(),
            python: &[],
        };
        let files = vec![
            (FILE_NAME.to_owned(), manifest.to_string()),
            (format!("{name}.py"), source.to_owned()),
            ("README.md".to_owned(), fill(include_str!("../templates/README.md.in"))),
        ];
        Self { files }
    }

    /// Like [`plugin`](Self::plugin), with a test for pytest in `tests/`.
    pub fn plugin_with_test(
        trigger: Trigger,
        name: &PluginName,
        database_version: &VersionReq,
    ) -> Self {
        let test = match trigger {
            Trigger::ScheduledCall => include_str!("../templates/tests/scheduled_call.py.in"),
            Trigger::Request => include_str!("../templates/tests/request.py.in"),
            _ => include_str!("../templates/tests/writes.py.in"),
        };
        let mut scaffold = Self::plugin(trigger, name, database_version);
        let file = format!("tests/test_{}.py", name.as_str().replace('-', "_"));
        scaffold.files.push((file, test.to_owned()));
        scaffold
    }

    /// An empty registry.
    pub fn index(artifacts_url: ArtifactsUrl) -> Self {
        Self { files: vec![("index.json".to_owned(), Index::new(artifacts_url).to_json())] }
    }

    /// The names of the files.
    pub fn file_names(&self) -> impl Iterator<Item = &str> {
        self.files.iter().map(|(name, _)| name.as_str())
    }

    /// Writes the files into `folder`. If one already exists, it writes none, unless `overwrite` is set.
    ///
    /// An overwritten file with other content is backed up as `NAME.orig`.
    pub fn write(&self, folder: &Path, overwrite: bool) -> Result<(), Error> {
        self.write_keeping(folder, overwrite).map(drop)
    }

    /// Like [`write`](Self::write), but returns the paths of the backups.
    pub fn write_keeping(&self, folder: &Path, overwrite: bool) -> Result<Vec<PathBuf>, Error> {
        fs_err::create_dir_all(folder)?;
        self.check_no_other_script(folder)?;
        if !overwrite {
            for name in self.file_names() {
                let path = folder.join(name);
                if path.symlink_metadata().is_ok() {
                    return Err(Error::Exists { path });
                }
            }
        }

        let mut backup_paths = Vec::new();
        for (name, content) in &self.files {
            let path = folder.join(name);
            let is_same =
                path.is_file() && std::fs::read(&path).is_ok_and(|old| old == content.as_bytes());
            if is_same {
                continue;
            }
            // A symbolic link is renamed too, so that its target is not overwritten.
            if path.symlink_metadata().is_ok_and(|metadata| !metadata.is_dir()) {
                let backup = folder.join(backups::free_path(folder, Path::new(name)));
                fs_err::rename(&path, &backup)?;
                backup_paths.push(backup);
            }
            fs_err::create_dir_all(path.parent().unwrap_or(folder))?;
            fs_err::write(path, content)?;
        }
        Ok(backup_paths)
    }

    /// Fails if this is a plugin and `folder` has another `.py` file, which would make the entry point ambiguous.
    fn check_no_other_script(&self, folder: &Path) -> Result<(), Error> {
        let Some(entry_point) = self.file_names().find(|name| name.ends_with(".py")) else {
            return Ok(());
        };
        for entry in fs_err::read_dir(folder)? {
            let path = entry?.path();
            if path.extension().is_some_and(|extension| extension == "py")
                && !path.ends_with(entry_point)
            {
                return Err(Error::OtherEntryPoint { path });
            }
        }
        Ok(())
    }
}
