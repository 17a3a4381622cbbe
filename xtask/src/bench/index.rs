//! The commands that read or change an index, beside the peer.

use anyhow::Result;

use super::generate::{self, KNOWN_PLUGIN, Shape};
use super::{Bench, compare, print_comparison_header};

impl Bench {
    /// Times the index commands on the real plugins, and on generated indexes of several sizes and shapes.
    pub(super) fn index(&self) -> Result<()> {
        generate::plugin(&self.path("fresh"), "fresh", 0)?;
        self.publish_real("")?;
        let real: plugindex_index_format::Index =
            fs_err::read_to_string(self.path("real/index.json"))?.parse()?;

        print_comparison_header("Index commands, beside the peer");
        if let Some(entry) = real.entries().next() {
            self.compare_index_commands(
                &format!("{} real plugins", real.len()),
                "real",
                entry.name().as_str(),
                &entry.to_string(),
                101,
            )?;
        }
        for (entries, shape, remark) in [
            (1000, Shape::Realistic, ""),
            (10_000, Shape::Realistic, ""),
            (100_000, Shape::Realistic, ""),
            (1_000_000, Shape::Realistic, ""),
            (100_000, Shape::Distinct, ", nothing shared"),
            (100_000, Shape::Shuffled, ", minified and unsorted"),
        ] {
            generate::index(&self.path("generated/index.json"), entries, shape)?;
            let runs = if entries < 1_000_000 { 11 } else { 3 };
            self.compare_index_commands(
                &format!("{entries} entries{remark}"),
                "generated",
                KNOWN_PLUGIN,
                &format!("{KNOWN_PLUGIN}@1.3.0"),
                runs,
            )?;
        }
        Ok(())
    }

    /// Compares `search`, `info`, `yank` and `package` with the peer's, on the index in `folder`.
    ///
    /// `name` is the plugin to show, and `release` is the `NAME@VERSION` to yank.
    fn compare_index_commands(
        &self,
        label: &str,
        folder: &str,
        name: &str,
        release: &str,
        runs: usize,
    ) -> Result<()> {
        let commands = [
            "search forecast".to_owned(),
            format!("info {name}"),
            format!("yank {release} --out out"),
            "package fresh --out out".to_owned(),
        ];
        for command in commands {
            let arguments = format!("{command} --index {folder}/index.json");
            let outputs: &[&str] = if command.contains("--out") { &["out"] } else { &[] };
            let work = format!("`{}`, {label}", command.split(' ').next().unwrap_or_default());
            let ours = self.ours(&arguments).removing_first(outputs);
            let peer = self.peer(&arguments).removing_first(outputs);
            compare(&work, runs, &ours, &peer)?;
        }
        Ok(())
    }
}
