//! A manifest for code that has none.

mod description;
mod guess;
mod markdown;
mod requirements;
mod survey;

use std::io::Write;
use std::path::{Path, PathBuf};

use plugindex_base::{Diagnostic, Limits};
use plugindex_index_format::{PluginName, PythonRequirement, Trigger};
use plugindex_manifest::FILE_NAME;

pub use self::guess::Guess;
use self::survey::Survey;
use crate::Error;
use crate::scaffold::{ManifestText, USUAL_EXCLUDES};

/// The manifest that existing code should have, as far as that can be guessed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Draft {
    /// The plugin's folder, where the manifest goes.
    pub folder: PathBuf,
    /// The file that defines the triggers, from there.
    pub entry_point: String,
    /// The plugin's name.
    pub name: PluginName,
    /// The triggers that the entry point defines.
    pub triggers: Vec<Trigger>,
    /// Its description.
    pub description: Guess<String>,
    /// Its Python requirements.
    pub python: Guess<Vec<PythonRequirement>>,
    /// What is left out of its archive, beyond what every new plugin leaves out.
    pub excluded: Vec<String>,
    /// What could not be taken over.
    pub warnings: Vec<Diagnostic>,
    /// A lone file that shares its folder with other plugins, and so is copied into one of its own.
    pub copy_of: Option<PathBuf>,
}

impl Draft {
    /// Studies a plugin's folder or a lone file. It writes nothing, and returns nothing if there is a manifest.
    pub fn of(
        path: &Path,
        name: Option<&PluginName>,
        limits: &Limits,
    ) -> Result<Option<Self>, Error> {
        let Some(survey) = Survey::of(path, limits)? else { return Ok(None) };
        let name = name.cloned().map_or_else(|| name_from(&survey.natural_name), Ok)?;
        let own_folder = survey.is_crowded.then(|| survey.folder.join(name.as_str()));
        let folder = own_folder.clone().unwrap_or_else(|| survey.folder.clone());
        if folder.join(FILE_NAME).exists() && folder.join(&survey.entry_point).exists() {
            return Ok(None);
        }
        if let Some(path) = own_folder.filter(|it| it.symlink_metadata().is_ok()) {
            return Err(Error::Exists { path });
        }

        let mut warnings = Vec::new();
        Ok(Some(Self {
            description: description::guess(&survey, &name, limits),
            python: requirements::guess(&survey, limits, &mut warnings),
            copy_of: survey.is_crowded.then(|| survey.folder.join(&survey.entry_point)),
            triggers: survey.outline.triggers,
            entry_point: survey.entry_point,
            excluded: survey.excluded,
            folder,
            name,
            warnings,
        }))
    }

    /// Writes what is missing, and replaces nothing. Returns the names of the new files.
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
        if let Some(original) = &self.copy_of {
            fs_err::create_dir(&self.folder)?;
            fs_err::copy(original, self.folder.join(&self.entry_point))?;
        }
        fs_err::File::create_new(self.folder.join(FILE_NAME))?
            .write_all(manifest.to_string().as_bytes())?;
        Ok([FILE_NAME].into_iter().chain(self.copy_of.iter().map(|_| &*self.entry_point)).collect())
    }
}

/// `My Plugin (2)` gives `My_Plugin_2`.
fn name_from(text: &str) -> Result<PluginName, Error> {
    let words = text.split(|c: char| !c.is_alphanumeric() && !"-_".contains(c));
    let name = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_");
    name.parse().map_err(|source| Error::DerivedName { source })
}
