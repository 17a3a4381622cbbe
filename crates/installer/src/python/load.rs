//! Loads a plugin in a process of its own, as the database would.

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

/// The script keeps its own time limit, and says where it was stuck. This is for when even that fails.
const GRACE: Duration = Duration::from_secs(5);
pub(crate) const LOADER_SOURCE: &str = include_str!("../../python/load.py");
const STILL_LOADING: &str = "it was still loading";

pub(crate) struct Failure {
    /// Python's own words, or how it ended.
    pub(crate) error: String,
    pub(crate) traceback: String,
    /// The packages that had a part in it.
    pub(crate) suspects: Vec<PackageName>,
}

/// Returns why the plugin at `path` does not load, if it does not.
pub(crate) fn load(
    path: &Path,
    triggers: &[Trigger],
    environment: &Environment,
    secret_variables: &[String],
    client: &Client,
) -> Result<Option<Failure>, Error> {
    let (folder, limit, start) = (tempfile::tempdir()?, client.config().timeout, Instant::now());
    let result = folder.path().join("result");
    let mut python = Command::new(environment.python());
    let request = json!({
        "result": result.to_string_lossy(),
        "seconds": limit.as_secs_f64().max(0.001),
        "path": path.to_string_lossy(),
        "functions": triggers,
        "module_path": null,
        "staged_packages": null,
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
            waited.inspect_err(|_| drop(child.wait()))?;
        }
    };
    let said = String::from_utf8_lossy(&std::fs::read(result).unwrap_or_default()).into_owned();
    let timed_out_after = (start.elapsed() >= limit).then_some(limit);
    Ok(Failure::read(&said, status.success(), &status.to_string(), timed_out_after))
}

impl Failure {
    /// Reads what the loader said, given how its process ended. Nothing means that the plugin loaded.
    pub(crate) fn read(
        said: &str,
        has_ended_well: bool,
        ending: &str,
        timed_out_after: Option<Duration>,
    ) -> Option<Self> {
        let parts: Vec<_> = said.splitn(3, '\0').collect();
        let (traceback, error, suspects) = match (&parts[..], timed_out_after) {
            (["loaded"], _) => return None,
            (&[traceback, error, suspects], _) => (traceback, error.trim().to_owned(), suspects),
            _ if has_ended_well && !said.is_empty() => ("", said.to_owned(), ""),
            (_, Some(limit)) => (said, format!("{STILL_LOADING} after {limit:?}"), ""),
            (_, None) => (said, format!("it ended Python ({ending})"), ""),
        };
        let suspects = suspects.split(' ').filter_map(|name| name.parse().ok()).collect();
        Some(Self { error, traceback: traceback.to_owned(), suspects })
    }

    /// Python's error, with what to try.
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

    /// The advice to keep the suspect packages at the versions that work `now`, if they are about to change.
    pub(crate) fn advice_to_stay(
        &self,
        now: &Inventory,
        replaced: &[String],
        next_step: &str,
    ) -> Option<String> {
        let changing = self.suspects.iter().filter(|name| replaced.contains(&name.to_string()));
        let pins =
            changing.filter_map(|name| Some(format!("\"{name}=={}\"", now.version_of(name)?)));
        let pins = Vec::from_iter(pins).join(", ");
        (!pins.is_empty()).then(|| format!(
            "this deploy would change a package that it imports. Keep the server's version, under \
             [python] in plugins.toml, and {next_step}:\nconstraints = [{pins}]"
        ))
    }

    /// What to try. `next_step` is what to do after a constraint has been added.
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
        let (versions, constraints): (Vec<_>, Vec<_>) =
            self.suspects.iter().filter_map(|it| held_back(it, &own, inventory?)).unzip();
        if constraints.is_empty() {
            let is_undeclared = self.error.starts_with("ModuleNotFoundError");
            let cause = if is_undeclared {
                "it may import something that it does not declare: "
            } else {
                ""
            };
            return format!(
                "{cause}if it is yours, mend it; otherwise undo any edit, \
                 try `plugindex update {plugin}`, or tell its author"
            );
        }
        format!(
            "a package may have changed since it was written ({}). Hold it back under [python] in plugins.toml, \
             and {next_step}:\nconstraints = [{}]",
            versions.join(", "),
            constraints.join(", ")
        )
    }
}

/// The installed version of a package, and a constraint for an older one: the oldest that the plugin takes, if it says.
fn held_back(name: &PackageName, own: &Demands, inventory: &Inventory) -> Option<(String, String)> {
    let installed = inventory.version_of(name)?;
    let specifiers =
        own.requirements.iter().filter(|it| it.name() == name).flat_map(|it| it.specifiers());
    let floors = specifiers.filter(|it| {
        matches!(it.operator(), Operator::GreaterThanEqual | Operator::TildeEqual | Operator::Equal)
    });
    let constraint = match floors.map(|it| it.version()).max() {
        Some(floor) if installed.parse().as_ref() == Ok(floor) => return None,
        Some(floor) => format!("\"{name}=={floor}\""),
        None => format!("\"{name}<{installed}\""),
    };
    Some((format!("{name} is at {installed}"), constraint))
}
