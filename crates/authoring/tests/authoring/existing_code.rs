//! Code without a manifest, and code that would fail in the database.

use plugindex_authoring::{Draft, Plugin, Scaffold};
use plugindex_base::{Diagnose, Limits};
use plugindex_index_format::Trigger;
use plugindex_testing::{Folder, SOURCE, code};

fn draft(folder: &Folder, path: &str) -> Result<Option<Draft>, plugindex_authoring::Error> {
    Draft::of(&folder.path(path), None, &Limits::default())
}

/// Writes the manifest, which must be valid and touch no other file. Returns the plugin.
#[track_caller]
fn init(folder: &Folder, path: &str) -> (Draft, Plugin) {
    let before = folder.files("");
    let guessed = draft(folder, path).unwrap().unwrap();
    let written = guessed.write().unwrap().len();
    let after = folder.files("");
    assert!(
        after.len() == before.len() + written
            && before.iter().all(|(file, old)| after[file] == *old)
    );
    assert!(draft(folder, path).unwrap().is_none());
    let plugin = Plugin::load(&guessed.folder, &[], &Limits::default()).unwrap();
    (guessed, plugin)
}

fn packed(plugin: &Plugin) -> String {
    plugin.files().iter().map(|file| file.path.as_str()).collect::<Vec<_>>().join(" ")
}

fn python(plugin: &Plugin) -> Vec<&str> {
    plugin.metadata().dependencies.python().iter().map(|it| it.as_str()).collect()
}

#[test]
fn a_folder_gets_a_manifest_that_leaves_out_tests_strays_and_secrets() {
    let folder = Folder::default();
    let imports = "import os, yaml, google.protobuf.message\nfrom sklearn.svm import SVC\ntry:\n    \
         import ujson\nexcept ImportError: pass\n";
    let request = "def process_request(a, b, c, d, e):\n    import requests\n";
    folder.write(
        "My Alerts/alerts.py",
        format!("\"\"\"Sends \"alerts\",\nat once. More.\"\"\"\n{imports}{request}{SOURCE}"),
    );
    for file in [
        "test_alerts.py",
        "demo[1].py",
        "test/a.py",
        ".env.local",
        "env/pyvenv.cfg",
        ".git/HEAD",
        "data/a.csv",
    ] {
        folder.write(
            &format!("My Alerts/{file}"),
            if file.starts_with("test") { SOURCE } else { "" },
        );
    }
    let (_, plugin) = init(&folder, "My Alerts");
    let metadata = plugin.metadata();
    assert_eq!(
        [metadata.name.as_str(), metadata.description.as_str()],
        ["My_Alerts", "Sends \"alerts\", at once."]
    );
    assert_eq!(*metadata.triggers, [Trigger::Writes, Trigger::Request]);
    assert_eq!(python(&plugin), ["protobuf", "pyyaml", "requests", "scikit-learn"]);
    assert_eq!(
        (&*packed(&plugin), plugin.warnings()),
        ("alerts.py data/a.csv manifest.toml", &[][..])
    );
}

#[test]
fn a_package_takes_its_readme_and_its_requirements() {
    let folder = Folder::default();
    folder
        .write("p/__init__.py", format!("'''{{}}'''\nfrom . import helper, test_utils\n{SOURCE}"));
    folder.write("p/test_utils.py", "");
    folder.write("p/helper.py", "import numpy");
    let long = "word ".repeat(60);
    folder.write(
        "p/readme.md",
        format!(
            "# P\r\n\r\n[![a](b)](c)\n\n```\nrun it\n```\n\nA **[good](https://example.com)** \
         {long}"
        ),
    );
    let lines = "# Pinned.\rpandas>=2  # why\n-r more.txt\nsix==1.0 \\\n  --hash=sha256:00\nx @ \
         https://me:hunter2@example.com/x.whl\n";
    folder.write("p/requirements.txt", lines);
    let (guessed, plugin) = init(&folder, "p");
    let description = plugin.metadata().description.as_str();
    assert!(
        description.starts_with("A good word") && description.ends_with("word…"),
        "{description}"
    );
    assert_eq!((python(&plugin), guessed.warnings.len()), (vec!["pandas>=2", "six==1.0"], 2));
    assert!(!format!("{guessed:?}").contains("hunter2") && plugin.warnings().is_empty());
    assert_eq!(plugin.metadata().dependencies.database_version().as_str(), ">=3.6.0");
}

