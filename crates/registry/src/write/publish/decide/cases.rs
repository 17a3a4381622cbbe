//! The table of cases for [`decide`].

use plugindex_artifact::{FileRecord, Listing};
use plugindex_base::Diagnose;
use plugindex_index_format::{ArchiveHash, Entry, Index, Timestamp};
use plugindex_manifest::Manifest;

use super::decide;
use crate::Error;
use crate::write::publish::look::{MissingArchive, Observation, Stored};
use crate::write::publish::release::Release;

const OWN_URL: &str = "https://example.com/index.json";
const OTHER_URL: &str = "https://other.example.com/index.json";
const ARTIFACTS_URL: &str = "https://example.com/files";

fn now() -> Timestamp {
    Timestamp::from_unix_seconds(1_800_000_000).unwrap()
}

/// Returns version 1.0.0 of a plugin, with more text at the end of its manifest.
fn release_with(name: &str, more: &str) -> Release {
    let manifest = format!(
        "manifest_schema_version = '1.3'\n[plugin]\nname = '{name}'\nversion = '1.0.0'\n\
         description = 'A test.'\ntriggers = ['process_writes']\n\
         [dependencies]\ndatabase_version = '>=3.0.0'\n{more}"
    );
    let metadata = Manifest::parse(manifest.as_bytes()).unwrap().metadata().clone();
    Release::new(metadata, "unread.tar.gz".into(), ArchiveHash::from_sha256([0; 32]))
}

fn release(name: &str) -> Release {
    release_with(name, "")
}

/// Returns a release of `app` that needs a plugin from the registry at `url`.
fn app_needing(url: &str, name: &str, version: &str) -> Release {
    let dependency = format!("index_url = '{url}'\nname = '{name}'\nversion = '{version}'\n");
    release_with("app", &format!("[[dependencies.plugins]]\n{dependency}"))
}

fn entry(release: &Release) -> Entry {
    Entry::new(release.metadata.clone(), now(), release.hash)
}

/// Returns an index that has `old@1.0.0`, and `gone@1.0.0` yanked.
fn index() -> Index {
    let mut index = Index::new(ARTIFACTS_URL.parse().unwrap());
    for name in ["old", "gone"] {
        index.append(entry(&release(name))).unwrap();
    }
    index.yank(&"gone".parse().unwrap(), &"1.0.0".parse().unwrap()).unwrap();
    index
}

/// Returns an observation of [`index`] in which nothing calls for a warning.
fn observation(releases: Vec<(&Release, Stored)>) -> Observation<'_> {
    let artifacts_url = ARTIFACTS_URL.parse().unwrap();
    Observation { index: Some(index()), artifacts_url, missing_archive: None, releases }
}

/// Returns `old` as listed with another hash. Each file is given as its path and a number for its content.
fn repacked(published: &[(&str, u8)], new: &[(&str, u8)]) -> Stored {
    let listing = |files: &[(&str, u8)]| -> Listing {
        let record = |content| FileRecord::new(ArchiveHash::from_sha256([content; 32]), 1);
        files.iter().map(|&(path, content)| (path.parse().unwrap(), record(content))).collect()
    };
    Stored::OtherHash {
        entry: entry(&release("old")),
        published_files: listing(published),
        new_files: listing(new),
    }
}

/// Returns the plan or the refusal, in words.
fn decision(observation: Observation<'_>, own_url: Option<&str>) -> String {
    let own_url = own_url.map(|url| url.parse().unwrap());
    let plan = match decide(observation, own_url.as_ref(), now()) {
        Ok(plan) => plan,
        Err(Error::ChangedWithoutBump { files, .. }) => {
            return format!("changed {}", files.join(" "));
        }
        Err(Error::Refused(errors)) => {
            let codes: Vec<_> = errors.iter().map(|error| error.diagnose().code).collect();
            return codes.join(" and ");
        }
        Err(error) => return error.diagnose().code.to_owned(),
    };
    let mut steps = Vec::new();
    for published in &plan.published {
        let verb = if published.is_new { "add" } else { "keep" };
        steps.push(format!("{verb} {}", published.entry.name()));
    }
    for upload in &plan.uploads {
        let verb = if upload.is_repair { "repair" } else { "upload" };
        steps.push(format!("{verb} {}", upload.release.metadata.name));
    }
    if plan.is_new_index {
        steps.push(format!("list {}", plan.index.len()));
    }
    steps.extend(plan.warnings.iter().map(|warning| format!("warn {}", warning.code)));
    steps.join(", ")
}

