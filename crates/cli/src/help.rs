//! Lists the commands under headings in the top-level `--help`. clap can only make one flat list.

use std::fmt::Write;

use clap::Command;

/// The first command of each group, and its heading. A group runs up to the next, in the order of `enum Command`.
const GROUPS: [(&str, &str); 7] = [
    ("new", "Writing a plugin"),
    ("search", "Finding plugins"),
    ("publish", "Running a registry"),
    ("install", "Managing a plugin directory"),
    ("trigger", "Running plugins in a database"),
    ("doze", "Other index formats"),
    ("completions", "Other"),
];

/// The heading of the `--max-*` flags.
pub(crate) const LIMITS_HEADING: &str = "Limits";

/// Returns the parser with a help page that lists its commands in groups.
pub(crate) fn with_groups(parser: Command) -> Command {
    let heading = parser.get_styles().get_header();
    let literal = parser.get_styles().get_literal();
    let mut groups = String::new();
    for command in parser.get_subcommands() {
        let name = command.get_name();
        let about = command.get_about().cloned().unwrap_or_default();
        if let Some((_, title)) = GROUPS.iter().find(|(first, _)| *first == name) {
            let _ = writeln!(groups, "\n{heading}{title}:{heading:#}");
        }
        let _ = writeln!(groups, "  {literal}{name:<14}{literal:#}{about}");
    }
    // Hiding the commands keeps clap's own list out of `{all-args}`. They can still be run.
    let template = format!("{{about}}\n\n{{usage-heading}} {{usage}}\n{groups}\n{{all-args}}");
    parser
        .override_usage("plugindex [OPTIONS] <COMMAND>")
        .help_template(template)
        .mut_subcommands(|command| command.hide(true))
}
