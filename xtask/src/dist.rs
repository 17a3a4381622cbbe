//! The packages that users install: a wheel, an archive and a Debian package for each architecture.
//!
//! maturin builds the programs once, for the wheel. The other two packages hold those same files.

mod packages;
mod platform;
mod tools;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use plugindex_internal::parallel;
use sha2::{Digest, Sha256};

use self::packages::Contents;
pub use self::platform::Architecture;
use self::platform::GLIBC;
use self::tools::Compiler;
use crate::{cargo, run};

const CHECKSUMS: &str = "SHA256SUMS";

/// Replaces `target/dist` with the packages for these architectures and their checksums, and returns its path.
pub fn build(architectures: &[Architecture]) -> Result<PathBuf> {
    let compilers = tools::require(architectures)?;
    let target = crate::root().join("target");
    fs_err::create_dir_all(&target)?;
    let scratch = tempfile::tempdir_in(&target)?;
    let (manuals, out) = (scratch.path().join("manuals"), scratch.path().join("dist"));
    run(Command::new(cargo::build(&["--example", "manuals"])?).arg(&manuals))?;

    // Optimising a whole program takes minutes on one core, so the architectures are built side by side.
    let builds = Vec::from_iter(architectures.iter().copied().zip(compilers));
    parallel::try_map(&builds, builds.len(), |&(architecture, compiler)| {
        let programs = build_wheel(architecture, compiler, &out)?;
        let contents = Contents { architecture, programs: &programs, manuals: &manuals };
        contents.write_archive(scratch.path(), &out)?;
        contents.write_deb(scratch.path(), &out)
    })?;
    write_checksums(&out)?;

    let dist = target.join("dist");
    if dist.exists() {
        fs_err::remove_dir_all(&dist)?;
    }
    fs_err::rename(out, &dist)?;
    Ok(dist)
}

/// Builds the wheel into `out`, and returns the folder that has its programs.
///
/// zig links them against the old glibc, and maturin fails if they need a newer one.
fn build_wheel(architecture: Architecture, compiler: Compiler, out: &Path) -> Result<PathBuf> {
    let mut maturin = cargo::command("maturin");
    maturin
        .args(["build", "--release", "--zig", "--manifest-path", "crates/cli/Cargo.toml"])
        .args(["--compatibility", &format!("manylinux_{}", GLIBC.replace('.', "_"))])
        .args(["--target", architecture.target(), "--out"])
        .arg(out);
    let build_dir = match compiler {
        Compiler::Own => crate::root().join("target"),
        Compiler::Debian => {
            maturin.envs(tools::DEBIAN_RUST).args(["-Z", "build-std"]);
            crate::root().join("target/cross")
        }
    };
    run(maturin.arg("--target-dir").arg(&build_dir))?;
    Ok(build_dir.join(architecture.target()).join("release"))
}

/// Lists the hash of every file in the folder, in the form that `sha256sum --check` reads.
fn write_checksums(folder: &Path) -> Result<()> {
    let mut lines = String::new();
    for file in crate::files_under(folder)? {
        let hash = hex::encode(Sha256::digest(fs_err::read(folder.join(&file))?));
        lines += &format!("{hash}  {}\n", file.display());
    }
    Ok(fs_err::write(folder.join(CHECKSUMS), lines)?)
}
