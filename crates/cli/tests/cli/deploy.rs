//! The commands that need a running database: the real one, or its stand-in.
#![cfg(unix)]

use std::io::{BufRead, BufReader};
use std::process::Command;
use std::sync::{Arc, Mutex};

use plugindex_testing::{Api, Daemon, Influxdb, Reply, Server, TOKEN};
use serde_json::{Value, json};

use crate::kills::Killer;
use crate::support::{Ran, Sandbox, succeed};

/// A request plugin that answers with its version and its `greeting`. It logs its `token`, amid forged output.
const ECHO: &str = r#""""{"http_args_config": [
    {"name": "greeting", "example": "<b>hi", "description": "What to say."}]}"""
from .version import VERSION
def process_request(api, query, headers, body, args=None):
    if "token" in args:
        api.error("\x1b[2Jrefused", args["token"], "\nERROR forged")
    return [VERSION, args["greeting"]]
"#;

fn publish_echo(here: &Sandbox, version: &str) {
    let plugin = here
        .plugin("echo", version)
        .edit("process_writes", "process_request")
        .file("__init__.py", ECHO);
    plugin.file("version.py", format!("VERSION = '{version}'")).publish();
}

fn with_echo_installed(here: Sandbox) -> Sandbox {
    publish_echo(&here, "1.0.0");
    here.ok("install echo --index reg");
    here
}

/// Starts a server with `start`, and returns it with a sandbox in which `echo` is installed. `None` without Python.
fn with_server(
    start: fn(&plugindex_testing::Folder, &str) -> Option<Influxdb>,
) -> Option<(Sandbox, Influxdb)> {
    let here = Sandbox::new();
    let server = start(&here, "db")?;
    let here =
        here.with_env("INFLUXDB3_HOST_URL", &server.url).with_env("INFLUXDB3_AUTH_TOKEN", TOKEN);
    Some((with_echo_installed(here), server))
}

/// Replaces each span such as `3s` in the tables with `[SPAN]`, and drops their padding, which depends on it.
fn without_spans(text: &str) -> String {
    let is_span =
        |word: &str| word.strip_suffix('s').is_some_and(|number| number.parse::<u32>().is_ok());
    let line = |line: &str| {
        if line.starts_with("Live: deployed at 20") {
            return "Live: deployed at [TIME] ([PROJECT])\n".to_owned();
        }
        if !line.starts_with("TRIGGER") && !line.contains("request:echo  ") {
            return format!("{line}\n");
        }
        let words = line.split_whitespace().map(|word| if is_span(word) { "[SPAN]" } else { word });
        Vec::from_iter(words).join(" ") + "\n"
    };
    text.lines().map(line).collect()
}

#[test]
fn people_are_told_each_step_and_never_a_secret() {
    let Some((here, server)) = with_server(Influxdb::start) else { return };
    let mut here = here.with_env("SECRET", "hunter2");
    let mut shown = String::new();
    let mut run =
        |here: &Sandbox, command: &str| shown += &format!("$ {command}\n{}\n", here.human(command));
    for command in [
        "trigger add echo --database lab --arg greting=hi",
        "trigger add echo --database lab --name echo --arg greeting=hi --arg-env token=SECRET --error-behavior retry",
        "trigger list",
        "status",
        "deploy --dry-run",
        "deploy",
        "deploy",
        "status",
    ] {
        run(&here, command);
    }
    insta::assert_snapshot!(without_spans(&shown.replace(&server.url, "[HOST]")));

    here.env.remove("SECRET");
    let mut follower = Daemon(here.command("logs echo --follow").spawn().unwrap());
    let mut batches = BufReader::new(follower.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(batches.next().unwrap().contains(r#""lines":[]"#));
    for _ in 0..2 {
        assert_eq!(server.call("echo"), json!(["1.0.0", "hi"]));
    }
    assert!(batches.any(|batch| batch.contains("refused ****")));

    assert_eq!(
        here.fails("status", "status::not_met")["details"]["triggers"][0]["state"],
        "failing"
    );
    for text in [here.human("status"), here.human("logs"), here.human("logs echo")] {
        assert!(
            text.contains(r"\u{1b}[2Jrefused ****") && !text.contains("\nERROR forged"),
            "{text}"
        );
    }
    assert_eq!(here.run("logs '--").warnings(), ["logs::no_such_trigger"]);
    let is_secret = |bytes: &Vec<u8>| bytes.windows(7).any(|window| window == b"hunter2");
    assert!(
        !here.files("db/.plugindex").values().any(is_secret)
            && !here.read("db/plugins.toml").contains("hunter2")
    );
}

#[test]
fn a_malformed_argument_is_not_repeated() {
    let here = with_echo_installed(Sandbox::new());
    for pair in ["--arg hunter2", "--arg-env a=hunter2!"] {
        let error =
            here.fails(&format!("trigger add echo --database lab {pair}"), "usage::invalid_value");
        assert!(!error.to_string().contains("hunter2"));
    }
}

#[test]
fn info_has_the_arguments_of_an_installed_plugin() {
    let here = with_echo_installed(Sandbox::new());
    assert_eq!(
        here.ok("info echo")["plugin"]["arguments"]["process_request"][0]["name"],
        "greeting"
    );
}

#[test]
fn a_cluster_takes_two_hosts_and_late_rows_are_followed() {
    let Some((here, server)) = with_server(Influxdb::start) else { return };
    let cluster = server.imitate("--cluster --log-delay 4");
    let query_host = &cluster.query_host.as_ref().unwrap().url;
    let hosts = format!("--host {} --query-host {query_host}", cluster.host.url);
    here.ok("trigger add echo --database lab --arg greeting=hi");
    here.edit(
        "db/plugins.toml",
        "spec =",
        "nodes = ['process0']\nlogged-errors = 'ignore'\nspec =",
    );
    here.ok("trigger add echo --database lab --name echo --arg greeting=ho");
    for command in ["deploy", "status", "logs", "trigger import"] {
        let error =
            here.fails(&format!("{command} --host {}", cluster.host.url), "host::wrong_node");
        assert!(error["hint"].to_string().contains("--query-host"));
        here.ok(&format!("{command} {hosts}"));
    }
    assert_eq!(cluster.host.get("/placements"), json!({ "echo": ["process0"] }));

    let mut follower = Daemon(here.command(&format!("logs --follow {hosts}")).spawn().unwrap());
    let mut batches = BufReader::new(follower.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(batches.next().unwrap().contains(r#""lines":[]"#));
    let mut lines = Vec::new();
    for calls in 1..=2 {
        cluster.host.call("echo");
        while lines.len() < 2 * calls {
            let batch: Value = serde_json::from_str(&batches.next().unwrap()).unwrap();
            lines.extend(batch["result"]["lines"].as_array().unwrap().clone());
        }
    }
    assert!(lines.iter().all(|line| line["database"] == "lab" && line["node"] == "process0"));
    assert!(lines[0]["run_id"] == lines[1]["run_id"] && lines[1]["run_id"] != lines[2]["run_id"]);
}

#[test]
fn the_databases_own_variable_names_its_certificate_authority() {
    let Some((here, server)) = with_server(Influxdb::start) else { return };
    let api = Api::clone(&server);
    let (proxy, authority) = Server::with_tls(move |request| {
        let (status, text) = api.forward(request);
        Reply::status(status).with_body(text)
    });
    here.write("ca.pem", authority);
    let commands = ["status", "deploy", "sync"].map(|name| format!("{name} --host {}", proxy.url));
    for command in &commands {
        here.fails(command, "transport::certificate");
    }
    let here = here.with_env("INFLUXDB3_TLS_CA", "ca.pem");
    for command in &commands {
        here.ok(command);
    }
}

#[test]
fn locked_packages_reach_the_servers_own_environment() {
    let Some((here, _server)) = with_server(Influxdb::with_pip) else { return };
    let here = here
        .with_env("PIP_FIND_LINKS", "wheels")
        .with_env("PIP_NO_INDEX", "1")
        .with_env("PATH", "");
    here.wheel("tiny", "1.0", "", &[]);
    here.plugin("needy", "1.0.0")
        .python("'tiny'")
        .file("main.py", "import tiny\nprocess_writes = print\n")
        .publish();
    here.ok("requirements --lock");
    here.ok("install needy");
    here.ok("trigger add needy --database lab");
    here.fails("deploy", "requirements::lock_outdated");
    here.ok("requirements --lock");
    here.wheel("tiny", "2.0", "", &[]);

    let here = here.with_env("VIRTUAL_ENV", "/some/other/project");
    assert_eq!(here.ok("deploy --offline")["packages"], json!(["tiny==1.0"]));
    assert_eq!(here.ok("deploy")["packages"], json!([]));
}

#[test]
fn a_killed_deploy_is_finished_by_the_next() {
    const TRIGGERS: usize = 6;
    let Some((here, server)) = with_server(Influxdb::start) else { return };
    publish_echo(&here, "2.0.0");
    let start = here.read("db/plugins.toml").replace("version = 1\n", "version = 2\n");
    // Each round changes the plugin's version and every argument, passes the paths on, and drops another trigger.
    let declare = |round: usize| {
        let version = format!("{}.0.0", round % 2 + 1);
        let mut text = start.replace("\"*\"", &format!("\"={version}\""));
        let mut answers = vec![Value::Null; TRIGGERS];
        for number in (0..TRIGGERS).filter(|number| *number != round % TRIGGERS) {
            let path = (number + round) % TRIGGERS;
            let greeting = format!("{round}.{number}");
            text += &format!("[triggers.t{number}]\nplugin = 'echo'\ndatabase = 'lab'\n");
            text += &format!("spec = 'request:p{path}'\nargs.greeting = '{greeting}'\n");
            answers[path] = json!([version, greeting]);
        }
        here.write("db/plugins.toml", text);
        answers
    };
    declare(1);
    let mut killer = Killer::timed_by(|| drop(here.ok("deploy")));
    for round in 2.. {
        let answers = declare(round);
        killer.kill(&here, "deploy --prune");
        here.ok("deploy --prune");
        assert_eq!(
            Vec::from_iter((0..TRIGGERS).map(|path| server.call(&format!("p{path}")))),
            answers
        );
        assert_eq!(here.ok("status")["triggers"].as_array().unwrap().len(), TRIGGERS - 1);
        // After each kill, the next deploy waits five seconds for its turn. The installer's model test kills more.
        if killer.kills == 4 {
            break;
        }
    }
}

#[test]
fn an_interrupted_deploy_is_undone() {
    let Some((here, server)) = with_server(Influxdb::start) else { return };
    here.ok("trigger add echo --database lab --name echo --arg greeting=old");
    here.ok("deploy");
    here.ok("trigger add echo --database lab --name echo --arg greeting=new");
    let victim = Arc::new(Mutex::new(None::<u32>));
    let shared = victim.clone();
    let proxy = server.behind(move |request, forward| {
        if let Some(id) = shared.lock().unwrap().take_if(|_| request.method == "DELETE") {
            succeed(Command::new("kill").args(["-INT", &id.to_string()]));
            std::thread::sleep(std::time::Duration::from_secs(1));
        }
        forward()
    });
    for program in [env!("CARGO_BIN_EXE_plugindex"), env!("CARGO_BIN_EXE_influxdb3-plugin")] {
        let child = here.program(program).args(["deploy", "--host", &proxy.url]).spawn().unwrap();
        *victim.lock().unwrap() = Some(child.id());
        let error = Ran::from(child.wait_with_output().unwrap()).error("transport::cancelled");
        assert_eq!(error["details"]["restored"][0]["name"], "echo");
        assert_eq!(server.call("echo"), json!(["1.0.0", "old"]));
    }
}

#[cfg(feature = "server")]
#[test]
fn a_mirrors_page_has_the_arguments_and_commands_that_work() {
    let here = Sandbox::new();
    publish_echo(&here, "1.0.0");
    here.plugin("app", "1.0.0")
        .needs("https://plugins.example.com/index.json", "echo", "^1")
        .publish();
    let server = here.serve("--registry reg --mirror-of https://plugins.example.com/");
    here.ok(&format!(
        "site --index {} --out site --mirror-of https://plugins.example.com/",
        server.url
    ));
    let page = server.get("/plugins/app/").text().to_owned();
    assert_eq!(page, here.read("site/plugins/app/index.html"));

    let lines =
        page.split("<code>plugindex ").skip(1).filter_map(|rest| rest.split("</code>").next());
    for line in lines {
        here.ok(line);
    }
    assert_eq!(here.installed(), "app@1.0.0 echo@1.0.0");
    assert!(
        server
            .get("/plugins/echo/")
            .text()
            .contains("<code>greeting</code></td><td>&lt;b&gt;hi</td>")
    );
}
