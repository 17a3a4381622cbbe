//! Deploying to a real database, beside creating the same triggers one by one.

use std::net::TcpListener;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, anyhow};

use super::measure::Job;
use super::{Bench, compare, print_comparison_header, wait_until_listening};

const TRIGGERS: usize = 30;

impl Bench {
    /// Starts the database `influxdb3` on loopback, runs the deploy benchmarks against it, and kills it.
    pub(super) fn deploy(&self, influxdb3: &Path) -> Result<()> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let program = std::path::absolute(influxdb3)?.display().to_string();
        fs_err::create_dir(self.path("db"))?;
        let serve = format!(
            "exec {program} serve --node-id bench --object-store file --data-dir data --plugin-dir db \
             --http-bind {address} --without-auth --disable-telemetry-upload"
        );
        let mut server = self.shell(&serve).command(&[]).spawn()?;
        let result = if wait_until_listening(address, 600, Duration::from_millis(100)) {
            self.time_deploys(&program, &format!("http://{address}"))
        } else {
            Err(anyhow!("the database did not start"))
        };
        server.kill()?;
        server.wait()?;
        result
    }

    /// Times each kind of deploy to the database at `host`, beside a loop of `influxdb3 create trigger`.
    fn time_deploys(&self, influxdb3: &str, host: &str) -> Result<()> {
        crate::copy_files(&crate::root().join("testdata/plugins"), &self.path("src"))?;
        self.ours("publish src --registry reg").run()?;
        self.ours("install range_check --index reg --plugin-dir db").run()?;
        self.shell(&format!("{influxdb3} create database lab --host {host}")).run()?;
        let for_each_trigger =
            |command: &str| self.shell(&format!("for n in $(seq {TRIGGERS}); do {command}; done"));
        let declare = "./plugindex trigger add range_check --plugin-dir db --database lab \
                       --name t$n --spec table:t$n";
        for_each_trigger(declare).run()?;

        let route = format!("{host}/api/v3/configure/processing_engine_trigger");
        let delete = format!("curl -s -X DELETE \"{route}?db=lab&force=true&trigger_name=t$n\"");
        let create = format!(
            "{influxdb3} create trigger --host {host} --database lab --path range_check/range_check.py \
             --trigger-spec table:t$n t$n"
        );
        let by_hand = for_each_trigger(&create).prepared_by(for_each_trigger(&delete));
        let deploy = || self.ours(&format!("deploy --plugin-dir db --host {host}"));

        print_comparison_header(&format!(
            "Deploying {TRIGGERS} triggers, beside a loop of `influxdb3 create trigger`"
        ));
        compare("`deploy`", 11, &deploy().prepared_by(for_each_trigger(&delete)), &by_hand)?;
        compare("`deploy` with nothing to do", 11, &deploy(), &by_hand)?;
        let switch = self.publish_second_release()?;
        compare("`deploy` of a changed plugin", 11, &deploy().prepared_by(switch), &by_hand)?;
        self.time_path_plugin_deploys(host, &by_hand)
    }

    /// Publishes a changed `range_check` as 9.0.0. Returns a job that makes the project ask for the other release.
    fn publish_second_release(&self) -> Result<Job> {
        self.shell("sed -i 's/^version = .*/version = \"9.0.0\"/' src/range_check/manifest.toml")
            .run()?;
        self.shell("echo '# changed' >> src/range_check/range_check.py").run()?;
        self.ours("publish src --registry reg").run()?;
        Ok(self.shell(
            "grep -q '\"9.0.0\"' db/plugins.lock && wanted='<9' || wanted=9; \
             sed -i \"s/^range_check = .*/range_check = '$wanted'/\" db/plugins.toml",
        ))
    }

    /// Times a deploy after an edit to a path plugin, once for a single file and once for a package, and a run.
    fn time_path_plugin_deploys(&self, host: &str, by_hand: &Job) -> Result<()> {
        self.ours("new process_request repo/single").run()?;
        self.ours("new process_request repo/parts").run()?;
        self.shell("mv repo/parts/parts.py repo/parts/__init__.py").run()?;
        let in_project =
            |command: &str| self.ours(&format!("{command} --project repo --plugin-dir db"));
        in_project("install ./repo/single ./repo/parts").run()?;
        for (name, file, kind) in
            [("single", "single.py", "file"), ("parts", "__init__.py", "package")]
        {
            in_project(&format!("trigger add {name} --database lab")).run()?;
            let edit = self.shell(&format!("echo '# edited' >> repo/{name}/{file}"));
            let deploy = in_project(&format!("deploy --host {host}")).prepared_by(edit);
            compare(
                &format!("`deploy` of an edited {kind} in a path plugin"),
                11,
                &deploy,
                by_hand,
            )?;
        }
        let edit = self.shell("echo '# edited' >> repo/single/single.py");
        let run = in_project(&format!("run single --host {host}")).prepared_by(edit);
        compare("`run` of an edited file", 11, &run, by_hand)
    }
}
