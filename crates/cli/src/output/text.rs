//! Builds the text that is printed for people.

use std::fmt::{Display, Write};

use anstyle::{AnsiColor, Style};
use comfy_table::{ColumnConstraint, ContentArrangement, Table, presets};
use plugindex_base::text::printable;

const VERB: Style = AnsiColor::Green.on_default().bold();
const HEADING: Style = Style::new().bold();

/// Output for people. Whatever goes in is escaped, so the only control sequences are our own.
pub(crate) struct Text(String);

impl Text {
    /// Returns all that `write` adds to an empty text.
    pub(super) fn build(write: impl FnOnce(&mut Self)) -> String {
        let mut text = Self(String::new());
        write(&mut text);
        text.0
    }

    pub(crate) fn line(&mut self, line: impl Display) {
        let _ = writeln!(self.0, "{}", escaped(line));
    }

    /// Adds a line that says what was done, such as `Published a@1.0.0`, with the verb in green.
    pub(crate) fn status(&mut self, verb: &str, rest: impl Display) {
        let _ = writeln!(self.0, "{VERB}{verb}{VERB:#} {}", escaped(rest));
    }

    /// Adds a line in bold.
    pub(crate) fn heading(&mut self, heading: impl Display) {
        let _ = writeln!(self.0, "{HEADING}{}{HEADING:#}", escaped(heading));
    }

    /// Adds a line with a label and a value, unless the value is empty.
    pub(crate) fn field(&mut self, label: &str, value: impl Display) {
        let value = escaped(value);
        if !value.is_empty() {
            let _ = writeln!(self.0, "{HEADING}{label:<14}{HEADING:#}{value}");
        }
    }

    /// Adds a table that wraps to fit the terminal. The first column, which people copy from, is never wrapped.
    pub(crate) fn table<const N: usize>(
        &mut self,
        header: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) {
        let mut table = Table::new();
        table
            .load_style(presets::NOTHING)
            .set_header(header)
            .add_rows(rows.into_iter().map(|row| row.map(escaped)));
        if let Some(width) = terminal_width() {
            table.set_content_arrangement(ContentArrangement::Dynamic).set_width(width);
        }
        for column in table.column_iter_mut() {
            column.set_padding((0, if column.index + 1 == N { 0 } else { 2 }));
            if column.index == 0 {
                column.set_constraint(ColumnConstraint::ContentWidth);
            }
        }
        let mut lines = table.lines();
        if let Some(header) = lines.next() {
            self.heading(header.trim_end());
        }
        for line in lines {
            self.line(line.trim_end());
        }
    }
}

/// Returns the width from `COLUMNS` or else from the terminal, and at least 20. `None` if neither gives one.
fn terminal_width() -> Option<u16> {
    let from_shell = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
    from_shell
        .or_else(|| Some(terminal_size::terminal_size_of(std::io::stdout())?.0.0))
        .map(|width: u16| width.max(20))
}

/// Returns the value as text, with control characters escaped.
fn escaped(value: impl Display) -> String {
    printable(&value.to_string()).into_owned()
}
