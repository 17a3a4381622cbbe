//! Usage errors, with the codes that InfluxData's tool gives them.

use std::ffi::OsString;
use std::fmt::Display;
use std::io::Write;
use std::process::ExitCode;
use std::str::FromStr;

use clap::error::{ContextKind, ErrorKind};
use plugindex_base::{Diagnose, Diagnostic, Limits};
use plugindex_index_format::PluginName;

use crate::output::{Format, Output, colour};

/// Parses an argument that has an error code of its own.
pub(crate) fn parse<T: FromStr<Err: Diagnose + Display>>(
    code: &'static str,
    argument: &str,
    value: &str,
) -> Result<T, Diagnostic> {
    value.parse().map_err(|error: T::Err| {
        let mut diagnostic = Diagnostic::new(code, format!("{argument}: {error}"));
        diagnostic.hint = error.diagnose().hint;
        diagnostic
            .with_field(argument)
            .with_detail("value", value)
            .with_detail("reason", error.to_string())
    })
}

/// Parses the `--name` of a new plugin. Its `reason` is one of two words, which scripts match on.
pub(crate) fn plugin_name(value: &str) -> Result<PluginName, Diagnostic> {
    parse("usage::invalid_name", "--name", value).map_err(|error| {
        let variant = value
            .parse::<PluginName>()
            .err()
            .and_then(|it| it.diagnose().details.remove("schema_variant"));
        let is_reserved = variant.is_some_and(|it| it == "ReservedPluginName");
        error.with_detail("reason", if is_reserved { "reserved_name" } else { "invalid_format" })
    })
}

pub(crate) fn parse_optional<T: FromStr<Err: Diagnose + Display>>(
    code: &'static str,
    argument: &str,
    value: Option<&String>,
) -> Result<Option<T>, Diagnostic> {
    value.map(|value| parse(code, argument, value)).transpose()
}

pub(crate) fn parse_all<T: FromStr<Err: Diagnose + Display>>(
    code: &'static str,
    argument: &str,
    values: &[String],
) -> Result<Vec<T>, Diagnostic> {
    values.iter().map(|value| parse(code, argument, value)).collect()
}

/// Shows what clap has to say: help, a version, or an error.
pub(crate) fn report(error: &clap::Error, arguments: &[OsString]) -> ExitCode {
    if !error.use_stderr() {
        let _ = write!(
            anstream::AutoStream::new(std::io::stdout(), colour()),
            "{}",
            error.render().ansi()
        );
        return ExitCode::SUCCESS;
    }
    let output = Output::new(requested_format(arguments), Limits::default(), true);
    output.fail_plainly(diagnostic(error))
}

/// The arguments did not parse, so `--output` has to be found by hand.
fn requested_format(arguments: &[OsString]) -> Option<Format> {
    let words = arguments
        .iter()
        .filter_map(|word| word.to_str())
        .take_while(|&word| word != "--")
        .flat_map(|word| word.splitn(2, '='));
    let value = words.skip_while(|&word| word != "--output").nth(1)?;
    Some(if value == "json" { Format::Json } else { Format::Human })
}

fn diagnostic(error: &clap::Error) -> Diagnostic {
    let with = |code, details: &[(&'static str, ContextKind)]| {
        let known =
            details.iter().filter_map(|&(key, kind)| Some((key, error.get(kind)?.to_string())));
        known.fold(
            Diagnostic::new(code, error.render().to_string().trim_end()),
            |it, (key, value)| it.with_detail(key, value),
        )
    };
    let (argument, value) =
        (("argument", ContextKind::InvalidArg), ("value", ContextKind::InvalidValue));
    match error.kind() {
        ErrorKind::MissingRequiredArgument => with("usage::missing_required_argument", &[]),
        ErrorKind::UnknownArgument => with("usage::unknown_argument", &[argument]),
        ErrorKind::InvalidValue | ErrorKind::ValueValidation => {
            with("usage::invalid_value", &[argument, value])
        }
        ErrorKind::InvalidSubcommand => {
            with("usage::invalid_subcommand", &[("subcommand", ContextKind::InvalidSubcommand)])
        }
        other => with("usage::parse_error", &[]).with_detail("clap_kind", format!("{other:?}")),
    }
}
