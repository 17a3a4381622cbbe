//! Usage errors, with the codes that InfluxData's tool gives them.

use std::ffi::OsString;
use std::fmt::Display;
use std::io::Write;
use std::process::ExitCode;
use std::str::FromStr;

use clap::error::{ContextKind, ErrorKind};
use plugindex_base::{Diagnose, Diagnostic, Limits};
use plugindex_index_format::PluginName;

use crate::output::{Format, Output, colour_choice};

/// Parses the value of an argument. A failure has this `code`, and names the `argument`.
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

/// Parses the `--name` of a new plugin.
///
/// The error's `reason` is `reserved_name` or `invalid_format`, because scripts match on those words.
pub(crate) fn plugin_name(value: &str) -> Result<PluginName, Diagnostic> {
    parse("usage::invalid_name", "--name", value).map_err(|diagnostic| {
        let variant = value
            .parse::<PluginName>()
            .err()
            .and_then(|error| error.diagnose().details.remove("schema_variant"));
        let is_reserved = variant.is_some_and(|variant| variant == "ReservedPluginName");
        diagnostic
            .with_detail("reason", if is_reserved { "reserved_name" } else { "invalid_format" })
    })
}

/// Like [`parse`], for an argument that may be absent.
pub(crate) fn parse_optional<T: FromStr<Err: Diagnose + Display>>(
    code: &'static str,
    argument: &str,
    value: Option<&String>,
) -> Result<Option<T>, Diagnostic> {
    value.map(|value| parse(code, argument, value)).transpose()
}

/// Like [`parse`], for an argument that may be repeated. It stops at the first invalid value.
pub(crate) fn parse_all<T: FromStr<Err: Diagnose + Display>>(
    code: &'static str,
    argument: &str,
    values: &[String],
) -> Result<Vec<T>, Diagnostic> {
    values.iter().map(|value| parse(code, argument, value)).collect()
}

/// Prints the help, the version or the usage error that clap stopped with, and returns the exit code.
pub(crate) fn print_clap_message(error: &clap::Error, arguments: &[OsString]) -> ExitCode {
    if !error.use_stderr() {
        let _ = write!(
            anstream::AutoStream::new(std::io::stdout(), colour_choice()),
            "{}",
            error.render().ansi()
        );
        return ExitCode::SUCCESS;
    }
    let output = Output::new(requested_format(arguments), Limits::default(), true);
    let mut failure = to_diagnostic(error);
    if let Some(variable) = empty_variable_behind(error) {
        failure.message = format!("error: {variable} is empty: give it a value, or unset it");
    }
    output.fail_verbatim(failure)
}

/// Returns the empty environment variable that caused the error, if one did. clap blames the variable's flag.
fn empty_variable_behind(error: &clap::Error) -> Option<&'static str> {
    let variable = match error.get(ContextKind::InvalidArg)?.to_string().split(' ').next()? {
        "--plugin-dir" => "INFLUXDB3_PLUGIN_DIR",
        "--project" => "PLUGINDEX_PROJECT",
        "--ca-file" => "PLUGINDEX_CA_FILE",
        _ => return None,
    };
    (error.kind() == ErrorKind::InvalidValue && std::env::var_os(variable)?.is_empty())
        .then_some(variable)
}

/// Finds the value of `--output` in arguments that clap could not parse. Returns `None` if there is none.
fn requested_format(arguments: &[OsString]) -> Option<Format> {
    let words = arguments
        .iter()
        .filter_map(|word| word.to_str())
        .take_while(|&word| word != "--")
        .flat_map(|word| word.splitn(2, '='));
    let value = words.skip_while(|&word| word != "--output").nth(1)?;
    Some(if value == "json" { Format::Json } else { Format::Human })
}

/// Converts clap's error to ours, with clap's text as the message.
fn to_diagnostic(error: &clap::Error) -> Diagnostic {
    let with_details = |code, details: &[(&'static str, ContextKind)]| {
        let mut diagnostic = Diagnostic::new(code, error.render().to_string().trim_end());
        for &(key, kind) in details {
            if let Some(value) = error.get(kind) {
                diagnostic = diagnostic.with_detail(key, value.to_string());
            }
        }
        diagnostic
    };
    let argument = ("argument", ContextKind::InvalidArg);
    let value = ("value", ContextKind::InvalidValue);
    let subcommand = ("subcommand", ContextKind::InvalidSubcommand);
    match error.kind() {
        ErrorKind::MissingRequiredArgument => with_details("usage::missing_required_argument", &[]),
        ErrorKind::UnknownArgument => with_details("usage::unknown_argument", &[argument]),
        ErrorKind::InvalidValue | ErrorKind::ValueValidation => {
            with_details("usage::invalid_value", &[argument, value])
        }
        ErrorKind::InvalidSubcommand => with_details("usage::invalid_subcommand", &[subcommand]),
        other => {
            with_details("usage::parse_error", &[]).with_detail("clap_kind", format!("{other:?}"))
        }
    }
}
