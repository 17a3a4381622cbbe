//! Code without a manifest, and code that would fail in the database.

use plugindex_authoring::{Draft, Plugin};
use plugindex_base::{Diagnose, Limits};
use plugindex_index_format::Trigger;
use plugindex_testing::{Folder, SOURCE, answer_parent, child_answer, code, this_test};

fn draft(folder: &Folder, path: &str) -> Result<Option<Draft>, plugindex_authoring::Error> {
    Draft::of(&folder.path(path), None, &Limits::default())
}

/// Drafts and writes a manifest, and asserts that it is valid and that no existing file changed.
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

/// Returns the paths that go into the archive, separated by spaces.
fn packed(plugin: &Plugin) -> String {
    plugin.files().iter().map(|file| file.path.as_str()).collect::<Vec<_>>().join(" ")
}

fn requirements(plugin: &Plugin) -> Vec<&str> {
    plugin.metadata().dependencies.python().iter().map(|requirement| requirement.as_str()).collect()
}

#[test]
fn the_name_description_and_triggers_come_from_the_folder_and_its_code() {
    let folder = Folder::default();
    let docstring = "\"\"\"Sends \"alerts\",\nat once. More.\"\"\"";
    let request = "def process_request(a, b, c, d, e): pass";
    folder.write("My Alerts/alerts.py", format!("{docstring}\n{request}\n{SOURCE}"));
    let (_, plugin) = init(&folder, "My Alerts");
    let metadata = plugin.metadata();
    assert_eq!(metadata.name.as_str(), "My_Alerts");
    assert_eq!(metadata.description.as_str(), "Sends \"alerts\", at once.");
    assert_eq!(*metadata.triggers, [Trigger::Writes, Trigger::Request]);
}

#[test]
fn requirements_are_guessed_from_the_unguarded_imports() {
    let folder = Folder::default();
    let imports = "import os, yaml, google.protobuf.message\nfrom sklearn.svm import SVC\n\
                   try:\n    import ujson\nexcept ImportError: pass\n\
                   def send():\n    import requests\n";
    folder.write("p/alerts.py", format!("{imports}{SOURCE}"));
    let (_, plugin) = init(&folder, "p");
    assert_eq!(requirements(&plugin), ["protobuf", "pyyaml", "requests", "scikit-learn"]);
    assert_eq!(plugin.warnings(), []);
}

#[test]
fn tests_other_scripts_environments_and_secrets_are_excluded() {
    let folder = Folder::default();
    for file in ["alerts.py", "test_alerts.py", "test/a.py"] {
        folder.write(&format!("p/{file}"), SOURCE);
    }
    for file in ["demo[1].py", ".env.local", "env/pyvenv.cfg", ".git/HEAD", "data/a.csv"] {
        folder.write(&format!("p/{file}"), "");
    }
    let (_, plugin) = init(&folder, "p");
    assert_eq!(packed(&plugin), "alerts.py data/a.csv manifest.toml");
    assert_eq!(plugin.warnings(), []);
}

/// Returns a folder with the multi-file plugin `p`, whose docstring is JSON and whose helper imports numpy.
fn package() -> Folder {
    let folder = Folder::default();
    folder
        .write("p/__init__.py", format!("'''{{}}'''\nfrom . import helper, test_utils\n{SOURCE}"));
    folder.write("p/test_utils.py", "");
    folder.write("p/helper.py", "import numpy");
    folder
}

#[test]
fn a_package_needs_database_3_6_and_keeps_a_test_file_that_it_imports() {
    let folder = package();
    folder.write("p/test_helper.py", "");
    let (_, plugin) = init(&folder, "p");
    assert_eq!(plugin.metadata().dependencies.database_version().as_str(), ">=3.6.0");
    assert_eq!(packed(&plugin), "__init__.py helper.py manifest.toml test_utils.py");
    assert_eq!(requirements(&plugin), ["numpy"]);
}

#[test]
fn a_readme_is_found_in_any_case_and_a_long_sentence_is_shortened() {
    let folder = package();
    let start = "# P\r\n\r\n[![a](b)](c)\n\n```\nrun it\n```\n\nA **[good](https://example.com)** ";
    folder.write("p/readme.md", format!("{start}{}", "word ".repeat(60)));
    let (_, plugin) = init(&folder, "p");
    let description = plugin.metadata().description.as_str();
    assert!(
        description.starts_with("A good word") && description.ends_with("word…"),
        "{description}"
    );
}

#[test]
fn requirements_txt_is_taken_without_options_hashes_and_passwords() {
    let folder = package();
    let lines = "# Pinned.\rpandas>=2  # why\n-r more.txt\nsix==1.0 \\\n  --hash=sha256:00\nx @ \
                 https://me:hunter2@example.com/x.whl\n";
    folder.write("p/requirements.txt", lines);
    let (guessed, plugin) = init(&folder, "p");
    assert_eq!(requirements(&plugin), ["pandas>=2", "six==1.0"]);
    assert_eq!(guessed.warnings.len(), 2);
    assert!(!format!("{guessed:?}").contains("hunter2"));
    assert_eq!(plugin.warnings(), []);
}

