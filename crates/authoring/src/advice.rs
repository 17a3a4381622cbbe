//! Warnings about valid Python that will fail in the database, because of how that loads a plugin.

use std::collections::BTreeSet;
use std::path::Path;

use plugindex_artifact::SourceFile;
use plugindex_base::{Diagnostic, Location};
use plugindex_index_format::Metadata;
use plugindex_internal::python::is_standard_module;
use plugindex_internal::text::list;
use plugindex_manifest::Declaration;

use crate::packages::{may_provide, package_of};
use crate::python::{Import, Outline};

/// A module that the database loads.
pub(crate) struct Module<'a> {
    /// The plugin's folder.
    pub(crate) folder: &'a Path,
    pub(crate) file: &'a str,
    pub(crate) is_in_package: bool,
    pub(crate) packed: &'a [SourceFile],
    pub(crate) outline: &'a Outline,
}

impl Module<'_> {
    pub(crate) fn warnings(&self, metadata: &Metadata) -> Vec<Diagnostic> {
        let mut seen = BTreeSet::new();
        let imports = self.outline.imports.iter().filter(|it| !is_standard_module(&it.module));
        let judged = imports.filter_map(|import| Some((import, self.on_import(import, metadata)?)));
        let mut warnings: Vec<_> =
            judged.filter(|(it, _)| seen.insert(&it.module)).map(|it| it.1).collect();

        if let Some(location) = self.outline.file_variable.as_ref().filter(|_| !self.is_in_package)
        {
            let message =
                format!("{} uses `__file__`, which a single-file plugin does not have", self.file);
            let hint = "catch the NameError, take the path from an argument, or make it a package with an __init__.py";
            warnings.push(self.at("validate::no_file_variable", message, location).with_hint(hint));
        }
        let neighbours = self.outline.neighbours.iter().filter(|_| self.is_in_package);
        for (name, location) in neighbours.filter(|(name, _)| self.is_excluded(name)) {
            let message =
                format!("{} imports `{name}`, which plugin.exclude leaves out", self.file);
            warnings.push(
                self.at("validate::excluded_import", message, location)
                    .with_hint("take that pattern out"),
            );
        }
        warnings
    }

    /// Whether a module beside this one is on disk, and would not be packed.
    fn is_excluded(&self, module: &str) -> bool {
        let beside = self.file.rfind('/').map_or("", |at| &self.file[..=at]);
        let is_it = |file: &SourceFile| {
            let rest =
                file.path.as_str().strip_prefix(beside).and_then(|it| it.strip_prefix(module));
            rest.is_some_and(|rest| rest.starts_with(['.', '/']))
        };
        has_module(&self.folder.join(beside), module) && !self.packed.iter().any(is_it)
    }

    fn on_import(
        &self,
        Import { module, is_at_top, location, .. }: &Import,
        metadata: &Metadata,
    ) -> Option<Diagnostic> {
        let file = self.file;
        let is_own = module == "." || module == metadata.name.as_str();
        if (self.is_in_package && is_own)
            || may_provide(metadata.dependencies.python(), module) && module != "."
        {
            return None;
        }
        if self.outline.touches_sys_path && module != "." {
            return None;
        }
        let beside = self.folder.join(file);
        if module == "." || [self.folder, beside.parent()?].iter().any(|it| has_module(it, module))
        {
            let (message, hint) = if self.is_in_package {
                (
                    format!("{file} imports `{module}` as if its folder were on the path"),
                    "write `from . import`",
                )
            } else {
                let hint =
                    "make it a package: put the triggers in __init__.py, and write `from . import`";
                (
                    format!("{file} imports a file beside it, which a single-file plugin cannot"),
                    hint,
                )
            };
            return Some(self.at("validate::sibling_import", message, location).with_hint(hint));
        }
        let message = format!("{file} imports `{module}`, which no requirement seems to provide");
        let hint =
            format!("add its package, perhaps \"{}\", to dependencies.python", package_of(module));
        is_at_top.then(|| self.at("validate::undeclared_import", message, location).with_hint(hint))
    }

    fn at(&self, code: &'static str, message: String, location: &Location) -> Diagnostic {
        Diagnostic::new(code, message)
            .with_field(self.file)
            .with_location(location.clone())
            .in_file(self.file)
    }
}

/// Whether a folder has a Python file or a folder of them that this name would import.
pub(crate) fn has_module(folder: &Path, module: &str) -> bool {
    let inside = std::fs::read_dir(folder.join(module)).into_iter().flatten().flatten();
    folder.join(format!("{module}.py")).is_file()
        || inside.into_iter().any(|entry| entry.path().extension().is_some_and(|it| it == "py"))
}

/// The warning for a docstring that offers other kinds of trigger than the manifest.
pub(crate) fn on_docstring(file: &str, source: &str, metadata: &Metadata) -> Option<Diagnostic> {
    let declaration = Declaration::read(source);
    let declared = BTreeSet::from_iter(declaration.triggers()?);
    (declared != metadata.triggers.iter().collect()).then(|| {
        let declared =
            if declared.is_empty() { "no known trigger".to_owned() } else { list(declared) };
        let message = format!(
            "the docstring of {file} declares {declared}, and the manifest {}",
            list(metadata.triggers.iter())
        );
        let hint = "make `plugin_type` agree: its words are onwrite, scheduled and http";
        Diagnostic::new("validate::docstring_disagrees", message).with_field(file).with_hint(hint)
    })
}
