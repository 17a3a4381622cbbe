//! Deploying to a real database, beside creating the same triggers one by one.

use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::{Bench, compare, comparison_table};

const TRIGGERS: usize = 30;

impl Bench {
    pub(super) fn deploy(&self, influxdb3: &Path) -> Result<()> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let program = std::path::absolute(influxdb3)?.display().to_string();
        fs_err::create_dir(self.path("db"))?;
        let serve = format!(
            "exec {program} serve --node-id bench --object-store file --data-dir data --plugin-dir db \
             --http-bind {address} --without-auth --disable-telemetry-upload"
        );
        let mut server = self.shell(&serve).command(&[]).spawn()?;
        let mut attempts = (0..600).inspect(|_| std::thread::sleep(Duration::from_millis(100)));
        let is_up = attempts.any(|_| TcpStream::connect(address).is_ok());
        let result = self.time_deploys(is_up, &program, &format!("http://{address}"));
        server.kill()?;
        server.wait()?;
        result
    }

    fn time_deploys(&self, is_up: bool, influxdb3: &str, host: &str) -> Result<()> {
        ensure!(is_up, "the database did not start");
        crate::copy_files(&crate::root().join("testdata/plugins"), &self.path("src"))?;
        self.ours("publish src --registry reg").once()?;
        self.ours("install range_check --index reg --plugin-dir db").once()?;
        self.shell(&format!("{influxdb3} create database lab --host {host}")).once()?;
        let each =
            |command: &str| self.shell(&format!("for n in $(seq {TRIGGERS}); do {command}; done"));
        each("./plugindex trigger add range_check --plugin-dir db --database lab --name t$n --spec table:t$n").once()?;

        let route = format!("{host}/api/v3/configure/processing_engine_trigger");
        let clear =
            || each(&format!("curl -s -X DELETE \"{route}?db=lab&force=true&trigger_name=t$n\""));
        let by_hand = each(&format!(
            "{influxdb3} create trigger --host {host} --database lab --path range_check/range_check.py \
             --trigger-spec table:t$n t$n"
        ));
        let (by_hand, deploy) = (by_hand.after(clear()), || {
            self.ours(&format!("deploy --plugin-dir db --host {host}"))
        });

        comparison_table(&format!(
            "Deploying {TRIGGERS} triggers, beside a loop of `influxdb3 create trigger`"
        ));
        compare("`deploy`", 11, &deploy().after(clear()), &by_hand)?;
        compare("`deploy` with nothing to do", 11, &deploy(), &by_hand)?;

        // Before each run, the project asks for the other of two releases.
        self.shell("sed -i 's/^version = .*/version = \"9.0.0\"/' src/range_check/manifest.toml")
            .once()?;
        self.shell("echo '# changed' >> src/range_check/range_check.py").once()?;
        self.ours("publish src --registry reg").once()?;
        let switch = self.shell(
            "grep -q '\"9.0.0\"' db/plugins.lock && wanted='<9' || wanted=9; \
             sed -i \"s/^range_check = .*/range_check = '$wanted'/\" db/plugins.toml",
        );
        compare("`deploy` of a changed plugin", 11, &deploy().after(switch), &by_hand)?;

        self.ours("new process_request repo/single").once()?;
        self.ours("new process_request repo/parts").once()?;
        self.shell("mv repo/parts/parts.py repo/parts/__init__.py").once()?;
        let ours = |command: &str| self.ours(&format!("{command} --project repo --plugin-dir db"));
        ours("install ./repo/single ./repo/parts").once()?;
        for (name, file, kind) in
            [("single", "single.py", "file"), ("parts", "__init__.py", "package")]
        {
            ours(&format!("trigger add {name} --database lab")).once()?;
            let edit = self.shell(&format!("echo '# edited' >> repo/{name}/{file}"));
            let deploy = ours(&format!("deploy --host {host}")).after(edit);
            compare(
                &format!("`deploy` of an edited {kind} in a path plugin"),
                11,
                &deploy,
                &by_hand,
            )?;
        }
        Ok(())
    }
}
