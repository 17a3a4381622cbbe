//! `completions`: prints a shell's completion script.

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use crate::Cli;
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Completions {
    /// The shell to write the script for
    shell: Shell,
}

impl Completions {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "plugindex", &mut script);
        let script = String::from_utf8_lossy(&script);
        context.report(&serde_json::json!({ "script": script }), |text| {
            // `Text` would escape a tab.
            for line in script.lines() {
                text.line(line.replace('\t', " "));
            }
        })
    }
}
