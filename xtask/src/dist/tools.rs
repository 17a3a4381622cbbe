//! Finds the outside tools before a long build starts, and says how to install those that are missing.

use std::path::Path;

use anyhow::{Result, ensure};

use super::platform::Architecture;
use crate::cargo;

/// The variables that make maturin use Debian's Rust, and allow it `-Z build-std`.
pub(super) const DEBIAN_RUST: [(&str, &str); 3] =
    [("CARGO", "/usr/bin/cargo"), ("RUSTC", "/usr/bin/rustc"), ("RUSTC_BOOTSTRAP", "1")];
const DEBIAN_STD_SOURCE: &str = "/usr/lib/rustlib/src/rust/library";

/// The Rust that builds for an architecture.
#[derive(Debug, Clone, Copy)]
pub(super) enum Compiler {
    /// The project's toolchain, which has the standard library for it.
    Own,
    /// Debian's, which builds the standard library from source, and so needs no download by rustup.
    Debian,
}

/// Returns the compiler for each architecture, or one error that lists every missing tool.
pub(super) fn require(architectures: &[Architecture]) -> Result<Vec<Compiler>> {
    let mut missing = Vec::new();
    for (program, cure) in [
        ("maturin", "pip install maturin"),
        ("dpkg-deb", "apt-get install dpkg"),
        ("tar", "apt-get install tar"),
        ("gzip", "apt-get install gzip"),
    ] {
        if output_of(program, &["--version"]).is_none() {
            missing.push(format!("{program}: run `{cure}`"));
        }
    }
    // maturin looks for zig in these two ways.
    let has_zig = output_of("python3", &["-m", "ziglang", "version"]).is_some()
        || output_of("zig", &["version"]).is_some();
    if !has_zig {
        missing.push("zig: run `pip install ziglang`, in an activated environment".to_owned());
    }

    let mut compilers = Vec::new();
    for target in architectures.iter().map(|architecture| architecture.target()) {
        match compiler_for(target) {
            Some(compiler) => compilers.push(compiler),
            None => missing.push(format!(
                "Rust for {target}: run `rustup target add {target}`, \
                 or on Debian `apt-get install cargo-web rustc-web rust-web-src`"
            )),
        }
    }
    ensure!(missing.is_empty(), "these tools are missing:\n  {}", missing.join("\n  "));
    Ok(compilers)
}

fn compiler_for(target: &str) -> Option<Compiler> {
    let library = output_of("rustc", &["--print", "target-libdir", "--target", target]);
    if library.is_some_and(|folder| Path::new(folder.trim()).is_dir()) {
        return Some(Compiler::Own);
    }
    let has_debian_rust = Path::new(DEBIAN_STD_SOURCE).is_dir()
        && output_of("/usr/bin/cargo", &["--version"]).is_some();
    has_debian_rust.then_some(Compiler::Debian)
}

/// What a program prints, or `None` if it is missing or fails.
fn output_of(program: &str, arguments: &[&str]) -> Option<String> {
    let output = cargo::command(program).args(arguments).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}
