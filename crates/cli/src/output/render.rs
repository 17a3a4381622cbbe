//! Draws a diagnostic for people, with miette.

use std::fmt::{self, Display};

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteError, MietteSpanContents,
    SourceCode, SourceSpan, SpanContents,
};
use plugindex_base::text::printable;
use plugindex_base::{Diagnostic, Location};

pub(super) use miette::Severity;

/// Renders an error or a warning as text. Its nested problems come first, so that the summary is last on the screen.
pub(super) fn diagnostic(diagnostic: &Diagnostic, severity: Severity) -> String {
    let mut text: String = diagnostic
        .diagnostics
        .iter()
        .map(|problem| self::diagnostic(problem, severity) + "\n")
        .collect();
    // Lines are not wrapped, so a command in a hint can be copied. The stream strips colours where it must.
    let handler = GraphicalReportHandler::new_themed(GraphicalTheme::unicode())
        .with_wrap_lines(false)
        .with_links(false);
    let adapted = MietteDiagnostic {
        diagnostic,
        severity,
        snippet: diagnostic.location.as_ref().map(Snippet::new),
    };
    let _ = handler.render_report(&mut text, &adapted);
    text.trim_end().to_owned() + "\n"
}

/// One of our diagnostics, in the form that miette draws.
#[derive(Debug)]
struct MietteDiagnostic<'a> {
    diagnostic: &'a Diagnostic,
    severity: Severity,
    snippet: Option<Snippet>,
}

impl Display for MietteDiagnostic<'_> {
    /// Writes the message, and under it each cause that the message does not repeat.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.diagnostic.message))?;
        for cause in &self.diagnostic.cause {
            if !self.diagnostic.message.contains(cause) {
                write!(f, "\n{}", printable(cause))?;
            }
        }
        Ok(())
    }
}

impl std::error::Error for MietteDiagnostic<'_> {}

impl miette::Diagnostic for MietteDiagnostic<'_> {
    fn code(&self) -> Option<Box<dyn Display + '_>> {
        let kind = if self.severity == Severity::Warning { "warning" } else { "error" };
        Some(Box::new(format!("{kind}: {}", self.diagnostic.code)))
    }

    fn severity(&self) -> Option<Severity> {
        Some(self.severity)
    }

    fn help(&self) -> Option<Box<dyn Display + '_>> {
        Some(Box::new(
            self.diagnostic.hint.as_ref()?.lines().map(printable).collect::<Vec<_>>().join("\n"),
        ))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self.snippet.as_ref()?)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(std::iter::once(LabeledSpan::underline(self.snippet.as_ref()?.marked))))
    }
}

/// The one line of a file that a diagnostic points at. miette is given this in place of the whole file.
#[derive(Debug)]
struct Snippet {
    file: String,
    text: String,
    /// The bytes of `text` to underline.
    marked: SourceSpan,
    /// Counted from 0, as is `column`.
    line: usize,
    column: usize,
}

impl Snippet {
    fn new(location: &Location) -> Self {
        let [before, marked, after] =
            location.excerpt().map(|part| printable(&part.replace('\t', "    ")).into_owned());
        Self {
            file: printable(location.file.as_deref().unwrap_or_default()).into_owned(),
            text: format!("{before}{marked}{after} "),
            marked: (before.len(), marked.len()).into(),
            line: location.line - 1,
            column: location.column - 1,
        }
    }
}

impl SourceCode for Snippet {
    /// Returns the whole line, whichever span is asked for.
    fn read_span<'a>(
        &'a self,
        _: &SourceSpan,
        context_lines_before: usize,
        _: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        // Without context, miette is asking for the position to put in the heading.
        let column = if context_lines_before == 0 { self.column } else { 0 };
        let whole = (0, self.text.len()).into();
        Ok(Box::new(MietteSpanContents::new_named(
            self.file.clone(),
            self.text.as_bytes(),
            whole,
            self.line,
            column,
            1,
        )))
    }
}
