//! A database to deploy to: the program that `PLUGINDEX_TEST_INFLUXDB3` names, or else a stand-in.

use std::path::{Path, PathBuf};
use std::process::Command;

use plugindex_base::Limit;
use plugindex_transport::{Address, Client, Config, Credentials, Secret, Verb};
use serde_json::{Value, json};

use crate::{Daemon, Folder, Reply, Request, Server, free_port, python, succeed};

/// The admin token of every test server.
pub const TOKEN: &str = "apiv3_only-for-tests";

/// A running database on loopback, with [`TOKEN`] and the databases `lab` and `other`. Dropping it kills it.
pub struct Influxdb {
    daemon: Option<Daemon>,
    command: Command,
    port: u16,
    api: Api,
    pub url: String,
}

/// A client for one server's HTTP API, with which a test does what a user would do by hand.
#[derive(Clone)]
pub struct Api {
    client: Client,
    pub url: String,
}

/// A proxy that makes a server look like another version, or like a cluster.
pub struct Imitation {
    _daemon: Daemon,
    /// The server, or a cluster's process node.
    pub host: Api,
    /// A cluster's query node.
    pub query_host: Option<Api>,
}

impl Influxdb {
    /// Starts a server whose plugin directory is `plugin_dir` in the folder.
    ///
    /// Returns `None`, and reports the test as skipped, if there is no Python 3.13.
    pub fn start(folder: &Folder, plugin_dir: &str) -> Option<Self> {
        Self::launch(folder, plugin_dir, None, false, &[])
    }

    /// Like [`start`](Self::start), but the server's environment has pip, which installs only from the folder `wheels`.
    pub fn with_pip(folder: &Folder, plugin_dir: &str) -> Option<Self> {
        Self::launch(folder, plugin_dir, None, true, &[])
    }

    /// Starts a server that installs no packages, and ignores the `.venv` in its plugin directory.
    pub fn without_package_management(folder: &Folder, plugin_dir: &str) -> Option<Self> {
        Self::launch(folder, plugin_dir, None, true, &["--package-manager=disabled"])
    }

    /// Starts a server whose Python environment is at the path `venv` in the folder.
    pub fn with_environment_at(folder: &Folder, plugin_dir: &str, venv: &str) -> Option<Self> {
        Self::launch(folder, plugin_dir, Some(folder.path(venv)), false, &[])
    }

    /// Starts a server that is given its plugin directory as `../PLUGIN_DIR`, from a folder beside that.
    pub fn with_relative_plugin_dir(folder: &Folder, plugin_dir: &str) -> Option<Self> {
        let mut server = Self::start(folder, plugin_dir)?;
        let mut command = Command::new(server.command.get_program());
        for argument in server.command.get_args() {
            if argument == folder.path(plugin_dir) {
                command.arg(format!("../{plugin_dir}"));
            } else {
                command.arg(argument);
            }
        }
        folder.write("beside/.keep", "");
        command.current_dir(folder.path("beside")).env_remove("VIRTUAL_ENV");
        server.command = command;
        server.restart();
        Some(server)
    }

