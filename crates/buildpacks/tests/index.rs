//! An index in a folder and in git.
#![allow(clippy::unwrap_used)]

use std::process::Command;
use std::time::Duration;

use plugindex_buildpacks::{Entry, Error, Id, Index, Reference};
use plugindex_testing::{Folder, Observed, code, codes, failure, has_tools, succeed};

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

fn java() -> Id {
    "example/java".parse().unwrap()
}

fn git(here: &Folder, arguments: &str) -> String {
    succeed(Command::new("git").args(arguments.split(' ')).current_dir(here.path("index")))
}

fn open(here: &Folder, folder: &str) -> Index {
    Index::open(&here.path(folder).to_string_lossy(), &Observed::new(|_| {}).client).unwrap()
}

fn resolve(index: &Index, reference: &str) -> Result<String, Error> {
    Ok(index.resolve(&reference.parse()?)?.version)
}

/// The codes of what a check finds, with the history since a commit if one is named.
fn findings(index: &Index, since: Option<&str>) -> Vec<&'static str> {
    let earlier = since.map(|revision| index.at_revision(revision).unwrap());
    codes(&index.check(earlier.as_ref()).unwrap().findings)
}

/// The work tree `index`, whose one file lacks its final newline, if git is installed.
fn repository() -> Option<Folder> {
    if !has_tools(&["git"]) {
        return None;
    }
    let here = Folder::default();
    here.write(FILE, line("example", "1.0.0"));
    here.write("index/README.md", "Not a buildpack.");
    for command in [
        "init --quiet",
        "config user.name test",
        "config user.email test@example.com",
        "config commit.gpgsign false",
        "config core.autocrlf false",
        "add .",
        "commit --quiet -m start",
    ] {
        git(&here, command);
    }
    Some(here)
}

#[test]
fn each_write_changes_its_own_line_and_is_one_commit() {
    let Some(here) = repository() else { return };
    here.write("index/README.md", "Staged, and none of our business.");
    git(&here, "add README.md");
    let mut index = open(&here, "index");
    index.add(&java(), "1.1.0", &addr()).unwrap();
    let both = format!("{}\n{}\n", line("example", "1.0.0"), line("example", "1.1.0"));
    assert_eq!(here.read(FILE), both);
    index.yank(&java(), "1.0.0").unwrap();
    assert_eq!(here.read(FILE), both.replacen("false", "true", 1));
    assert!(!index.yank(&java(), "1.0.0").unwrap().is_changed);
    index.unyank(&java(), "1.0.0").unwrap();

    assert_eq!(
        git(&here, "log --format=%s"),
        "UNYANK example/java@1.0.0\nYANK example/java@1.0.0\nADD example/java@1.1.0\nstart\n"
    );
    assert_eq!(git(&here, "status --porcelain"), "M  README.md\n");
    assert_eq!(findings(&index, Some("HEAD~3")), [""; 0]);

    here.write(FILE, line("example", "1.1.0") + "\n");
    assert_eq!(findings(&index, Some("HEAD")), ["buildpacks::entry_removed"]);
    assert_eq!(code(index.yank(&java(), "1.1.0")), "buildpacks::unwritable");
}

#[test]
fn a_commit_that_git_refuses_changes_nothing() {
    let Some(here) = repository() else { return };
    git(&here, "config commit.cleanup no-such-mode");
    for id in ["example/java", "example/new"] {
        let added = open(&here, "index").add(&id.parse().unwrap(), "2.0.0", &addr());
        assert_eq!(code(added), "buildpacks::git_failed");
    }
    git(&here, "config --unset commit.cleanup");
    assert_eq!(git(&here, "status --porcelain"), "");
}

#[test]
fn twins_are_told_apart_where_case_is_ignored() {
    let Some(here) = repository() else { return };
    here.write("twin", line("Example", "9.0.0") + "\n");
    let object = git(&here, "hash-object -w ../twin");
    git(
        &here,
        &format!("update-index --add --cacheinfo 100644,{},ja/va/Example_java", object.trim()),
    );
    git(&here, "commit --quiet -m twin");
    // A checkout on such a file system: one file holds the other's content.
    git(&here, "config core.ignorecase true");
    here.write(FILE, here.read("twin"));

    here.write("index/2/other_go", "uncommitted, and still read\n");
    let found = findings(&open(&here, "index"), None);
    assert!(
        found.contains(&"buildpacks::invalid_entry") && found.contains(&"buildpacks::case_twin")
    );

    git(&here, "clone --quiet --bare . ../bare.git");
    for index in ["index", "bare.git"].map(|folder| open(&here, folder)) {
        let versions = ["example/java", "Example/java"].map(|id| resolve(&index, id).unwrap());
        assert_eq!(versions, ["1.0.0", "9.0.0"]);
    }
}

