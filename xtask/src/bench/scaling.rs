//! How time and memory grow with ten times the input.

use anyhow::Result;

use super::generate::{self, KNOWN_PLUGIN, Shape};
use super::measure::{Job, Measured, alternate};
use super::{Bench, format_memory, format_seconds, print_header};

impl Bench {
    /// Runs the group `scaling`.
    pub(super) fn scaling(&self) -> Result<()> {
        print_header(
            "Ten times the input",
            &["Command", "Input", "Time", "With ten times", "Times the time", "Times the memory"],
        );
        self.scale_entries()?;
        self.scale_files()?;
        self.scale_plugins()?;
        self.scale_triggers()?;
        self.scale_images_and_buildpacks()?;
        self.measure_large_plugin()
    }

    /// Measures a command with `small` and with `large` in place of `{}`, and prints their row.
    ///
    /// `input` describes the small input. `configure` adjusts each job before it runs.
    fn compare_sizes(
        &self,
        input: &str,
        command: &str,
        configure: impl Fn(Job) -> Job,
    ) -> Result<()> {
        let [small, large] =
            ["small", "large"].map(|folder| configure(self.ours(&command.replace("{}", folder))));
        let Measured { seconds, kibibytes, ratio } = alternate(&small, &large, 5)?;
        let subcommand =
            command.split(' ').take_while(|word| word.chars().all(|c| c.is_ascii_lowercase()));
        let name = subcommand.collect::<Vec<_>>().join(" ");
        let [small, large] = seconds.map(format_seconds);
        let memory_ratio = kibibytes[1] / kibibytes[0];
        println!("| `{name}` | {input} | {small} | {large} | {ratio:.1} | {memory_ratio:.1} |");
        Ok(())
    }

    /// Calls [`compare_sizes`](Self::compare_sizes) for each command, and deletes `out` before each run.
    fn compare_sizes_of_each(&self, input: &str, commands: &[&str]) -> Result<()> {
        for command in commands {
            self.compare_sizes(input, command, |job| job.removing_first(&["out"]))?;
        }
        Ok(())
    }

    /// Deletes the folders `small` and `large`, and has `make` fill them with `amount` and ten times that.
    fn make_inputs(&self, amount: usize, make: impl Fn(&str, usize) -> Result<()>) -> Result<()> {
        for (folder, amount) in [("small", amount), ("large", 10 * amount)] {
            let _ = std::fs::remove_dir_all(self.path(folder));
            make(folder, amount)?;
        }
        Ok(())
    }

    /// Measures how commands scale with the number of entries in an index, valid or not.
    fn scale_entries(&self) -> Result<()> {
        generate::plugin(&self.path("Fresh"), "fresh", 0)?;
        generate::plugin(&self.path("Other"), "other", 0)?;
        self.make_inputs(100_000, |folder, entries| {
            generate::index(&self.path(folder).join("index.json"), entries, Shape::Realistic)?;
            let url = format!("file://{}", self.path(folder).display());
            self.ours(&format!("publish Fresh --registry {folder} --artifacts-url {url}")).run()?;
            Ok(())
        })?;
        let commands = [
            "search --index {}",
            &format!("info {KNOWN_PLUGIN} --index {{}}"),
            &format!("yank {KNOWN_PLUGIN}@1.3.0 --index {{}} --out out"),
            "package Other --index {} --out out",
            "publish Fresh --registry {}",
            "install Fresh --index {} --plugin-dir out --offline",
            "check --index {} --against {}",
            "migrate --index {} --out out",
        ];
        self.compare_sizes_of_each("100000 entries", &commands)?;
        self.make_inputs(10_000, |folder, entries| {
            generate::index(&self.path(folder).join("index.json"), entries, Shape::Invalid)
        })?;
        self.compare_sizes("10000 errors", "search --index {} --max-errors 1000000", Job::failing)
    }

