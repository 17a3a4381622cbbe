//! Loads a plugin in a process of its own, as the database would, and explains a failure.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use pep440_rs::Operator;
use pep508_rs::PackageName;
use plugindex_base::Diagnostic;
use plugindex_index_format::{PluginName, Trigger};
use plugindex_transport::Client;
use serde_json::json;

use super::tool::withhold_secrets;
use super::{Environment, Inventory};
use crate::project::Demands;
use crate::{Error, LockedPlugin};

/// How long past its time limit the loader is killed. It normally ends itself then, and says where it was stuck.
const GRACE: Duration = Duration::from_secs(5);
/// The Python program that loads a plugin.
pub(crate) const LOADER_SOURCE: &str = include_str!("../../python/load.py");
/// How the error for a time-out begins.
const STILL_LOADING: &str = "it was still loading";

/// Why a plugin did not load.
pub(crate) struct LoadFailure {
    /// Python's error, or else a description of how the process ended.
    pub(crate) error: String,
    pub(crate) traceback: String,
    /// The packages that the error passed through, or that the failing line names.
    pub(crate) suspects: Vec<PackageName>,
}

/// Loads the plugin at `path` in the environment's Python. Returns why it failed, or `None` if it loaded.
///
/// It must have the function of each of the `triggers`. The `secret_variables` are kept from it.
pub(crate) fn load(
    path: &Path,
    triggers: &[Trigger],
    environment: &Environment,
    secret_variables: &[String],
    client: &Client,
) -> Result<Option<LoadFailure>, Error> {
    let folder = tempfile::tempdir()?;
    let limit = client.config().timeout;
    let start = Instant::now();
    let result = folder.path().join("result");
    let mut python = Command::new(environment.python());
    let request = json!({
        "result": result.to_string_lossy(),
        "seconds": limit.as_secs_f64().max(0.001),
        "path": path.to_string_lossy(),
        "functions": triggers,
        "modules": { "module_path": null, "staged_packages": null, "path_files": [] },
    });
    python.args(["-I", "-B", "-c", LOADER_SOURCE, &request.to_string()]).current_dir(folder.path());
    withhold_secrets(&mut python, secret_variables);
    let mut child =
        python.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;

    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        }
        let waited = client.config().cancellation.sleep(Duration::from_millis(5));
        if waited.is_err() || start.elapsed() > limit + GRACE {
            child.kill()?;
            if let Err(cancelled) = waited {
                let _ = child.wait();
                return Err(cancelled.into());
            }
        }
    };
    let report = String::from_utf8_lossy(&std::fs::read(result).unwrap_or_default()).into_owned();
    let timed_out_after = (start.elapsed() >= limit).then_some(limit);
    Ok(LoadFailure::parse(&report, status.success(), &status.to_string(), timed_out_after))
}

impl LoadFailure {
    /// Parses what `load.py` reported, given how its process ended. Returns `None` if the plugin loaded.
    pub(crate) fn parse(
        report: &str,
        is_success: bool,
        exit_status: &str,
        timed_out_after: Option<Duration>,
    ) -> Option<Self> {
        let parts: Vec<_> = report.splitn(3, '\0').collect();
        let (traceback, error, suspects) = match (&parts[..], timed_out_after) {
            (["loaded"], _) => return None,
            (&[traceback, error, suspects], _) => (traceback, error.trim().to_owned(), suspects),
            _ if is_success && !report.is_empty() => ("", report.to_owned(), ""),
            (_, Some(limit)) => (report, format!("{STILL_LOADING} after {limit:?}"), ""),
            (_, None) => (report, format!("it ended Python ({exit_status})"), ""),
        };
        let suspects = suspects.split(' ').filter_map(|name| name.parse().ok()).collect();
        Some(Self { error, traceback: traceback.to_owned(), suspects })
    }

    /// Whether the plugin asked for a port that some process holds already.
    pub(crate) fn is_port_taken(&self) -> bool {
        let error = self.error.to_lowercase();
        error.contains("address already in use") || error.contains("winerror 10048")
    }