    /// Creates the Python environment, starts the server with these extra `flags`, and creates its two databases.
    ///
    /// The environment is at `own_venv`, or else is `.venv` in the plugin directory. `None` without Python 3.13.
    fn launch(
        folder: &Folder,
        plugin_dir: &str,
        own_venv: Option<PathBuf>,
        needs_pip: bool,
        flags: &[&str],
    ) -> Option<Self> {
        let python = python("python3.13")?;
        let port = free_port();
        let real_server = std::env::var_os("PLUGINDEX_TEST_INFLUXDB3");
        let without_pip = (!needs_pip).then_some("--without-pip");
        std::fs::create_dir_all(folder.path(plugin_dir)).unwrap();
        let venv = own_venv.clone().unwrap_or_else(|| folder.path(plugin_dir).join(".venv"));
        succeed(Command::new(&python).args(["-m", "venv"]).args(without_pip).arg(&venv));
        // A local deploy runs this pip too, without the server's variables, and must reach no index either.
        let settings = format!(
            "[global]\nno-index = true\nfind-links = {}\n",
            folder.path("wheels").display()
        );
        std::fs::write(venv.join("pip.conf"), settings).unwrap();
        if !needs_pip && real_server.is_some() {
            // The real server wants pip at its start. Lending it the base Python's saves seconds for each test.
            let program = python.canonicalize().unwrap();
            let base = program.parent().unwrap().with_file_name("lib/python3.13/site-packages");
            let path_file = venv.join("lib/python3.13/site-packages/base.pth");
            std::fs::write(path_file, base.as_os_str().as_encoded_bytes()).unwrap();
        }

        let mut command =
            real_server.map_or_else(|| python_script(&python, "stand_in.py"), Command::new);
        let token_file = format!("token-{port}.json");
        folder.write(&token_file, json!({ "token": TOKEN, "name": "_admin" }).to_string());
        command
            .args(["serve", "--node-id=test", "--object-store=file", "--wal-flush-interval=100ms"])
            .args(["--disable-telemetry-upload", &format!("--http-bind=127.0.0.1:{port}")])
            .args(["--data-dir".into(), folder.path(&format!("data-{port}"))])
            .args(["--admin-token-file".into(), folder.path(&token_file)])
            .args(["--plugin-dir".into(), folder.path(plugin_dir)])
            .args(flags)
            .args(own_venv.map(|venv| format!("--virtual-env-location={}", venv.display())))
            .env_remove("VIRTUAL_ENV")
            .env("PIP_NO_INDEX", "1")
            .env("PIP_FIND_LINKS", folder.path("wheels"));

        let daemon = Some(Daemon::start(&mut command, port));
        let api = Api::on_port(port);
        let server = Self { daemon, command, port, url: api.url.clone(), api };
        for name in ["lab", "other"] {
            server.post("configure/database", &json!({ "db": name }));
        }
        Some(server)
    }

    pub fn api(&self) -> Api {
        self.api.clone()
    }

    /// Kills the server, and starts it again with the same data and port.
    pub fn restart(&mut self) {
        self.daemon = None;
        self.daemon = Some(Daemon::start(&mut self.command, self.port));
    }

    /// Restarts the server with one more flag.
    pub fn restart_with(&mut self, flag: &str) {
        self.command.arg(flag);
        self.restart();
    }

    /// Starts the proxy `python/imitation.py` in front of the server, with these flags. `--cluster` adds a query node.
    pub fn imitate(&self, flags: &str) -> Imitation {
        let port = free_port();
        let query_port = flags.contains("--cluster").then(free_port);
        let mut command = python_script(&python("python3.13").unwrap(), "imitation.py");
        command
            .args(["--backend", &self.url, "--token", TOKEN, "--port", &port.to_string()])
            .args(query_port.map(|port| format!("--query-port={port}")))
            .args(flags.split_whitespace().filter(|&flag| flag != "--cluster"));
        Imitation {
            _daemon: Daemon::start(&mut command, port),
            host: Api::on_port(port),
            query_host: query_port.map(Api::on_port),
        }
    }
}

/// Shortcuts to the methods of [`Api`]. They were released on this type, and the API check does not follow `Deref`.
impl Influxdb {
    #[track_caller]
    pub fn create(&self, database: &str, name: &str, path: &str, spec: &str, arguments: Value) {
        self.api.create(database, name, path, spec, arguments);
    }

    #[track_caller]
    pub fn post(&self, route: &str, body: &Value) {
        self.api.post(route, body);
    }

    pub fn call(&self, path: &str) -> Value {
        self.api.call(path)
    }

    pub fn behind(
        &self,
        intercept: impl Fn(&Request, &dyn Fn() -> (u16, String)) -> (u16, String)
        + Send
        + Sync
        + 'static,
    ) -> Server {
        self.api.behind(intercept)
    }
}

impl std::ops::Deref for Influxdb {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}

