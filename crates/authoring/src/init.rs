//! Drafts a manifest for existing code that has none.

mod description;
mod excludes;
mod existing_code;
mod files;
mod guess;
mod markdown;
mod requirements;

use std::io::Write;
use std::path::{Path, PathBuf};

use plugindex_base::{Diagnostic, Limits};
use plugindex_index_format::{PluginName, PythonRequirement, Trigger};
use plugindex_manifest::FILE_NAME;

use self::existing_code::ExistingCode;
pub use self::guess::Guess;
use crate::Error;
use crate::scaffold::{ManifestText, USUAL_EXCLUDES};

/// The manifest that existing code should have, as far as that can be guessed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Draft {
    /// The plugin's folder, where the manifest goes.
    pub folder: PathBuf,
    /// The file that defines the triggers, relative to the folder.
    pub entry_point: String,
    /// The plugin's name.
    pub name: PluginName,
    /// The triggers that the entry point defines.
    pub triggers: Vec<Trigger>,
    /// The plugin's description.
    pub description: Guess<String>,
    /// The plugin's Python requirements.
    pub python: Guess<Vec<PythonRequirement>>,
    /// Patterns for `plugin.exclude`, beyond those that every new plugin has.
    pub excluded: Vec<String>,
    /// Warnings about lines of `requirements.txt` that were left out or changed.
    pub warnings: Vec<Diagnostic>,
    /// The original entry point, if it shares its folder with other plugins and so is copied into a new one.
    pub copy_of: Option<PathBuf>,
}

impl Draft {
    /// Drafts a manifest for a plugin's folder, or for a single file. It writes nothing.
    ///
    /// Returns `None` if the plugin already has a manifest. `name` replaces the folder's or the file's name.
    pub fn of(
        path: &Path,
        name: Option<&PluginName>,
        limits: &Limits,
    ) -> Result<Option<Self>, Error> {
        let Some(code) = ExistingCode::inspect(path, limits)? else { return Ok(None) };
        let name = match name {
            Some(name) => name.clone(),
            None => derive_name(&code.default_name)?,
        };
        let folder =
            if code.shares_folder { code.folder.join(name.as_str()) } else { code.folder.clone() };
        if folder.join(FILE_NAME).exists() && folder.join(&code.entry_point).exists() {
            return Ok(None);
        }
        if code.shares_folder && folder.symlink_metadata().is_ok() {
            return Err(Error::Exists { path: folder });
        }

        let mut warnings = Vec::new();
        Ok(Some(Self {
            description: description::guess(&code, &name, limits),
            python: requirements::guess(&code, limits, &mut warnings),
            copy_of: code.shares_folder.then(|| code.folder.join(&code.entry_point)),
            triggers: code.outline.triggers,
            entry_point: code.entry_point,
            excluded: code.excluded,
            folder,
            name,
            warnings,
        }))
    }

    /// Writes the manifest, and copies the entry point if needed. Returns the names of the new files.
    ///
    /// It fails rather than replace a file.
    pub fn write(&self) -> Result<Vec<&str>, Error> {
        let is_package = self.entry_point == "__init__.py";
        let exclude = USUAL_EXCLUDES.into_iter().chain(self.excluded.iter().map(String::as_str));
        let manifest = ManifestText {
            name: &self.name,
            description: &self.description.value,
            triggers: &self.triggers,
            exclude: exclude.collect(),
            database_version: if is_package { ">=3.6.0" } else { ">=3.0.0" },
            python: &self.python.value,
        };
        let mut written = vec![FILE_NAME];
        if let Some(original) = &self.copy_of {
            fs_err::create_dir(&self.folder)?;
            fs_err::copy(original, self.folder.join(&self.entry_point))?;
            written.push(&self.entry_point);
        }
        fs_err::File::create_new(self.folder.join(FILE_NAME))?
            .write_all(manifest.to_string().as_bytes())?;
        Ok(written)
    }
}

/// Turns the name of a file or folder into a plugin name: `My Plugin (2)` gives `My_Plugin_2`.
fn derive_name(text: &str) -> Result<PluginName, Error> {
    let words = text.split(|c: char| !c.is_alphanumeric() && !"-_".contains(c));
    let name = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_");
    name.parse().map_err(|source| Error::DerivedName { source })
}
