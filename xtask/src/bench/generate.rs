//! Writes the benchmarks' inputs. Random data has a fixed seed, so every run gets the same.

use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Result;
use fastrand::Rng;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

const VERSIONS_PER_PLUGIN: usize = 10;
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

/// The kinds of generated index.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    /// Canonical. A plugin has ten versions, and now and then one changes its description or dependencies.
    Realistic,
    /// Canonical, but no two entries share a description, a URL or a requirement.
    Distinct,
    /// The realistic entries, minified and in random order.
    Shuffled,
    /// The realistic entries, each with a bad hash.
    Invalid,
}

/// The name of a plugin that is in every [`index`] that the benchmarks generate.
pub(super) const KNOWN_PLUGIN: &str = "plugin-000042";

/// Writes an `index.json` with this many entries.
pub(super) fn index(path: &Path, entries: usize, shape: Shape) -> Result<()> {
    let mut random = Rng::with_seed(7);
    let mut texts = entry_texts(entries, shape, &mut random);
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
    // This creates the folders above the file.
    crate::write(path, "")?;
    let mut file = BufWriter::new(fs_err::File::create(path)?);
    for piece in pieces {
        if shape == Shape::Shuffled {
            for line in piece.lines() {
                let minified = line.trim().replacen("\": ", "\":", 1);
                file.write_all(minified.as_bytes())?;
            }
        } else {
            file.write_all(piece.as_bytes())?;
        }
    }
    Ok(file.flush()?)
}

/// Returns the JSON of each entry of an index, in canonical layout and order.
fn entry_texts(entries: usize, shape: Shape, random: &mut Rng) -> Vec<String> {
    let mut texts = Vec::with_capacity(entries);
    let mut description = String::new();
    let mut python = [String::new(), String::new()];
    let mut database = String::new();
    for number in 0..entries {
        let name = format!("plugin-{:06}", number / VERSIONS_PER_PLUGIN);
        let minor = number % VERSIONS_PER_PLUGIN;
        if minor == 0 || random.usize(..5) == 0 {
            description =
                (0..12).map(|_| WORDS[random.usize(..WORDS.len())]).collect::<Vec<_>>().join(" ");
        }
        if minor == 0 || random.usize(..3) == 0 {
            python = [(); 2].map(|()| PACKAGES[random.usize(..PACKAGES.len())].to_owned());
            database = format!(">=3.{}.0", random.usize(..10));
        }
        let suffix = if shape == Shape::Distinct { format!("-{number}") } else { String::new() };
        let python = python.each_ref().map(|text| with_name_suffix(text, &suffix));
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
             \"description\": \"{description}{suffix}\",\n      \"triggers\": [\n        \"{}\"\n      ],\n      \
             \"homepage\": \"https://example.com/{name}{suffix}\",\n      \"repository\": \
             \"https://code.example.com/plugins/{name}{suffix}\",\n      \
             \"dependencies\": {{\n        \"database_version\": \"{database}\",\n        \
             \"python\": [\n          \"{}\",\n          \"{}\"\n        ]\n      }},\n      \
             \"hash\": \"sha256:{hash}\"\n    }}",
            minor + 1,
            random.usize(1..29),
            TRIGGERS[number / VERSIONS_PER_PLUGIN % 3],
            python[0],
            python[1],
        ));
    }
    texts
}

/// Appends a suffix to the package's name in a Python requirement.
fn with_name_suffix(requirement: &str, suffix: &str) -> String {
    let name_end = requirement.find(|c: char| !c.is_alphanumeric()).unwrap_or(requirement.len());
    let (name, rest) = requirement.split_at(name_end);
    format!("{name}{suffix}{rest}")
}

/// Writes an index that is hard to resolve.
///
/// Each plugin has twenty versions, and needs the next plugin and two later ones, so that `p0` needs them all.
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
                "name": format!("p{number}"),
                "version": format!("1.{minor}.0"),
                "published_at": "2026-01-01T00:00:00Z",
                "description": "Needs others.",
                "triggers": ["process_writes"],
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

/// Writes a valid plugin, with this many small data files beside its entry point.
pub(super) fn plugin(folder: &Path, name: &str, files: usize) -> Result<()> {
    let manifest = format!(
        "manifest_schema_version = \"1.3\"\n[plugin]\nname = \"{name}\"\nversion = \"1.0.0\"\n\
         description = \"Generated.\"\n\
         triggers = [\"process_writes\"]\n[dependencies]\ndatabase_version = \">=3.0.0\"\n"
    );
    crate::write(&folder.join("manifest.toml"), manifest)?;
    crate::write(&folder.join("main.py"), "def process_writes(a, b, c): pass\n")?;
    for number in 0..files {
        let path = folder.join(format!("data/{}/{number}.csv", number / 100));
        crate::write(&path, format!("{number}\n"))?;
    }
    Ok(())
}

/// Writes a file of random bytes, which like a model's weights does not compress.
pub(super) fn noise(path: &Path, megabytes: usize) -> Result<()> {
    let mut random = Rng::with_seed(7);
    let mut file = fs_err::File::create(path)?;
    let mut block = vec![0; 1_000_000];
    for _ in 0..megabytes {
        random.fill(&mut block);
        file.write_all(&block)?;
    }
    Ok(())
}

/// Writes this many OCI image layouts, each with one Flatpak image.
pub(super) fn layouts(folder: &Path, images: usize) -> Result<()> {
    for number in 0..images {
        let layout = folder.join(format!("app{number}"));
        let labels = json!({
            "org.flatpak.ref": format!("app/org.example.App{number}/x86_64/stable"),
            "org.flatpak.metadata": WORDS.join("\n"),
        });
        let config =
            json!({ "os": "linux", "architecture": "amd64", "config": { "Labels": labels } });
        let manifest = json!({ "config": write_blob(&layout, &config)? });
        let index = json!({ "manifests": [write_blob(&layout, &manifest)?] });
        crate::write(&layout.join("index.json"), index.to_string())?;
        crate::write(&layout.join("oci-layout"), "{}")?;
    }
    Ok(())
}

/// Writes one JSON blob into a layout, and returns the descriptor that refers to it.
fn write_blob(layout: &Path, content: &Value) -> Result<Value> {
    let digits = hex::encode(Sha256::digest(content.to_string()));
    crate::write(&layout.join("blobs/sha256").join(&digits), content.to_string())?;
    Ok(json!({ "digest": format!("sha256:{digits}") }))
}

/// Writes a buildpack index with this many entries, forty for each buildpack.
pub(super) fn buildpacks(folder: &Path, entries: usize) -> Result<()> {
    for number in 0..entries / 40 {
        let line = |minor: usize| {
            let entry = json!({
                "ns": format!("n{number}"),
                "name": "java",
                "version": format!("1.{minor}.0"),
                "yanked": false,
                "addr": format!("r.example/j@sha256:{minor:064x}"),
            });
            format!("{entry}\n")
        };
        let lines: String = (0..40).map(line).collect();
        crate::write(&folder.join(format!("ja/va/n{number}_java")), lines)?;
    }
    Ok(())
}
