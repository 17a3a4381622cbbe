//! A database to deploy to: the program that `PLUGINDEX_TEST_INFLUXDB3` names, or else a stand-in.

use std::process::Command;

use plugindex_base::Limit;
use plugindex_transport::{Address, Client, Config, Credentials, Secret, Verb};
use serde_json::{Value, json};

use crate::{Daemon, Folder, Reply, Request, Server, free_port, python, succeed};

pub const TOKEN: &str = "apiv3_only-for-tests";

/// A server on loopback, with a token and the databases `lab` and `other`.
pub struct Influxdb {
    _daemon: Daemon,
    caller: Caller,
    pub url: String,
}

#[derive(Clone)]
struct Caller {
    client: Client,
    url: String,
}

impl Influxdb {
    /// Its plugin directory is `plugin_dir` in the folder. Nothing, and the test is skipped, without Python 3.13.
    pub fn start(folder: &Folder, plugin_dir: &str) -> Option<Self> {
        Self::launch(folder, plugin_dir, false)
    }

    /// The same, with a pip that takes packages only from the folder's `wheels`.
    pub fn with_pip(folder: &Folder, plugin_dir: &str) -> Option<Self> {
        Self::launch(folder, plugin_dir, true)
    }

    fn launch(folder: &Folder, plugin_dir: &str, needs_pip: bool) -> Option<Self> {
        let (python, port, plugin_dir) =
            (python("python3.13")?, free_port(), folder.path(plugin_dir));
        let (real, venv) = (std::env::var_os("PLUGINDEX_TEST_INFLUXDB3"), plugin_dir.join(".venv"));
        let without_pip = (!needs_pip && real.is_none()).then_some("--without-pip");
        succeed(Command::new(python).args(["-m", "venv"]).args(without_pip).arg(&venv));

        let mut command = Command::new(real.clone().unwrap_or(venv.join("bin/python").into()));
        if real.is_some() {
            folder.write("token.json", json!({ "token": TOKEN, "name": "_admin" }).to_string());
            command.args([
                "serve",
                "--node-id=test",
                "--object-store=memory",
                "--disable-telemetry-upload",
            ]);
            command.arg(format!("--http-bind=127.0.0.1:{port}"));
            command.arg("--admin-token-file").arg(folder.path("token.json"));
            command.arg("--plugin-dir").arg(plugin_dir);
        } else {
            command
                .args(["-I", "-c", include_str!("influxdb.py"), &port.to_string()])
                .arg(plugin_dir)
                .arg(TOKEN);
        }
        command
            .env_remove("VIRTUAL_ENV")
            .env("PIP_NO_INDEX", "1")
            .env("PIP_FIND_LINKS", folder.path("wheels"));

        let url = format!("http://127.0.0.1:{port}");
        let mut config = Config::default();
        (config.retries, config.timeout) = (0, std::time::Duration::from_secs(300));
        let caller = Caller { client: Client::new(config), url: url.clone() };
        let server = Self { _daemon: Daemon::start(&mut command, port), caller, url };
        ["lab", "other"]
            .iter()
            .for_each(|name| server.post("configure/database", &json!({ "db": name })));
        Some(server)
    }

    /// Creates a trigger as someone would by hand.
    #[track_caller]
    pub fn create(&self, database: &str, name: &str, path: &str, spec: &str, arguments: Value) {
        let trigger = json!({
            "db": database, "trigger_name": name, "plugin_filename": path, "trigger_specification": spec,
            "trigger_arguments": arguments, "disabled": false,
            "trigger_settings": { "run_async": false, "error_behavior": "log" },
        });
        self.post("configure/processing_engine_trigger", &trigger);
    }

    #[track_caller]
    pub fn post(&self, route: &str, body: &Value) {
        let (status, text) =
            self.caller.ask("POST", &format!("/api/v3/{route}"), body.to_string().into());
        assert_eq!(status, 200, "{}", String::from_utf8_lossy(&text));
    }

    /// What a request trigger answers, or null if none does.
    pub fn call(&self, path: &str) -> Value {
        let (status, body) = self.caller.ask("GET", &format!("/api/v3/engine/{path}"), Vec::new());
        serde_json::from_slice(&body).ok().filter(|_| status == 200).unwrap_or_default()
    }

    /// A proxy in front of it. `meddle` gets each request, and a way to fetch the true status and text.
    pub fn behind(
        &self,
        meddle: impl Fn(&Request, &dyn Fn() -> (u16, String)) -> (u16, String) + Send + Sync + 'static,
    ) -> Server {
        let caller = self.caller.clone();
        Server::new(move |request| {
            let (status, text) = meddle(request, &|| {
                let (status, body) =
                    caller.ask(&request.method, &request.target, request.body.clone());
                (status, String::from_utf8_lossy(&body).into_owned())
            });
            Reply::status(status).with_body(text)
        })
    }
}

impl Caller {
    fn ask(&self, method: &str, target: &str, body: Vec<u8>) -> (u16, Vec<u8>) {
        let address: Address = format!("{}{target}", self.url).parse().unwrap();
        let credentials = Credentials::bearer(&Secret::new(TOKEN), &address).unwrap();
        let verb = if method == "DELETE" { Verb::Delete } else { Verb::Post };
        let response = match method {
            "GET" => self.client.get(&address, &credentials, &[], Limit::IndexSize),
            _ => self.client.send(verb, &address, &credentials, body, Limit::IndexSize),
        };
        match response {
            Ok(response) => (response.status(), response.body().to_vec()),
            Err(error) => (502, error.to_string().into()),
        }
    }
}
