//! Checks that CPython 3.13 would compile a file, and that the database could call its triggers.
//!
//! Nothing outside this module knows that the parser is Ruff's.

mod depth;
mod layout;
mod names;
mod outline;
mod rules;
mod scopes;
mod semantics;
mod syntax;
mod triggers;
mod undefined;

use plugindex_base::{Location, text};
use plugindex_index_format::Trigger;
use plugindex_internal::text::is_utf16;
use ruff_python_ast::{Mod, Stmt};
use ruff_python_parser::Parsed;
use ruff_text_size::{TextRange, TextSize};

pub(crate) use self::outline::{Import, Outline, RELATIVE};
use self::syntax::{SyntaxError, parse};
use crate::Problem;

/// The bytes of stack that are enough to walk or drop one level of the tree, even in a debug build.
const STACK_PER_LEVEL: usize = 16 << 10;

/// Checks a Python file, which must define `triggers`, and returns its outline. `file` is its name for messages.
///
/// Fails with the first encoding or syntax error, as CPython does, or else with every trigger that is not callable.
pub(crate) fn check(
    file: &str,
    bytes: &[u8],
    triggers: &[Trigger],
) -> Result<Outline, Vec<Problem>> {
    let not_utf8 = |location| vec![Problem::Encoding { file: file.to_owned(), location }];
    if is_utf16(bytes) {
        return Err(not_utf8(None));
    }
    let source = text::decode_utf8(bytes).map_err(|error| not_utf8(Some(error.location)))?;
    let has_bom = source.len() < bytes.len();
    let syntax_problem = |(reason, range): SyntaxError| {
        let location = Location::new(source, range.into());
        vec![Problem::Syntax { file: file.to_owned(), reason, location }]
    };
    let check_tree = |parsed: &Parsed<Mod>, body: &[Stmt]| {
        check_compiles(source, has_bom, parsed, body).map_err(syntax_problem)?;
        let outline = Outline::of(source, body);
        let check_trigger = |&trigger| triggers::check(file, source, body, trigger, &outline);
        let problems: Vec<_> = triggers.iter().filter_map(check_trigger).collect();
        if problems.is_empty() { Ok(outline) } else { Err(problems) }
    };
    with_tree(source, check_tree).map_err(syntax_problem)?
}

/// Returns the outline of as much of a source as can be parsed, or `None` if it is nested too deeply to parse.
pub(crate) fn outline(source: &str) -> Option<Outline> {
    with_tree(source, |_, body| Outline::of(source, body)).ok()
}

/// Parses a source, and calls `walk` with the result and its top-level statements, on a stack that is deep enough.
///
/// Fails only if the source is too large or nested too deeply. Other syntax errors are in the parse result.
fn with_tree<T>(
    source: &str,
    walk: impl FnOnce(&Parsed<Mod>, &[Stmt]) -> T,
) -> Result<T, SyntaxError> {
    let stack = (depth::measure(source)? + 16) * STACK_PER_LEVEL;
    Ok(stacker::maybe_grow(stack, stack, || {
        let parsed = parse(source);
        walk(&parsed, parsed.syntax().as_module().map_or(&[][..], |module| &module.body))
    }))
}

/// Fails with the first error that CPython would raise when it compiles the source.
fn check_compiles(
    source: &str,
    has_bom: bool,
    parsed: &Parsed<Mod>,
    body: &[Stmt],
) -> Result<(), SyntaxError> {
    if let Some(offset) = source.find('\0').and_then(|offset| TextSize::try_from(offset).ok()) {
        return Err(("source code cannot hold a null byte".to_owned(), TextRange::empty(offset)));
    }
    fail_on_earliest(layout::check_coding_line(source, has_bom))?;
    let malformed = parsed.errors().iter().map(|error| (error.error.to_string(), error.location));
    let too_new =
        parsed.unsupported_syntax_errors().iter().map(|error| (error.to_string(), error.range));
    fail_on_earliest(malformed.chain(too_new))?;
    fail_on_earliest(layout::check_indentation(source, parsed.tokens()))?;
    fail_on_earliest(semantics::check(source, body))
}

/// Fails with the error that starts earliest in the source, if there is any.
fn fail_on_earliest(errors: impl IntoIterator<Item = SyntaxError>) -> Result<(), SyntaxError> {
    errors.into_iter().min_by_key(|(_, range)| range.start()).map_or(Ok(()), Err)
}