    /// Returns the diagnostic for `verify`: Python's error and traceback, with what to try.
    pub(crate) fn diagnose(
        &self,
        plugin: &LockedPlugin,
        demands: &Demands,
        inventory: &Inventory,
    ) -> Diagnostic {
        let mut failure = Diagnostic::new(
            "verify::load_failed",
            format!("{plugin} does not load: {}", self.error),
        );
        failure.cause = self
            .traceback
            .lines()
            .filter(|line| !line.trim().is_empty())
            .map(str::to_owned)
            .collect();
        let hint = if inventory.unmet(&demands.of_plugin(&plugin.name)).is_empty() {
            let next_step = "run `plugindex requirements --install`, with --lock if you keep one";
            self.advice(&plugin.name, demands, Some(inventory), next_step)
        } else {
            "its packages are not all installed: run `plugindex requirements --install`".to_owned()
        };
        failure.with_field(&plugin.name).with_hint(hint)
    }

    /// Returns the advice to pin the suspect packages at their `installed` versions. `None` unless one is `replaced`.
    pub(crate) fn advice_to_keep_versions(
        &self,
        installed: &Inventory,
        replaced: &[String],
        next_step: &str,
    ) -> Option<String> {
        let changing = self.suspects.iter().filter(|name| replaced.contains(&name.to_string()));
        let pins = changing
            .filter_map(|name| Some(format!("\"{name}=={}\"", installed.version_of(name)?)));
        let pins = Vec::from_iter(pins).join(", ");
        if pins.is_empty() {
            return None;
        }
        Some(format!(
            "this deploy would change a package that it imports. Keep the server's version, under \
             [python] in plugins.toml, and {next_step}:\nconstraints = [{pins}]"
        ))
    }

    /// Returns what to try: a longer time-out, constraints that hold suspect packages back, or fixing the plugin.
    ///
    /// `next_step` is what to do after a constraint has been added.
    pub(crate) fn advice(
        &self,
        plugin: &PluginName,
        demands: &Demands,
        inventory: Option<&Inventory>,
        next_step: &str,
    ) -> String {
        let own = demands.of_plugin(plugin);
        if self.error.starts_with(STILL_LOADING) {
            return "the database would wait as long; if it is only slow, raise --timeout"
                .to_owned();
        }
        if self.error.starts_with("an installed package has the name") {
            return "whichever is imported first would break the other: \
                    give the plugin another name, in its manifest and in plugins.toml"
                .to_owned();
        }
        let (versions, constraints): (Vec<_>, Vec<_>) = self
            .suspects
            .iter()
            .filter_map(|name| suggest_older_version(name, &own, inventory?))
            .unzip();
        if constraints.is_empty() {
            let is_undeclared = self.error.starts_with("ModuleNotFoundError");
            let cause = if is_undeclared {
                "it may import something that it does not declare: "
            } else {
                ""
            };
            return format!(
                "{cause}if the plugin is yours, fix it; otherwise undo any edit, \
                 try `plugindex update {plugin}`, or tell its author"
            );
        }
        format!(
            "if the plugin's own code is right, a package may have changed since it was written ({}). \
             Hold it back under [python] in plugins.toml, and {next_step}:\nconstraints = [{}]",
            versions.join(", "),
            constraints.join(", ")
        )
    }
}

/// Suggests an older version of a package. Returns a text that names the installed version, and the constraint.
///
/// The constraint is for the oldest version that the plugin accepts, or else for any before the installed one. Returns
/// `None` if the package is not installed, or is at that oldest version already.
fn suggest_older_version(
    name: &PackageName,
    own: &Demands,
    inventory: &Inventory,
) -> Option<(String, String)> {
    let installed = inventory.version_of(name)?;
    let specifiers = own
        .requirements
        .iter()
        .filter(|demand| demand.name() == name)
        .flat_map(|demand| demand.specifiers());
    let floors = specifiers.filter(|specifier| {
        matches!(
            specifier.operator(),
            Operator::GreaterThanEqual | Operator::TildeEqual | Operator::Equal
        )
    });
    let constraint = match floors.map(|specifier| specifier.version()).max() {
        Some(floor) if installed.parse().as_ref() == Ok(floor) => return None,
        Some(floor) => format!("\"{name}=={floor}\""),
        None => format!("\"{name}<{installed}\""),
    };
    Some((format!("{name} is at {installed}"), constraint))
}
