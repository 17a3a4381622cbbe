//! Publishing, installing, syncing and resolving.

use anyhow::Result;
use plugindex_index_format::Index;

use super::generate::{self, KNOWN_PLUGIN, Shape};
use super::{Bench, compare, print_comparison_header};

impl Bench {
    /// Runs the group `install`, with nginx as the host of the registries.
    pub(super) fn install(&self) -> Result<()> {
        let nginx = self.start_nginx()?;
        self.publish_real(&format!("--artifacts-url {}/real", nginx.url))?;
        let index: Index = fs_err::read_to_string(self.path("real/index.json"))?.parse()?;
        print_comparison_header(&format!("Publishing and installing {} real plugins", index.len()));

        self.time_publish()?;
        self.time_cold_install(&index, &nginx.url)?;
        compare(
            "`sync` with nothing to do, beside `--version`",
            201,
            &self.ours("sync --plugin-dir db --offline"),
            &self.ours("--version"),
        )?;
        self.time_remote_info(&nginx.url)?;
        self.time_resolving()
    }

    /// Times one `publish` of all the plugins in `src`, beside one `package` by the peer for each.
    fn time_publish(&self) -> Result<()> {
        self.ours("new index empty --force").run()?;
        let package_each = format!(
            "index=empty; for manifest in src/*/manifest.toml; do plugin=${{manifest%/*}}; '{}' \
             package $plugin --index $index/index.json --out out/$plugin; index=out/$plugin; \
             done",
            self.peer.display()
        );
        let publish = self.ours("publish src --registry out").removing_first(&["out"]);
        compare(
            "`publish`, beside the peer's `package` once for each",
            15,
            &publish,
            &self.shell(&package_each).removing_first(&["out"]),
        )
    }

    /// Times `info` on a large index that is served at `url` and cached, beside the peer on the local file.
    fn time_remote_info(&self, url: &str) -> Result<()> {
        generate::index(&self.path("generated/index.json"), 100_000, Shape::Realistic)?;
        compare(
            "Repeated `info` on 100000 remote entries, beside the peer on a local copy",
            11,
            &self.ours(&format!("info {KNOWN_PLUGIN} --index {url}/generated/")),
            &self.peer(&format!("info {KNOWN_PLUGIN} --index generated/index.json")),
        )
    }

    /// Times resolving an index with many dependencies, beside only loading it.
    fn time_resolving(&self) -> Result<()> {
        generate::tangled_index(
            &self.path("tangled/index.json"),
            1000,
            "https://example.com/index.json",
        )?;
        crate::write(
            &self.path("wanting/plugins.toml"),
            "[registries.main]\nindex = 'https://example.com/index.json'\nmirror = '../tangled'\n[plugins]\np0 = '*'\n",
        )?;
        // `list --outdated` resolves, but installs nothing.
        compare(
            "Loading and resolving 1000 plugins of 20 versions, beside loading alone",
            21,
            &self.ours("list --outdated --plugin-dir wanting"),
            &self.ours("info p0 --index tangled"),
        )
    }

    /// Times installing every plugin from `url` into `db` with an empty cache, beside curl, sha256sum and tar.
    fn time_cold_install(&self, index: &Index, url: &str) -> Result<()> {
        // If the plugins' dependencies name their registry, the project must know it by that URL.
        let dependency = index.entries().flat_map(|entry| entry.dependencies().plugins()).next();
        let identity = dependency
            .map_or("https://example.com/index.json", |dependency| dependency.index_url().as_str());
        let wanted: String = index.plugins().map(|(name, _)| format!("{name} = '*'\n")).collect();
        crate::write(
            &self.path("wanted.toml"),
            format!(
                "[registries.main]\nindex = '{identity}'\nmirror = '{url}/real/'\n[plugins]\n{wanted}"
            ),
        )?;
        let names: Vec<_> = index.plugins().map(|(name, _)| name.as_str()).collect();
        let ours = self.shell(&format!(
            "mkdir db; cp wanted.toml db/plugins.toml; exec '{}' install {} --plugin-dir db",
            self.ours.display(),
            names.join(" ")
        ));

        let fetch = |entry: &plugindex_index_format::Entry| {
            let file = entry.metadata().archive_name();
            let hash = entry.hash().to_hex();
            format!(
                "curl -fsSO {url}/real/{file}; echo '{hash}  {file}' | sha256sum -c; tar xzf {file}\n"
            )
        };
        let by_hand = self.shell(&format!(
            "mkdir out; cd out\n{}",
            index.entries().map(fetch).collect::<String>()
        ));
        compare(
            "Cold `install` over HTTP, beside curl, sha256sum and tar",
            15,
            &ours.removing_first(&["db", "cache"]),
            &by_hand.removing_first(&["out"]),
        )
    }
}
