//! A temporary registry and plugin directory, and short ways to run the installer on them.

use std::path::Path;
use std::process::Command;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::Database;
use plugindex_installer::{DeployOptions, Error, Installer, RegistryConfig, Report, Request, Spec};
use plugindex_testing::{Folder, Observed, TOKEN, answer_parent, code, now, this_test};
use plugindex_transport::{Client, Secret};

/// In a child process: the plugin directory, a line break, and the command to run there.
const JOB: &str = "PLUGINDEX_TEST_JOB";

/// A temporary folder with the plugin directory `db`, and a client that records its warnings.
pub(crate) struct Site {
    folder: Folder,
    pub(crate) observed: Observed,
}

impl std::ops::Deref for Site {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.folder
    }
}

impl Site {
    /// Creates an empty site. In a process that [`Site::child`] started, it runs that command and never returns.
    pub(crate) fn new() -> Self {
        let observed = Observed::new(|_| {});
        if let Some((plugin_dir, command)) =
            std::env::var(JOB).ok().as_deref().and_then(|job| job.split_once('\n'))
        {
            let installer = installer_with(Path::new(plugin_dir), command, &observed.client);
            let outcome = match Vec::from_iter(command.splitn(3, ' '))[..] {
                ["deploy", host, ref flags @ ..] => {
                    let (host, token) = (host.parse().unwrap(), Secret::new(TOKEN));
                    let database = Database::connect(&host, Some(&token), &observed.client);
                    code(installer.deploy(&database.unwrap(), options(&flags.concat())))
                }
                _ => code(run(installer, command)),
            };
            answer_parent(&[&[outcome], &observed.take_codes()[..]].concat().join(" "));
        }
        Self { folder: Folder::default(), observed }
    }

    /// Creates a site where `a` 1.0.0 is installed from the registry `main`, and 1.1.0 is published.
    ///
    /// Both ship the same `config.toml` and `util/shared.py`, and `data.csv` changes.
    pub(crate) fn upgradable() -> Self {
        let site = Self::new();
        site.publish_a("1.0.0", "old/gone.txt");
        site.add_registry("main", "reg");
        site.ok("install a");
        site.publish_a("1.1.0", "new.txt");
        site
    }

    /// Publishes a version of `a` that also ships `other_file`, and copies its files to a folder named for the version.
    pub(crate) fn publish_a(&self, version: &str, other_file: &str) {
        self.plugin("a", version)
            .file("config.toml", "level = 1\n")
            .file("util/shared.py", "SHARED = 1\n")
            .file("data.csv", version)
            .file(other_file, "theirs")
            .publish();
        self.copy("src/a", version);
    }

    /// Creates a site where `app` needs `lib`, and both are installed from the registry `main`.
    pub(crate) fn with_app_and_lib() -> Self {
        let site = Self::new();
        site.publish_app_and_lib();
        site.add_registry("main", "reg");
        site.ok("install app");
        site
    }

    /// Returns an installer for `db` and InfluxDB 3.9.0.
    pub(crate) fn installer(&self) -> Installer {
        let installer = Installer::new(&self.path("db"), &self.observed.client, now()).unwrap();
        installer.database_version("3.9.0".parse().ok())
    }

    #[track_caller]
    pub(crate) fn add_registry(&self, alias: &str, folder: &str) {
        let settings = RegistryConfig::new(self.url_of(folder));
        self.installer().add_registry(&alias.parse().unwrap(), &settings).unwrap();
    }

    /// Runs a command as the command line would spell it. Earlier warnings are forgotten.
    pub(crate) fn run(&self, command: &str) -> Result<Report, Error> {
        self.observed.take_warnings();
        run(self.installer(), command)
    }

    /// Runs a command that must succeed, and returns its [`summary`].
    #[track_caller]
    pub(crate) fn ok(&self, command: &str) -> String {
        summary(&self.run(command).unwrap())
    }

    /// Asserts that a command and its plan both fail with the code `expected` and change nothing. Returns the error.
    #[track_caller]
    pub(crate) fn refuses(&self, command: &str, expected: &str) -> Diagnostic {
        let before = self.files("db");
        let (installer, request) = parse(self.installer(), command);
        assert_eq!(code(installer.plan(&request)), expected);
        let error = self.run(command).unwrap_err().diagnose();
        assert_eq!(error.code, expected, "{error}");
        assert_eq!(self.files("db"), before);
        error
    }

    /// Returns the codes of the warnings since the last command began, and clears them.
    pub(crate) fn warnings(&self) -> Vec<&'static str> {
        self.observed.take_codes()
    }

    /// Returns the locked plugins as `a@1.0.0 b@2.0.0`, and asserts that each is installed.
    #[track_caller]
    pub(crate) fn installed(&self) -> String {
        let listed = self.installer().list().unwrap();
        assert!(listed.iter().all(|entry| entry.trigger_path.is_some()), "{listed:?}");
        listed.iter().map(|entry| entry.plugin.to_string()).collect::<Vec<_>>().join(" ")
    }

    /// Returns a process that runs `command` on this site. It is the calling test again, started through `launcher`.
    ///
    /// It answers with `ok` or its error's code, followed by its warnings' codes.
    pub(crate) fn child(&self, launcher: &[&str], command: &str) -> Command {
        let mut child = this_test(launcher);
        child.env(JOB, format!("{}\n{command}", self.path("db").display()));
        child
    }
}

/// Returns an installer for `plugin_dir`. With `separate` in `flags`, its project is the folder `repo` beside it.
pub(crate) fn installer_with(plugin_dir: &Path, flags: &str, client: &Client) -> Installer {
    if !flags.contains("separate") {
        return Installer::new(plugin_dir, client, now()).unwrap();
    }
    let project = plugin_dir.with_file_name("repo");
    let plugin_dir = (!flags.contains("upload")).then_some(plugin_dir);
    Installer::for_project(&project, plugin_dir, client, now()).unwrap()
}

/// Returns deploy options with each of `dry`, `prune` and `upload` that `flags` contains.
pub(crate) fn options(flags: &str) -> DeployOptions {
    let mut options = DeployOptions::default();
    options.dry_run = flags.contains("dry");
    options.prune = flags.contains("prune");
    options.upload = flags.contains("upload");
    options
}

/// Formats a report's changes as `Updated a, Removed b`.
pub(crate) fn summary(report: &Report) -> String {
    let changes =
        report.changes.iter().map(|change| format!("{:?} {}", change.action, change.name));
    changes.collect::<Vec<_>>().join(", ")
}

/// Parses a command such as `install a --force`. Returns the installer with the flags applied, and the request.
pub(crate) fn parse(installer: Installer, command: &str) -> (Installer, Request) {
    let (flags, words): (Vec<&str>, Vec<&str>) =
        command.split(' ').partition(|word| word.starts_with("--"));
    let names = || words[1..].iter().map(|name| name.parse().unwrap()).collect();
    let request = match words[0] {
        "install" => {
            let specs: Vec<Spec> = words[1..].iter().map(|spec| spec.parse().unwrap()).collect();
            Request::install(&specs, None)
        }
        "sync" if flags.contains(&"--locked") => Request::SyncLocked,
        "sync" => Request::Sync,
        "update" => Request::Update(names()),
        "remove" => Request::Remove(names()),
        "move" => Request::move_registry(&words[1].parse().unwrap(), words[2]),
        other => panic!("{other} is no command"),
    };
    (installer.force(flags.contains(&"--force")).adopt(flags.contains(&"--adopt")), request)
}

fn run(installer: Installer, command: &str) -> Result<Report, Error> {
    let (installer, request) = parse(installer, command);
    installer.run(&request)
}
