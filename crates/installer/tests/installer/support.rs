use std::path::Path;
use std::process::Command;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::Database;
use plugindex_installer::{DeployOptions, Error, Installer, RegistryConfig, Report, Request, Spec};
use plugindex_testing::{Folder, Observed, TOKEN, answer_parent, code, now, this_test};
use plugindex_transport::Secret;

/// In a child process: the plugin directory, a line break, and the command to run there.
const JOB: &str = "PLUGINDEX_TEST_JOB";

/// A folder with the plugin directory `db`.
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
    /// In a process that [`Site::child`] started, this runs its command and never returns.
    pub(crate) fn new() -> Self {
        let observed = Observed::new(|_| {});
        if let Some((plugin_dir, command)) =
            std::env::var(JOB).ok().as_deref().and_then(|job| job.split_once('\n'))
        {
            let installer = Installer::new(Path::new(plugin_dir), &observed.client, now()).unwrap();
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

    /// `a` 1.0.0 is installed from the registry `main`, and 1.1.0 is published.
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

    pub(crate) fn publish_a(&self, version: &str, other_file: &str) {
        self.plugin("a", version)
            .file("config.toml", "level = 1\n")
            .file("util/shared.py", "SHARED = 1\n")
            .file("data.csv", version)
            .file(other_file, "theirs")
            .publish();
        self.copy("src/a", version);
    }

    /// `app` needs `lib`, and both are installed from the registry `main`.
    pub(crate) fn with_app_and_lib() -> Self {
        let site = Self::new();
        site.publish_app_and_lib();
        site.add_registry("main", "reg");
        site.ok("install app");
        site
    }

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

    /// What was done, as `Updated a, Removed b`.
    #[track_caller]
    pub(crate) fn ok(&self, command: &str) -> String {
        summary(&self.run(command).unwrap())
    }

    /// The error of a command that must fail with this code, and change nothing. So must its plan.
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

    /// The codes of the last command's warnings.
    pub(crate) fn warnings(&self) -> Vec<&'static str> {
        self.observed.take_codes()
    }

    /// The locked plugins, as `name@version`. Each must be installed.
    #[track_caller]
    pub(crate) fn installed(&self) -> String {
        let listed = self.installer().list().unwrap();
        assert!(listed.iter().all(|it| it.trigger_path.is_some()), "{listed:?}");
        listed.iter().map(|it| it.plugin.to_string()).collect::<Vec<_>>().join(" ")
    }

    /// A process that runs a command: the calling test again, started by the words of `launcher`.
    ///
    /// It answers with `ok` or its error's code, and its warnings' codes.
    pub(crate) fn child(&self, launcher: &[&str], command: &str) -> Command {
        let mut child = this_test(launcher);
        child.env(JOB, format!("{}\n{command}", self.path("db").display()));
        child
    }
}

/// The options that the words `dry`, `prune` and `upload` stand for.
pub(crate) fn options(flags: &str) -> DeployOptions {
    let mut options = DeployOptions::default();
    [options.dry_run, options.prune, options.upload] =
        ["dry", "prune", "upload"].map(|it| flags.contains(it));
    options
}

pub(crate) fn summary(report: &Report) -> String {
    let changes =
        report.changes.iter().map(|change| format!("{:?} {}", change.action, change.name));
    changes.collect::<Vec<_>>().join(", ")
}

pub(crate) fn parse(installer: Installer, command: &str) -> (Installer, Request) {
    let (flags, words): (Vec<&str>, Vec<&str>) =
        command.split(' ').partition(|it| it.starts_with("--"));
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
