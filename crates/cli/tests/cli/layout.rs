//! The source keeps the shape that docs/architecture.md describes.

use std::path::Path;

/// The installer's parts, each of which may use only those before it. `""` stands for every file in no other part.
const INSTALLER_PARTS: [&str; 7] =
    ["", "project", "directory", "python", "triggers", "deploy", "installer"];

#[test]
fn no_two_files_import_each_other() {
    let imports = xtask::imports::all().unwrap();
    // An import that is known to exist shows that the scan works.
    let known = ("crates/database/src/plan.rs".into(), "crates/database/src/error.rs".into());
    assert!(imports.contains(&known));
    let is_mutual =
        |(a, b): &&(_, _)| a < b && imports.contains(&(Clone::clone(b), Clone::clone(a)));
    assert_eq!(Vec::from_iter(imports.iter().filter(is_mutual)), [&known; 0]);
}

#[test]
fn the_installers_parts_import_in_one_direction() {
    let rank = |file: &Path| {
        let inner = file.strip_prefix("crates/installer/src").ok()?.with_extension("");
        Some(INSTALLER_PARTS.iter().rposition(|part| inner.starts_with(part)))
    };
    let mut imports = xtask::imports::all().unwrap();
    assert!(imports.iter().any(|(user, used)| rank(user) > rank(used)));
    imports.retain(|(user, used)| rank(user) < rank(used));
    assert_eq!(imports, [].into());
}
