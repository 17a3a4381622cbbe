//! Several projects on one server, and several deploys at once.

use std::sync::atomic::{AtomicBool, Ordering};

use plugindex_testing::{code, failure};
use plugindex_transport::Secret;
use serde_json::{Value, json};

use crate::lab::{Lab, summary};
use crate::support::options;
use crate::triggers::trigger;

impl Lab {
    /// Makes a second project in the folder `theirs`, with the plugins that this one has now.
    fn second_project(&self) {
        for file in ["plugins.toml", "plugins.lock"] {
            self.write(&format!("theirs/{file}"), self.read(&format!("db/{file}")));
        }
        self.plain_installer("theirs").sync().unwrap();
    }
}

#[test]
fn a_project_neither_prunes_nor_changes_what_is_anothers() {
    let Some(lab) = Lab::new("far") else { return };
    lab.second_project();
    let theirs = lab.plain_installer("theirs");
    let deploy_theirs = || lab.deploy_from("theirs", "upload prune");
    lab.declare("web", "echo request:web who=us");
    lab.deploy("upload");

    theirs.add_trigger("own", &trigger("echo request:own")).unwrap();
    assert_eq!(summary(&deploy_theirs().unwrap()), "create own");
    assert_eq!(lab.deploy("upload prune"), "");
    assert!(lab.status_of("own")["project"].as_str().unwrap().starts_with("theirs-"));

    let declared = lab.read("theirs/plugins.toml");
    lab.publish_echo("2.0.0", "");
    lab.edit("theirs/plugins.toml", "echo = { version = \"*\"", "echo = { version = \"2\"");
    let error = failure(deploy_theirs(), "deploy::other_project");
    assert!(error.message.contains("the plugin echo"), "{error}");
    lab.write("theirs/plugins.toml", declared);
    theirs.add_trigger("web", &trigger("echo request:web who=them")).unwrap();
    assert_eq!(code(deploy_theirs()), "deploy::other_project");
    assert_eq!(lab.server.call("web"), json!({ "args": { "who": "us" }, "version": "1.0.0" }));

    // The way to hand a trigger over.
    lab.installer().remove_trigger("web").unwrap();
    assert_eq!(lab.deploy("upload"), "");
    assert_eq!(summary(&deploy_theirs().unwrap()), "replace web (args.who)");
    assert_eq!(lab.deploy("upload prune"), "");
}

#[test]
fn an_owner_is_told_whose_triggers_get_its_new_code() {
    let Some(lab) = Lab::new("far") else { return };
    lab.second_project();
    lab.declare("web", "echo request:web");
    lab.deploy("upload");
    lab.plain_installer("theirs").add_trigger("own", &trigger("echo request:own")).unwrap();
    lab.deploy_from("theirs", "upload").unwrap();
    lab.publish_echo("2.0.0", "");
    lab.want("echo", "2");
    lab.deploy("upload");
    assert!(lab.observed.take_warnings()[0].message.ends_with("own in lab"));
}

#[test]
fn two_uploads_at_once_leave_the_code_and_the_arguments_of_one() {
    let Some(lab) = Lab::new("far") else { return };
    lab.declare("web", "echo request:web who=0");
    lab.deploy("upload");
    lab.second_project();
    for round in [2, 4, 6] {
        for (folder, number) in [("db", round), ("theirs", round + 1)] {
            lab.publish_echo(&format!("{number}.0.0"), "");
            let installer = lab.plain_installer(folder);
            installer.update(&[]).unwrap();
            let web = trigger(&format!("echo request:web who={number}.0.0"));
            installer.set_trigger("web", &web).unwrap();
        }
        std::thread::scope(|scope| {
            for folder in ["db", "theirs"] {
                scope.spawn(|| lab.deploy_from(folder, "upload").unwrap());
            }
        });
        let answer = lab.server.call("web");
        assert!(answer["version"].is_string() && answer["version"] == answer["args"]["who"]);
    }
}

#[test]
fn a_deploy_that_is_overtaken_after_its_swap_changes_no_trigger() {
    let Some(mut lab) = Lab::new("far") else { return };
    lab.declare("web", "echo request:web who=0");
    lab.deploy("upload");
    lab.second_project();
    for (folder, version) in [("db", "2.0.0"), ("theirs", "3.0.0")] {
        lab.publish_echo(version, "");
        let installer = lab.plain_installer(folder);
        installer.update(&[]).unwrap();
        installer.set_trigger("web", &trigger(&format!("echo request:web who={version}"))).unwrap();
    }
    // The first deploy is cut off after its swap, for as long as the second one takes.
    let (theirs, direct) = (lab.plain_installer("theirs"), lab.database());
    let is_cut_off = AtomicBool::new(false);
    let _proxy = lab.behind(move |request, forward| {
        if is_cut_off.load(Ordering::SeqCst) {
            return (502, String::new());
        }
        let answer = forward();
        if request.text().contains(r#""task":"swap""#) {
            is_cut_off.store(true, Ordering::SeqCst);
            theirs.deploy(&direct, options("upload")).unwrap();
            is_cut_off.store(false, Ordering::SeqCst);
        }
        answer
    });
    assert_eq!(code(lab.deploy_from("db", "upload")), "deploy::turn_lost");
    assert_eq!(lab.server.call("web"), json!({ "args": { "who": "3.0.0" }, "version": "3.0.0" }));
}

#[test]
fn a_plan_shows_its_values_and_is_applied_only_while_it_holds() {
    let Some(lab) = Lab::new("db") else { return };
    let with_secret =
        |secret| lab.plain_installer("db").secret(&"K".parse().unwrap(), Secret::new(secret));
    lab.declare("web", "echo request:web a=1 gone=x k=$K");
    with_secret("first").deploy(&lab.database(), options("")).unwrap();

    lab.declare("web", "echo request:web a=2 k=$K");
    let installer = with_secret("second");
    let plan = || installer.plan_deploy(&lab.database(), options("")).unwrap();
    let (first, second) = (plan(), plan());
    let values =
        first.deployment().values.iter().map(|value| json!([value.setting, value.old, value.new]));
    assert_eq!(
        Value::from_iter(values),
        json!([["args.a", "1", "2"], ["args.gone", "x", null], ["args.k", "****", "****"]])
    );
    assert!(!format!("{first:?}").contains("second"));
    assert_eq!(lab.server.call("web")["args"]["a"], "1");

    installer.apply_deploy(first).unwrap();
    assert_eq!(lab.server.call("web")["args"], json!({ "a": "2", "k": "second" }));
    lab.database().delete(&second.deployment().steps[0].id).unwrap();
    assert_eq!(code(installer.apply_deploy(second)), "install::changed_meanwhile");
    assert_eq!(lab.server.call("web"), Value::Null);
}
