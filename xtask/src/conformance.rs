//! Golden-file cases. `docs/development.md` describes their format.

mod case;
mod peer;

use std::fmt;
use std::path::Path;

use anyhow::Result;
use plugindex_internal::parallel;

use self::case::{Rule, Step};
pub use self::peer::compare;

/// How a run went.
#[derive(Debug, Default)]
pub struct Summary {
    /// The number of cases that went as they should.
    pub passed: usize,
    /// What went wrong with the others.
    pub failures: Vec<String>,
    /// What else there is to say.
    pub notes: Vec<String>,
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.notes.iter().chain(&self.failures).try_for_each(|line| writeln!(f, "{line}"))?;
        write!(f, "{} passed, {} failed", self.passed, self.failures.len())
    }
}

/// Runs every case, and compares each rule's transcript with its `.out` file, or with `bless` writes it.
pub fn run(binary: &Path, bless: bool) -> Result<Summary> {
    let mut summary = Summary::default();
    for part in parallel::try_map(Rule::all()?, parallel::processors(), |rule| {
        run_rule(&rule, binary, bless)
    })? {
        summary.passed += part.passed;
        summary.failures.extend(part.failures);
    }
    Ok(summary)
}

fn run_rule(rule: &Rule, binary: &Path, bless: bool) -> Result<Summary> {
    let golden = rule.path.with_extension("out");
    let expected = std::fs::read_to_string(&golden).unwrap_or_default();
    let (mut summary, mut transcripts) = (Summary::default(), Vec::new());
    for case in &rule.cases {
        let steps = case.run(binary)?;
        let transcript =
            format!("# {}\n{}", case.label, steps.iter().map(Step::to_string).collect::<String>());
        if Step::accepts(&steps) != Some(case.is_accepted) {
            summary.failures.push(format!("{} has the wrong verdict:\n{transcript}", rule.name));
        } else if !bless
            && !expected
                .split("\n\n# ")
                .any(|part| part.trim_start_matches("# ").trim_end() == transcript[2..].trim_end())
        {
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
