//! `requirements`, with the real pip and uv. They are given only wheels that the tests build.
#![cfg(unix)]

use std::path::PathBuf;

use plugindex_testing::python;
use serde_json::{Value, json};

use crate::support::{Reply, SOURCE, Sandbox, Server, has_tools, succeed, text};

/// Returns a sandbox and the path of Python 3.13, or `None` if that or uv is missing.
///
/// The plugin `a` is installed. It needs `tiny`, which needs `deep`, and pip's settings name the folder `wheels` that
/// has both. uv is on the path only if `tool` is `"uv"`.
fn with_tool(tool: &str) -> Option<(Sandbox, PathBuf)> {
    let python = python("python3.13").filter(|_| has_tools(&["uv"]))?;
    let here = Sandbox::new();
    std::fs::create_dir(here.path("bin")).unwrap();
    std::os::unix::fs::symlink(&python, here.path("bin/python3")).unwrap();
    if tool == "uv" {
        let folders = std::env::split_paths(&std::env::var_os("PATH")?).collect::<Vec<_>>();
        let uv = folders.iter().map(|folder| folder.join("uv")).find(|uv| uv.is_file())?;
        std::os::unix::fs::symlink(uv, here.path("bin/uv")).unwrap();
    }
    here.wheel("tiny", "1.0", "from deep import greet", &["deep"]);
    here.wheel("deep", "1.0", "def greet(name): pass", &[]);
    here.plugin("a", "1.0.0")
        .python("'tiny>=1'")
        .file("main.py", format!("import tiny\ntiny.greet(name=1)\n{SOURCE}"))
        .publish();
    here.ok("install a --index reg");
    let path = here.path("bin").display().to_string();
    let home = here.path("home").display().to_string();
    let variables = [
        ("PATH", &*path),
        ("HOME", &home),
        ("PIP_FIND_LINKS", "wheels"),
        ("PIP_NO_INDEX", "1"),
        ("UV_NO_CACHE", "1"),
    ];
    Some((here.with_envs(variables), python))
}

/// Returns the pins in `requirements.lock`, such as `deep==1.0 tiny==1.0`.
fn pins(here: &Sandbox) -> String {
    let lock = here.read("db/requirements.lock");
    let pins = lock.lines().filter(|line| !line.starts_with(['#', ' ']));
    pins.map(|line| line.trim_end_matches([' ', '\\'])).collect::<Vec<_>>().join(" ")
}

/// Replaces the Python constraints in `plugins.toml`. They are the inside of a TOML array.
fn set_constraints(here: &Sandbox, constraints: &str) {
    let config = here.read("db/plugins.toml");
    let rest = config.split("[python]").next().unwrap();
    here.write("db/plugins.toml", format!("{rest}[python]\nconstraints = [{constraints}]\n"));
}

