//! Finds and runs the outside programs that tests need.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

/// Whether all these programs are on the path. If not, it reports the calling test as skipped.
pub fn has_tools(tools: &[&str]) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    require_all(tools, |tool| {
        std::env::split_paths(&path).any(|folder| folder.join(tool).is_file())
    })
}

/// Whether `python3` can import all these modules. If not, it reports the calling test as skipped.
pub fn has_python_modules(modules: &[&str]) -> bool {
    require_all(modules, |module| {
        exits_zero(Command::new("python3").args(["-c", &format!("import {module}")]))
    })
}

/// Whether this process is root, and may make a mount namespace. If not, it reports the calling test as skipped.
pub fn is_root() -> bool {
    let is_root =
        exits_zero(Command::new("sh").args(["-c", "test $(id -u) = 0 && unshare --mount true"]));
    if !is_root {
        report_skipped("root, on Linux");
    }
    is_root
}

/// Whether every one of `names` is available. If not, it reports the calling test as skipped.
fn require_all(names: &[&str], is_available: impl Fn(&str) -> bool) -> bool {
    let Some(missing) = names.iter().find(|name| !is_available(name)) else { return true };
    report_skipped(missing);
    false
}

/// Runs a command, and returns whether it started and succeeded.
fn exits_zero(command: &mut Command) -> bool {
    command.output().is_ok_and(|output| output.status.success())
}

/// Prints that the calling test is skipped for lack of `missing`.
///
/// With `PLUGINDEX_TEST_REQUIRE_TOOLS`, which `.ci/run` sets, it panics instead.
pub(crate) fn report_skipped(missing: &str) {
    assert!(std::env::var_os("PLUGINDEX_TEST_REQUIRE_TOOLS").is_none(), "this needs {missing}");
    // Not `eprintln!`, which the test runner would swallow.
    let _ = writeln!(
        std::io::stderr(),
        "SKIPPED {}: needs {missing}",
        std::thread::current().name().unwrap_or_default()
    );
}

/// Runs a command, and returns its standard output. Panics if it fails.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{command:?}: {}\n{stdout}{stderr}", output.status);
    stdout.into_owned()
}

/// Polls until `has_happened` returns true. Panics after about two minutes.
#[track_caller]
pub fn eventually(mut has_happened: impl FnMut() -> bool) {
    for _ in 0..2400 {
        std::thread::sleep(Duration::from_millis(50));
        if has_happened() {
            return;
        }
    }
    panic!("it never happened");
}

/// Returns a port on loopback that is free at this moment.
pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// A child process that is killed when this is dropped.
pub struct Daemon(pub Child);

impl Daemon {
    /// Starts a server with its output discarded, and waits until it listens on `port`. Panics if it exits first.
    pub fn start(command: &mut Command, port: u16) -> Self {
        let mut daemon = Self(
            command
                .stdin(Stdio::null())
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        );
        eventually(|| {
            assert!(daemon.0.try_wait().unwrap().is_none(), "{command:?} ended");
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        daemon
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