#[test]
fn the_imports_are_used_only_if_requirements_txt_has_nothing_but_unusable_lines() {
    for (lines, expected, warnings) in [
        ("# None.", None, 0),
        ("-r more.txt", Some("numpy"), 1),
        ("six @ file:///build/six", Some("six"), 1),
    ] {
        let folder = package();
        folder.write("p/requirements.txt", lines);
        let (guessed, plugin) = init(&folder, "p");
        assert_eq!(requirements(&plugin), expected.as_slice(), "{lines}");
        assert_eq!(guessed.warnings.len(), warnings, "{lines}");
    }
}

#[test]
fn a_single_file_is_packed_without_the_rest_of_its_folder() {
    let folder = Folder::default();
    folder.write("downloads/beat.py", SOURCE);
    folder.write("downloads/taxes/2026.pdf", "");
    let (_, plugin) = init(&folder, "downloads/beat.py");
    assert_eq!(packed(&plugin), "beat.py manifest.toml");
}

/// Returns a folder `all` with two plugins side by side, one further down, and a script that is no plugin.
fn several_plugins() -> Folder {
    let folder = Folder::default();
    for file in ["all/mine/a.py", "all/mine/b.py", "all/other/deep/c.py"] {
        folder.write(file, SOURCE);
    }
    folder.write("all/other/tool.py", "def main(): pass");
    folder
}

#[test]
fn a_folder_of_several_plugins_is_refused_with_a_list_of_them() {
    let folder = several_plugins();
    let error = draft(&folder, "all").unwrap_err().diagnose();
    assert_eq!(error.code, "init::several_plugins");
    assert_eq!(error.details["plugins"].as_array().unwrap().len(), 3);
    assert_eq!(code(draft(&folder, "all/mine")), "init::several_plugins");
}

#[test]
fn a_file_without_a_trigger_is_refused() {
    assert_eq!(code(draft(&several_plugins(), "all/other/tool.py")), "init::no_triggers");
}

#[test]
fn a_file_beside_other_plugins_is_copied_into_a_folder_of_its_own() {
    let folder = several_plugins();
    let (guessed, _) = init(&folder, "all/mine/a.py");
    assert_eq!(guessed.folder, folder.path("all/mine/a"));
}

#[test]
fn what_will_fail_in_the_database_gets_a_warning() {
    let (import, sibling, file) = ("undeclared_import", "sibling_import", "no_file_variable");
    let undefined = "undefined_name";
    let cases = [
        ("main.py", "import requests\nimport requests.auth", Some(import)),
        ("main.py", "def f():\n    return json.dumps(json)", Some(undefined)),
        ("main.py", "def f():\n    try: f'{typo}'\n    except Exception: pass", Some(undefined)),
        ("main.py", "def f(a=typo): pass", Some(undefined)),
        (
            "main.py",
            "def f[T](a: Later, *b, **c):\n    return LineBuilder(T, a, b, c, f, len, __name__)",
            None,
        ),
        (
            "main.py",
            "def f():\n    global a\n    a = [b for b in c]\nc = lambda d: (e := d) + e + a",
            None,
        ),
        (
            "main.py",
            "import os.path as p, xml.dom\ntry: p\nexcept OSError as error: error, xml",
            None,
        ),
        ("main.py", "match 1:\n    case [a, *b] | {1: a, **b} as c: a, b, c", None),
        ("main.py", "try: unicode\nexcept (OSError, NameError): pass", None),
        ("main.py", "from math import *\npi", None),
        ("main.py", "globals()['a'] = 1\na", None),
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
        let codes: Vec<_> = plugin
            .warnings()
            .iter()
            .map(|warning| warning.code.trim_start_matches("validate::"))
            .collect();
        assert_eq!(codes, Vec::from_iter(expected), "{source}");
    }
}

/// The current folder belongs to the whole process, so the draft is made in a child.
#[test]
fn a_bare_file_name_is_in_the_current_folder() {
    const IS_CHILD: &str = "PLUGINDEX_TEST_CHILD";
    if std::env::var_os(IS_CHILD).is_some() {
        match Draft::of("alerts.py".as_ref(), None, &Limits::default()) {
            Ok(draft) => answer_parent(draft.unwrap().name.as_str()),
            Err(error) => answer_parent(&error.to_string()),
        }
    }
    let folder = Folder::default();
    folder.write("here/alerts.py", SOURCE);
    let child = this_test(&[]).env(IS_CHILD, "1").current_dir(folder.path("here")).output();
    assert_eq!(child_answer(&child.unwrap()).unwrap(), "alerts");
}
