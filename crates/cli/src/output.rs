//! Everything that reaches standard output or standard error.

mod hints;
mod json;
mod progress;
mod render;
mod text;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use plugindex_base::text::printable;
use plugindex_base::{Diagnostic, Limit, Limits};
use plugindex_transport::Event;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use self::hints::OwnFlags;
use self::json::Content;
use self::progress::Progress;
use self::render::Severity;
pub(crate) use self::text::Text;

/// Whether results are printed for people or for programs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    Human,
    Json,
}

/// A command's result, rendered in the chosen format and ready to print.
pub(crate) enum Rendered {
    Json(Box<RawValue>),
    Human(String),
    /// The command has printed its result itself, as `serve` and `logs --follow` do.
    AlreadyPrinted,
}

/// What every command returns: its rendered result, or its error.
pub(crate) type Outcome = Result<Rendered, Diagnostic>;

/// Prints results, errors, warnings and progress. Clones share their state.
#[derive(Clone)]
pub(crate) struct Output(Arc<Inner>);

struct Inner {
    format: Format,
    /// Whether standard error stays empty, as pipelines built on InfluxData's tool expect beside JSON.
    is_stderr_silent: bool,
    /// The value of `--max-errors`.
    max_problems: usize,
    /// The warnings so far, which go into the JSON.
    warnings: Mutex<Vec<Diagnostic>>,
    own_flags: Mutex<OwnFlags>,
    /// Whether a result has been printed.
    has_printed: AtomicBool,
    progress: Progress,
}

impl Output {
    /// Creates the output. Without a `format`, it is for people on a terminal, and JSON in a pipe or in CI.
    ///
    /// `is_drop_in` says that InfluxData's tool has the command too. Its JSON then comes with no standard error.
    pub(crate) fn new(format: Option<Format>, limits: Limits, is_drop_in: bool) -> Self {
        let is_for_people = || {
            io::stdout().is_terminal()
                && !matches!(std::env::var("CI").as_deref(), Ok("true" | "1"))
        };
        let format =
            format.unwrap_or_else(|| if is_for_people() { Format::Human } else { Format::Json });
        Self(Arc::new(Inner {
            format,
            is_stderr_silent: is_drop_in && format == Format::Json,
            max_problems: usize::try_from(limits.get(Limit::Errors)).unwrap_or(usize::MAX),
            warnings: Mutex::default(),
            own_flags: Mutex::default(),
            has_printed: AtomicBool::new(false),
            progress: Progress::new(format == Format::Human && io::stderr().is_terminal()),
        }))
    }

    /// Returns the flags that the commands in later hints get, for the caller to set.
    pub(crate) fn own_flags(&self) -> MutexGuard<'_, OwnFlags> {
        self.0.own_flags.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Renders a result without printing it: `result` as JSON, or what `describe` writes for people.
    pub(crate) fn report(
        &self,
        result: &impl Serialize,
        describe: impl FnOnce(&mut Text),
    ) -> Outcome {
        Ok(match self.0.format {
            Format::Json => Rendered::Json(to_raw_value(result).map_err(io::Error::from)?),
            Format::Human => Rendered::Human(Text::build(describe)),
        })
    }

    /// Prints text at once, unless the format is JSON. It shows people what programs find in an error's details.
    pub(crate) fn print_for_people(&self, describe: impl FnOnce(&mut Text)) {
        if self.0.format == Format::Human {
            let _ = self.write_stdout(&Text::build(describe));
        }
    }

    /// Prints one of a series of results. Returns `false` if that failed, as it does once the reader has gone.
    pub(crate) fn print_batch(&self, result: Rendered) -> bool {
        self.write(result).is_ok()
    }

    /// Shows an event from the libraries: a download's progress, a line of output, or a warning.
    pub(crate) fn observe(&self, event: &Event<'_>) {
        match event {
            Event::Progress { address, received, total, .. } => {
                self.0.progress.advance(address, *received, *total)
            }
            Event::Finished(address) => self.0.progress.finish(address),
            Event::Waiting(line) | Event::Output(line) => self.note(line),
            Event::Warning(warning) => self.warn(Diagnostic::clone(warning)),
            _ => {}
        }
    }

    /// Prints a warning, and keeps it for the JSON result. Repeats, and those past `--max-errors`, are dropped.
    ///
    /// Once a result has been printed, every warning is only logged as one line: a server runs for ever, and a fault
    /// that returns is worth logging again.
    fn warn(&self, mut warning: Diagnostic) {
        self.own_flags().add_to(&mut warning);
        let mut warnings = self.0.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        if self.0.has_printed.load(Ordering::Relaxed) {
            self.note(&format!("warning: {}: {warning}", warning.code));
        } else if warnings.len() < self.0.max_problems && !warnings.contains(&warning) {
            self.write_stderr(&render::diagnostic(&warning, Severity::Warning));
            warnings.push(warning);
        }
    }

