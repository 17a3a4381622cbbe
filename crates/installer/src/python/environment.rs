use std::path::{Path, PathBuf};

use plugindex_base::Diagnostic;
use plugindex_internal::files::{self, Ownership};
use plugindex_transport::{Client, Config};

use super::Inventory;
use super::tool::Tool;
use crate::project::{Demands, PackageLock, PythonVersion, as_file};
use crate::{Error, PythonError};

const SCRIPTS: &str = if cfg!(windows) { "Scripts" } else { "bin" };
const PYTHON: &str = if cfg!(windows) { "python.exe" } else { "python" };
/// The database takes an environment for whole if it has this.
const ACTIVATE: &str = if cfg!(windows) { "activate.bat" } else { "activate" };

/// The Python virtual environment that the database's plugins run in.
#[derive(Debug, Clone)]
pub struct Environment {
    root: PathBuf,
    python: PathBuf,
    is_offline: bool,
}

impl Environment {
    /// The environment that the database would use, at its [usual place](Self::usual_root).
    pub fn find(plugin_dir: &Path) -> Result<Self, Error> {
        Self::at(&Self::usual_root(plugin_dir))
    }

    /// `VIRTUAL_ENV`, or else `.venv` in the plugin directory.
    pub fn usual_root(plugin_dir: &Path) -> PathBuf {
        let active = std::env::var_os("VIRTUAL_ENV").filter(|path| !path.is_empty());
        active.map_or_else(|| plugin_dir.join(".venv"), PathBuf::from)
    }

    /// The environment in this folder.
    pub fn at(root: &Path) -> Result<Self, Error> {
        let root = std::path::absolute(root)?;
        let python = root.join(SCRIPTS).join(PYTHON);
        if python.is_file() {
            return Ok(Self { root, python, is_offline: false });
        }
        if !python.is_symlink() && !root.join(SCRIPTS).join(ACTIVATE).exists() {
            return Err(Error::NoEnvironment { path: root });
        }
        let links = std::iter::successors(Some(python), |link| {
            Some(link.parent()?.join(link.read_link().ok()?))
        });
        let reason =
            format!("{} does not exist", links.take(8).last().unwrap_or_default().display());
        Err(PythonError::BrokenEnvironment { path: root, reason }.into())
    }

    /// Keeps pip or uv off the network.
    #[must_use]
    pub fn offline(self, is_offline: bool) -> Self {
        Self { is_offline, ..self }
    }