#[test]
fn an_index_in_a_subfolder_is_committed_unless_git_does_not_keep_it() {
    let Some(here) = repository() else { return };
    here.write("index/.gitignore", "build/\n");
    here.write("index/loose/ja/va/other_java", line("other", "1.0.0"));
    for folder in ["index/kept", "index/build"] {
        std::fs::create_dir(here.path(folder)).unwrap();
    }
    for (folder, version, is_committed) in [
        ("index/kept", "1.0.0", true),
        ("index/kept", "2.0.0", true),
        ("index/build", "1.0.0", false),
        ("index/loose", "1.0.0", false),
    ] {
        let written = open(&here, folder).add(&java(), version, &addr()).unwrap();
        assert_eq!(written.commit.is_some(), is_committed, "{folder}");
    }
    here.write("index/kept/ja/va/example_java", line("example", "2.0.0") + "\n");
    assert_eq!(findings(&open(&here, "index/kept"), Some("HEAD")), ["buildpacks::entry_removed"]);
}

#[test]
fn check_and_add_refuse_the_same() {
    let (here, capitals) = (Folder::default(), addr().replace("/java", "/Java"));
    let refused = [
        ("con.x/java", "1.0.0", &addr()),
        ("example/java", "1.0", &addr()),
        ("example/java", "2.0.0", &capitals),
    ];
    assert_eq!(
        refused.map(|(id, version, addr)| code(Entry::new(&id.parse().unwrap(), version, addr))),
        ["usage::invalid_name", "usage::invalid_value", "usage::invalid_value"]
    );
    let lines = [line("example", "1.0"), line("example", "2.0.0").replace(&addr(), &capitals)];
    here.write(FILE, lines.join("\n") + "\n");
    here.write("index/ja/va/con.x_java", line("con.x", "1.0.0") + "\n");
    assert_eq!(
        findings(&open(&here, "index"), None),
        ["buildpacks::invalid_id", "buildpacks::invalid_entry", "buildpacks::invalid_addr"]
    );
}

#[test]
fn a_slip_is_called_by_its_name() {
    let here = Folder::default();
    here.write(FILE, "{}\n");
    let error = failure(resolve(&open(&here, "index"), "example/java"), "buildpacks::not_found");
    assert_eq!(error.message, "the file of example/java has no line that can be used");
    assert_eq!(open(&here, "index").yank(&java(), "1.0.0").unwrap_err().to_string(), error.message);
    for image in [&*addr(), "docker://a/b", "r.example/a/b", "a/b:1"] {
        let error = failure(image.parse::<Reference>(), "usage::invalid_name");
        assert!(error.message.contains("looks like an image"), "{error}");
    }
}

#[test]
fn a_silent_git_server_is_given_up_on() {
    if !has_tools(&["git"]) {
        return;
    }
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let client = Observed::new(|config| config.timeout = Duration::from_secs(1)).client;
    let opened = Index::open(&format!("git://{}/index", silent.local_addr().unwrap()), &client);
    assert!(failure(opened, "buildpacks::git_failed").message.contains("silent for 1s"));
}

#[test]
fn an_image_must_have_a_name_that_clients_take() {
    let is_taken =
        |name: &str| Entry::new(&java(), "1.0.0", &addr().replace("r.example/java", name)).is_ok();
    for name in ["java", "a/b__c--d.e", "R.Example:5000/a", "localhost/a", "[::1]:5000/a"] {
        assert!(is_taken(name), "{name}");
    }
    for name in
        ["r.example/-java", "r.example/a..b", "r.example:port/a", "r.example/a_", "r.example/[a]"]
    {
        assert!(!is_taken(name), "{name}");
    }
}

#[test]
fn the_helper_that_git_leaves_behind_hangs_up_too() {
    if !has_tools(&["git"]) {
        return;
    }
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let client = Observed::new(|config| config.timeout = Duration::from_secs(2)).client;
    let opened = Index::open(&format!("http://{}/index", silent.local_addr().unwrap()), &client);
    assert_eq!(code(opened), "buildpacks::git_failed");
    silent.set_nonblocking(true).unwrap();
    let (mut connection, _) = silent.accept().unwrap();
    connection.set_nonblocking(false).unwrap();
    connection.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    std::io::copy(&mut connection, &mut std::io::sink()).unwrap();
}

#[cfg(unix)]
#[test]
fn a_hook_that_fails_without_a_word_still_gives_a_reason() {
    let Some(here) = repository() else { return };
    here.write("hooks/pre-commit", "#!/bin/sh\nexit 1\n");
    succeed(Command::new("chmod").arg("+x").arg(here.path("hooks/pre-commit")));
    git(&here, "config core.hooksPath ../hooks");
    let error =
        failure(open(&here, "index").add(&java(), "2.0.0", &addr()), "buildpacks::git_failed");
    assert!(error.message.contains("exit status: 1"), "{error}");
}