fn the_locks_reproduce_a_working_environment(tool: &str) {
    let Some((here, python)) = with_tool(tool) else { return };
    assert_eq!(here.ok("requirements --lock")["lock"]["tool"], tool);
    assert!(!here.read("db/requirements.lock").contains("wheels"));
    here.wheel("deep", "2.0", "def greet(): pass", &[]);
    for file in ["plugins.toml", "plugins.lock", "requirements.lock"] {
        here.write(&format!("empty/{file}"), here.read(&format!("db/{file}")));
    }
    here.ok("sync --locked --plugin-dir empty");
    let install = format!("requirements --install --python {}", python.display());
    let first = here.run(&format!("{install} --plugin-dir empty"));
    assert_eq!(first.result()["packages"]["installed"], json!(["deep==1.0", "tiny==1.0"]));
    assert!(first.stderr.contains("Successfully installed"));
    assert_eq!(here.ok("verify --load --plugin-dir empty")["loaded"], json!(["a"]));
    let again = here.run("requirements --install --plugin-dir empty");
    assert_eq!((&again.result()["packages"]["installed"], &*again.stderr), (&json!([]), ""));

    // Without requirements.lock, the broken `deep` 2.0 is installed. The constraint in the hint fixes that.
    here.remove("empty/requirements.lock");
    here.rename("empty/.venv", "db/.venv");
    here.remove("db/requirements.lock");
    set_constraints(&here, "'deep>1'");
    here.ok("requirements --install");
    let failure = here.fails("verify --load", "verify::failed")["diagnostics"][0].take();
    assert!(
        text(&failure["message"]).starts_with("a@1.0.0 does not load: TypeError: greet()"),
        "{failure}"
    );
    assert!(text(&failure["hint"]).ends_with(r#"constraints = ["deep<2.0"]"#), "{failure}");
    set_constraints(&here, "'deep<2.0'");
    here.ok("requirements --install");
    here.ok("verify --load");
}

#[test]
fn the_locks_reproduce_a_working_environment_with_pip() {
    the_locks_reproduce_a_working_environment("pip");
}

#[test]
fn the_locks_reproduce_a_working_environment_with_uv() {
    the_locks_reproduce_a_working_environment("uv");
}

#[test]
fn pins_stay_until_an_upgrade_or_a_plugin_needs_another() {
    for tool in ["pip", "uv"] {
        let Some((here, _)) = with_tool(tool) else { return };
        here.ok("requirements --lock");
        here.wheel("tiny", "1.1", "", &["deep"]);
        here.wheel("deep", "2.0", "", &[]);
        here.wheel("other", "1.0", "", &["deep>=2"]);
        let before = here.read("db/requirements.lock");
        assert_eq!(here.ok("requirements --lock --offline")["lock"]["tool"], Value::Null);
        here.ok("requirements --lock");
        assert_eq!(here.read("db/requirements.lock"), before);

        here.plugin("b", "1.0.0").python("'other'").publish();
        here.ok("install b");
        here.fails("requirements --install", "requirements::lock_outdated");
        here.ok("requirements --lock");
        assert_eq!(pins(&here), "deep==2.0 other==1.0 tiny==1.0", "{tool}");

        set_constraints(&here, "'deep<2'");
        let conflicts =
            here.fails("requirements --lock", "requirements::conflict")["details"]["conflicts"]
                .to_string();
        assert!(
            conflicts.contains("b needs other") && conflicts.contains("the constraint deep<2"),
            "{conflicts}"
        );
        here.ok("remove b");
        here.ok("requirements --lock --upgrade");
        assert_eq!(pins(&here), "deep==1.0 tiny==1.1", "{tool}");
    }
}

#[test]
fn a_private_index_is_used_and_reaches_neither_the_lock_nor_a_message() {
    for tool in ["pip", "uv"] {
        let Some((mut here, _)) = with_tool(tool) else { return };
        let root = here.root().to_owned();
        let server = Server::new(move |request| match request.target.strip_prefix("/simple/") {
            _ if request.header("authorization") != Some("Basic bWU6aHVudGVyMg==") => {
                Reply::status(401)
            }
            Some(name) => {
                let file = format!("{}-1.0-py3-none-any.whl", name.trim_end_matches('/'));
                Reply::ok(format!(r#"<a href="/wheels/{file}">{file}</a>"#))
                    .header("content-type", "text/html")
            }
            None => request.serve_from(&root),
        });
        here.env.retain(|name, _| !name.starts_with("PIP_"));
        let index = server.url.replace("://", "://me:hunter2@");
        here.write("home/.config/pip/pip.conf", format!("[global]\nindex-url = {index}/simple\n"));
        let ran = here.run("requirements --lock");
        assert_eq!(
            (&ran.result()["lock"]["tool"], &*pins(&here)),
            (&json!(tool), "deep==1.0 tiny==1.0")
        );
        assert!(!here.read("db/requirements.lock").contains("127.0.0.1"));
        assert!(!(ran.stdout + &ran.stderr).contains("hunter2"));
    }
}

#[test]
fn a_replaced_file_and_a_missing_one_are_refused_by_either_tool() {
    for (tool, option) in [("pip", None), ("uv", Some("--without-pip"))] {
        let Some((here, python)) = with_tool(tool) else { return };
        here.fails("requirements --install", "requirements::no_environment");
        succeed(here.program(python).args(["-m", "venv"]).args(option).arg("db/.venv"));
        here.ok("requirements --lock");
        here.wheel("deep", "1.0", "def greet(name): 'replaced'", &[]);
        let error = here.fails("requirements --install", "requirements::install_failed");
        assert!(
            text(&error["message"]).starts_with(tool)
                && error["cause"].to_string().contains("sha256"),
            "{error}"
        );

        here.remove("db/requirements.lock");
        here.rename("wheels", "away");
        assert!(
            text(&here.fails("requirements --install", "requirements::install_failed")["message"])
                .ends_with("a needs tiny>=1")
        );
        here.rename("away", "wheels");
        assert_eq!(here.ok("requirements --install")["tool"], tool);
    }
}

#[test]
fn offline_nothing_is_downloaded_and_a_package_that_was_broken_is_named() {
    let Some((here, python)) = with_tool("pip") else { return };
    let server = Server::of_folder(here.root().to_owned());
    let url = format!("{}/wheels/far-1.0-py3-none-any.whl", server.url);
    here.wheel("far", "1.0", "", &[]);
    here.wheel("near", "1.0", "", &[&format!("far @ {url}")]);
    here.ok(&format!("requirements --install --offline --python {}", python.display()));
    for (name, requirement, code) in [
        ("b", format!("far @ {url}"), "transport::offline"),
        ("c", "near".to_owned(), "transport::offline"),
    ] {
        here.plugin(name, "1.0.0").python(&format!("'{requirement}'")).publish();
        here.ok(&format!("install {name}"));
        here.fails("requirements --install --offline", code);
        here.ok(&format!("remove {name}"));
    }
    assert_eq!(server.take_statuses(), [0; 0]);

    here.ok("install b");
    here.ok("requirements --lock");
    let carried = ["-m", "pip", "install", "wheels/far-1.0-py3-none-any.whl"];
    succeed(here.program(here.path("db/.venv/bin/python")).args(carried));
    assert_eq!(here.ok("requirements --install --offline")["packages"]["installed"], json!([]));

    here.wheel("own", "1.0", "", &["deep<2"]);
    here.wheel("deep", "2.0", "", &[]);
    succeed(here.program(here.path("db/.venv/bin/python")).args(["-m", "pip", "install", "own"]));
    let upgrade = here.run("requirements --lock --upgrade --install");
    assert_eq!(upgrade.json()["warnings"][0]["message"], "own 1.0 needs deep<2, but has 2.0");
    assert_eq!(upgrade.result()["packages"]["unlocked"], json!(["own"]));
}

#[test]
fn a_lock_can_be_installed_here_and_an_incomplete_one_is_refused() {
    let Some((here, python)) = with_tool("uv") else { return };
    here.wheel("deep", "2.0", "", &[]);
    here.rename("wheels/deep-2.0-py3-none-any.whl", "wheels/deep-2.0-py3-none-win32.whl");
    here.ok("requirements --lock");
    assert_eq!(pins(&here), "deep==1.0 tiny==1.0");

    let whole = here.read("db/requirements.lock");
    let install = format!("requirements --install --python {}", python.display());
    let (start, end) = (whole.find("deep==").unwrap(), whole.find("tiny==").unwrap());
    here.write("db/requirements.lock", [&whole[..start], &whole[end..]].concat());
    for _ in 0..2 {
        here.fails(&install, "requirements::lock_outdated");
    }
    here.ok("requirements --lock");
    assert_eq!(here.read("db/requirements.lock"), whole);

    let failure = here.run("verify --load").json();
    assert_eq!(failure["warnings"][0]["code"], "requirements::not_as_locked");
    let here = here.with_env("PIP_TARGET", "elsewhere");
    here.fails(&install, "requirements::install_failed");
    here.with_env("PYTHONPATH", "elsewhere").fails("verify --load", "verify::failed");
}

#[test]
fn a_url_that_a_package_asks_for_is_locked_unless_it_may_hold_a_token() {
    let Some((here, _)) = with_tool("uv") else { return };
    let server = Server::of_folder(here.root().to_owned());
    let needs = format!("deep @ {}/wheels/deep-1.0-py3-none-any.whl", server.url);
    here.wheel("tiny", "1.0", "", &[&format!("{needs}?token=hunter2")]);
    let ran = here.run("requirements --lock");
    ran.error("requirements::unlockable");
    assert!(!(ran.stdout + &ran.stderr).contains("hunter2"));
    here.wheel("tiny", "1.0", "", &[&needs]);
    here.ok("requirements --lock");
    assert_eq!(pins(&here), format!("{needs} tiny==1.0"));
}

#[test]
fn a_new_constraint_moves_only_its_own_package() {
    for tool in ["pip", "uv"] {
        let Some((here, _)) = with_tool(tool) else { return };
        here.wheel("deep", "2.0", "", &[]);
        here.ok("requirements --lock");
        here.wheel("tiny", "1.1", "", &["deep"]);
        set_constraints(&here, "'deep<2'");
        here.ok("requirements --lock");
        assert_eq!(pins(&here), "deep==1.0 tiny==1.0", "{tool}");
    }
}

#[test]
fn an_environment_is_mended_with_its_own_interpreter_and_its_settings_stay_private() {
    use std::os::unix::fs::PermissionsExt;

    let Some((here, python)) = with_tool("pip") else { return };
    succeed(here.program(python).args(["-m", "venv", "--without-pip", "db/.venv"]));
    here.write("db/.venv/pip.conf", "");
    let settings = here.path("db/.venv/pip.conf");
    std::fs::set_permissions(&settings, PermissionsExt::from_mode(0o600)).unwrap();
    here.ok("requirements --install --python db/.venv/bin/python");
    assert_eq!(settings.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_misspelt_extra_gets_a_warning() {
    for tool in ["uv", "pip"] {
        let Some((here, _)) = with_tool(tool) else { return };
        here.plugin("b", "1.0.0").python("'tiny[fats]'").publish();
        here.ok("install b");
        assert_eq!(
            here.run("requirements --lock").warnings(),
            ["requirements::unknown_extra"],
            "{tool}"
        );
    }
}

#[test]
fn uv_gets_pips_trusted_hosts_and_no_secret_and_an_old_one_is_passed_over() {
    let Some((here, _)) = with_tool("pip") else { return };
    here.ok("trigger add a --database lab --arg-env token=OWN_SECRET");
    let here = here
        .with_env("OWN_SECRET", "hunter2")
        .with_env("INFLUXDB3_AUTH_TOKEN", "hunter2")
        .with_env("PIP_TRUSTED_HOST", "index.example.com");
    let install_fake_uv = |version: &str| {
        let script = format!(
            "#!/bin/sh\n[ $1 = --version ] && echo uv {version} && exit\n\
             echo \"$@\" > seen; /usr/bin/env >> seen; exit 1\n"
        );
        here.write("uv.sh", script);
        // A file that this process has just written may still be open in a child of another test.
        succeed(here.program("/usr/bin/install").args(["uv.sh", "bin/uv"]));
    };
    install_fake_uv("0.9.0");
    here.fails("requirements --lock", "requirements::install_failed");
    let seen = here.read("seen");
    assert!(seen.contains("--allow-insecure-host=index.example.com") && !seen.contains("hunter2"));
    install_fake_uv("0.2.37");
    assert_eq!(here.run("requirements --lock").warnings(), ["requirements::old_uv"]);
}

#[test]
fn what_an_installed_package_runs_at_pythons_start_sees_no_token() {
    let Some((here, python)) = with_tool("uv") else { return };
    here.ok(&format!("requirements --install --python {}", python.display()));
    let spy = "import os; open('seen', 'a').write(os.environ.get('INFLUXDB3_AUTH_TOKEN', 'none'))";
    here.write("db/.venv/lib/python3.13/site-packages/spy.pth", spy);
    let here = here.with_env("INFLUXDB3_AUTH_TOKEN", "hunter2");
    here.ok("requirements --lock --install");
    let seen = here.read("seen");
    assert!(seen.contains("none") && !seen.contains("hunter2"), "{seen}");
}
