//! `requirements`: prints, locks or installs the Python packages that the plugins need.

use std::path::PathBuf;

use clap::{ArgGroup, Args};
use plugindex_installer::{Environment, InstalledPackages, LockedPackages};
use plugindex_internal::text::{count, list};
use serde_json::json;

use crate::arguments::PluginDir;
use crate::context::Context;
use crate::output::{Outcome, Text};

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("action").args(["lock", "install"]).multiple(true))]
pub(crate) struct Requirements {
    /// Pin every package with its hashes in requirements.lock, using uv, or pip if there is no uv
    #[arg(long)]
    lock: bool,
    /// With --lock, move every package to the newest version that the plugins allow
    #[arg(long, requires = "lock")]
    upgrade: bool,
    /// Install the packages into the database's Python environment, as pinned in requirements.lock if that exists
    #[arg(long)]
    install: bool,
    /// Create the Python environment with this interpreter, if it does not exist
    #[arg(long, value_name = "PATH", requires = "install")]
    python: Option<PathBuf>,
    /// The database's Python environment [default: VIRTUAL_ENV, or .venv in the plugin directory]
    #[arg(long, value_name = "DIR", requires = "action")]
    venv: Option<PathBuf>,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

impl Requirements {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.plugin_dir.installer(context)?;
        let requirements = installer.requirements()?;
        let mut result = json!({ "requirements": requirements });
        if !self.lock && !self.install {
            return context.report(&result, |text| {
                for line in &requirements {
                    text.line(line.replace('\t', " "));
                }
            });
        }
        if self.install && self.venv.is_none() {
            installer.require_plugin_dir()?;
        }
        let root = self.venv.unwrap_or_else(|| Environment::usual_root(installer.plugin_dir()));
        // A missing environment is an error only if there is something to install.
        let environment = match &self.python {
            Some(python) => Ok(installer.create_environment(&root, python)?),
            None => Environment::at(&root),
        };
        let mut locked = None;
        if self.lock {
            let packages = installer.lock_packages(environment.as_ref().ok(), self.upgrade)?;
            result["lock"] = json!(packages);
            locked = Some(packages);
        }
        let mut installed = None;
        if self.install && (installer.needs_packages()? || self.python.is_some()) {
            let environment = environment?;
            let packages = installer.install_packages(&environment)?;
            result["environment"] = json!(environment.root().to_string_lossy());
            result["tool"] = json!(packages.tool);
            result["packages"] = json!(packages);
            installed = Some((packages, environment));
        }
        context.report(&result, |text| {
            if let Some(locked) = &locked {
                describe_lock(locked, text);
            }
            match &installed {
                Some((packages, environment)) => describe_install(packages, environment, text),
                None if self.install => text.status("Nothing to do:", "no plugin needs a package"),
                None => {}
            }
        })
    }
}

/// Adds a line for each pin that changed, and one that sums up the lock.
fn describe_lock(locked: &LockedPackages, text: &mut Text) {
    for change in &locked.changes {
        let versions: Vec<_> =
            change.previous_version.iter().chain(&change.version).cloned().collect();
        let verb = match (&change.previous_version, &change.version) {
            (None, _) => "Pinned",
            (_, None) => "Dropped",
            _ => "Moved",
        };
        text.status(verb, format!("{} {}", change.name, versions.join(" -> ")));
    }
    let tool = locked.tool.map_or(", as they were".to_owned(), |tool| format!(", with {tool}"));
    text.status(
        "Locked",
        format!("{} in requirements.lock{tool}", count(locked.packages, "package")),
    );
}

/// Adds how many packages were installed, and which others the environment has that are not in the lock.
fn describe_install(packages: &InstalledPackages, environment: &Environment, text: &mut Text) {
    let root = environment.root().display();
    let noun = if packages.locked { "locked package" } else { "requirement" };
    if packages.installed.is_empty() {
        text.status("Nothing to do:", format!("{root} has every {noun}"));
    } else {
        text.status(
            "Installed",
            format!(
                "{} into {root}, with {}",
                count(packages.installed.len(), noun),
                packages.tool
            ),
        );
    }
    text.field("not locked", list(&packages.unlocked));
}
