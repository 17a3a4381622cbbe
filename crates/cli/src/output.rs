//! Everything that reaches standard output or standard error.

mod progress;
mod render;
mod text;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use plugindex_base::text::printable;
use plugindex_base::{Diagnostic, Limit, Limits};
use plugindex_internal::text::is_unprintable;
use plugindex_transport::Event;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use self::progress::Progress;
use self::render::Severity;
pub(crate) use self::text::Text;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    Human,
    Json,
}

/// A result, rendered in the chosen format.
pub(crate) enum Report {
    Json(Box<RawValue>),
    Human(String),
    AlreadyPrinted,
}

/// What a program reads: one line of JSON.
#[derive(Serialize)]
struct Envelope<'a> {
    #[serde(flatten)]
    content: Content<'a>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    warnings: &'a [Diagnostic],
}

#[derive(Serialize)]
#[serde(tag = "status", rename_all = "lowercase")]
enum Content<'a> {
    Ok { result: &'a RawValue },
    Error { error: &'a Diagnostic },
}

pub(crate) type Outcome = Result<Report, Diagnostic>;

#[derive(Clone)]
pub(crate) struct Output(Arc<Inner>);

struct Inner {
    format: Format,
    /// Pipelines built on InfluxData's tool expect standard error to stay empty beside JSON.
    is_silent: bool,
    max_problems: usize,
    warnings: Mutex<Vec<Diagnostic>>,
    has_printed: AtomicBool,
    progress: Progress,
}

impl Output {
    pub(crate) fn new(format: Option<Format>, limits: Limits, is_drop_in: bool) -> Self {
        let is_for_people = || {
            io::stdout().is_terminal()
                && !matches!(std::env::var("CI").as_deref(), Ok("true" | "1"))
        };
        let format =
            format.unwrap_or_else(|| if is_for_people() { Format::Human } else { Format::Json });
        Self(Arc::new(Inner {
            format,
            is_silent: is_drop_in && format == Format::Json,
            max_problems: usize::try_from(limits.get(Limit::Errors)).unwrap_or(usize::MAX),
            warnings: Mutex::default(),
            has_printed: AtomicBool::new(false),
            progress: Progress::new(format == Format::Human && io::stderr().is_terminal()),
        }))
    }

    pub(crate) fn report(
        &self,
        result: &impl Serialize,
        describe: impl FnOnce(&mut Text),
    ) -> Outcome {
        Ok(match self.0.format {
            Format::Json => Report::Json(to_raw_value(result).map_err(io::Error::from)?),
            Format::Human => Report::Human(Text::written(describe)),
        })
    }

    /// Shows people what a failure's details tell programs.
    pub(crate) fn show(&self, describe: impl FnOnce(&mut Text)) {
        if self.0.format == Format::Human {
            let _ = self.to_stdout(&Text::written(describe));
        }
    }

    /// Prints one of many results. Returns whether anyone still reads them.
    pub(crate) fn stream(&self, report: Report) -> bool {
        self.write(report).is_ok()
    }

    pub(crate) fn observe(&self, event: &Event<'_>) {
        match event {
            Event::Progress { address, received, total, .. } => {
                self.0.progress.advance(address, *received, *total)
            }
            Event::Finished(address) => self.0.progress.finish(address),
            Event::Waiting(line) | Event::Output(line) => self.note(line),
            Event::Warning(warning) => {
                let mut warnings = self.0.warnings.lock().unwrap_or_else(PoisonError::into_inner);
                // A server goes on for ever, and a fault that returns is worth logging again.
                if self.0.has_printed.load(Ordering::Relaxed) {
                    self.note(&format!("warning: {}: {warning}", warning.code));
                } else if warnings.len() < self.0.max_problems && !warnings.contains(warning) {
                    self.to_stderr(&render::diagnostic(warning, Severity::Warning));
                    warnings.push((*warning).clone());
                }
            }
            _ => {}
        }
    }

    /// One line on standard error.
    pub(crate) fn note(&self, line: &str) {
        self.to_stderr(&format!("{}\n", printable(line)));
    }

    pub(crate) fn finish(&self, outcome: Outcome) -> ExitCode {
        match outcome {
            Ok(report) => self.print(report),
            Err(failure) => {
                self.fail(failure, |failure| render::diagnostic(failure, Severity::Error))
            }
        }
    }

    /// Fails with a message that is already laid out.
    pub(crate) fn fail_plainly(&self, failure: Diagnostic) -> ExitCode {
        self.fail(failure, |failure| {
            failure.message.lines().map(|line| printable(line) + "\n").collect()
        })
    }

    /// Prints a result now. A server does so when it starts, and not when it ends.
    pub(crate) fn print(&self, report: Report) -> ExitCode {
        match self.write(report) {
            // Whoever closed the pipe has read all that they wanted.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                let _ = writeln!(io::stderr(), "error: the result could not be written: {error}");
                ExitCode::FAILURE
            }
            _ => ExitCode::SUCCESS,
        }
    }

    fn write(&self, report: Report) -> io::Result<()> {
        let text = match report {
            Report::Json(result) => self.envelope(Content::Ok { result: &result }),
            Report::Human(text) => text,
            Report::AlreadyPrinted => return Ok(()),
        };
        self.0.has_printed.store(true, Ordering::Relaxed);
        self.to_stdout(&text)
    }

    fn fail(
        &self,
        mut failure: Diagnostic,
        for_people: impl FnOnce(&Diagnostic) -> String,
    ) -> ExitCode {
        truncate(&mut failure, &mut self.0.max_problems.clone());
        match self.0.format {
            Format::Human => self.to_stderr(&for_people(&failure)),
            Format::Json => {
                drop(self.to_stdout(&self.envelope(Content::Error { error: &failure })))
            }
        }
        ExitCode::from(if failure.code.starts_with("usage::") { 2 } else { 1 })
    }

    fn envelope(&self, content: Content<'_>) -> String {
        let warnings = self.0.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        let json = serde_json::to_string(&Envelope { content, warnings: &warnings });
        escape_for_terminal(json.unwrap_or_default()) + "\n"
    }

    fn to_stdout(&self, text: &str) -> io::Result<()> {
        let choice = if self.0.format == Format::Json {
            anstream::ColorChoice::AlwaysAnsi
        } else {
            colour()
        };
        let mut stdout = anstream::AutoStream::new(io::stdout().lock(), choice);
        stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush())
    }

    fn to_stderr(&self, text: &str) {
        if !self.0.is_silent {
            self.0.progress.suspend(|| {
                drop(
                    anstream::AutoStream::new(io::stderr().lock(), colour())
                        .write_all(text.as_bytes()),
                )
            });
        }
    }
}