    /// Its folder.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Installs with the environment's `pip`, or with `uv` if it has none, and says which.
    ///
    /// [`Installer::install_packages`](crate::Installer::install_packages) also honours the lock and the constraints.
    pub fn install(&self, requirements: &[String]) -> Result<&'static str, Error> {
        let client = self.through(&Client::new(Config::default()));
        let mut tool = self.tool(&self.inventory()?, &client);
        // After `--`, nothing can be taken for an option.
        tool.command.arg("--").args(requirements);
        let name = tool.name();
        tool.run().map(|_| name)
    }

    /// Makes an environment as the database would, or mends one that has lost its interpreter, pip or `activate`.
    pub(crate) fn create(
        root: &Path,
        python: &Path,
        wanted: PythonVersion,
        client: &Client,
    ) -> Result<Self, Error> {
        let unusable = |reason| PythonError::UnusablePython { path: python.to_owned(), reason };
        require_version(python, &Inventory::of(python).map_err(unusable)?, wanted)?;
        if let Ok(existing) = Self::at(root)
            && let Ok(inventory) = existing.inventory()
        {
            require_version(root, &inventory, wanted)?;
            if existing.lacks(&inventory).is_none() {
                return Ok(existing);
            }
        }
        // `venv` leaves a link alone, even one that leads nowhere.
        let scripts = std::fs::read_dir(root.join(SCRIPTS)).into_iter().flatten().flatten();
        for link in scripts.filter(|it| {
            it.path().is_symlink() && it.file_name().to_string_lossy().starts_with("python")
        }) {
            fs_err::remove_file(link.path())?;
        }
        let is_new = !root.exists();
        files::create_folder(root)?;
        let mut venv = Tool::python(python, "venv", client);
        venv.command.arg(std::path::absolute(root)?);
        venv.run().inspect_err(|_| drop(is_new.then(|| std::fs::remove_dir_all(root))))?;
        Self::at(root)
    }

    pub(crate) fn python(&self) -> &Path {
        &self.python
    }

    pub(crate) fn inventory(&self) -> Result<Inventory, Error> {
        let broken = |reason| PythonError::BrokenEnvironment { path: self.root.clone(), reason };
        Ok(Inventory::of(&self.python).map_err(broken)?)
    }

    /// Fails unless it has the database's version of Python.
    pub(crate) fn require_version(
        &self,
        inventory: &Inventory,
        wanted: PythonVersion,
    ) -> Result<(), PythonError> {
        require_version(&self.root, inventory, wanted)
    }

    /// The warning for an environment that the database will not start with.
    pub(crate) fn lacks(&self, inventory: &Inventory) -> Option<Diagnostic> {
        let has_activate = self.root.join(SCRIPTS).join(ACTIVATE).exists();
        let part = [(inventory.has_pip(), "pip"), (has_activate, ACTIVATE)]
            .into_iter()
            .find(|(has, _)| !has)?
            .1;
        let message = format!(
            "the environment in {} has no {part}, which the database needs",
            self.root.display()
        );
        Some(
            Diagnostic::new("requirements::incomplete_environment", message)
                .with_hint("`plugindex requirements --install --python PATH` adds it"),
        )
    }

    /// Installs exactly the lock if there is one, and otherwise whatever meets the demands.
    pub(crate) fn install_for(
        &self,
        demands: &Demands,
        lock: Option<&PackageLock>,
        inventory: &Inventory,
        client: &Client,
    ) -> Result<&'static str, Error> {
        let (client, folder) = (self.through(client), tempfile::tempdir()?);
        let wanted = lock.map_or(Vec::from_iter(&demands.requirements), |it| {
            it.pins.iter().map(|pin| &pin.package).collect()
        });
        let mut remote =
            wanted.iter().filter(|it| !inventory.has(&it.parsed)).filter_map(|it| it.url());
        if let Some(url) = remote.find(|url| client.config().offline && url.scheme() != "file") {
            return Err(
                PythonError::Offline { url: url[..url::Position::AfterPath].to_owned() }.into()
            );
        }

        let mut tool = self.tool(inventory, &client);
        let mut add_file = |flag: &str, text: String| {
            let path = folder.path().join(flag.trim_start_matches('-')).with_extension("txt");
            tool.command.arg(flag).arg(&path);
            fs_err::write(path, text)
        };
        if let Some(lock) = lock {
            let lacking = inventory.lacking(lock).into_iter().cloned().collect();
            add_file("--requirement", PackageLock::new(demands, lacking).to_string())?;
            tool.command.args(["--require-hashes", "--no-deps"]);
        } else {
            add_file("--requirement", as_file(&demands.requirements))?;
            add_file("--constraint", as_file(&demands.constraints))?;
        }
        let name = tool.name();
        tool.run().map(|_| name).map_err(|error| error.behind(demands))
    }

    /// What root or a strict umask has just written here must be the database's to read.
    pub(crate) fn follow_owner(&self, plugin_dir: &Path) -> Result<(), Error> {
        let ownership =
            Ownership::of(if self.root.starts_with(plugin_dir) { plugin_dir } else { &self.root })?;
        let mut pending = vec![self.root.clone()];
        while let Some(path) = pending.pop() {
            let Ok(file) = files::open_for_metadata(&path) else { continue };
            ownership.extend_to(file.file());
            pending.extend(
                std::fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.path()),
            );
        }
        Ok(())
    }

    /// pip comes first, because that is what the database uses. With neither, its own complaint says what is missing.
    fn tool<'a>(&self, inventory: &Inventory, client: &'a Client) -> Tool<'a> {
        let uv = (!inventory.has_pip()).then(|| Tool::uv("install", Some(&self.python), client));
        uv.flatten().unwrap_or_else(|| Tool::pip(&self.python, client))
    }

    fn through(&self, client: &Client) -> Client {
        client.reconfigured(|config| config.offline |= self.is_offline)
    }
}

fn require_version(
    path: &Path,
    inventory: &Inventory,
    wanted: PythonVersion,
) -> Result<(), PythonError> {
    let (found, wanted) = (inventory.python(), wanted.to_string());
    if found == wanted {
        Ok(())
    } else {
        Err(PythonError::OtherPython { path: path.to_owned(), found, wanted })
    }
}
