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
use plugindex_base::Diagnostic;

use crate::arguments::GlobalArguments;
use crate::commands::Command;
use crate::context::{Context, Signals};
use crate::output::Output;

const HELP_WIDTH: usize = 100;
/// The name of InfluxData's tool. Our second binary has this name, so that it can replace that tool.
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
        self.run_with(Signals::LeaveAlone, false, &[])
    }

    /// Like [`run`](Self::run), with what only the process and its raw arguments can tell.
    fn run_with(
        self,
        signals: Signals,
        is_upstream_tool: bool,
        warnings: &[Diagnostic],
    ) -> ExitCode {
        let output = Output::new(
            self.global.output.or(self.command.default_format()),
            self.global.limits(),
            self.command.is_drop_in(),
        );
        let outcome = Context::new(&self.global, &output, signals).and_then(|context| {
            for warning in warnings {
                context.client.warn(warning);
            }
            self.command.run(&Context { is_upstream_tool, ..context })
        });
        output.finish(outcome)
    }
}

/// Parses the arguments, of which the first is the program's name, and runs the command.
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> ExitCode {
    parse_and_run(arguments.into_iter().map(Into::into).collect(), Signals::LeaveAlone)
}

/// Runs the command that this process was started with.
///
/// Unlike [`run`], it catches Ctrl-C during a deploy. The signal handlers stay for the life of the process.
pub fn main() -> ExitCode {
    parse_and_run(std::env::args_os().collect(), Signals::Catch)
}

fn parse_and_run(arguments: Vec<OsString>, signals: Signals) -> ExitCode {
    let parsed = parser_for(&arguments).try_get_matches_from(&arguments).and_then(|mut matches| {
        let warnings = arguments::unexpanded_home_warnings(&matches);
        Ok((Cli::from_arg_matches_mut(&mut matches)?, warnings))
    });
    match parsed {
        Ok((cli, warnings)) => cli.run_with(signals, is_upstream_tool(&arguments), &warnings),
        Err(error) => usage::print_clap_message(&error, &arguments),
    }
}

/// Whether the first argument, the program's name, is that of InfluxData's tool.
fn is_upstream_tool(arguments: &[OsString]) -> bool {
    arguments
        .first()
        .and_then(|path| Path::new(path).file_stem())
        .is_some_and(|stem| stem == UPSTREAM_NAME)
}

/// Builds the smallest parser that can read these arguments.
///
/// clap copies every global flag into every command, which takes longer than most commands do. So if the first
/// argument names a command, the parser has only that command. Its help hides the limits, which the top-level
/// help lists.
fn parser_for(arguments: &[OsString]) -> clap::Command {
    let name = if is_upstream_tool(arguments) { UPSTREAM_NAME } else { "plugindex" };
    let full_parser = Cli::command().name(name);
    let mut words = arguments.iter().skip(1).skip_while(|word| *word == "help");
    let Some(command) = words.next().and_then(|name| full_parser.find_subcommand(name)) else {
        // Grouping hides the commands from clap, which then cannot suggest one for a typo. So only help gets it.
        let is_help = arguments
            .iter()
            .skip(1)
            .all(|argument| ["help", "-h", "--help"].iter().any(|word| argument == word));
        return if is_help { help::with_groups(full_parser) } else { full_parser };
    };
    let is_limit = |argument: &clap::Arg| argument.get_help_heading() == Some(help::LIMITS_HEADING);
    clap::Command::new(name)
        .max_term_width(HELP_WIDTH)
        .subcommand(command.clone())
        .args(full_parser.get_arguments().map(|argument| argument.clone().hide(is_limit(argument))))
}