/// `FORCE_COLOR` turns colour on, unless `NO_COLOR` or a dumb terminal forbids it. The stream knows
/// the other variables.
pub(crate) fn colour() -> anstream::ColorChoice {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let is_dumb = std::env::var_os("TERM").is_some_and(|name| name == "dumb");
    if is_set("FORCE_COLOR") && !is_set("NO_COLOR") && !is_dumb {
        anstream::ColorChoice::Always
    } else {
        anstream::ColorChoice::Auto
    }
}

/// Keeps the first problems that fit in `budget`, and says how many were left out.
fn truncate(failure: &mut Diagnostic, budget: &mut usize) {
    let total = failure.diagnostics.len();
    failure.diagnostics.retain_mut(|problem| {
        let fits = *budget > 0;
        *budget = budget.saturating_sub(1);
        truncate(problem, budget);
        fits
    });
    if let omitted @ 1.. = total - failure.diagnostics.len() {
        failure.details.insert("omitted", omitted.into());
        failure.message += &format!(" ({omitted} more are not listed: raise --max-errors)");
    }
}

/// JSON allows some characters raw that a terminal acts on. Escaped, they mean the same.
fn escape_for_terminal(json: String) -> String {
    if json.bytes().all(|byte| byte < 0x7f) {
        return json;
    }
    json.chars().fold(String::with_capacity(json.len()), |mut escaped, c| {
        if is_unprintable(c) {
            escaped += &format!("\\u{:04x}", u32::from(c))
        } else {
            escaped.push(c)
        }
        escaped
    })
}
