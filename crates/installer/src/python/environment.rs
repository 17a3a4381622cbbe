//! Finds, creates and repairs a virtual environment on this machine, and runs its pip or uv.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use plugindex_base::Diagnostic;
use plugindex_internal::files::{self, Ownership};
use plugindex_transport::{Client, Config};

use super::Inventory;
use super::install::{Pip, PipJob, REPORT, STAGED_PACKAGES};
use super::report::ResolvedPackage;
use super::tool::Tool;
use crate::context::real_path;
use crate::project::PythonVersion;
use crate::{Context, Error, PythonError};

const SCRIPTS: &str = if cfg!(windows) { "Scripts" } else { "bin" };
const PYTHON: &str = if cfg!(windows) { "python.exe" } else { "python" };
/// The activation script. The database takes an environment as complete if it has this file.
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
    /// Opens the environment that the database would use, at its [usual place](Self::usual_root).
    pub fn find(plugin_dir: &Path) -> Result<Self, Error> {
        Self::at(&Self::usual_root(plugin_dir))
    }

    /// Returns the path in `VIRTUAL_ENV`, or else `.venv` in the plugin directory.
    pub fn usual_root(plugin_dir: &Path) -> PathBuf {
        let active = std::env::var_os("VIRTUAL_ENV").filter(|path| !path.is_empty());
        active.map_or_else(|| plugin_dir.join(".venv"), PathBuf::from)
    }

    /// Opens the environment in this folder. Fails if there is none, or if its interpreter is gone.
    pub fn at(root: &Path) -> Result<Self, Error> {
        let root = std::path::absolute(root)?;
        let python = root.join(SCRIPTS).join(PYTHON);
        if python.is_file() {
            return Ok(Self { root, python, is_offline: false });
        }
        if !python.is_symlink() && !root.join(SCRIPTS).join(ACTIVATE).exists() {
            return Err(Error::NoEnvironment { path: root });
        }
        // Follow the chain of links, to name the file that is missing at its end.
        let links = std::iter::successors(Some(python), |link| {
            Some(link.parent()?.join(link.read_link().ok()?))
        });
        let reason =
            format!("{} does not exist", links.take(8).last().unwrap_or_default().display());
        Err(PythonError::BrokenEnvironment { path: root, reason }.into())
    }

    /// Sets whether pip and uv are kept off the network.
    #[must_use]
    pub fn offline(self, is_offline: bool) -> Self {
        Self { is_offline, ..self }
    }

    /// The environment's folder.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Installs requirements with the environment's `pip`, or with `uv` if it has none, and returns that tool's name.
    ///
    /// [`Installer::install_packages`](crate::Installer::install_packages) also honours the lock and the constraints.
    pub fn install(&self, requirements: &[String]) -> Result<&'static str, Error> {
        let client = self.client_for(&Client::new(Config::default()));
        let mut tool = self.install_tool(self.inventory()?.has_pip(), &client);
        // After `--`, nothing can be taken for an option.
        tool.command.arg("--").args(requirements);
        let name = tool.name();
        tool.run().map(|_| name)
    }

    /// Creates an environment as the database would, or repairs one that has lost its interpreter, pip or `activate`.
    ///
    /// Fails if `python`, or a working environment at `root`, is not of the `wanted` version.
    pub(crate) fn create(
        root: &Path,
        python: &Path,
        wanted: PythonVersion,
        client: &Client,
    ) -> Result<Self, Error> {
        let unusable = |reason| PythonError::UnusablePython { path: python.to_owned(), reason };
        let given = Inventory::of(python).map_err(unusable)?;
        require_version(python, &given, wanted)?;
        // `python` may be this environment's own link, which is about to be removed. So the real program is used.
        let is_a_link_here =
            real_path(python.parent().unwrap_or(python)).starts_with(real_path(root));
        let is_on_path = python.components().count() == 1;
        let python = if is_a_link_here || is_on_path { &given.base_program } else { python };
        if let Ok(existing) = Self::at(root)
            && let Ok(inventory) = existing.inventory()
        {
            require_version(root, &inventory, wanted)?;
            if existing.incomplete_warning(&inventory).is_none() {
                return Ok(existing);
            }
        }
        remove_interpreter_links(root)?;
        let is_new = !root.exists();
        files::create_folder(root)?;
        let mut venv = Tool::python(python, "venv", client);
        venv.command.arg(std::path::absolute(root)?);
        if let Err(error) = venv.run() {
            if is_new {
                let _ = std::fs::remove_dir_all(root);
            }
            return Err(error);
        }
        Self::at(root)
    }

    /// The path of the environment's interpreter.
    pub(crate) fn python(&self) -> &Path {
        &self.python
    }

    /// Runs the environment's interpreter to list its packages.
    pub(crate) fn inventory(&self) -> Result<Inventory, Error> {
        let broken = |reason| PythonError::BrokenEnvironment { path: self.root.clone(), reason };
        Ok(Inventory::of(&self.python).map_err(broken)?)
    }

    /// Fails unless the environment, whose `inventory` this is, has the `wanted` version of Python.
    pub(crate) fn require_version(
        &self,
        inventory: &Inventory,
        wanted: PythonVersion,
    ) -> Result<(), PythonError> {
        require_version(&self.root, inventory, wanted)
    }

    /// Returns a warning if the environment lacks pip or `activate`, without which the database will not start.
    pub(crate) fn incomplete_warning(&self, inventory: &Inventory) -> Option<Diagnostic> {
        let part = if !inventory.has_pip() {
            "pip"
        } else if !self.root.join(SCRIPTS).join(ACTIVATE).exists() {
            ACTIVATE
        } else {
            return None;
        };
        let message = format!(
            "the environment in {} has no {part}, which the database needs",
            self.root.display()
        );
        let hint = "`plugindex requirements --install --python PATH` adds it";
        Some(Diagnostic::new("requirements::incomplete_environment", message).with_hint(hint))
    }

    /// Returns a runner for the environment's pip or uv, which keeps its input and output files in `folder`.
    pub(crate) fn pip<'a>(
        &'a self,
        inventory: &Inventory,
        folder: &'a Path,
        context: &'a Context,
    ) -> LocalPip<'a> {
        let client = self.client_for(&context.client);
        LocalPip {
            environment: self,
            has_pip: inventory.has_pip(),
            folder,
            plugin_dir: &context.plugin_dir,
            client,
            finishes_installing: false,
        }
    }

    /// Makes what has been written in the environment since `start` readable for the database.
    ///
    /// root or a strict umask may have written it. The owner and group are the plugin directory's if the environment
    /// is inside that, and otherwise those of the environment's own folder.
    pub(crate) fn follow_owner(&self, plugin_dir: &Path, start: SystemTime) -> Result<(), Error> {
        let model = if self.root.starts_with(plugin_dir) { plugin_dir } else { &self.root };
        make_readable(&self.root, model, start)
    }

    /// Returns the command to install with: pip if the environment has it, as the database does, or else uv.
    ///
    /// With neither it is pip all the same, whose error then says what is missing.
    fn install_tool<'a>(&self, has_pip: bool, client: &'a Client) -> Tool<'a> {
        if !has_pip && let Some(uv) = Tool::uv("install", Some(&self.python), client) {
            return uv;
        }
        Tool::pip(&self.python, client)
    }

    /// Returns a copy of the client that is offline if this environment is.
    fn client_for(&self, client: &Client) -> Client {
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
    /// Whether an installation, once begun, is finished in spite of a cancellation. Half of one breaks a package.
    pub(crate) finishes_installing: bool,
}

