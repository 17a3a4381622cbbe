//! Which files and packages reach a server that has a disk of its own.

use std::os::unix::fs::symlink;
use std::process::Command;

use plugindex_testing::{python, succeed};
use serde_json::json;

use crate::lab::{BOTH_WAYS, Lab};

#[test]
fn an_upload_sends_what_the_plugin_needs_and_no_secret() {
    let Some(lab) = Lab::new("far") else { return };
    for file in ["echo/.env", "echo/allowed.origins", "echo/a.txt.orig", "schema.json", "unnamed"] {
        lab.write(&format!("db/{file}"), "A=1");
    }
    lab.write("outside", "private");
    symlink(lab.path("outside"), lab.path("db/echo/link.txt")).unwrap();
    lab.declare("web", "echo request:web schema_file=schema.json");
    lab.deploy("upload");
    let warning = lab.observed.take_warnings().remove(0).message;
    assert!(warning.contains("echo/.env") && warning.contains("echo/link.txt"), "{warning}");
    assert_eq!(
        lab.file_names("far/echo"),
        ["allowed.origins", "config.toml", "main.py", "manifest.toml"]
    );
    assert!(lab.path("far/schema.json").exists() && !lab.path("far/unnamed").exists());
}

#[test]
fn without_the_script_an_upload_overwrites_nothing() {
    let Some(mut lab) = Lab::new("far") else { return };
    let _proxy = lab.behind(|request, forward| {
        if request.target.contains("plugin_test") { (403, String::new()) } else { forward() }
    });
    lab.declare("web", "echo request:web");
    assert!(lab.deploy("upload").ends_with("upload echo/main.py, create web"));

    lab.write("far/echo/config.toml", "level = 2\n");
    assert_eq!(lab.deploy("upload"), "");
    lab.publish_echo("2.0.0", "");
    lab.want("echo", "2");
    lab.refuses("upload", "deploy::not_uploadable");
    assert_eq!(lab.read("far/echo/config.toml"), "level = 2\n");
}

#[test]
fn packages_for_a_container_never_go_into_the_users_environment() {
    let Some(mut lab) = Lab::with_pip("db") else { return };
    lab.wheel("tiny", "1.0", "", &[]);
    lab.declare_needy("tiny");
    succeed(Command::new(python("python3.13").unwrap()).args(["-m", "venv"]).arg(lab.path("own")));

    // The server knows the directory by a path that does not exist here, as in a container.
    let here = lab.path("db").display().to_string();
    let api = lab.server.api();
    let _proxy = lab.behind(move |request, _| {
        let mut request = request.clone();
        request.body = request.text().replace("/container/plugins", &here).into();
        let (status, text) = api.forward(&request);
        (status, text.replace(&here, "/container/plugins"))
    });
    assert_eq!(lab.deploy_in_child("", &[("VIRTUAL_ENV", lab.path("own"))]), "ok");
    let has_package =
        |venv: &str| lab.path(venv).join("lib/python3.13/site-packages/tiny.py").exists();
    assert_eq!([has_package("db/.venv"), has_package("own")], [true, false]);
}

/// `PLUGINDEX_TEST_UPGRADES` says how many upgrades to make each way.
#[test]
fn under_steady_requests_an_upgrade_mixes_no_versions_and_fails_no_call() {
    let upgrades =
        std::env::var("PLUGINDEX_TEST_UPGRADES").map_or(4, |count| count.parse().unwrap());
    for (servers_dir, flags) in BOTH_WAYS {
        let Some(lab) = Lab::new(servers_dir) else { return };
        let publish = |number: usize| {
            // It imports one module when it loads, and one in the middle of a call.
            let source = format!(
                "import time\nfrom . import early\ndef process_request(*_):\n    time.sleep(0.005)\n    \
                 from . import late\n    return [{number}, early.NUMBER, late.NUMBER]\n"
            );
            lab.plugin("parts", &format!("{number}.0.0"))
                .edit("process_writes", "process_request")
                .file("__init__.py", source)
                .file("early.py", format!("NUMBER = {number}"))
                .file("late.py", format!("NUMBER = {number}"))
                .publish();
        };
        publish(1);
        lab.ok("install parts");
        lab.declare("parts", "parts request:parts");
        lab.deploy(flags);

        let ask = || lab.server.call("parts");
        let answers = std::thread::scope(|scope| {
            let deploys = scope.spawn(|| {
                for number in 2..upgrades + 2 {
                    publish(number);
                    lab.want("parts", &number.to_string());
                    lab.deploy_from("db", flags).unwrap();
                    assert_eq!(ask(), json!([number, number, number]));
                }
            });
            let mut answers = Vec::new();
            while !deploys.is_finished() {
                let others = [scope.spawn(ask), scope.spawn(ask)];
                answers.push(ask());
                answers.extend(others.map(|other| other.join().unwrap()));
            }
            answers
        });
        let is_whole = |answer: &&serde_json::Value| {
            answer[0].is_u64() && answer[0] == answer[1] && answer[0] == answer[2]
        };
        let bad = Vec::from_iter(answers.iter().filter(|answer| !is_whole(answer)));
        assert!(bad.is_empty() && answers.len() > upgrades, "{bad:?} of {}", answers.len());
    }
}
