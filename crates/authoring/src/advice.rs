//! Warnings about valid Python that will fail in the database, because of how the database loads a plugin.

use std::collections::BTreeSet;
use std::path::Path;

use plugindex_artifact::SourceFile;
use plugindex_base::{Diagnostic, Location};
use plugindex_index_format::Metadata;
use plugindex_internal::python::is_standard_module;
use plugindex_internal::text::list;
use plugindex_manifest::Declaration;

use crate::packages::{may_provide, package_of_module};
use crate::python::{Import, Outline, RELATIVE};

/// A Python file that the database loads: the entry point, or any file of a multi-file plugin.
pub(crate) struct Module<'a> {
    /// The plugin's folder.
    pub(crate) folder: &'a Path,
    /// The file's path in that folder.
    pub(crate) file: &'a str,
    /// Whether the plugin is a multi-file one, with an `__init__.py`.
    pub(crate) is_in_package: bool,
    /// Every file that goes into the archive.
    pub(crate) packed: &'a [SourceFile],
    pub(crate) outline: &'a Outline,
}

impl Module<'_> {
    /// Returns warnings for the imports and names that will fail, and for `__file__` in a single-file plugin.
    pub(crate) fn warnings(&self, metadata: &Metadata) -> Vec<Diagnostic> {
        let file = self.file;
        let mut warnings = Vec::new();
        let mut warned_modules = BTreeSet::new();
        for import in &self.outline.imports {
            if let Some(warning) = self.check_import(import, metadata)
                && warned_modules.insert(&import.module)
            {
                warnings.push(warning);
            }
        }

        for (name, location) in &self.outline.undefined_names {
            let message = format!("{file} uses `{name}`, which is defined nowhere");
            let hint = if is_standard_module(name) {
                &format!("add `import {name}`")
            } else {
                "import it, or check its spelling"
            };
            warnings.push(
                self.warning_at("validate::undefined_name", message, location).with_hint(hint),
            );
        }

        if self.is_in_package {
            for (name, location) in &self.outline.sibling_imports {
                if self.is_excluded(name) {
                    let message =
                        format!("{file} imports `{name}`, which plugin.exclude leaves out");
                    let warning = self.warning_at("validate::excluded_import", message, location);
                    warnings.push(
                        warning.with_hint("remove the pattern that matches it from plugin.exclude"),
                    );
                }
            }
        } else if let Some(location) = &self.outline.file_variable {
            let message =
                format!("{file} uses `__file__`, which a single-file plugin does not have");
            let hint = "catch the NameError, take the path from an argument, or make the plugin \
                        a package with an __init__.py";
            let warning = self.warning_at("validate::no_file_variable", message, location);
            warnings.push(warning.with_hint(hint));
        }
        warnings
    }

    /// Whether a module of this name exists beside this file, but none of its files is packed.
    fn is_excluded(&self, module: &str) -> bool {
        let parent = self.file.rfind('/').map_or("", |slash| &self.file[..=slash]);
        let module_path = format!("{parent}{module}");
        let is_part_of_module = |file: &SourceFile| {
            let rest = file.path.as_str().strip_prefix(&module_path);
            rest.is_some_and(|rest| rest.starts_with(['.', '/']))
        };
        has_module(&self.folder.join(parent), module) && !self.packed.iter().any(is_part_of_module)
    }

    /// Returns a warning if an import will probably fail.
    ///
    /// It will if it names one of the plugin's own files in a way that the database cannot resolve,
    /// or a package that the manifest does not require.
    fn check_import(&self, import: &Import, metadata: &Metadata) -> Option<Diagnostic> {
        let Import { module, is_top_level, location, .. } = import;
        if module == RELATIVE {
            return if self.is_in_package { None } else { Some(self.sibling_warning(import)) };
        }
        if is_standard_module(module)
            || (self.is_in_package && module == metadata.name.as_str())
            || may_provide(metadata.dependencies.python(), module)
            || self.outline.uses_sys_path
        {
            return None;
        }
        let path = self.folder.join(self.file);
        if has_module(self.folder, module) || has_module(path.parent()?, module) {
            return Some(self.sibling_warning(import));
        }
        // An import inside a function or a branch may never run.
        if !is_top_level {
            return None;
        }
        let message =
            format!("{} imports `{module}`, which no requirement seems to provide", self.file);
        let package = package_of_module(module);
        let hint = format!(
            "add its package to dependencies.python; that may be \"{package}\", but check the name on PyPI"
        );
        let warning = self.warning_at("validate::undeclared_import", message, location);
        Some(warning.with_hint(hint).with_detail("module", module))
    }

    /// The warning for an import of one of the plugin's own files that the database cannot resolve.
    fn sibling_warning(&self, Import { module, location, .. }: &Import) -> Diagnostic {
        let file = self.file;
        let (message, hint) = if self.is_in_package {
            (
                format!("{file} imports `{module}`, but the plugin's folder is not on sys.path"),
                "use a relative import: `from . import NAME`",
            )
        } else {
            (
                format!("{file} imports a file beside it, which a single-file plugin cannot do"),
                "make it a package: put the triggers in __init__.py, and write `from . import NAME`",
            )
        };
        self.warning_at("validate::sibling_import", message, location).with_hint(hint)
    }

    /// Creates a warning that points at a position in this file.
    fn warning_at(&self, code: &'static str, message: String, location: &Location) -> Diagnostic {
        Diagnostic::new(code, message)
            .with_field(self.file)
            .with_location(location.clone())
            .in_file(self.file)
    }
}

/// Whether a folder has `{module}.py`, or a folder `{module}` with a Python file directly in it.
pub(crate) fn has_module(folder: &Path, module: &str) -> bool {
    if folder.join(format!("{module}.py")).is_file() {
        return true;
    }
    let Ok(entries) = std::fs::read_dir(folder.join(module)) else { return false };
    entries
        .flatten()
        .any(|entry| entry.path().extension().is_some_and(|extension| extension == "py"))
}

/// Returns warnings about the entry point's JSON docstring: a disagreement with the manifest, and mistakes.
pub(crate) fn docstring_warnings(file: &str, source: &str, metadata: &Metadata) -> Vec<Diagnostic> {
    let mut warnings = Vec::from_iter(check_declared_triggers(file, source, metadata));
    for warning in Declaration::warnings(source) {
        warnings.push(warning.with_field(file).in_file(file));
    }
    warnings
}

/// Returns a warning if the docstring's `plugin_type` lists other kinds of trigger than the manifest.
fn check_declared_triggers(file: &str, source: &str, metadata: &Metadata) -> Option<Diagnostic> {
    let declaration = Declaration::read(source);
    let declared = BTreeSet::from_iter(declaration.triggers()?);
    if declared == metadata.triggers.iter().collect() {
        return None;
    }
    let declared = if declared.is_empty() { "no known trigger".to_owned() } else { list(declared) };
    let message = format!(
        "the docstring of {file} declares {declared}, but the manifest declares {}",
        list(metadata.triggers.iter())
    );
    let hint = "make the docstring's `plugin_type` match plugin.triggers: it takes onwrite, \
                scheduled and http";
    Some(Diagnostic::new("validate::docstring_disagrees", message).with_field(file).with_hint(hint))
}
