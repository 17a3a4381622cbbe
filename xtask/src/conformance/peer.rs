//! Runs the same cases through InfluxData's tool.

use std::path::Path;

use anyhow::Result;
use serde_json::Value;

use super::Summary;
use super::case::{Rule, Step};

/// The commands that both tools have.
const SHARED_COMMANDS: [&str; 7] = ["new", "validate", "package", "yank", "search", "info", "cat"];
/// The flags of those commands that only we have.
const OUR_FLAGS: [&str; 2] = ["--registry", "--list-files"];
/// The JSON fields that each tool words its own way. A single word is still compared, as a script could match on it.
const PROSE_FIELDS: [&str; 7] =
    ["message", "cause", "reason", "parse_error", "parse_message", "io_message", "display"];

/// Runs the cases that both tools support through both, and lists every difference.
///
/// A case fails if `docs/reference/upstream.md` does not explain its difference, or if it declares one and has none.
pub fn compare(ours: &Path, theirs: &Path) -> Result<Summary> {
    let docs = fs_err::read_to_string(crate::root().join("docs/reference/upstream.md"))?;
    let is_shared = |command: &String| {
        SHARED_COMMANDS.contains(&command.split(' ').next().unwrap_or_default())
            && !OUR_FLAGS.iter().any(|flag| command.contains(flag))
    };
    let mut summary = Summary::default();
    let mut skipped = 0;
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
                .find_map(|(ours, theirs)| first_difference(ours, &theirs));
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

/// Describes the first difference in exit code or output between two runs of a command, or returns `None`.
fn first_difference(ours: &Step, theirs: &Step) -> Option<String> {
    if ours.exit != theirs.exit {
        return Some(format!("we exit {}, it exits {}", ours.exit?, theirs.exit?));
    }
    // A file that `cat` shows has no exit code, and must match byte for byte even if it is JSON.
    if ours.exit.is_some()
        && let Ok(our_json) = serde_json::from_str(&ours.output)
        && let Ok(their_json) = serde_json::from_str(&theirs.output)
    {
        return json_difference("", &our_json, &their_json);
    }
    if ours.output == theirs.output {
        return None;
    }
    let mut lines = ours.output.lines().zip(theirs.output.lines());
    let (our_line, their_line) = lines.find(|(ours, theirs)| ours != theirs).unwrap_or_default();
    Some(format!("we write `{}`, it writes `{}`", our_line.trim(), their_line.trim()))
}

/// Whether a JSON error has a code that ends in `read_failed`.
fn is_failed_read(error: &Value) -> bool {
    error["code"].as_str().is_some_and(|code| code.ends_with("read_failed"))
}

/// Describes the first value in their JSON that ours lacks or contradicts, or returns `None`. We may add fields.
///
/// `path` says where the two values are in the whole output.
fn json_difference(path: &str, ours: &Value, theirs: &Value) -> Option<String> {
    match (ours, theirs) {
        (Value::Object(_), Value::Object(fields)) => fields.iter().find_map(|(key, value)| {
            let path = format!("{path}.{key}");
            let is_one_word = value.as_str().is_some_and(|text| !text.contains(' '));
            if is_one_word || !PROSE_FIELDS.contains(&key.as_str()) {
                return json_difference(&path, &ours[key], value);
            }
            // Prose only has to be there, and a `cause` only for a failed read.
            let is_required = key != "cause" || is_failed_read(theirs);
            (is_required && ours[key].is_null()).then(|| format!("{path} is missing here"))
        }),
        (Value::Array(ours), Value::Array(theirs)) if ours.len() == theirs.len() => {
            ours.iter().zip(theirs).enumerate().find_map(|(at, (ours, theirs))| {
                json_difference(&format!("{path}[{at}]"), ours, theirs)
            })
        }
        (Value::Array(ours), Value::Array(theirs)) => {
            Some(format!("{path} has {} items here, and {} there", ours.len(), theirs.len()))
        }
        _ => (ours != theirs).then(|| format!("{path} is {ours} here, and {theirs} there")),
    }
}
