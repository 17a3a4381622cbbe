//! Lays out the archive and the Debian package, and has tar and dpkg-deb pack them.

use std::path::Path;
use std::process::Command;

use anyhow::Result;

use super::platform::{Architecture, GLIBC};
use crate::{copy_files, files_under, run, write};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const PROGRAMS: [&str; 2] = ["plugindex", "influxdb3-plugin"];
const LICENCES: [&str; 2] = ["LICENSE-MIT", "LICENSE-APACHE"];
/// Each shell's completions, and where Debian keeps them under `/usr/share`.
const COMPLETIONS: [(&str, &str); 3] = [
    ("plugindex.bash", "bash-completion/completions/plugindex"),
    ("plugindex.fish", "fish/vendor_completions.d/plugindex.fish"),
    ("_plugindex", "zsh/vendor-completions/_plugindex"),
];

/// What goes into the packages of one architecture.
pub(super) struct Contents<'a> {
    pub(super) architecture: Architecture,
    /// The folder with the two programs.
    pub(super) programs: &'a Path,
    /// The folder with `man` and `completions`.
    pub(super) manuals: &'a Path,
}

impl Contents<'_> {
    /// Writes `plugindex-VERSION-TARGET.tar.gz` to `out`. It unpacks to one folder of that name.
    pub(super) fn write_archive(&self, scratch: &Path, out: &Path) -> Result<()> {
        let name = format!("plugindex-{VERSION}-{}", self.architecture.target());
        let folder = scratch.join(&name);
        self.copy_programs(&folder)?;
        copy_files(self.manuals, &folder)?;
        for licence in LICENCES {
            fs_err::copy(crate::root().join(licence), folder.join(licence))?;
        }
        open_to_all(&folder)?;
        run(Command::new("tar")
            .args(["--create", "--gzip", "--sort=name", "--owner=0", "--group=0", "--file"])
            .arg(out.join(format!("{name}.tar.gz")))
            .arg(name)
            .current_dir(scratch))
    }

    /// Writes `plugindex_VERSION_ARCHITECTURE.deb` to `out`.
    pub(super) fn write_deb(&self, scratch: &Path, out: &Path) -> Result<()> {
        let root = scratch.join(self.architecture.debian_name());
        let share = root.join("usr/share");
        self.copy_programs(&root.join("usr/bin"))?;
        for (file, place) in COMPLETIONS {
            write(&share.join(place), fs_err::read(self.manuals.join("completions").join(file))?)?;
        }
        let pages = share.join("man");
        copy_files(&self.manuals.join("man"), &pages)?;
        run(Command::new("gzip").args(["--best", "--no-name", "--recursive"]).arg(pages))?;
        write(&share.join("doc/plugindex/copyright"), copyright()?)?;
        write(&root.join("DEBIAN/control"), self.control_file(size_in_kibibytes(&root)?))?;
        open_to_all(&root)?;
        // Some systems default to zstd, which Debian 10 and 11 cannot unpack.
        run(Command::new("dpkg-deb")
            .args(["--root-owner-group", "-Zxz", "--build"])
            .args([&root, out]))
    }

    fn copy_programs(&self, folder: &Path) -> Result<()> {
        fs_err::create_dir_all(folder)?;
        for program in PROGRAMS {
            fs_err::copy(self.programs.join(program), folder.join(program))?;
        }
        Ok(())
    }

    fn control_file(&self, installed_size: u64) -> String {
        let architecture = self.architecture.debian_name();
        format!(
            "\
Package: plugindex
Version: {VERSION}
Architecture: {architecture}
Maintainer: The plugindex contributors <plugindex@example.invalid>
Installed-Size: {installed_size}
Depends: libc6 (>= {GLIBC})
Recommends: ca-certificates
Section: database
Priority: optional
Description: package manager for InfluxDB 3 plugins
 It validates, packages, publishes, signs, mirrors, locks and installs Python
 plugins, and deploys them with their triggers to a running database.
"
        )
    }
}

fn copyright() -> Result<String> {
    let mit = fs_err::read_to_string(crate::root().join("LICENSE-MIT"))?;
    Ok(format!(
        "Use plugindex under the license below, or at your choice under the one in\n\
         /usr/share/common-licenses/Apache-2.0.\n\n{mit}"
    ))
}

fn size_in_kibibytes(folder: &Path) -> Result<u64> {
    let mut size = 0;
    for file in files_under(folder)? {
        size += fs_err::metadata(folder.join(file))?.len().div_ceil(1024);
    }
    Ok(size)
}

/// Gives files and folders their usual modes, whatever the builder's umask is.
fn open_to_all(folder: &Path) -> Result<()> {
    run(Command::new("chmod").args(["-R", "u=rwX,go=rX"]).arg(folder))
}
