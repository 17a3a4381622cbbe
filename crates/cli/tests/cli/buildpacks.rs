//! The `buildpacks` commands, and how they run git.

use crate::support::{Sandbox, codes, has_tools, succeed, text};

fn image_address() -> String {
    format!("r.example/java@sha256:{}", "a".repeat(64))
}

/// Returns a sandbox with the git work tree `index`, which has one version. `None` without git.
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
    succeed(here.program("git").args(["init", "--quiet", "index"]));
    here.ok(&format!("buildpacks add example/java@1.0.0 --addr {} --index index", image_address()));
    Some(here)
}

#[test]
fn a_yank_is_committed_and_can_be_checked_against_a_commit() {
    let Some(here) = repository() else { return };
    let yank = "buildpacks yank example/java@1.0.0 --index index";
    assert!(here.ok(yank)["commit"].is_string());
    assert_eq!(here.ok(yank)["changed"], false);
    assert_eq!(here.ok(&format!("{yank} --undo"))["changed"], true);
    here.ok("buildpacks check --index index --against HEAD~2");

    here.remove("index/ja");
    let error =
        here.fails("buildpacks check --index index --against HEAD", "buildpacks::check_failed");
    assert_eq!(codes(&error["diagnostics"]), ["buildpacks::entry_removed"]);
}

#[cfg(unix)]
#[test]
fn git_fetches_in_english_whatever_the_users_language() {
    let Some(here) = repository() else { return };
    let path = here.env["PATH"].clone();
    let spy = format!(
        "#!/bin/sh\necho \"$LC_ALL$LANGUAGE\" >>\"$TMPDIR/languages\"\nPATH='{path}' exec git \"$@\"\n"
    );
    here.write("bin/git", spy);
    succeed(here.program("chmod").args(["+x", "bin/git"]));
    let bin = here.path("bin").display().to_string();
    let here = here.with_env("PATH", &bin).with_env("LC_ALL", "C.UTF-8").with_env("LANGUAGE", "de");
    here.ok(&format!("buildpacks search --index file://{}", here.path("index").display()));
    let languages = here.read("tmp/languages");
    assert!(languages.lines().all(|language| language == "C"), "{languages}");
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

    here.ok(&format!("buildpacks add example/java@1.1.0 --addr {} --index index", image_address()));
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