    /// Prints one line on standard error, with control characters escaped.
    pub(crate) fn note(&self, line: &str) {
        self.write_stderr(&format!("{}\n", printable(line)));
    }

    /// Prints a command's result or error, and returns the exit code.
    pub(crate) fn finish(&self, outcome: Outcome) -> ExitCode {
        match outcome {
            Ok(result) => self.print(result),
            Err(failure) => {
                self.fail(failure, |failure| render::diagnostic(failure, Severity::Error))
            }
        }
    }

    /// Prints an error whose message clap has laid out already, and returns the exit code.
    pub(crate) fn fail_verbatim(&self, failure: Diagnostic) -> ExitCode {
        self.fail(failure, |failure| {
            failure.message.lines().map(|line| printable(line) + "\n").collect()
        })
    }

    /// Prints a result, and returns the exit code. A closed pipe counts as success.
    pub(crate) fn print(&self, result: Rendered) -> ExitCode {
        match self.write(result) {
            // Whoever closed the pipe has read all that they wanted.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                let _ = writeln!(io::stderr(), "error: the result could not be written: {error}");
                ExitCode::FAILURE
            }
            _ => ExitCode::SUCCESS,
        }
    }

    /// Writes a result to standard output, and records that one has been printed.
    fn write(&self, result: Rendered) -> io::Result<()> {
        let text = match result {
            Rendered::Json(result) => self.envelope(Content::Ok { result: &result }),
            Rendered::Human(text) => text,
            Rendered::AlreadyPrinted => return Ok(()),
        };
        self.0.has_printed.store(true, Ordering::Relaxed);
        self.write_stdout(&text)
    }

    /// Prints an error: as JSON on standard output, or as `for_people` renders it on standard error.
    ///
    /// Returns the exit code, which is 2 for a usage error and 1 for any other.
    fn fail(
        &self,
        mut failure: Diagnostic,
        for_people: impl FnOnce(&Diagnostic) -> String,
    ) -> ExitCode {
        let mut budget = self.0.max_problems;
        truncate_problems(&mut failure, &mut budget);
        self.own_flags().add_to(&mut failure);
        match self.0.format {
            Format::Human => self.write_stderr(&for_people(&failure)),
            Format::Json => {
                let _ = self.write_stdout(&self.envelope(Content::Error { error: &failure }));
            }
        }
        ExitCode::from(if failure.code.starts_with("usage::") { 2 } else { 1 })
    }

    /// Returns the line of JSON for a result or an error, with the warnings so far.
    fn envelope(&self, content: Content<'_>) -> String {
        let warnings = self.0.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        json::line(content, &warnings)
    }

    fn write_stdout(&self, text: &str) -> io::Result<()> {
        // JSON has no colours to strip, so it is passed through as it is.
        let choice = if self.0.format == Format::Json {
            anstream::ColorChoice::AlwaysAnsi
        } else {
            colour_choice()
        };
        let mut stdout = anstream::AutoStream::new(io::stdout().lock(), choice);
        stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush())
    }

    /// Writes to standard error, unless that must stay empty. The progress bars are hidden meanwhile.
    fn write_stderr(&self, text: &str) {
        if self.0.is_stderr_silent {
            return;
        }
        self.0.progress.suspend(|| {
            let mut stderr = anstream::AutoStream::new(io::stderr().lock(), colour_choice());
            let _ = stderr.write_all(text.as_bytes());
        });
    }
}

/// Returns whether to force colour or let the stream decide.
///
/// `FORCE_COLOR` forces it, unless `NO_COLOR` or a dumb terminal forbids that. The stream reads the other variables.
pub(crate) fn colour_choice() -> anstream::ColorChoice {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let is_dumb = std::env::var_os("TERM").is_some_and(|name| name == "dumb");
    if is_set("FORCE_COLOR") && !is_set("NO_COLOR") && !is_dumb {
        anstream::ColorChoice::Always
    } else {
        anstream::ColorChoice::Auto
    }
}

/// Drops all but the first `budget` problems under an error, nested ones included, and adds how many were dropped
/// to its message. Each problem that is kept is taken off `budget`.
fn truncate_problems(failure: &mut Diagnostic, budget: &mut usize) {
    let total = failure.diagnostics.len();
    failure.diagnostics.retain_mut(|problem| {
        let fits = *budget > 0;
        *budget = budget.saturating_sub(1);
        truncate_problems(problem, budget);
        fits
    });
    let omitted = total - failure.diagnostics.len();
    if omitted > 0 {
        failure.details.insert("omitted", omitted.into());
        failure.message += &format!(" ({omitted} more are not listed: raise --max-errors)");
    }
}
