use crate::support::{Sandbox, codes, has_tools, succeed, text};

const FILE: &str = "index/ja/va/example_java";

fn line(namespace: &str, version: &str) -> String {
    format!(
        r#"{{"ns":"{namespace}","name":"java","version":"{version}","yanked":false,"addr":"{}"}}"#,
        addr()
    )
}

fn addr() -> String {
    format!("r.example/java@sha256:{}", "a".repeat(64))
}

fn git(here: &Sandbox, arguments: &str) -> String {
    succeed(here.program("git").args(arguments.split(' ')))
}

/// A work tree whose one file lacks its final newline, if git is installed.
fn repository() -> Option<Sandbox> {
    if !has_tools(&["git"]) {
        return None;
    }
    let here = Sandbox::new()
        .with_env("PATH", &std::env::var("PATH").unwrap())
        .with_env("GIT_CONFIG_NOSYSTEM", "1");
    let here = here
        .with_env("GIT_AUTHOR_NAME", "test")
        .with_env("GIT_COMMITTER_NAME", "test")
        .with_env("EMAIL", "test@example.com");
    here.write(FILE, line("example", "1.0.0"));
    here.write("index/README.md", "Not a buildpack.");
    ["init --quiet index", "-C index add .", "-C index commit --quiet -m start"]
        .iter()
        .for_each(|it| drop(git(&here, it)));
    Some(here)
}

#[test]
fn each_write_changes_its_own_line_and_is_one_commit() {
    let Some(here) = repository() else { return };
    here.write("index/README.md", "Staged, and none of our business.");
    git(&here, "-C index add README.md");
    here.ok(&format!("buildpacks add example/java@1.1.0 --addr {} --index index", addr()));
    let both = format!("{}\n{}\n", line("example", "1.0.0"), line("example", "1.1.0"));
    assert_eq!(here.read(FILE), both);
    here.ok("buildpacks yank example/java@1.0.0 --index index");
    assert_eq!(here.read(FILE), both.replacen("false", "true", 1));
    assert_eq!(here.ok("buildpacks yank example/java@1.0.0 --index index")["changed"], false);
    here.ok("buildpacks yank example/java@1.0.0 --undo --index index");

    assert_eq!(
        git(&here, "-C index log --format=%s"),
        "UNYANK example/java@1.0.0\nYANK example/java@1.0.0\nADD example/java@1.1.0\nstart\n"
    );
    assert_eq!(git(&here, "-C index status --porcelain"), "M  README.md\n");
    here.ok("buildpacks check --index index --against HEAD~3");

    here.write(FILE, line("example", "1.1.0") + "\n");
    assert_eq!(
        codes(
            &here
                .fails("buildpacks check --index index --against HEAD", "buildpacks::check_failed")
                ["diagnostics"]
        ),
        ["buildpacks::entry_removed"]
    );
    here.fails("buildpacks yank example/java@1.1.0 --index index", "buildpacks::unwritable");
}

#[test]
fn a_commit_that_git_refuses_changes_nothing() {
    let Some(here) = repository() else { return };
    let here = here.with_env("GIT_AUTHOR_NAME", "");
    for id in ["example/java", "example/new"] {
        here.fails(
            &format!("buildpacks add {id}@2.0.0 --addr {} --index index", addr()),
            "buildpacks::git_failed",
        );
    }
    assert_eq!(git(&here, "-C index status --porcelain"), "");
}

#[test]
fn a_clone_is_kept_updated_and_used_when_its_origin_is_not_there() {
    let Some(here) = repository() else { return };
    // git rewrites this URL to the folder, so nothing goes over a network.
    let rewrite = format!("url.file://{}.insteadOf", here.path("index").display());
    let here = here
        .with_env("GIT_CONFIG_COUNT", "1")
        .with_env("GIT_CONFIG_KEY_0", &rewrite)
        .with_env("GIT_CONFIG_VALUE_0", "https://me:hunter2@127.0.0.1/i");
    let resolve = "buildpacks resolve example/java --index https://me:hunter2@127.0.0.1/i";
    here.fails(&format!("{resolve} --offline"), "transport::offline");
    let first = here.run(resolve);
    assert!(
        first.result()["version"] == "1.0.0" && first.stderr.starts_with("cloning https://****@")
    );

    here.ok(&format!("buildpacks add example/java@1.1.0 --addr {} --index index", addr()));
    assert_eq!(here.ok(&format!("{resolve} --offline"))["version"], "1.0.0");
    let second = here.run(resolve);
    assert_eq!((text(&second.result()["version"]), second.stderr.as_str()), ("1.1.0", ""));

    here.remove("index");
    assert_eq!(here.run(resolve).warnings(), ["buildpacks::git_failed"]);
    assert!(
        !here
            .files("cache")
            .values()
            .any(|bytes| String::from_utf8_lossy(bytes).contains("hunter2"))
    );
}

