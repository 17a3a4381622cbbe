//! Environments, and loading plugins in them.

use std::process::Command;
use std::time::Duration;

use plugindex_base::Diagnose;
use plugindex_installer::{Environment, Installer};
use plugindex_testing::{SOURCE, code, now, python, succeed};

use crate::support::Site;

#[test]
fn each_plugin_is_loaded_as_the_database_would_and_no_trigger_is_called() {
    let (site, Some(python)) = (Site::new(), python("python3.13")) else { return };
    let cases = [
        ("builds", "LINE = LineBuilder('m').tag('a', 'b').build()\nprint('noise')", None),
        ("crashes", "import os; os.abort()", Some("it ended Python")),
        ("exits", "raise SystemExit(0)", Some("SystemExit: 0")),
        ("hangs", "import time; time.sleep(3600)", Some("it was still loading after 5s")),
        ("locates", "HERE = __file__", Some("NameError: name '__file__' is not defined")),
        ("needs", "import absent", Some("ModuleNotFoundError: No module named 'absent'")),
        ("neighbour", "import package", Some("ModuleNotFoundError: No module named 'package'")),
        ("package", "", None),
        ("shadows", "del process_writes", Some("it has no function process_writes")),
        (
            "threads",
            "import threading, time; threading.Thread(target=time.sleep, args=[3600]).start()",
            None,
        ),
    ];
    let trigger = SOURCE.replace("pass", "raise SystemExit('called')");
    for (name, source, _) in cases {
        let plugin = site.plugin(name, "1.0.0").file("main.py", format!("{trigger}{source}\n"));
        let package = "from .main import process_writes\nHERE = __file__\n";
        if name == "package" { plugin.file("__init__.py", package) } else { plugin }.publish();
    }
    site.add_registry("main", "reg");
    site.ok(&format!("install {}", cases.map(|(name, ..)| name).join(" ")));
    succeed(Command::new(python).args(["-m", "venv", "--without-pip"]).arg(site.path("venv")));

    let before = site.files("db");
    let client =
        site.observed.client.reconfigured(|config| config.timeout = Duration::from_secs(5));
    let installer = Installer::new(&site.path("db"), &client, now()).unwrap();
    let loaded = installer.load_plugins(&Environment::at(&site.path("venv")).unwrap()).unwrap();
    assert_eq!((loaded.len(), site.files("db")), (cases.len(), before));
    for (loaded, (name, _, expected)) in loaded.into_iter().zip(cases) {
        let expected = expected.map(|error| format!("{name}@1.0.0 does not load: {error}"));
        match (loaded.failure, expected) {
            (Some(failure), Some(expected)) => assert!(
                failure.message.starts_with(&expected) && failure.hint.is_some(),
                "{failure}"
            ),
            (failure, expected) => assert_eq!((failure, expected), (None, None)),
        }
    }
}

#[test]
fn an_environment_is_made_as_the_database_wants_it_and_mended_when_its_interpreter_is_gone() {
    let (site, Some(python)) = (Site::requiring("", ""), python("python3.13")) else { return };
    let (installer, root) = (site.installer(), site.path("db/.venv"));
    assert_eq!(
        code(installer.create_environment(&root, &site.path("absent"))),
        "requirements::no_environment"
    );
    assert!(!root.exists());
    installer.create_environment(&root, &python).unwrap();
    site.write("db/.venv/lib/python3.13/site-packages/kept.py", "");

    for link in ["python", "python3", "python3.13"].map(|name| root.join("bin").join(name)) {
        std::fs::remove_file(&link).unwrap();
        std::os::unix::fs::symlink("/gone/python3", link).unwrap();
    }
    let error = Environment::at(&root).unwrap_err().diagnose();
    assert!(
        error.message.ends_with("/gone/python3 does not exist")
            && error.hint.unwrap().contains("--python")
    );

    installer.create_environment(&root, &python).unwrap();
    let check = "source bin/activate && python3 -m pip --version && python3 -c 'import kept'";
    succeed(Command::new("bash").args(["-c", check]).current_dir(root));
}

#[test]
fn another_version_of_python_is_named() {
    let (site, Some(python)) = (Site::requiring("", ""), python("python3.13")) else { return };
    let (installer, root) = (site.installer(), site.path("venv"));
    site.write("db/plugins.toml", site.read("db/plugins.toml") + "[python]\nversion = '3.11'\n");
    let error = installer.create_environment(&root, &python).unwrap_err();
    assert!(
        error.to_string().ends_with("is Python 3.13, and the database has 3.11") && !root.exists()
    );

    succeed(Command::new(python).args(["-m", "venv", "--without-pip"]).arg(&root));
    let environment = Environment::at(&root).unwrap();
    installer.install_packages(&environment).unwrap();
    assert_eq!(
        site.warnings(),
        ["requirements::other_python", "requirements::incomplete_environment"]
    );
    installer.lock_packages(None, false).unwrap();
    assert_eq!(code(installer.install_packages(&environment)), "requirements::other_python");
}
