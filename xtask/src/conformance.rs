//! Golden-file cases. `docs/development/testing.md` describes their format.

mod case;
mod peer;

use std::fmt;
use std::path::Path;

use anyhow::Result;
use plugindex_internal::parallel;

use self::case::{Rule, Step, verdict_of};
pub use self::peer::compare;

/// The outcome of a run.
#[derive(Debug, Default)]
pub struct Summary {
    /// The number of cases that passed.
    pub passed: usize,
    /// A description of each case that failed.
    pub failures: Vec<String>,
    /// Other remarks, such as explained differences.
    pub notes: Vec<String>,
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for line in self.notes.iter().chain(&self.failures) {
            writeln!(f, "{line}")?;
        }
        write!(f, "{} passed, {} failed", self.passed, self.failures.len())
    }
}

/// Runs every case, and compares each rule's transcript with its `.out` file, or with `bless` rewrites that file.
pub fn run(binary: &Path, bless: bool) -> Result<Summary> {
    let parts = parallel::try_map(Rule::all()?, parallel::processors(), |rule| {
        run_rule(&rule, binary, bless)
    })?;
    let mut summary = Summary::default();
    for part in parts {
        summary.passed += part.passed;
        summary.failures.extend(part.failures);
    }
    Ok(summary)
}

/// Runs one rule's cases, and checks each one's verdict and, unless `bless` is set, its transcript.
fn run_rule(rule: &Rule, binary: &Path, bless: bool) -> Result<Summary> {
    let golden = rule.path.with_extension("out");
    let expected = std::fs::read_to_string(&golden).unwrap_or_default();
    let mut summary = Summary::default();
    let mut transcripts = Vec::new();
    for case in &rule.cases {
        let steps = case.run(binary)?;
        let transcript =
            format!("# {}\n{}", case.label, steps.iter().map(Step::to_string).collect::<String>());
        if verdict_of(&steps) != Some(case.verdict) {
            summary.failures.push(format!("{} has the wrong verdict:\n{transcript}", rule.name));
        } else if !bless && !has_transcript(&expected, &transcript) {
            summary.failures.push(format!(
                "{} has other output than {}:\n{transcript}",
                rule.name,
                golden.display()
            ));
        } else {
            summary.passed += 1;
        }
        transcripts.push(transcript);
    }
    if bless {
        fs_err::write(golden, transcripts.join("\n"))?;
    }
    Ok(summary)
}

/// Whether the text of an `.out` file has this transcript as one of its cases. Each case starts with `# `.
fn has_transcript(expected: &str, transcript: &str) -> bool {
    let transcript = transcript[2..].trim_end();
    expected.split("\n\n# ").any(|case| case.trim_start_matches("# ").trim_end() == transcript)
}
