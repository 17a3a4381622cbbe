//! Finds Python interpreters, and builds wheels for tests.

use std::path::PathBuf;
use std::process::Command;

use crate::{Folder, succeed, tools};

const MAKE_WHEEL: &str = r#"
import sys, zipfile
path, name, version, source, *requires = sys.argv[1:]
info = f"{name}-{version}.dist-info"
files = {
    f"{name}.py": source,
    f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
    + "".join(f"Requires-Dist: {requirement}\n" for requirement in requires),
    f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
}
files[f"{info}/RECORD"] = "".join(f"{file},,\n" for file in [*files, f"{info}/RECORD"])
with zipfile.ZipFile(path, "w") as wheel:
    for item in files.items():
        wheel.writestr(*item)
"#;

/// Returns the real interpreter behind the command `name`, outside any virtual environment.
///
/// If none works, it reports the test as skipped, as [`has_tools`](crate::has_tools) does, and returns `None`.
pub fn python(name: &str) -> Option<PathBuf> {
    let output =
        Command::new(name).args(["-c", "import sys; print(sys._base_executable, end='')"]).output();
    match output {
        Ok(output) if output.status.success() => {
            Some(String::from_utf8(output.stdout).unwrap().into())
        }
        _ => {
            tools::report_skipped(name);
            None
        }
    }
}

impl Folder {
    /// Writes a wheel to the folder `wheels`. It has one module with this `source`, and depends on `requires`.
    pub fn wheel(&self, name: &str, version: &str, source: &str, requires: &[&str]) {
        std::fs::create_dir_all(self.path("wheels")).unwrap();
        let path = self.path(&format!("wheels/{name}-{version}-py3-none-any.whl"));
        succeed(
            Command::new("python3")
                .args(["-c", MAKE_WHEEL])
                .arg(path)
                .args([name, version, source])
                .args(requires),
        );
    }
}
