//! Seeded inputs.

use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Result;
use fastrand::Rng;
use serde_json::json;
use sha2::{Digest, Sha256};

const VERSIONS: usize = 10;
const WORDS: [&str; 16] = [
    "metrics", "anomaly", "forecast", "window", "alerts", "sensor", "stream", "rollup", "schema",
    "export", "signal", "latency", "tables", "fields", "hourly", "remote",
];
const PACKAGES: [&str; 8] = [
    "requests>=2.31,<3",
    "numpy",
    "pandas>=2.1",
    "httpx[http2]>=0.27",
    "pydantic~=2.0",
    "scipy>=1.11",
    "boto3",
    "tzdata; sys_platform == 'win32'",
];
const TRIGGERS: [&str; 3] = ["process_writes", "process_scheduled_call", "process_request"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    /// Canonical. A plugin has ten versions, and now and then one changes its description or its needs.
    Realistic,
    /// Canonical, but no two entries share a description, a URL or a requirement.
    Distinct,
    /// The realistic entries, minified and in random order.
    Shuffled,
    /// The realistic entries, each with a bad hash.
    Invalid,
}

/// The name of a plugin that every generated index has.
pub(super) const KNOWN: &str = "plugin-000042";

pub(super) fn index(path: &Path, entries: usize, shape: Shape) -> Result<()> {
    let mut random = Rng::with_seed(7);
    let mut texts = Vec::with_capacity(entries);
    let (mut description, mut python, mut database): (String, [String; 2], String) =
        Default::default();
    for number in 0..entries {
        let (name, minor) = (format!("plugin-{:06}", number / VERSIONS), number % VERSIONS);
        if minor == 0 || random.usize(..5) == 0 {
            description =
                (0..12).map(|_| WORDS[random.usize(..WORDS.len())]).collect::<Vec<_>>().join(" ");
        }
        if minor == 0 || random.usize(..3) == 0 {
            python = [(); 2].map(|()| PACKAGES[random.usize(..PACKAGES.len())].to_owned());
            database = format!(">=3.{}.0", random.usize(..10));
        }
        let own = if shape == Shape::Distinct { format!("-{number}") } else { String::new() };
        let python = python.each_ref().map(|text| distinct_package(text, &own));
        let database =
            if shape == Shape::Distinct { format!(">=3.0.{number}") } else { database.clone() };
        let hash = if shape == Shape::Invalid {
            "bad".to_owned()
        } else {
            hex::encode(Sha256::digest(number.to_le_bytes()))
        };
        texts.push(format!(
            "    {{\n      \"name\": \"{name}\",\n      \"version\": \"1.{minor}.0\",\n      \
             \"published_at\": \"2026-{:02}-{:02}T12:00:00Z\",\n      \
             \"description\": \"{description}{own}\",\n      \"triggers\": [\n        \"{}\"\n      ],\n      \
             \"homepage\": \"https://example.com/{name}{own}\",\n      \"repository\": \
             \"https://code.example.com/plugins/{name}{own}\",\n      \
             \"dependencies\": {{\n        \"database_version\": \"{database}\",\n        \
             \"python\": [\n          \"{}\",\n          \"{}\"\n        ]\n      }},\n      \
             \"hash\": \"sha256:{hash}\"\n    }}",
            minor + 1,
            random.usize(1..29),
            TRIGGERS[number / VERSIONS % 3],
            python[0],
            python[1],
        ));
    }
    if shape == Shape::Shuffled {
        random.shuffle(&mut texts);
    }
    let head = "{\n  \"index_schema_version\": \"2.1\",\n  \"artifacts_url\": \
         \"https://plugins.example.com/artifacts\",\n  \"plugins\": [\n";
    let pieces = texts
        .iter()
        .enumerate()
        .flat_map(|(at, text)| [if at == 0 { head } else { ",\n" }, text])
        .chain(["\n  ]\n}\n"]);
    crate::write(path, "")?;
    let mut file = BufWriter::new(fs_err::File::create(path)?);
    for piece in pieces {
        match shape {
            Shape::Shuffled => piece.lines().try_for_each(|line| {
                file.write_all(line.trim().replacen("\": ", "\":", 1).as_bytes())
            })?,
            _ => file.write_all(piece.as_bytes())?,
        }
    }
    Ok(file.flush()?)
}

fn distinct_package(requirement: &str, suffix: &str) -> String {
    let (name, rest) = requirement
        .split_at(requirement.find(|c: char| !c.is_alphanumeric()).unwrap_or(requirement.len()));
    format!("{name}{suffix}{rest}")
}

