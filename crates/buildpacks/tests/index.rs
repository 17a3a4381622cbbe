//! An index in a folder and in git.
#![allow(clippy::unwrap_used)]

use std::process::Command;
use std::time::Duration;

use plugindex_buildpacks::{Entry, Error, Id, Index, Reference, Versions};
use plugindex_testing::{Folder, Observed, code, codes, failure, has_tools, succeed};

const FILE: &str = "index/ja/va/example_java";

/// Returns the JSON line for a version of `NAMESPACE/java`, without a newline.
fn line(namespace: &str, version: &str) -> String {
    format!(
        r#"{{"ns":"{namespace}","name":"java","version":"{version}","yanked":false,"addr":"{}"}}"#,
        addr()
    )
}

/// Returns a valid image address.
fn addr() -> String {
    format!("r.example/java@sha256:{}", "a".repeat(64))
}

fn java() -> Id {
    "example/java".parse().unwrap()
}

/// Runs git in the folder `index`, and returns what it prints.
fn git(here: &Folder, arguments: &str) -> String {
    succeed(Command::new("git").args(arguments.split(' ')).current_dir(here.path("index")))
}

fn open(here: &Folder, folder: &str) -> Index {
    Index::open(&here.path(folder).to_string_lossy(), &Observed::new(|_| {}).client).unwrap()
}

/// Returns the version that a reference resolves to.
fn resolve(index: &Index, reference: &str) -> Result<String, Error> {
    Ok(index.resolve(&reference.parse()?)?.version)
}

/// Checks an index, also against the revision `since` if one is given. Returns the findings' codes.
fn findings(index: &Index, since: Option<&str>) -> Vec<&'static str> {
    let earlier = since.map(|revision| index.at_revision(revision).unwrap());
    codes(&index.check(earlier.as_ref()).unwrap().findings)
}

/// Creates the work tree `index`, whose one file lacks its final newline. Returns `None` if git is not installed.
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
}

#[test]
fn an_entry_that_was_removed_since_a_commit_is_found() {
    let Some(here) = repository() else { return };
    here.write(FILE, line("example", "1.1.0") + "\n");
    assert_eq!(findings(&open(&here, "index"), Some("HEAD")), ["buildpacks::entry_removed"]);
}

#[test]
fn a_file_with_uncommitted_changes_is_not_written() {
    let Some(here) = repository() else { return };
    here.write(FILE, line("example", "1.1.0") + "\n");
    assert_eq!(code(open(&here, "index").yank(&java(), "1.1.0")), "buildpacks::unwritable");
}

#[test]
fn a_yank_changes_every_line_of_the_version_and_no_other_byte() {
    let here = Folder::default();
    let [one, two] = ["1.0.0", "2.0.0"].map(|version| line("example", version));
    let file = |one: &str| format!("{two}\r\n\u{feff}{one}\r\nnot JSON\r\n {one}\r\n");
    here.write(FILE, file(&one));
    open(&here, "index").yank(&java(), "1.0.0").unwrap();
    assert_eq!(here.read(FILE), file(&one.replace("false", "true")));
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
fn paths_that_differ_only_in_case_are_told_apart_where_case_is_ignored() {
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
    let here = Folder::default();
    let capitals = addr().replace("/java", "/Java");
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
fn a_file_without_a_usable_line_is_not_called_missing() {
    let here = Folder::default();
    here.write(FILE, "{}\n");
    let error = failure(resolve(&open(&here, "index"), "example/java"), "buildpacks::not_found");
    assert_eq!(error.message, "the file of example/java has no line that can be used");
    assert_eq!(open(&here, "index").yank(&java(), "1.0.0").unwrap_err().to_string(), error.message);
}

#[test]
fn an_image_in_place_of_an_id_is_called_an_image() {
    for image in [&*addr(), "docker://a/b", "r.example/a/b", "a/b:1"] {
        let error = failure(image.parse::<Reference>(), "usage::invalid_name");
        assert!(error.message.contains("looks like an image"), "{error}");
    }
}

#[test]
fn an_ids_path_depends_on_the_length_of_its_name() {
    for (id, path) in [
        ("n/a", "1/n_a"),
        ("n/ab", "2/n_ab"),
        ("n/abc", "3/ab/n_abc"),
        ("n/abcd", "ab/cd/n_abcd"),
        ("n/abcde", "ab/cd/n_abcde"),
    ] {
        assert_eq!(id.parse::<Id>().unwrap().path(), path);
    }
}

#[test]
fn an_id_can_be_written_only_if_every_system_can_hold_its_path() {
    let long = format!("{0}/{0}", "a".repeat(128));
    for (id, is_writable) in [
        ("con/java", true),
        ("con.x/java", false),
        ("lpt1.x/java", false),
        ("example/java.", false),
        ("example/a.bc", false),
        ("Example/java", false),
        (&long, false),
    ] {
        let entry = Entry::new(&id.parse().unwrap(), "1.0.0", &addr());
        assert_eq!(entry.is_ok(), is_writable, "{id}");
    }
}

#[test]
fn the_latest_version_is_the_highest_by_semver() {
    for (versions, latest) in [
        (["0.10.0", "0.9.0"], "0.10.0"),
        (["1.0.0", "1.0.0-rc.1"], "1.0.0"),
        (["v2.0.0", "1.0.0"], "v2.0.0"),
        (["0.1.0", "9"], "0.1.0"),
    ] {
        let file = versions.map(|version| line("example", version)).join("\n");
        let parsed = Versions::parse(&java(), file.as_bytes()).unwrap();
        assert_eq!(parsed.latest().unwrap().version, latest);
    }
}

#[test]
fn a_silent_git_server_times_out() {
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
fn gits_http_helper_also_disconnects_after_a_timeout() {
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
fn a_hook_that_fails_silently_is_reported_with_its_exit_status() {
    let Some(here) = repository() else { return };
    here.write("hooks/pre-commit", "#!/bin/sh\nexit 1\n");
    succeed(Command::new("chmod").arg("+x").arg(here.path("hooks/pre-commit")));
    git(&here, "config core.hooksPath ../hooks");
    let error =
        failure(open(&here, "index").add(&java(), "2.0.0", &addr()), "buildpacks::git_failed");
    assert!(error.message.contains("exit status: 1"), "{error}");
}
