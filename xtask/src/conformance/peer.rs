//! Runs the same cases through InfluxData's tool.

use std::path::Path;

use anyhow::Result;
use serde_json::Value;

use super::Summary;
use super::case::{Rule, Step};

const SHARED_COMMANDS: [&str; 7] = ["new", "validate", "package", "yank", "search", "info", "cat"];
const OUR_FLAGS: [&str; 2] = ["--registry", "--list-files"];
/// Wording is each tool's own, unless it is a single word that a script could match on.
const PROSE: [&str; 7] =
    ["message", "cause", "reason", "parse_error", "parse_message", "io_message", "display"];

/// Lists every difference. One that `docs/upstream.md` does not explain is a failure, and so is a stale excuse.
pub fn compare(ours: &Path, theirs: &Path) -> Result<Summary> {
    let docs = fs_err::read_to_string(crate::root().join("docs/upstream.md"))?;
    let is_shared = |command: &String| {
        SHARED_COMMANDS.contains(&command.split(' ').next().unwrap_or_default())
            && !OUR_FLAGS.iter().any(|flag| command.contains(flag))
    };
    let (mut summary, mut skipped) = (Summary::default(), 0);
    for rule in Rule::all()? {
        for case in &rule.cases {
            if !case.run.iter().all(is_shared) {
                skipped += 1;
                continue;
            }
            let subject = format!("{} ({})", rule.name, case.label);
            let difference = case
                .run(ours)?
                .iter()
                .zip(case.run(theirs)?)
                .find_map(|(ours, theirs)| difference(ours, &theirs));
            match (difference, &case.differs) {
                (None, None) => summary.passed += 1,
                (Some(difference), Some(name)) if docs.contains(&format!("| `{name}` |")) => {
                    summary.passed += 1;
                    summary.notes.push(format!("differs as `{name}`: {subject}: {difference}"));
                }
                (Some(difference), _) => {
                    summary.failures.push(format!("UNEXPLAINED: {subject}: {difference}"))
                }
                (None, Some(name)) => {
                    summary.failures.push(format!("STALE: {subject} does not differ as `{name}`"))
                }
            }
        }
    }
    summary.notes.push(format!(
        "{} differences are explained; {skipped} cases use commands that the peer lacks",
        summary.notes.len()
    ));
    Ok(summary)
}

fn difference(ours: &Step, theirs: &Step) -> Option<String> {
    match (serde_json::from_str(&ours.output), serde_json::from_str(&theirs.output)) {
        _ if ours.exit != theirs.exit => {
            Some(format!("we exit {}, it exits {}", ours.exit?, theirs.exit?))
        }
        (Ok(our_json), Ok(their_json)) if ours.exit.is_some() => {
            lacking("", &our_json, &their_json)
        }
        _ => {
            let lines = ours
                .output
                .lines()
                .zip(theirs.output.lines())
                .find(|(ours, theirs)| ours != theirs);
            let (our_line, their_line) = lines.unwrap_or_default();
            (ours.output != theirs.output).then(|| {
                format!("we write `{}`, it writes `{}`", our_line.trim(), their_line.trim())
            })
        }
    }
}

fn is_failed_read(error: &Value) -> bool {
    error["code"].as_str().is_some_and(|code| code.ends_with("read_failed"))
}

/// The first thing in their JSON that is not in ours. We may add fields.
fn lacking(path: &str, ours: &Value, theirs: &Value) -> Option<String> {
    match (ours, theirs) {
        (Value::Object(_), Value::Object(fields)) => fields.iter().find_map(|(key, value)| {
            let (path, is_word) =
                (format!("{path}.{key}"), value.as_str().is_some_and(|it| !it.contains(' ')));
            match PROSE.contains(&key.as_str()) && !is_word {
                true => (ours[key].is_null() && (key != "cause" || is_failed_read(theirs)))
                    .then(|| format!("{path} is missing here")),
                false => lacking(&path, &ours[key], value),
            }
        }),
        (Value::Array(ours), Value::Array(theirs)) if ours.len() == theirs.len() => ours
            .iter()
            .zip(theirs)
            .enumerate()
            .find_map(|(at, (ours, theirs))| lacking(&format!("{path}[{at}]"), ours, theirs)),
        (Value::Array(ours), Value::Array(theirs)) => {
            Some(format!("{path} has {} items here, and {} there", ours.len(), theirs.len()))
        }
        _ => (ours != theirs).then(|| format!("{path} is {ours} here, and {theirs} there")),
    }
}
