//! The top of `--help`, with the commands in groups. clap itself has only one list of them.

use std::fmt::Write;

use clap::Command;

/// Each group has the commands from the one named up to the next group's, in their declared order.
const GROUPS: [(&str, &str); 7] = [
    ("new", "Writing a plugin"),
    ("search", "Finding plugins"),
    ("publish", "Running a registry"),
    ("install", "Managing a plugin directory"),
    ("trigger", "Running plugins in a database"),
    ("doze", "Neighbouring formats"),
    ("completions", "Other"),
];

pub(crate) const LIMITS_HEADING: &str = "Limits";

pub(crate) fn with_groups(whole: Command) -> Command {
    let (heading, literal) = (whole.get_styles().get_header(), whole.get_styles().get_literal());
    let mut groups = String::new();
    for command in whole.get_subcommands() {
        let (name, about) = (command.get_name(), command.get_about().cloned().unwrap_or_default());
        if let Some((_, title)) = GROUPS.iter().find(|(first, _)| *first == name) {
            let _ = writeln!(groups, "\n{heading}{title}:{heading:#}");
        }
        let _ = writeln!(groups, "  {literal}{name:<14}{literal:#}{about}");
    }
    // Hidden, they stay out of `{all-args}`, and still run.
    let template = format!("{{about}}\n\n{{usage-heading}} {{usage}}\n{groups}\n{{all-args}}");
    whole
        .override_usage("plugindex [OPTIONS] <COMMAND>")
        .help_template(template)
        .mut_subcommands(|command| command.hide(true))
}
