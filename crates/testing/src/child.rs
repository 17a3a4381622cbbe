//! Runs the calling test again in a process of its own, for what one process cannot do to itself.

use std::io::Write;
use std::process::{Command, Output, Stdio};

/// Returns a command that runs only the calling test, in a new process.
///
/// `launcher` is a program and its arguments to run it under, such as `unshare --mount`, or is empty.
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

/// Prints one line for the parent to read with [`child_answer`], and exits the child process.
#[allow(clippy::exit, reason = "the rest of the test is the parent's")]
pub fn answer_parent(line: &str) -> ! {
    std::io::stdout().write_all(format!("\n> {line}\n").as_bytes()).unwrap();
    std::process::exit(0)
}

/// Returns the line that the child gave to [`answer_parent`], or `None` if it ended first. Panics if the child did.
pub fn child_answer(output: &Output) -> Option<String> {
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(!stderr.contains("panicked"), "{stderr}");
    stdout.lines().find_map(|line| line.strip_prefix("> ")).map(str::to_owned)
}