#[test]
fn a_release_is_added_kept_repaired_or_refused() {
    let missing = Error::ArchiveMissing { release: "old@1.0.0".into(), location: "reg".into() };
    let old = || entry(&release("old"));
    for (name, stored, expected) in [
        ("new", Stored::Unlisted, "add new, upload new, list 3"),
        ("Old", Stored::Unlisted, "package::canonical_collision"),
        ("old", Stored::Intact(old()), "keep old"),
        ("old", Stored::Damaged(old()), "keep old, repair old"),
        ("old", repacked(&[("a", 1)], &[("a", 1)]), "keep old"),
        ("old", repacked(&[("a", 1), ("b", 1)], &[("a", 1), ("b", 2)]), "changed b"),
        ("old", repacked(&[("b", 1)], &[("a", 1)]), "changed a b"),
        ("old", Stored::Unreadable(missing), "registry::archive_missing"),
    ] {
        assert_eq!(decision(observation(vec![(&release(name), stored)]), None), expected);
    }
}

#[test]
fn one_refusal_stops_all_and_each_is_reported() {
    let [new, old, gone] = ["new", "old", "Gone"].map(release);
    let releases = vec![
        (&gone, Stored::Unlisted),
        (&new, Stored::Unlisted),
        (&old, repacked(&[], &[("a", 1)])),
    ];
    assert_eq!(
        decision(observation(releases), None),
        "package::canonical_collision and publish::version_not_bumped"
    );
}

#[test]
fn a_dependency_on_this_registry_must_be_met() {
    let (added, unmet) =
        ("add app, add new, upload app, upload new, list 4", "publish::unmet_dependency");
    for (own_url, url, name, version, expected) in [
        (Some(OWN_URL), OWN_URL, "old", "^1", added),
        (Some(OWN_URL), OWN_URL, "new", "^1", added),
        (Some(OWN_URL), OWN_URL, "old", "^2", unmet),
        (Some(OWN_URL), OWN_URL, "gone", "^1", unmet),
        (Some(OWN_URL), "https://example.com/", "absent", "^1", unmet),
        (Some(OWN_URL), OTHER_URL, "absent", "^1", added),
        (None, OWN_URL, "absent", "^1", added),
    ] {
        let (app, new) = (app_needing(url, name, version), release("new"));
        let releases = vec![(&app, Stored::Unlisted), (&new, Stored::Unlisted)];
        assert_eq!(decision(observation(releases), own_url), expected, "{url} {name} {version}");
    }
}

#[test]
fn the_dependencies_of_a_published_version_are_not_checked_again() {
    let app = app_needing(OWN_URL, "gone", "^1");
    let releases = vec![(&app, Stored::Intact(entry(&app)))];
    assert_eq!(decision(observation(releases), Some(OWN_URL)), "keep app");
}

#[test]
fn without_releases_only_a_new_registry_or_a_new_url_is_written() {
    let plain = || observation(Vec::new());
    let moved =
        || Observation { artifacts_url: "https://cdn.example.com".parse().unwrap(), ..plain() };
    let missing_archive =
        Some(MissingArchive { store: "reg".into(), release: "gone@1.0.0".into() });
    for (observation, expected) in [
        (plain(), ""),
        (Observation { index: None, ..moved() }, "list 0"),
        (moved(), "list 2, warn publish::artifacts_url_changed"),
        (Observation { missing_archive, ..plain() }, "warn publish::archives_elsewhere"),
    ] {
        assert_eq!(decision(observation, None), expected);
    }
}
