use anyhow::Result;
use plugindex_index_format::Index;

use super::generate::{self, KNOWN, Shape};
use super::{Bench, compare, comparison_table};

impl Bench {
    pub(super) fn install(&self) -> Result<()> {
        let nginx = self.nginx()?;
        self.publish_real(&format!("--artifacts-url {}/real", nginx.url))?;
        let index: Index = fs_err::read_to_string(self.path("real/index.json"))?.parse()?;
        comparison_table(&format!("Publishing and installing {} real plugins", index.len()));

        self.ours("new index empty --force").once()?;
        let package_each = format!(
            "index=empty; for manifest in src/*/manifest.toml; do plugin=${{manifest%/*}}; '{}' \
             package $plugin --index $index/index.json --out out/$plugin; index=out/$plugin; \
             done",
            self.peer.display()
        );
        let publish = self.ours("publish src --registry out").without(&["out"]);
        compare(
            "`publish`, beside the peer's `package` once for each",
            15,
            &publish,
            &self.shell(&package_each).without(&["out"]),
        )?;

        self.cold_install(&index, &nginx.url)?;
        compare(
            "`sync` with nothing to do, beside `--version`",
            201,
            &self.ours("sync --plugin-dir db --offline"),
            &self.ours("--version"),
        )?;

        generate::index(&self.path("generated/index.json"), 100_000, Shape::Realistic)?;
        let (remote, local) = (
            format!("info {KNOWN} --index {}/generated/", nginx.url),
            format!("info {KNOWN} --index generated/index.json"),
        );
        compare(
            "Repeated `info` on 100000 remote entries, beside the peer on a local copy",
            11,
            &self.ours(&remote),
            &self.peer(&local),
        )?;

        // `list --outdated` resolves and installs nothing.
        generate::tangled_index(
            &self.path("tangled/index.json"),
            1000,
            "https://example.com/index.json",
        )?;
        crate::write(
            &self.path("wanting/plugins.toml"),
            "[registries.main]\nindex = 'https://example.com/index.json'\nmirror = '../tangled'\n[plugins]\np0 = '*'\n",
        )?;
        let (resolve, load) = (
            self.ours("list --outdated --plugin-dir wanting"),
            self.ours("info p0 --index tangled"),
        );
        compare(
            "Loading and resolving 1000 plugins of 20 versions, beside loading alone",
            21,
            &resolve,
            &load,
        )
    }

    fn cold_install(&self, index: &Index, url: &str) -> Result<()> {
        // The plugins may name their registry, and then that must be configured.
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
            let (file, hash) = (entry.metadata().archive_name(), entry.hash().to_hex());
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
            &ours.without(&["db", "cache"]),
            &by_hand.without(&["out"]),
        )
    }
}