    /// Measures how commands scale with the number of files in one plugin.
    fn scale_files(&self) -> Result<()> {
        self.make_inputs(1000, |folder, files| {
            generate::plugin(&self.path(folder).join("src"), "Many", files)?;
            self.ours(&format!("publish {folder}/src --registry {folder}/reg")).run()?;
            self.ours(&format!("install Many --index {folder}/reg --plugin-dir {folder}/db"))
                .run()?;
            Ok(())
        })?;
        let commands = [
            "validate {}/src",
            "publish {}/src --registry out",
            "install Many --index {}/reg --plugin-dir out",
            "verify --plugin-dir {}/db",
            "sync --plugin-dir {}/db",
        ];
        self.compare_sizes_of_each("1000 files", &commands)
    }

    /// Measures how commands scale with the number of plugins, each with a real archive.
    fn scale_plugins(&self) -> Result<()> {
        self.make_inputs(300, |folder, plugins| {
            for number in 0..plugins {
                let name = format!("p{number}");
                generate::plugin(&self.path(&format!("{folder}/src/{name}")), &name, 0)?;
            }
            self.ours(&format!("publish {folder}/src --registry {folder}/reg")).run()?;
            Ok(())
        })?;
        let commands = [
            "publish {}/src --registry out",
            "mirror --index {}/reg --out out",
            "check --index {}/reg --artifacts",
            "site --index {}/reg --out out",
            "oci export --registry {}/reg --out out",
        ];
        self.compare_sizes_of_each("300 plugins", &commands)
    }

    /// Measures how `trigger list` scales with the number of triggers in a project.
    fn scale_triggers(&self) -> Result<()> {
        self.make_inputs(1000, |folder, triggers| {
            self.ours(&format!("new process_request {folder}/src/one")).run()?;
            self.ours(&format!("install ./{folder}/src/one --plugin-dir {folder}")).run()?;
            let file = self.path(folder).join("plugins.toml");
            let mut text = fs_err::read_to_string(&file)?;
            for n in 0..triggers {
                text += &format!(
                    "[triggers.t{n}]\nplugin = 'one'\ndatabase = 'lab'\nspec = 'request:p{n}'\n"
                );
            }
            Ok(fs_err::write(file, text)?)
        })?;
        self.compare_sizes("1000 triggers", "trigger list --plugin-dir {}", |job| job)
    }

    /// Measures how commands scale with the number of OCI images, and of entries in a buildpack index.
    fn scale_images_and_buildpacks(&self) -> Result<()> {
        self.make_inputs(500, |folder, images| generate::layouts(&self.path(folder), images))?;
        let export = "oci export --oci {} --out out --registry-url https://example.com";
        self.compare_sizes_of_each("500 images", &[export])?;
        self.make_inputs(16_000, |folder, entries| {
            generate::buildpacks(&self.path(folder), entries)
        })?;
        for command in ["buildpacks check --index {}", "buildpacks search --index {}"] {
            self.compare_sizes("16000 entries", command, |job| job)?;
        }
        Ok(())
    }

    /// Prints the peak memory of packaging, publishing and installing a plugin of 500 MB.
    fn measure_large_plugin(&self) -> Result<()> {
        let nginx = self.start_nginx()?;
        generate::plugin(&self.path("model"), "model", 0)?;
        generate::noise(&self.path("model/weights.bin"), 500)?;
        self.ours("new index empty --force").run()?;
        print_header("A plugin of 500 MB", &["Command", "Peak memory"]);
        let commands = [
            "package model --index empty --out out".to_owned(),
            format!("publish model --registry models --artifacts-url {}/models", nginx.url),
            format!("install model --index {}/models/ --plugin-dir out", nginx.url),
        ];
        for command in commands {
            let name = command.split(' ').next().unwrap_or_default();
            let peak = self.ours(&command).removing_first(&["out"]).peak_kibibytes()?;
            println!("| `{name}` | {} |", format_memory(peak));
        }
        Ok(())
    }
}
