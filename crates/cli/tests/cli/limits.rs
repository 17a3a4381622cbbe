//! Input that is too large, and places that cannot be written.
#![cfg(target_os = "linux")]

use crate::install::app_and_lib;
use crate::support::{BINARY, Ran, Sandbox, codes};

/// Runs a line of shell, in which `"$0"` is the program, with at most about 1 GB of memory.
fn run_with_little_memory(here: &Sandbox, line: &str) -> Ran {
    here.program("/bin/sh")
        .args(["-c", &format!("ulimit -v 1000000; {line}"), BINARY])
        .output()
        .unwrap()
        .into()
}

#[test]
fn a_file_past_its_limit_is_refused_without_being_read() {
    let here = app_and_lib();
    let grow = |path| {
        std::fs::File::options()
            .write(true)
            .open(here.path(path))
            .unwrap()
            .set_len(50 << 30)
            .unwrap()
    };
    grow("reg/lib-1.0.0.tar.gz");
    assert_eq!(
        run_with_little_memory(&here, r#""$0" install lib --index reg"#).error("limit::exceeded")["details"]
            ["flag"],
        "--max-archive-size"
    );
    grow("src/lib/manifest.toml");
    assert_eq!(
        codes(
            &run_with_little_memory(&here, r#""$0" validate src/lib"#).error("validate::failed")["diagnostics"]
        ),
        ["limit::exceeded"]
    );
    grow("reg/index.json");
    assert_eq!(
        run_with_little_memory(&here, r#""$0" search --index reg"#).error("limit::exceeded")["details"]
            ["flag"],
        "--max-index-size"
    );
    run_with_little_memory(&here, r#""$0" search --index /dev/zero --max-index-size 1MiB"#)
        .error("limit::exceeded");
}

#[test]
fn a_large_file_that_a_trigger_names_is_copied_without_being_held() {
    let here = crate::project::with_repository();
    here.ok("install ./repo/src/hello");
    here.ok("trigger add hello --database lab --arg model_file=model.bin");
    for size in [260 << 20, 261 << 20] {
        std::fs::File::create(here.path("repo/model.bin")).unwrap().set_len(size).unwrap();
        run_with_little_memory(&here, r#"ulimit -v 250000; "$0" sync"#).result();
        assert_eq!(here.path("db/model.bin").metadata().unwrap().len(), size);
    }
}

#[test]
fn each_size_limit_follows_its_flag() {
    let here = app_and_lib();
    for flag in [
        "--max-index-size 100",
        "--max-archive-size 100",
        "--max-unpacked-size 100",
        "--max-files 1",
        "--max-manifest-size 100",
    ] {
        here.fails(&format!("install lib --index reg {flag}"), "limit::exceeded");
    }
}

#[test]
fn the_nesting_limit_follows_its_flag() {
    let here = app_and_lib();
    here.edit(
        "reg/index.json",
        "{",
        &format!("{{\"deep\": {}{},", "[".repeat(200), "]".repeat(200)),
    );
    assert_eq!(
        codes(&here.fails("search --index reg", "index::index_parse_failed")["diagnostics"]),
        ["limit::exceeded"]
    );
    here.ok("yank lib@1.0.0 --registry reg --max-nesting 256");
}

#[test]
fn problems_past_the_limit_are_counted_and_not_listed() {
    let here = app_and_lib();
    here.plugin("third", "1.0.0").publish();
    here.write("reg/index.json", here.read("reg/index.json").replace("sha256:", ""));
    let error = here.fails("search --index reg --max-errors 1", "index::index_parse_failed");
    assert_eq!((codes(&error["diagnostics"]).len(), &error["details"]["omitted"]), (1, &2.into()));
}

#[test]
fn a_closed_pipe_is_no_error() {
    let here = app_and_lib();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let closed = Ran::from(here.command("search --index reg").stdout(writer).output().unwrap());
    assert_eq!((closed.exit, closed.stderr.as_str()), (Some(0), ""));
}

#[test]
fn a_full_device_is_an_error() {
    let here = app_and_lib();
    let full = run_with_little_memory(&here, r#""$0" search --index reg >/dev/full"#);
    assert!(full.exit == Some(1) && full.stderr.contains("No space left"), "{full:?}");
    assert_eq!(
        run_with_little_memory(&here, r#""$0" search --index absent --output human 2>/dev/full"#)
            .exit,
        Some(1)
    );
}

#[test]
fn a_folder_that_cannot_be_written_is_named() {
    // Not even root can create a file here.
    let here = app_and_lib();
    for command in [
        "publish src --registry /proc/self",
        "install lib --index reg --plugin-dir /proc/self",
        "keygen --out /proc/self/key",
    ] {
        assert!(
            crate::support::text(&here.fails(command, "io::failed")["message"])
                .contains("/proc/self")
        );
    }
}
