//! Wheels of our own, and the database's version of Python.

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
    + "".join(f"Requires-Dist: {it}\n" for it in requires),
    f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
}
files[f"{info}/RECORD"] = "".join(f"{it},,\n" for it in [*files, f"{info}/RECORD"])
with zipfile.ZipFile(path, "w") as wheel:
    for item in files.items():
        wheel.writestr(*item)
"#;

/// The program that `name` on the path runs. Like [`has_tools`](crate::has_tools) if there is none that works.
pub fn python(name: &str) -> Option<PathBuf> {
    let output =
        Command::new(name).args(["-c", "import sys; print(sys._base_executable, end='')"]).output();
    let path = output
        .ok()
        .filter(|it| it.status.success())
        .map(|it| String::from_utf8(it.stdout).unwrap());
    tools::is_complete(path.is_none().then_some(&name));
    path.map(PathBuf::from)
}

impl Folder {
    /// Puts a wheel of one module in the folder `wheels`.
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
