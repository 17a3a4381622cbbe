//! The flags that every command takes.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Arg, ArgMatches, Args, Command, FromArgMatches};
use plugindex_base::{Limit, Limits};

use crate::output::Format;

#[derive(Debug, Args)]
#[command(next_help_heading = "Global options", about = None, long_about = None)]
pub(crate) struct GlobalArguments {
    /// How to print the result [default: human on a terminal, json in a pipe or in CI]
    #[arg(long, global = true, value_name = "FORMAT")]
    pub(crate) output: Option<Format>,
    /// Download nothing: use only the cache and local files
    #[arg(long, global = true)]
    pub(crate) offline: bool,
    /// Also trust the certificate authorities in this PEM file
    #[arg(
        long,
        global = true,
        value_name = "FILE",
        env = "PLUGINDEX_CA_FILE",
        hide_short_help = true,
        hide_env_values = true
    )]
    pub(crate) ca_file: Vec<PathBuf>,
    /// How long to wait for a server that sends nothing [default: 30s]
    #[arg(long, global = true, value_name = "DURATION", value_parser = parse_duration, hide_short_help = true)]
    pub(crate) timeout: Option<Duration>,
    /// How many times to retry a request after a temporary failure [default: 3]
    #[arg(long, global = true, value_name = "N", hide_short_help = true)]
    pub(crate) retries: Option<u32>,
    #[command(flatten)]
    limits: LimitArguments,
}

impl GlobalArguments {
    /// Returns the default limits, as changed by any `--max-*` flags.
    pub(crate) fn limits(&self) -> Limits {
        self.limits.0.clone()
    }
}

/// One `--max-*` flag for each [`Limit`].
#[derive(Debug)]
struct LimitArguments(Limits);

impl Args for LimitArguments {
    fn augment_args(command: Command) -> Command {
        command.args(Limit::ALL.iter().map(|limit| {
            Arg::new(limit.flag())
                .long(limit.flag())
                .global(true)
                .value_name("N")
                .value_parser(parse_amount)
                .help(format!(
                    "The maximum number of {} [default: {}]",
                    limit.unit(),
                    format_amount(limit.default_value())
                ))
                .help_heading(crate::help::LIMITS_HEADING)
                .hide_short_help(true)
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for LimitArguments {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut limits = Limits::default();
        for &limit in Limit::ALL {
            if let Some(&value) = matches.get_one::<u64>(limit.flag()) {
                limits = limits.with(limit, value);
            }
        }
        Ok(Self(limits))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

const UNITS: [(&str, u64); 4] =
    [("TiB", 1 << 40), ("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];

/// Parses the value of a limit, such as `100` or `16MiB`.
fn parse_amount(text: &str) -> Result<u64, &'static str> {
    let (number, factor) = UNITS
        .iter()
        .find_map(|&(unit, factor)| Some((text.strip_suffix(unit)?, factor)))
        .unwrap_or((text, 1));
    let amount = number.trim().parse::<u64>().ok().and_then(|number| number.checked_mul(factor));
    amount.ok_or("write a whole number, which may end in KiB, MiB, GiB or TiB")
}

/// Formats an amount with the largest unit that divides it, such as `16MiB`.
fn format_amount(amount: u64) -> String {
    let unit = UNITS.iter().find(|(_, factor)| amount.is_multiple_of(*factor));
    unit.map_or_else(|| amount.to_string(), |(unit, factor)| format!("{}{unit}", amount / factor))
}

/// Parses a number of seconds, or a span such as `90s` or `30d`. It must be under 2^32 seconds.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    match text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text)) {
        Ok(duration) if duration.as_secs() < 1 << 32 => Ok(duration),
        _ => Err("write a span of time such as 90s, 12h or 30d"),
    }
}
