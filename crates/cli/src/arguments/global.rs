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
    /// Use only the cache and files on this machine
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
    /// How long to wait for a silent server [default: 30s]
    #[arg(long, global = true, value_name = "DURATION", value_parser = duration, hide_short_help = true)]
    pub(crate) timeout: Option<Duration>,
    /// How often to repeat a request that failed in passing [default: 3]
    #[arg(long, global = true, value_name = "N", hide_short_help = true)]
    pub(crate) retries: Option<u32>,
    #[command(flatten)]
    limits: LimitArguments,
}

impl GlobalArguments {
    pub(crate) fn limits(&self) -> Limits {
        self.limits.0.clone()
    }
}

/// One flag for each [`Limit`].
#[derive(Debug)]
struct LimitArguments(Limits);

impl Args for LimitArguments {
    fn augment_args(command: Command) -> Command {
        command.args(Limit::ALL.iter().map(|limit| {
            Arg::new(limit.flag())
                .long(limit.flag())
                .global(true)
                .value_name("N")
                .value_parser(amount)
                .help(format!(
                    "The most {} [default: {}]",
                    limit.unit(),
                    shortest(limit.default_value())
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
        let given = Limit::ALL
            .iter()
            .filter_map(|&limit| Some((limit, *matches.get_one::<u64>(limit.flag())?)));
        Ok(Self(given.fold(Limits::default(), |limits, (limit, value)| limits.with(limit, value))))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|updated| *self = updated)
    }
}

const UNITS: [(&str, u64); 4] =
    [("TiB", 1 << 40), ("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];

fn amount(text: &str) -> Result<u64, &'static str> {
    let (number, factor) = UNITS
        .iter()
        .find_map(|&(unit, factor)| Some((text.strip_suffix(unit)?, factor)))
        .unwrap_or((text, 1));
    let amount = number.trim().parse::<u64>().ok().and_then(|number| number.checked_mul(factor));
    amount.ok_or("write a whole number, which may end in KiB, MiB, GiB or TiB")
}

fn shortest(amount: u64) -> String {
    let unit = UNITS.iter().find(|(_, factor)| amount.is_multiple_of(*factor));
    unit.map_or_else(|| amount.to_string(), |(unit, factor)| format!("{}{unit}", amount / factor))
}

/// Seconds, or a span such as `90s` or `30d`.
pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    let duration =
        text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text)).ok();
    duration
        .filter(|it| it.as_secs() < 1 << 32)
        .ok_or("write a span of time such as 90s, 12h or 30d")
}
