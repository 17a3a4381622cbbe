//! Guesses the Python packages that existing code needs.

use std::collections::BTreeSet;

use plugindex_base::{Diagnostic, Limits};
use plugindex_index_format::PythonRequirement;
use plugindex_internal::python::is_standard_module;
use plugindex_internal::requirements::{Line, lines};
use plugindex_internal::text::is_merge_marker;

use super::existing_code::ExistingCode;
use super::guess::Guess;
use crate::advice::has_module;
use crate::packages::package_of_import;

const FILE_NAME: &str = "requirements.txt";

/// Returns the requirements in `requirements.txt`, or else those that the imports suggest.
///
/// It adds to `warnings` one for each line of that file which it left out or changed.
pub(super) fn guess(
    code: &ExistingCode,
    limits: &Limits,
    warnings: &mut Vec<Diagnostic>,
) -> Guess<Vec<PythonRequirement>> {
    if let Some(text) = code.read_own_file(FILE_NAME, limits) {
        let value = from_file(&text, warnings);
        // An empty file means that nothing is needed, but a file with only unusable lines does not.
        if !value.is_empty() || warnings.is_empty() {
            return Guess { value, source: FILE_NAME.to_owned() };
        }
    }
    Guess { value: from_imports(code), source: "the imports".to_owned() }
}

/// Parses the text of a `requirements.txt`, and adds a warning for each line that a manifest cannot hold as it is.
fn from_file(text: &str, warnings: &mut Vec<Diagnostic>) -> Vec<PythonRequirement> {
    let mut requirements = Vec::new();
    for Line { number, text, .. } in lines(&text.replace("\r\n", "\n").replace('\r', "\n")) {
        let single_spaced = Vec::from_iter(text.split_whitespace()).join(" ");
        let line = single_spaced.split(" --hash").next().unwrap_or_default().trim();
        if line.is_empty() {
            continue;
        }
        let mut warn = |problem: &str, hint: &str| {
            let message = format!("line {number} of {FILE_NAME} {problem}");
            warnings.push(Diagnostic::new("init::requirement_skipped", message).with_hint(hint));
        };
        // A password would be published with the manifest, and must not be shown either.
        let has_password = plugindex_base::text::redact(line) != line;
        if is_merge_marker(line) {
            warn(
                "is the marker of an unfinished merge",
                "both sides were taken: remove the wrong one from dependencies.python",
            );
        } else if let Some(package) = package_of_local_file(line) {
            warn(
                &format!("names a local file, so it was taken as {package}"),
                "if no package index has this package, publish it to one first",
            );
            requirements.push(package);
        } else if !has_password && let Ok(requirement) = line.parse() {
            requirements.push(requirement);
        } else {
            warn(
                "is not a plain requirement, and was left out",
                "a manifest takes no options, paths or credentials: add the packages to \
                 dependencies.python",
            );
        }
    }
    requirements
}

/// Returns a requirement of the form `name @ file:...` without its URL, or `None` for any other line.
///
/// `pip freeze` writes such lines in a conda environment, with the folder that each package was built in.
fn package_of_local_file(line: &str) -> Option<PythonRequirement> {
    let (name, url) = line.split_once('@')?;
    if !url.trim().to_lowercase().starts_with("file:") {
        return None;
    }
    let marker = url.find(" ;").map_or("", |start| &url[start..]);
    format!("{}{marker}", name.trim()).parse().ok()
}

/// Returns the likely package of each import that is neither in the standard library nor the plugin's own, sorted.
fn from_imports(code: &ExistingCode) -> Vec<PythonRequirement> {
    let outlines = [&code.outline].into_iter().chain(&code.modules);
    let is_third_party = |module: &str| {
        !is_standard_module(module)
            && module != code.default_name
            && !has_module(&code.folder, module)
    };
    let packages: BTreeSet<_> = outlines
        .flat_map(|outline| &outline.imports)
        .filter(|import| is_third_party(&import.module))
        .filter_map(|import| package_of_import(&import.dotted))
        .collect();
    packages.iter().filter_map(|package| package.parse().ok()).collect()
}