/// Returns the command that runs one of this crate's Python programs, and leaves no bytecode beside it.
fn python_script(python: &Path, name: &str) -> Command {
    let mut command = Command::new(python);
    let path = PathBuf::from_iter([env!("CARGO_MANIFEST_DIR"), "python", name]);
    command.args(["-E", "-s", "-B"]).arg(path);
    command
}

impl Api {
    /// Creates a client for the server on this port of loopback. It never retries.
    fn on_port(port: u16) -> Self {
        let mut config = Config::default();
        config.retries = 0;
        config.timeout = std::time::Duration::from_secs(300);
        Self { client: Client::new(config), url: format!("http://127.0.0.1:{port}") }
    }

    /// Creates an enabled trigger that runs the plugin at `path`.
    #[track_caller]
    pub fn create(&self, database: &str, name: &str, path: &str, spec: &str, arguments: Value) {
        let trigger = json!({
            "db": database, "trigger_name": name, "plugin_filename": path, "trigger_specification": spec,
            "trigger_arguments": arguments, "disabled": false,
            "trigger_settings": { "run_async": false, "error_behavior": "log" },
        });
        self.post("configure/processing_engine_trigger", &trigger);
    }

    /// Posts JSON to a route under `/api/v3/`. Panics unless the status is 200.
    #[track_caller]
    pub fn post(&self, route: &str, body: &Value) {
        let (status, text) =
            self.request("POST", &format!("/api/v3/{route}"), body.to_string().into());
        assert_eq!(status, 200, "{text}");
    }

    /// Writes one point to a table of the database `lab`.
    #[track_caller]
    pub fn write_to(&self, table: &str) {
        let point = format!("{table} value=1");
        let (status, text) = self.request("POST", "/api/v3/write_lp?db=lab", point.into());
        assert_eq!(status, 204, "{text}");
    }

    /// Calls the request trigger at `path`, and returns its answer, or `null` if the call fails.
    pub fn call(&self, path: &str) -> Value {
        self.get(&format!("/api/v3/engine/{path}"))
    }

    /// Returns the JSON at a path of the server, or `null` unless the status is 200.
    pub fn get(&self, target: &str) -> Value {
        match self.request("GET", target, Vec::new()) {
            (200, text) => serde_json::from_str(&text).unwrap_or_default(),
            _ => Value::Null,
        }
    }

    /// Starts a proxy in front of the server.
    ///
    /// `intercept` gets each request and a function that forwards it, and returns the status and body to answer with.
    pub fn behind(
        &self,
        intercept: impl Fn(&Request, &dyn Fn() -> (u16, String)) -> (u16, String)
        + Send
        + Sync
        + 'static,
    ) -> Server {
        let api = self.clone();
        Server::new(move |request| {
            let (status, text) = intercept(request, &|| api.forward(request));
            Reply::status(status).with_body(text)
        })
    }

    /// Passes on a request that a proxy has received, and returns the server's status and body.
    pub fn forward(&self, request: &Request) -> (u16, String) {
        self.request(&request.method, &request.target, request.body.clone())
    }

    /// Sends a request with the token, and returns the status and the body. A failed connection gives 502.
    fn request(&self, method: &str, target: &str, body: Vec<u8>) -> (u16, String) {
        let address: Address = format!("{}{target}", self.url).parse().unwrap();
        let credentials = Credentials::bearer(&Secret::new(TOKEN), &address).unwrap();
        let verb = if method == "DELETE" { Verb::Delete } else { Verb::Post };
        let response = match method {
            "GET" => self.client.get(&address, &credentials, &[], Limit::IndexSize),
            _ => self.client.send(verb, &address, &credentials, body, Limit::IndexSize),
        };
        match response {
            Ok(response) => (response.status(), String::from_utf8_lossy(response.body()).into()),
            // `get` treats a 500 as a temporary failure, and keeps only the status.
            Err(plugindex_transport::Error::Status { status, .. }) => (status, String::new()),
            Err(error) => (502, error.to_string()),
        }
    }
}
