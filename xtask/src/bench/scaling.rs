use anyhow::Result;

use super::generate::{self, KNOWN, Shape};
use super::measure::{Job, Measured, alternate};
use super::{Bench, duration, memory, table};

impl Bench {
    pub(super) fn scaling(&self) -> Result<()> {
        table(
            "Ten times the input",
            &["Command", "Input", "Time", "With ten times", "Times the time", "Times the memory"],
        );
        self.more_entries()?;
        self.more_files()?;
        self.more_archives()?;
        self.more_triggers()?;
        self.more_of_the_rest()?;
        self.large_plugin()
    }

    /// Runs a command on `small` and on `large`, which take the place of `{}`.
    fn tenfold(&self, input: &str, command: &str, job: impl Fn(Job) -> Job) -> Result<()> {
        let [small, large] =
            ["small", "large"].map(|folder| job(self.ours(&command.replace("{}", folder))));
        let Measured { seconds, kibibytes, ratio } = alternate(&small, &large, 5)?;
        let words =
            command.split(' ').take_while(|word| word.chars().all(|c| c.is_ascii_lowercase()));
        let ([small, large], name) = (seconds.map(duration), words.collect::<Vec<_>>().join(" "));
        println!(
            "| `{name}` | {input} | {small} | {large} | {ratio:.1} | {:.1} |",
            kibibytes[1] / kibibytes[0]
        );
        Ok(())
    }

    /// Makes the two inputs anew, the second with ten times the `amount`.
    fn prepare(&self, amount: usize, make: impl Fn(&str, usize) -> Result<()>) -> Result<()> {
        [("small", amount), ("large", 10 * amount)].into_iter().try_for_each(|(folder, amount)| {
            let _ = std::fs::remove_dir_all(self.path(folder));
            make(folder, amount)
        })
    }

    fn more_entries(&self) -> Result<()> {
        generate::plugin(&self.path("Fresh"), "fresh", 0)?;
        generate::plugin(&self.path("Other"), "other", 0)?;
        self.prepare(100_000, |folder, entries| {
            generate::index(&self.path(folder).join("index.json"), entries, Shape::Realistic)?;
            self.ours(&format!(
                "publish Fresh --registry {folder} --artifacts-url file://{}",
                self.path(folder).display()
            ))
            .once()
            .map(drop)
        })?;
        let commands = [
            "search --index {}",
            &format!("info {KNOWN} --index {{}}"),
            &format!("yank {KNOWN}@1.3.0 --index {{}} --out out"),
            "package Other --index {} --out out",
            "publish Fresh --registry {}",
            "install Fresh --index {} --plugin-dir out --offline",
            "check --index {} --against {}",
            "migrate --index {} --out out",
        ];
        commands.iter().try_for_each(|command| {
            self.tenfold("100000 entries", command, |job| job.without(&["out"]))
        })?;
        self.prepare(10_000, |folder, entries| {
            generate::index(&self.path(folder).join("index.json"), entries, Shape::Invalid)
        })?;
        self.tenfold("10000 errors", "search --index {} --max-errors 1000000", Job::failing)
    }

    fn more_files(&self) -> Result<()> {
        self.prepare(1000, |folder, files| {
            generate::plugin(&self.path(folder).join("src"), "Many", files)?;
            self.ours(&format!("publish {folder}/src --registry {folder}/reg")).once()?;
            self.ours(&format!("install Many --index {folder}/reg --plugin-dir {folder}/db"))
                .once()
                .map(drop)
        })?;
        let commands = [
            "validate {}/src",
            "publish {}/src --registry out",
            "install Many --index {}/reg --plugin-dir out",
            "verify --plugin-dir {}/db",
            "sync --plugin-dir {}/db",
        ];
        commands.iter().try_for_each(|command| {
            self.tenfold("1000 files", command, |job| job.without(&["out"]))
        })
    }

    fn more_archives(&self) -> Result<()> {
        self.prepare(300, |folder, plugins| {
            (0..plugins).try_for_each(|number| {
                generate::plugin(
                    &self.path(&format!("{folder}/src/p{number}")),
                    &format!("p{number}"),
                    0,
                )
            })?;
            self.ours(&format!("publish {folder}/src --registry {folder}/reg")).once().map(drop)
        })?;
        let commands = [
            "publish {}/src --registry out",
            "mirror --index {}/reg --out out",
            "check --index {}/reg --artifacts",
            "site --index {}/reg --out out",
            "oci export --registry {}/reg --out out",
        ];
        commands.iter().try_for_each(|command| {
            self.tenfold("300 plugins", command, |job| job.without(&["out"]))
        })
    }

    fn more_triggers(&self) -> Result<()> {
        self.prepare(1000, |folder, triggers| {
            self.ours(&format!("new process_request {folder}/src/one")).once()?;
            self.ours(&format!("install ./{folder}/src/one --plugin-dir {folder}")).once()?;
            let file = self.path(folder).join("plugins.toml");
            let mut text = fs_err::read_to_string(&file)?;
            for n in 0..triggers {
                text += &format!(
                    "[triggers.t{n}]\nplugin = 'one'\ndatabase = 'lab'\nspec = 'request:p{n}'\n"
                );
            }
            Ok(fs_err::write(file, text)?)
        })?;
        self.tenfold("1000 triggers", "trigger list --plugin-dir {}", |job| job)
    }

    fn more_of_the_rest(&self) -> Result<()> {
        self.prepare(500, |folder, images| generate::layouts(&self.path(folder), images))?;
        self.tenfold(
            "500 images",
            "oci export --oci {} --out out --registry-url https://example.com",
            |job| job.without(&["out"]),
        )?;
        self.prepare(16_000, |folder, entries| generate::buildpacks(&self.path(folder), entries))?;
        ["buildpacks check --index {}", "buildpacks search --index {}"]
            .iter()
            .try_for_each(|command| self.tenfold("16000 entries", command, |job| job))
    }

    fn large_plugin(&self) -> Result<()> {
        let nginx = self.nginx()?;
        generate::plugin(&self.path("model"), "model", 0)?;
        generate::noise(&self.path("model/weights.bin"), 500)?;
        self.ours("new index empty --force").once()?;
        table("A plugin of 500 MB", &["Command", "Peak memory"]);
        let commands = [
            "package model --index empty --out out".to_owned(),
            format!("publish model --registry models --artifacts-url {}/models", nginx.url),
            format!("install model --index {}/models/ --plugin-dir out", nginx.url),
        ];
        for command in commands {
            println!(
                "| `{}` | {} |",
                command.split(' ').next().unwrap_or_default(),
                memory(self.ours(&command).without(&["out"]).kibibytes()?)
            );
        }
        Ok(())
    }
}