#[test]
fn twins_are_told_apart_where_case_is_ignored() {
    let Some(here) = repository() else { return };
    here.write("twin", line("Example", "9.0.0") + "\n");
    let object = git(&here, "-C index hash-object -w ../twin");
    git(
        &here,
        &format!(
            "-C index update-index --add --cacheinfo 100644,{},ja/va/Example_java",
            object.trim()
        ),
    );
    git(&here, "-C index commit --quiet -m twin");
    // A checkout on such a file system: one file holds the other's content.
    git(&here, "-C index config core.ignorecase true");
    here.write(FILE, here.read("twin"));

    here.write("index/2/other_go", "uncommitted, and still read\n");
    let findings = codes(
        &here.fails("buildpacks check --index index", "buildpacks::check_failed")["diagnostics"],
    );
    assert!(
        ["buildpacks::invalid_entry", "buildpacks::case_twin"]
            .iter()
            .all(|code| findings.contains(&code.to_string()))
    );

    git(&here, "clone --quiet --bare index bare.git");
    for index in ["index", "bare.git"] {
        let version =
            |id| here.ok(&format!("buildpacks resolve {id} --index {index}"))["version"].take();
        assert_eq!([version("example/java"), version("Example/java")], ["1.0.0", "9.0.0"]);
    }
}

#[test]
fn an_index_in_a_subfolder_is_committed_unless_git_does_not_keep_it() {
    let Some(here) = repository() else { return };
    here.write("index/.gitignore", "build/\n");
    here.write("index/loose/ja/va/other_java", line("other", "1.0.0"));
    ["kept", "build"]
        .iter()
        .for_each(|it| std::fs::create_dir(here.path(&format!("index/{it}"))).unwrap());
    for (folder, version, is_committed) in
        [("kept", 1, true), ("kept", 2, true), ("build", 1, false), ("loose", 1, false)]
    {
        let result = here.ok(&format!(
            "buildpacks add example/java@{version}.0.0 --addr {} --index index/{folder}",
            addr()
        ));
        assert_eq!(result["commit"].is_string(), is_committed, "{folder}");
    }
    here.write("index/kept/ja/va/example_java", line("example", "2.0.0") + "\n");
    let error = here
        .fails("buildpacks check --index index/kept --against HEAD", "buildpacks::check_failed");
    assert_eq!(codes(&error["diagnostics"]), ["buildpacks::entry_removed"]);
}

#[test]
fn check_and_add_refuse_the_same_and_a_slip_is_called_by_its_name() {
    let here = Sandbox::new();
    std::fs::create_dir(here.path("index")).unwrap();
    let capitals = addr().replace("/java", "/Java");
    here.fails(
        &format!("buildpacks add example/java@1.0.0 --addr {capitals} --index index"),
        "usage::invalid_value",
    );
    let lines = [line("example", "1.0"), line("example", "2.0.0").replace(&addr(), &capitals)];
    here.write(FILE, lines.join("\n") + "\n");
    here.write("index/ja/va/con.x_java", line("con.x", "1.0.0") + "\n");
    let error = here.fails("buildpacks check --index index", "buildpacks::check_failed");
    assert_eq!(
        codes(&error["diagnostics"]),
        ["invalid_id", "invalid_entry", "invalid_addr"].map(|it| format!("buildpacks::{it}"))
    );

    here.write(FILE, "{}\n");
    let error =
        here.fails("buildpacks resolve example/java --index index", "buildpacks::not_found");
    assert_eq!(error["message"], "the file of example/java has no line that can be used");
    for image in [&*addr(), "docker://a/b", "r.example/a/b", "a/b:1"] {
        let error =
            here.fails(&format!("buildpacks resolve {image} --index index"), "usage::invalid_name");
        assert!(text(&error["message"]).contains("looks like an image"), "{error}");
    }
}

#[test]
fn a_silent_git_server_is_given_up_on() {
    let Some(here) = repository() else { return };
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let command = format!(
        "buildpacks search --index git://{}/index --timeout 1",
        silent.local_addr().unwrap()
    );
    assert!(
        text(&here.fails(&command, "buildpacks::git_failed")["message"]).contains("silent for 1s")
    );
}
