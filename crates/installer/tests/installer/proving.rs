//! Nothing that runs changes until all that is new has loaded.

use plugindex_testing::{Influxdb, eventually, failure};
use serde_json::{Value, json};

use crate::lab::{BOTH_WAYS, ECHO, Lab, summary};
use crate::support::Site;

#[test]
fn one_plugin_that_would_not_load_holds_back_the_whole_commit() {
    for (servers_dir, flags) in BOTH_WAYS {
        let Some(mut lab) = Lab::new(servers_dir) else { return };
        lab.declare("web", "echo request:web");
        lab.declare("count", "counter request:count");
        lab.deploy(flags);
        let files = (lab.files("db/counter"), lab.read("db/plugins.lock"));

        lab.publish_echo("2.0.0", "");
        lab.publish_counter("2.0.0", "import absent");
        lab.add_setting("web", "args.new = 1");
        lab.want("echo", "2");
        lab.want("counter", "2");
        lab.refuses(flags, "deploy::load_failed");
        assert_eq!((lab.files("db/counter"), lab.read("db/plugins.lock")), files);
        lab.server.restart();
        eventually(|| lab.server.call("count") == json!(["1.0.0", 1]));
        assert_eq!(lab.server.call("web"), json!({ "args": null, "version": "1.0.0" }));
    }
}

#[test]
fn a_single_file_becomes_a_package_only_if_that_loads() {
    for (servers_dir, flags) in BOTH_WAYS {
        let Some(lab) = Lab::new(servers_dir) else { return };
        lab.declare("web", "echo request:web");
        lab.deploy(flags);
        let publish = |version: &str, first_line: &str| {
            lab.plugin("echo", version)
                .edit("process_writes", "process_request")
                .file("__init__.py", format!("{first_line}\nVERSION = '{version}'\n{ECHO}"))
                .publish();
            lab.want("echo", version);
        };
        publish("2.0.0", "import absent");
        lab.refuses(flags, "deploy::load_failed");
        assert_eq!(lab.server.call("web")["version"], "1.0.0");
        publish("3.0.0", "");
        assert!(lab.deploy(flags).ends_with("replace web (path)"));
        assert_eq!(lab.server.call("web")["version"], "3.0.0");
    }
}

#[test]
fn a_release_that_is_published_during_the_trial_does_not_go_live() {
    let Some(mut lab) = Lab::new("db") else { return };
    lab.declare("web", "echo request:web");
    lab.deploy("");
    lab.publish_echo("2.0.0", "");
    let (index, sound) = (lab.path("reg/index.json"), lab.read("reg/index.json"));
    lab.publish_echo("2.1.0", "import absent");
    let with_broken = lab.read("reg/index.json");
    lab.write("reg/index.json", sound);
    lab.want("echo", "2");
    let _proxy = lab.behind(move |request, forward| {
        if request.text().contains(r#""task":"trial""#) {
            std::fs::write(&index, &with_broken).unwrap();
        }
        forward()
    });
    lab.deploy_from("db", "").unwrap();
    assert!(lab.read("reg/index.json").contains("2.1.0"));
    assert_eq!(lab.server.call("web")["version"], "2.0.0");
}

/// `tiny` 1.0 has the name `OLD`, and 2.0 has lost it. The plugin `needy` imports that name.
fn lab_with_needy(servers_dir: &str) -> Option<Lab> {
    let site = Site::new();
    site.wheel("tiny", "1.0", "OLD = 1", &[]);
    let lab = Lab::of(Influxdb::with_pip(&site, servers_dir)?, site);
    lab.plugin("needy", "1.0.0")
        .edit("process_writes", "process_request")
        .python("'tiny>=1.0'")
        .file("main.py", "from tiny import OLD\ndef process_request(*_):\n    return [OLD]\n")
        .publish();
    lab.ok("install needy");
    lab.declare("needy", "needy request:needy");
    lab.add_lines("[python]\nconstraints = []");
    Some(lab)
}

#[test]
fn a_package_that_would_break_a_running_plugin_is_not_installed() {
    for (servers_dir, flags) in BOTH_WAYS {
        let Some(mut lab) = lab_with_needy(servers_dir) else { return };
        assert_eq!(lab.deploy_in_child(flags, &[]), "ok");
        assert_eq!(lab.server.call("needy"), json!([1]));
        lab.wheel("tiny", "2.0", "", &[]);
        lab.edit("db/plugins.toml", "constraints = []", "constraints = ['tiny>=2']");
        assert_eq!(lab.deploy_in_child(flags, &[]), "deploy::load_failed");
        if flags == "upload" {
            let hint = failure(lab.deploy_from("db", flags), "deploy::load_failed").hint.unwrap();
            assert!(
                hint.contains("the server's version") && hint.ends_with(r#"["tiny==1.0"]"#),
                "{hint}"
            );
        }

        // The same, once the plugin is no longer this project's.
        lab.installer().remove_trigger("needy").unwrap();
        lab.plugin("newer", "1.0.0").python("'tiny'").publish();
        lab.ok("install newer");
        lab.declare("newer", "newer all_tables");
        assert_eq!(lab.deploy_in_child(flags, &[]), "deploy::breaks_neighbour");
        lab.server.restart();
        eventually(|| lab.server.call("needy") == json!([1]));
    }
}

#[test]
fn the_constraint_in_the_hint_mends_a_plugin_that_the_newest_package_breaks() {
    let Some(lab) = lab_with_needy("far") else { return };
    lab.wheel("tiny", "2.0", "", &[]);
    let hint = failure(lab.deploy_from("db", "upload"), "deploy::load_failed").hint.unwrap();
    let constraints = hint.lines().last().unwrap();
    assert_eq!(constraints, r#"constraints = ["tiny==1.0"]"#);
    assert_eq!(lab.server.call("needy"), Value::Null);

    lab.edit("db/plugins.toml", "constraints = []", constraints);
    lab.deploy_from("db", "upload").unwrap();
    assert_eq!((lab.server.call("needy"), lab.warnings()), (json!([1]), vec![]));
}

#[test]
fn a_config_file_that_the_plugin_may_not_find_gets_a_warning() {
    let site = Site::new();
    let Some(server) = Influxdb::with_environment_at(&site, "db", "elsewhere/venv") else { return };
    let lab = Lab::of(server, site);
    lab.publish_echo("2.0.0", "import os\nFOLDER = os.getenv('PLUGIN_DIR')");
    lab.ok("update");
    lab.write("db/own.toml", "");
    lab.declare("web", "echo request:web config_file_path=own.toml");
    lab.warnings();
    assert_eq!(summary(&lab.deploy_from("db", "").unwrap()), "create web");
    assert_eq!(lab.warnings(), ["deploy::config_unreachable"]);
    lab.declare(
        "web",
        &format!("echo request:web config_file_path={}", lab.path("db/own.toml").display()),
    );
    assert_eq!((&*lab.deploy(""), lab.warnings()), ("replace web (args.config_file_path)", vec![]));
}
