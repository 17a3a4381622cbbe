//! The Python packages that existing code needs.

use std::collections::BTreeSet;

use plugindex_base::{Diagnostic, Limits};
use plugindex_index_format::PythonRequirement;
use plugindex_internal::python::is_standard_module;
use plugindex_internal::requirements::{Line, lines};

use super::guess::Guess;
use super::survey::Survey;
use crate::advice::has_module;
use crate::packages::package_for;

const FILE_NAME: &str = "requirements.txt";

pub(super) fn guess(
    survey: &Survey,
    limits: &Limits,
    warnings: &mut Vec<Diagnostic>,
) -> Guess<Vec<PythonRequirement>> {
    let listed = survey.text_of(FILE_NAME, limits).map(|text| from_file(&text, warnings));
    match listed.filter(|listed| !listed.is_empty() || warnings.is_empty()) {
        Some(value) => Guess { value, source: FILE_NAME.to_owned() },
        None => Guess { value: from_imports(survey), source: "the imports".to_owned() },
    }
}

fn from_file(text: &str, warnings: &mut Vec<Diagnostic>) -> Vec<PythonRequirement> {
    let mut requirements = Vec::new();
    for Line { number, text, .. } in lines(&text.replace("\r\n", "\n").replace('\r', "\n")) {
        let whole = Vec::from_iter(text.split_whitespace()).join(" ");
        let line = whole.split(" --hash").next().unwrap_or_default().trim();
        // A password would be published with the manifest, and must not be shown either.
        let has_password = plugindex_base::text::redact(line) != line;
        // `pip freeze` in a conda environment gives the folders that packages were built in.
        let local =
            line.split_once('@').filter(|(_, url)| url.trim().to_lowercase().starts_with("file:"));
        if let Some(Ok(requirement)) =
            local.map(|(name, _)| name.trim().parse::<PythonRequirement>())
        {
            let message = format!(
                "line {number} of {FILE_NAME} names a file on one machine, so only {requirement} was taken"
            );
            let hint = "if an index has no such package, publish it there first";
            warnings.push(Diagnostic::new("init::requirement_skipped", message).with_hint(hint));
            requirements.push(requirement);
            continue;
        }
        match line.parse() {
            _ if line.is_empty() => {}
            Ok(requirement) if !has_password => requirements.push(requirement),
            _ => {
                let message = format!(
                    "line {number} of {FILE_NAME} is not a plain requirement, and was left out"
                );
                let hint = "a manifest takes no options, paths or credentials: add the packages to dependencies.python";
                warnings
                    .push(Diagnostic::new("init::requirement_skipped", message).with_hint(hint));
            }
        }
    }
    requirements
}

fn from_imports(survey: &Survey) -> Vec<PythonRequirement> {
    let imports = [&survey.outline].into_iter().chain(&survey.modules).flat_map(|it| &it.imports);
    let is_foreign = |module: &&str| {
        !is_standard_module(module)
            && *module != survey.natural_name
            && !has_module(&survey.folder, module)
    };
    let packages: BTreeSet<_> = imports
        .filter(|it| is_foreign(&it.module.as_str()))
        .filter_map(|it| package_for(&it.dotted))
        .collect();
    packages.iter().filter_map(|package| package.parse().ok()).collect()
}