/// Plugins of twenty versions, each needing the next and two more further on, so that `p0` needs them all.
///
/// In every tenth plugin, the three newest versions need a version of the last plugin that others
/// rule out, which the resolver finds only after it has chosen them.
pub(super) fn tangled_index(path: &Path, plugins: usize, index_url: &str) -> Result<()> {
    let mut random = Rng::with_seed(7);
    let mut entries = Vec::new();
    for number in 0..plugins {
        let later = number + 1..plugins - 1;
        let mut targets: Vec<usize> = later
            .clone()
            .take(1)
            .chain(later.clone().take(2).map(|_| random.usize(later.clone())))
            .collect();
        targets.sort_unstable();
        targets.dedup();
        for minor in 0..20 {
            let need = |target: usize, version: String| {
                json!({
                    "index_url": index_url,
                    "name": format!("p{target}"),
                    "version": version,
                })
            };
            let mut needs: Vec<_> =
                targets.iter().map(|&target| need(target, format!("^1.{}", minor / 2))).collect();
            match number % 10 {
                _ if number == plugins - 1 => {}
                0 if minor >= 17 => needs.push(need(plugins - 1, ">=1.15".to_owned())),
                5 => needs.push(need(plugins - 1, "<1.15".to_owned())),
                _ => {}
            }
            entries.push(json!({
                "name": format!("p{number}"), "version": format!("1.{minor}.0"), "published_at": "2026-01-01T00:00:00Z",
                "description": "Needs others.", "triggers": ["process_writes"],
                "hash": format!("sha256:{:064x}", number * 20 + minor),
                "dependencies": { "database_version": ">=3.0.0", "plugins": needs },
            }));
        }
    }
    let index = json!({
        "index_schema_version": "2.1",
        "artifacts_url": "https://plugins.example.com",
        "plugins": entries,
    });
    Ok(crate::write(path, index.to_string().parse::<plugindex_index_format::Index>()?.to_json())?)
}

/// A valid plugin with so many small files beside its entry point.
pub(super) fn plugin(folder: &Path, name: &str, files: usize) -> Result<()> {
    let manifest = format!(
        "manifest_schema_version = \"1.3\"\n[plugin]\nname = \"{name}\"\nversion = \"1.0.0\"\n\
         description = \"Generated.\"\n\
         triggers = [\"process_writes\"]\n[dependencies]\ndatabase_version = \">=3.0.0\"\n"
    );
    crate::write(&folder.join("manifest.toml"), manifest)?;
    crate::write(&folder.join("main.py"), "def process_writes(a, b, c): pass\n")?;
    (0..files).try_for_each(|number| {
        Ok(crate::write(
            &folder.join(format!("data/{}/{number}.csv", number / 100)),
            format!("{number}\n"),
        )?)
    })
}

/// A file that does not compress, like a model's weights.
pub(super) fn noise(path: &Path, megabytes: usize) -> Result<()> {
    let (mut random, mut file, mut block) =
        (Rng::with_seed(7), fs_err::File::create(path)?, vec![0; 1_000_000]);
    (0..megabytes).try_for_each(|_| {
        random.fill(&mut block);
        Ok(file.write_all(&block)?)
    })
}

/// Image layouts of one image each.
pub(super) fn layouts(folder: &Path, images: usize) -> Result<()> {
    (0..images).try_for_each(|number| {
        let layout = folder.join(format!("app{number}"));
        let blob = |content: serde_json::Value| {
            let digits = hex::encode(Sha256::digest(content.to_string()));
            crate::write(&layout.join("blobs/sha256").join(&digits), content.to_string()).map(
                |()| {
                    json!({
                        "digest": format!("sha256:{digits}"),
                    })
                },
            )
        };
        let labels = json!({
            "org.flatpak.ref": format!("app/org.example.App{number}/x86_64/stable"),
            "org.flatpak.metadata": WORDS.join("\n"),
        });
        let config = blob(
            json!({ "os": "linux", "architecture": "amd64", "config": { "Labels": labels } }),
        )?;
        crate::write(
            &layout.join("index.json"),
            json!({
                "manifests": [blob(json!({ "config": config }))?],
            })
            .to_string(),
        )?;
        Ok(crate::write(&layout.join("oci-layout"), "{}")?)
    })
}

/// A buildpack index with forty versions of each buildpack.
pub(super) fn buildpacks(folder: &Path, entries: usize) -> Result<()> {
    (0..entries / 40).try_for_each(|number| {
        let line = |minor| {
            json!({
                "ns": format!("n{number}"),
                "name": "java",
                "version": format!("1.{minor}.0"),
                "yanked": false,
                "addr": format!("r.example/j@sha256:{minor:064x}"),
            })
        };
        Ok(crate::write(
            &folder.join(format!("ja/va/n{number}_java")),
            (0..40).map(|minor: usize| format!("{}\n", line(minor))).collect::<String>(),
        )?)
    })
}