impl LocalPip<'_> {
    /// The tool that is used: `pip` or `uv`.
    pub(crate) fn name(&self) -> &'static str {
        self.environment.install_tool(self.has_pip, &self.client).name()
    }
}

impl Pip for LocalPip<'_> {
    fn inventory(&self) -> Result<Inventory, Error> {
        self.environment.inventory()
    }

    /// Writes the job's input files, and runs pip or uv. Returns the chosen packages if the job asks for a report.
    ///
    /// A real installation holds a lock on the environment. What is written is made readable for the database.
    fn run(&self, job: &PipJob) -> Result<Vec<ResolvedPackage>, Error> {
        let start = SystemTime::now();
        files::create_folder(self.folder)?;
        for (name, text) in &job.inputs {
            fs_err::write(self.folder.join(name), text)?;
        }
        let mut tool = self.environment.install_tool(self.has_pip, &self.client);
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
                return Ok(lines
                    .iter()
                    .filter_map(|line| ResolvedPackage::parse_uv_line(line))
                    .collect());
            }
            return Ok(ResolvedPackage::read_report(&self.folder.join(REPORT))?);
        }
        if job.arguments.contains(&STAGED_PACKAGES) {
            tool.run()?;
            return make_readable(self.folder, self.plugin_dir, start).map(|()| Vec::new());
        }
        let _lock = self.client.take_turn(self.environment.root())?;
        tool.must_finish = self.finishes_installing;
        let result = tool.run();
        self.environment.follow_owner(self.plugin_dir, start)?;
        result.map(|_| Vec::new())
    }

    fn not_installed(&self, packages: Vec<String>) -> Error {
        let path = self.environment.root().to_owned();
        PythonError::NotInstalled { tool: self.name(), path, packages }.into()
    }
}

/// Removes the `python*` links of the environment at `root`. `venv` would leave them alone, even if they are broken.
fn remove_interpreter_links(root: &Path) -> std::io::Result<()> {
    let Ok(entries) = std::fs::read_dir(root.join(SCRIPTS)) else { return Ok(()) };
    for entry in entries.flatten() {
        if entry.path().is_symlink() && entry.file_name().to_string_lossy().starts_with("python") {
            fs_err::remove_file(entry.path())?;
        }
    }
    Ok(())
}

/// Gives all under `top` the owner of the folder `model`, and lets its readers read what was written since `start`.
///
/// An older file keeps its mode, and so does `pip.conf`, which may be closed to others on purpose.
fn make_readable(top: &Path, model: &Path, start: SystemTime) -> Result<(), Error> {
    let ownership = Ownership::of(model)?;
    let mut pending = vec![top.to_owned()];
    while let Some(path) = pending.pop() {
        let Ok(file) = files::open_for_metadata(&path) else { continue };
        if path.is_dir() || (is_written_since(&file, start) && !path.ends_with(PIP_SETTINGS)) {
            ownership.extend_to(file.file());
        } else {
            ownership.hand_over(file.file());
        }
        if let Ok(entries) = std::fs::read_dir(path) {
            pending.extend(entries.flatten().map(|entry| entry.path()));
        }
    }
    Ok(())
}

/// Whether a file has changed since `start`. It goes by ctime, since uv may keep a file's modification time.
#[cfg(unix)]
fn is_written_since(file: &fs_err::File, start: SystemTime) -> bool {
    use std::os::unix::fs::MetadataExt;

    // A file system's clock is coarse, so a second is allowed for.
    let start = start.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    file.metadata().is_ok_and(|metadata| metadata.ctime().unsigned_abs() + 1 >= start)
}

/// Without ctime, every file counts as new.
#[cfg(not(unix))]
fn is_written_since(_: &fs_err::File, _: SystemTime) -> bool {
    true
}

/// Fails unless `inventory` is of the `wanted` version of Python. `path` is for the error.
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
