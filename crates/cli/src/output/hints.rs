//! Gives the commands that hints suggest this run's own flags, so that they reach the same project and server.

use plugindex_base::Diagnostic;

/// How a suggested command starts. It stands in backticks, or at the start of a line.
const START: &str = "plugindex ";
/// The commands that take `--target`, `--host` and `--query-host`.
const SERVER_COMMANDS: [&str; 4] = ["deploy", "status", "logs", "trigger import"];
/// The other commands that take `--project` and `--plugin-dir`.
const FOLDER_COMMANDS: [&str; 14] = [
    "install",
    "sync",
    "update",
    "remove",
    "list",
    "verify",
    "requirements",
    "trigger add",
    "trigger remove",
    "trigger list",
    "registry add",
    "registry move",
    "registry remove",
    "registry list",
];

/// The flags of this run that a suggested command must repeat. Each is written as in ` --project repo`.
#[derive(Default)]
pub(crate) struct OwnFlags {
    pub(crate) server: Vec<String>,
    pub(crate) folders: Vec<String>,
}

impl OwnFlags {
    /// Adds the flags to the commands in a diagnostic's hint, and in the hints of the problems under it.
    pub(super) fn add_to(&self, diagnostic: &mut Diagnostic) {
        if let Some(hint) = &mut diagnostic.hint {
            let mut parts = hint.split(START);
            let mut completed = parts.next().unwrap_or_default().to_owned();
            for part in parts {
                let is_command = completed.is_empty() || completed.ends_with(['`', '\n']);
                completed += START;
                completed +=
                    &if is_command { self.add_after_command(part) } else { part.to_owned() };
            }
            *hint = completed;
        }
        for problem in &mut diagnostic.diagnostics {
            self.add_to(problem);
        }
    }

    /// Returns `text`, which starts with a command's name, with the flags that the command takes and lacks after it.
    fn add_after_command(&self, text: &str) -> String {
        let mut commands = SERVER_COMMANDS.iter().chain(&FOLDER_COMMANDS);
        let Some(command) = commands.find(|&command| text.starts_with(command)) else {
            return text.to_owned();
        };
        let rest = &text[command.len()..];
        let arguments = rest.split(['`', '\n']).next().unwrap_or_default();
        let server = if SERVER_COMMANDS.contains(command) { &self.server[..] } else { &[] };
        let mut completed = (*command).to_owned();
        for flag in server.iter().chain(&self.folders) {
            if !flag.split_whitespace().next().is_some_and(|name| arguments.contains(name)) {
                completed += flag;
            }
        }
        completed + rest
    }
}
