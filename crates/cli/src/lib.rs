//! The `plugindex` command line, as a library.
//!
//! [`Cli`] mounts as a subcommand of another clap program. Unlike the other crates, this one prints.
//!
//! ```
//! use clap::Parser;
//!
//! #[derive(Parser)]
//! enum Host {
//!     /// Manage plugins
//!     Plugin(plugindex::Cli),
//! }
//!
//! let Host::Plugin(plugin) = Host::parse_from(["host", "plugin", "new", "list"]);
//! assert_eq!(plugin.run(), std::process::ExitCode::SUCCESS);
//! ```

mod arguments;
mod commands;
mod context;
mod help;
mod interrupt;
mod output;
mod usage;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

use crate::arguments::GlobalArguments;
use crate::commands::Command;
use crate::context::Context;
use crate::output::Output;

const HELP_WIDTH: usize = 100;
/// The name of InfluxData's tool, which our second program has too.
const UPSTREAM_NAME: &str = "influxdb3-plugin";

/// Package, publish, sign, mirror, install, serve and deploy InfluxDB 3 plugins
#[derive(Debug, Parser)]
#[command(name = "plugindex", version, max_term_width = HELP_WIDTH)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: GlobalArguments,
}

impl Cli {
    /// Runs the command, prints its result or its error, and returns the exit code.
    pub fn run(self) -> ExitCode {
        self.run_with(false)
    }

    fn run_with(self, may_catch_signals: bool) -> ExitCode {
        let output = Output::new(
            self.global.output.or(self.command.natural_format()),
            self.global.limits(),
            self.command.is_drop_in(),
        );
        let outcome = Context::new(&self.global, &output, may_catch_signals)
            .and_then(|context| self.command.run(&context));
        output.finish(outcome)
    }
}

/// Parses the arguments, of which the first is the program's name, and runs the command.
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> ExitCode {
    parse_and_run(arguments.into_iter().map(Into::into).collect(), false)
}

/// Runs the process's own arguments. Unlike [`run`], it catches Ctrl-C during a deploy, for the life of the process.
pub fn main() -> ExitCode {
    parse_and_run(std::env::args_os().collect(), true)
}

fn parse_and_run(arguments: Vec<OsString>, may_catch_signals: bool) -> ExitCode {
    match parser_for(&arguments)
        .try_get_matches_from(&arguments)
        .and_then(|mut matches| Cli::from_arg_matches_mut(&mut matches))
    {
        Ok(cli) => cli.run_with(may_catch_signals),
        Err(error) => usage::report(&error, &arguments),
    }
}

/// clap copies every global flag into every command, which takes longer than most commands do. So
/// if the first argument names one, the parser is given only that. Its help then leaves the limits
/// to the program's own.
fn parser_for(arguments: &[OsString]) -> clap::Command {
    let program = arguments.first().and_then(|path| Path::new(path).file_stem());
    let name =
        if program.is_some_and(|it| it == UPSTREAM_NAME) { UPSTREAM_NAME } else { "plugindex" };
    let whole = Cli::command().name(name);
    let mut words = arguments.iter().skip(1).skip_while(|word| *word == "help");
    let Some(named) = words.next().and_then(|name| whole.find_subcommand(name)) else {
        // Only help needs the groups. A misspelt command needs the suggestions that hiding would cost.
        let is_help = arguments
            .iter()
            .skip(1)
            .all(|it| ["help", "-h", "--help"].iter().any(|word| it == word));
        return if is_help { help::with_groups(whole) } else { whole };
    };
    let is_limit = |argument: &clap::Arg| argument.get_help_heading() == Some(help::LIMITS_HEADING);
    clap::Command::new(name)
        .max_term_width(HELP_WIDTH)
        .subcommand(named.clone())
        .args(whole.get_arguments().map(|argument| argument.clone().hide(is_limit(argument))))
}
