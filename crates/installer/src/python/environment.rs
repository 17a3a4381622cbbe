use std::path::{Path, PathBuf};
use std::time::SystemTime;

use plugindex_base::Diagnostic;
use plugindex_internal::files::{self, Ownership};
use plugindex_transport::{Client, Config};

use super::Inventory;
use super::install::{Job, Pip, REPORT, STAGED_PACKAGES};
use super::report::Chosen;
use super::tool::Tool;
use crate::context::real_path;
use crate::project::PythonVersion;
use crate::{Context, Error, PythonError};

const SCRIPTS: &str = if cfg!(windows) { "Scripts" } else { "bin" };
const PYTHON: &str = if cfg!(windows) { "python.exe" } else { "python" };
/// The database takes an environment for whole if it has this.
const ACTIVATE: &str = if cfg!(windows) { "activate.bat" } else { "activate" };
const PIP_SETTINGS: &str = "pip.conf";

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
        let mut tool = self.tool(self.inventory()?.has_pip(), &client);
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
        let given = Inventory::of(python).map_err(unusable)?;
        require_version(python, &given, wanted)?;
        // It may be this very environment's own link, which is about to go.
        let is_a_link_here =
            real_path(python.parent().unwrap_or(python)).starts_with(real_path(root));
        let is_on_path = python.components().count() == 1;
        let python = if is_a_link_here || is_on_path { &given.base_program } else { python };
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

    /// Its pip or uv, working in `folder`. What that writes follows the plugin directory's owner.
    pub(crate) fn pip<'a>(
        &'a self,
        inventory: &Inventory,
        folder: &'a Path,
        context: &'a Context,
    ) -> LocalPip<'a> {
        let client = self.through(&context.client);
        LocalPip {
            environment: self,
            has_pip: inventory.has_pip(),
            folder,
            plugin_dir: &context.plugin_dir,
            client,
        }
    }

    /// What root or a strict umask has just written here must be the database's to read.
    pub(crate) fn follow_owner(&self, plugin_dir: &Path, start: SystemTime) -> Result<(), Error> {
        let model = if self.root.starts_with(plugin_dir) { plugin_dir } else { &self.root };
        hand_over(&self.root, model, start)
    }

    /// pip comes first, because that is what the database uses. With neither, its own complaint says what is missing.
    fn tool<'a>(&self, has_pip: bool, client: &'a Client) -> Tool<'a> {
        let uv = (!has_pip).then(|| Tool::uv("install", Some(&self.python), client));
        uv.flatten().unwrap_or_else(|| Tool::pip(&self.python, client))
    }

    fn through(&self, client: &Client) -> Client {
        client.reconfigured(|config| config.offline |= self.is_offline)
    }
}

/// The pip or uv of an environment on this machine.
pub(crate) struct LocalPip<'a> {
    environment: &'a Environment,
    has_pip: bool,
    folder: &'a Path,
    plugin_dir: &'a Path,
    pub(crate) client: Client,
}

impl LocalPip<'_> {
    /// `pip` or `uv`.
    pub(crate) fn name(&self) -> &'static str {
        self.environment.tool(self.has_pip, &self.client).name()
    }
}

impl Pip for LocalPip<'_> {
    fn inventory(&self) -> Result<Inventory, Error> {
        self.environment.inventory()
    }

    fn run(&self, job: &Job) -> Result<Vec<Chosen>, Error> {
        let start = SystemTime::now();
        files::create_folder(self.folder)?;
        for (name, text) in &job.inputs {
            fs_err::write(self.folder.join(name), text)?;
        }
        let mut tool = self.environment.tool(self.has_pip, &self.client);
        tool.withhold(&job.secret_variables);
        let is_uv = tool.name() == "uv";
        for &word in &job.arguments {
            match word {
                // uv says what it has chosen only in its output.
                "--report" | REPORT | "--quiet" if is_uv => {}
                _ if word.starts_with('-') => _ = tool.command.arg(word),
                _ => _ = tool.command.arg(self.folder.join(word)),
            }
        }
        if job.arguments.contains(&REPORT) {
            let lines = tool.run()?;
            if is_uv {
                return Ok(lines.iter().filter_map(|line| Chosen::of_uv(line)).collect());
            }
            return Ok(Chosen::all_in(&self.folder.join(REPORT))?);
        }
        if job.arguments.contains(&STAGED_PACKAGES) {
            tool.run()?;
            return hand_over(self.folder, self.plugin_dir, start).map(|()| Vec::new());
        }
        let _turn = self.client.take_turn(self.environment.root())?;
        let result = tool.run();
        self.environment.follow_owner(self.plugin_dir, start)?;
        result.map(|_| Vec::new())
    }

    fn not_installed(&self, packages: Vec<String>) -> Error {
        let path = self.environment.root().to_owned();
        PythonError::NotInstalled { tool: self.name(), path, packages }.into()
    }
}

/// Lets whoever may read the folder `model` read what has been written under `top` since `start`.
///
/// An older file keeps its mode. One such as `pip.conf` is closed to others on purpose.
fn hand_over(top: &Path, model: &Path, start: SystemTime) -> Result<(), Error> {
    let (ownership, mut pending) = (Ownership::of(model)?, vec![top.to_owned()]);
    while let Some(path) = pending.pop() {
        let Ok(file) = files::open_for_metadata(&path) else { continue };
        if path.is_dir() || (is_written_since(&file, start) && !path.ends_with(PIP_SETTINGS)) {
            ownership.extend_to(file.file());
        } else {
            ownership.hand_over(file.file());
        }
        let entries = std::fs::read_dir(path).into_iter().flatten().flatten();
        pending.extend(entries.map(|entry| entry.path()));
    }
    Ok(())
}

/// It goes by the time of a file's last change of any kind, since uv may keep a file's own time.
#[cfg(unix)]
fn is_written_since(file: &fs_err::File, start: SystemTime) -> bool {
    use std::os::unix::fs::MetadataExt;

    // A file system's clock is coarse.
    let start = start.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    file.metadata().is_ok_and(|it| it.ctime().unsigned_abs() + 1 >= start)
}

#[cfg(not(unix))]
fn is_written_since(_: &fs_err::File, _: SystemTime) -> bool {
    true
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
