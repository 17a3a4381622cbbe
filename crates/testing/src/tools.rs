//! Programs that are not ours.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

/// Says that the calling test is skipped if a tool is missing. `.ci/run` makes that a failure.
pub fn has_tools(tools: &[&str]) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    is_complete(
        tools
            .iter()
            .find(|tool| !std::env::split_paths(&path).any(|folder| folder.join(tool).is_file())),
    )
}

pub fn has_python_modules(modules: &[&str]) -> bool {
    let imports = |module| {
        Command::new("python3")
            .args(["-c", &format!("import {module}")])
            .output()
            .is_ok_and(|ran| ran.status.success())
    };
    is_complete(modules.iter().find(|&module| !imports(module)))
}

/// Like [`has_tools`], for the right to mount and to act as another user.
pub fn is_root() -> bool {
    let may = |script| {
        Command::new("sh").args(["-c", script]).output().is_ok_and(|it| it.status.success())
    };
    is_complete((!may("test $(id -u) = 0 && unshare --mount true")).then_some(&"root, on Linux"))
}

pub(crate) fn is_complete(missing: Option<&&str>) -> bool {
    let Some(missing) = missing else { return true };
    assert!(std::env::var_os("PLUGINDEX_TEST_REQUIRE_TOOLS").is_none(), "this needs {missing}");
    // Not `eprintln!`, which the test runner would swallow.
    let _ = writeln!(
        std::io::stderr(),
        "SKIPPED {}: needs {missing}",
        std::thread::current().name().unwrap_or_default()
    );
    false
}

/// The standard output of a command that must succeed.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success(), "{command:?}: {}\n{stdout}{stderr}", output.status);
    stdout.into_owned()
}

/// Waits for something that another process does in its own time.
#[track_caller]
pub fn eventually(mut has_happened: impl FnMut() -> bool) {
    let mut attempts = (0..2400).inspect(|_| std::thread::sleep(Duration::from_millis(50)));
    assert!(attempts.any(|_| has_happened()), "it never happened");
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// A server that is ended when this is dropped.
pub struct Daemon(pub Child);

impl Daemon {
    /// Starts it, and waits until it listens on the port.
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
