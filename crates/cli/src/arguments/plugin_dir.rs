//! The flags that say where the project and the plugin directory are.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_installer::Installer;
use plugindex_internal::text::shell_word;

use crate::context::Context;

const PLUGIN_DIR_VARIABLE: &str = "INFLUXDB3_PLUGIN_DIR";
const PROJECT_VARIABLE: &str = "PLUGINDEX_PROJECT";

#[derive(Debug, Args)]
pub(crate) struct PluginDir {
    /// The database's plugin directory [default: the current folder; with --project, none, but commands
    /// that talk to a server on this machine ask it]
    #[arg(long, global = true, value_name = "DIR", env = PLUGIN_DIR_VARIABLE, hide_env_values = true)]
    plugin_dir: Option<PathBuf>,
    /// The folder with plugins.toml, the lock files and your own plugins [default: the plugin directory]
    #[arg(long, global = true, value_name = "DIR", env = PROJECT_VARIABLE, hide_env_values = true)]
    project: Option<PathBuf>,
    // Whether the warning about an ignored plugins.toml has been given.
    #[arg(skip)]
    has_warned: AtomicBool,
}

impl PluginDir {
    /// Returns the flags to append to a suggested command so that it uses the same folders, such as ` --project repo`.
    ///
    /// A flag is left out if the environment or the default gives the same folder.
    pub(crate) fn flags_to_repeat(&self) -> Vec<String> {
        let default = self.project.is_none().then(|| PathBuf::from("."));
        let mut flags = Vec::new();
        for (flag, given, variable, default) in [
            ("--project", &self.project, PROJECT_VARIABLE, None),
            ("--plugin-dir", &self.plugin_dir, PLUGIN_DIR_VARIABLE, default),
        ] {
            let Some(given) = given else { continue };
            let implied = std::env::var_os(variable).map(PathBuf::from).or(default);
            if !implied.is_some_and(|implied| is_same_folder(given, &implied)) {
                flags.push(format!(" {flag} {}", shell_word(&given.to_string_lossy())));
            }
        }
        flags
    }

    /// Creates an installer for the project and the plugin directory that the flags name.
    pub(crate) fn installer(&self, context: &Context<'_>) -> Result<Installer, Diagnostic> {
        self.installer_for(false, context)
    }

    /// Like [`installer`](Self::installer), but for a dry run the download cache is read-only.
    pub(crate) fn installer_for(
        &self,
        is_dry_run: bool,
        context: &Context<'_>,
    ) -> Result<Installer, Diagnostic> {
        context.output.own_flags().folders = self.flags_to_repeat();
        let client = context.client.reconfigured(|config| config.read_only_cache = is_dry_run);
        let plugin_dir = self.plugin_dir.as_deref();
        if let Some(project) = &self.project {
            return Ok(Installer::for_project(project, plugin_dir, &client, context.now)?);
        }
        let plugin_dir = plugin_dir.unwrap_or(Path::new("."));
        self.warn_of_ignored_project(plugin_dir, context);
        Ok(Installer::new(plugin_dir, &client, context.now)?)
    }

    /// Warns, once, if the current folder has a `plugins.toml` that is ignored because `plugin_dir` is elsewhere.
    fn warn_of_ignored_project(&self, plugin_dir: &Path, context: &Context<'_>) {
        let current = Path::new(".");
        let is_ignored =
            current.join("plugins.toml").is_file() && !is_same_folder(plugin_dir, current);
        if is_ignored && !self.has_warned.swap(true, Ordering::Relaxed) {
            let message = format!(
                "the plugins.toml in the current folder is ignored, because the plugin directory is {}",
                plugin_dir.display()
            );
            let hint = format!("to use it, pass `--project .`, or set {PROJECT_VARIABLE}");
            context.client.warn(&Diagnostic::new("project::passed_over", message).with_hint(hint));
        }
    }
}

/// Whether two paths are equal, or lead to the same existing folder.
fn is_same_folder(one: &Path, other: &Path) -> bool {
    one == other || one.canonicalize().is_ok_and(|real| other.canonicalize().ok() == Some(real))
}
