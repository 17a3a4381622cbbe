//! A project in a folder of its own, with the path plugin `app`, and a server to deploy it to.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_installer::{Deployment, Error, Installer};
use plugindex_testing::{Folder, Influxdb, codes, now};
use serde_json::Value;

use crate::lab::{Lab, describe_statuses, summary};
use crate::support::{Site, options};

/// The function of `app`. It answers with `VERSION` and the text of the file that `config_file_path` names.
const APP: &str = r#"
import os, time
def process_request(api, query, headers, body, args=None):
    while "hold" in query and os.path.exists(ROOT + "/../gate"):
        open(ROOT + "/../is-held", "w").close()
        time.sleep(0.02)
    if "write" in query:
        with open(os.path.join(ROOT, args[query["write"]]), "a") as file:
            file.write("+")
    config = (args or {}).get("config_file_path")
    return [VERSION, config and open(os.path.join(ROOT, config)).read()]
"#;

/// The project is in `repo`, and the server's plugin directory is `server`.
pub(crate) struct Team {
    pub(crate) lab: Lab,
    pub(crate) is_upload: bool,
}

impl std::ops::Deref for Team {
    type Target = Lab;

    fn deref(&self) -> &Lab {
        &self.lab
    }
}

impl Team {
    /// Yields a team that deploys locally, and then one that uploads. It yields none without Python 3.13.
    pub(crate) fn both_ways() -> impl Iterator<Item = Self> {
        [false, true].into_iter().filter_map(|is_upload| Self::new(is_upload, Influxdb::start))
    }

    pub(crate) fn uploading() -> Option<Self> {
        Self::new(true, Influxdb::start)
    }

    pub(crate) fn new(
        is_upload: bool,
        start: fn(&Folder, &str) -> Option<Influxdb>,
    ) -> Option<Self> {
        let site = Site::new();
        let server = start(&site, "server")?;
        let lab = Lab { host: server.url.clone(), query_host: None, server, site };
        let team = Self { lab, is_upload };
        team.plugin("app", "1.0.0").edit("process_writes", "process_request");
        team.write("repo/src/app/manifest.toml", team.read("src/app/manifest.toml"));
        team.write_app(1, "");
        team.declare("");
        Some(team)
    }

    /// Writes a version of `app` as a package, which runs `on_import` when it is loaded.
    pub(crate) fn write_app(&self, version: u32, on_import: &str) {
        self.write_app_as("__init__.py", version, on_import);
    }

    /// Like [`write_app`](Self::write_app), with this entry point.
    pub(crate) fn write_app_as(&self, file: &str, version: u32, on_import: &str) {
        let root = self.path("server");
        let source = format!("ROOT, VERSION = {root:?}, {version}\n{APP}\n{on_import}\n");
        self.write(&format!("repo/src/app/{file}"), source);
    }

    /// Writes `plugins.toml`, in which the trigger `web` runs `app` and is followed by these lines.
    pub(crate) fn declare(&self, lines: &str) {
        self.write(
            "repo/plugins.toml",
            format!(
                "version = 3\nproject = 'ours'\n[plugins]\napp = {{ path = 'src/app' }}\n\
                 [triggers.web]\nplugin = 'app'\ndatabase = 'lab'\nspec = 'request:web'\n{lines}\n"
            ),
        );
    }

    /// Returns an installer for the project in this folder. A word such as `@staging` in `flags` selects a target.
    pub(crate) fn installer_of(&self, project: &str, flags: &str) -> Installer {
        let plugin_dir = (!self.is_upload).then(|| self.path("server"));
        let client = &self.observed.client;
        let installer =
            Installer::for_project(&self.path(project), plugin_dir.as_deref(), client, now())
                .unwrap();
        match flags.split(' ').find_map(|word| word.strip_prefix('@')) {
            Some(target) => installer.target(target).unwrap().0,
            None => installer,
        }
    }

    /// Deploys the project in this folder once. It forgets earlier warnings.
    pub(crate) fn deploy_from(&self, project: &str, flags: &str) -> Result<Deployment, Error> {
        self.warnings();
        let mut options = options(flags);
        options.upload = self.is_upload;
        self.installer_of(project, flags).deploy(&self.database(), options)
    }

    /// Deploys `repo`, and returns the [`summary`]. Its warnings are left for the test to read.
    ///
    /// It also checks that a dry run foretells the deploy and changes nothing, and that a second deploy does nothing.
    #[track_caller]
    pub(crate) fn deploy(&self, flags: &str) -> String {
        let before = self.on_server();
        let planned = self.deploy_from("repo", &format!("dry {flags}")).unwrap();
        let mut foretold = self.warnings();
        assert!(self.on_server() == before, "the dry run changed a file");
        let done = self.deploy_from("repo", flags).unwrap();
        let warnings = self.observed.take_warnings();
        assert_eq!((summary(&done), &done.deleted), (summary(&planned), &planned.deleted));
        let mut given = codes(&warnings);
        given.sort_unstable();
        foretold.sort_unstable();
        assert_eq!(given, foretold);

        let again = self.deploy_from("repo", flags).unwrap();
        assert!(again.is_empty(), "{again:?}");
        self.warnings();
        for warning in &warnings {
            self.observed.client.warn(warning);
        }
        summary(&done)
    }

    /// Checks that a deploy fails with the `expected` code and changes no file or trigger, and returns its error.
    #[track_caller]
    pub(crate) fn refuses(&self, flags: &str, expected: &str) -> Diagnostic {
        let before = (self.on_server(), self.database().triggers().unwrap());
        let error = self.deploy_from("repo", flags).unwrap_err().diagnose();
        assert_eq!(error.code, expected, "{error:?}");
        assert!((self.on_server(), self.database().triggers().unwrap()) == before);
        error
    }

    /// Returns each trigger's name, state and differences, as [`Lab::status`] does.
    pub(crate) fn status(&self) -> String {
        describe_statuses(&self.installer_of("repo", "").status(&self.database()).unwrap())
    }

    pub(crate) fn call(&self, path: &str) -> Value {
        self.server.call(path)
    }

    pub(crate) fn mode(&self, path: &str) -> u32 {
        self.path(path).metadata().unwrap().permissions().mode() & 0o777
    }

    pub(crate) fn set_mode(&self, path: &str, mode: u32) {
        std::fs::set_permissions(self.path(path), PermissionsExt::from_mode(mode)).unwrap();
    }

    /// Returns every file in the server's plugin directory.
    pub(crate) fn on_server(&self) -> BTreeMap<String, Vec<u8>> {
        self.files_of_server("server")
    }
}
