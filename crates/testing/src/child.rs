//! Runs the calling test again in a process of its own, for what one process cannot do to itself.

use std::io::Write;
use std::process::{Command, Output, Stdio};

/// The calling test alone, started by the words of `launcher` if there are any.
pub fn this_test(launcher: &[&str]) -> Command {
    let test = std::env::current_exe().unwrap();
    let mut command = Command::new(launcher.first().map_or(test.clone(), Into::into));
    if let [_, arguments @ ..] = launcher {
        command.args(arguments).arg(test);
    }
    command.args(["--exact", "--nocapture", std::thread::current().name().unwrap()]);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// Ends a child with one line for its parent.
#[allow(clippy::exit, reason = "the rest of the test is the parent's")]
pub fn answer_parent(line: &str) -> ! {
    std::io::stdout().write_all(format!("\n> {line}\n").as_bytes()).unwrap();
    std::process::exit(0)
}

/// That line, unless the child was killed first.
pub fn child_answer(output: &Output) -> Option<String> {
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(!stderr.contains("panicked"), "{stderr}");
    stdout.lines().find_map(|line| line.strip_prefix("> ")).map(str::to_owned)
}