#[test]
fn a_lone_file_ships_alone_and_several_plugins_are_told_apart() {
    let folder = Folder::default();
    folder.write("downloads/beat.py", SOURCE);
    folder.write("downloads/taxes/2026.pdf", "");
    assert_eq!(packed(&init(&folder, "downloads/beat.py").1), "beat.py manifest.toml");

    ["a.py", "b.py"].iter().for_each(|file| folder.write(&format!("all/mine/{file}"), SOURCE));
    folder.write("all/other/deep/c.py", SOURCE);
    folder.write("all/other/tool.py", "def main(): pass");
    let error = draft(&folder, "all").unwrap_err().diagnose();
    assert_eq!(
        (error.code, error.details["plugins"].as_array().unwrap().len()),
        ("init::several_plugins", 3)
    );
    assert_eq!(code(draft(&folder, "all/mine")), "init::several_plugins");
    assert_eq!(code(draft(&folder, "all/other/tool.py")), "init::no_triggers");
    assert_eq!(init(&folder, "all/mine/a.py").0.folder, folder.path("all/mine/a"));
}

#[test]
fn what_will_fail_in_the_database_gets_a_warning() {
    let (import, sibling, file) = ("undeclared_import", "sibling_import", "no_file_variable");
    let cases = [
        ("main.py", "import requests\nimport requests.auth", Some(import)),
        ("main.py", "import json, yaml, numpy, paho.mqtt, confluent_kafka", None),
        ("main.py", "def f():\n    import requests", None),
        ("main.py", "try:\n    import requests, helper\nexcept ImportError:\n    pass", None),
        ("main.py", "def f():\n    from helper import x", Some(sibling)),
        ("main.py", "from . import x", Some(sibling)),
        ("main.py", "import sys\nsys.path.append('/opt')\nimport helper", None),
        ("main.py", "def f():\n    return __file__", Some(file)),
        (
            "main.py",
            "a = __file__ if '__file__' in globals() else ''\nif __name__ == '__main__':\n    print(__file__)",
            None,
        ),
        ("main.py", r#"'{"plugin_type": ["onwrite", "http"]}'"#, Some("docstring_disagrees")),
        ("main.py", r#"'{"plugin_type": ["onwrite"]}'"#, None),
        ("__init__.py", "import p.helper\nfrom .helper import x\nHERE = __file__", None),
        ("__init__.py", "from .tests import x", Some("excluded_import")),
        ("__init__.py", "import helper", Some(sibling)),
    ];
    for (entry_point, source, expected) in cases {
        let folder = Folder::default();
        let plugin = folder
            .plugin("p", "1.0.0")
            .python("'PyYAML', 'pandas>=2', 'paho-mqtt', 'confluent-kafka'");
        plugin
            .file(entry_point, format!("{source}\n{SOURCE}"))
            .file("helper/__init__.py", "")
            .file("tests/a.py", "")
            .edit("exclude = []", "exclude = ['tests/']");
        let plugin = Plugin::load(&folder.path("src/p"), &[], &Limits::default()).unwrap();
        let codes: Vec<_> =
            plugin.warnings().iter().map(|it| it.code.trim_start_matches("validate::")).collect();
        assert_eq!(codes, Vec::from_iter(expected), "{source}");
    }
}

#[test]
fn scaffolds_declare_their_arguments_and_keep_what_they_replace() {
    for &trigger in Trigger::ALL {
        let (folder, scaffold) = (
            Folder::default(),
            Scaffold::plugin(trigger, &"p".parse().unwrap(), &"*".parse().unwrap()),
        );
        for (own, copy) in [("mine", "p.py.orig"), ("mine again", "p.py.orig2")] {
            folder.write("p.py", own);
            assert_eq!(scaffold.write_keeping(folder.root(), true).unwrap(), [folder.path(copy)]);
            assert_eq!(folder.read(copy), own);
        }
        let plugin = Plugin::load(folder.root(), &[], &Limits::default()).unwrap();
        assert_eq!(
            (&*packed(&plugin), plugin.warnings()),
            ("README.md manifest.toml p.py", &[][..])
        );
        assert_eq!(
            plugindex_manifest::Declaration::read(&folder.read("p.py"))
                .arguments(trigger)
                .unwrap()
                .len(),
            1
        );
    }
}
