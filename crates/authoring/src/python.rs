//! Whether CPython 3.13 would compile a file, and whether the database could call its triggers.
//!
//! Nothing outside this module knows which parser is used.

mod depth;
mod layout;
mod names;
mod outline;
mod rules;
mod scopes;
mod semantics;
mod syntax;
mod triggers;

use plugindex_base::{Location, text};
use plugindex_index_format::Trigger;
use plugindex_internal::text::is_utf16;
use ruff_python_ast::{Mod, Stmt};
use ruff_python_parser::Parsed;
use ruff_text_size::{TextRange, TextSize};

pub(crate) use self::outline::{Import, Outline};
use self::syntax::{SyntaxError, parse};
use crate::Problem;

/// More stack than walking or dropping one level of the tree takes, also in a debug build.
const STACK_PER_LEVEL: usize = 16 << 10;

/// Fails with the first syntax error, as CPython does, or else with every trigger that is not callable.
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
    let checked = with_tree(source, |parsed, body| {
        compile(source, has_bom, parsed, body)?;
        let outline = Outline::of(source, body);
        let check = |&trigger| triggers::check(file, source, body, trigger, &outline);
        let problems: Vec<_> = triggers.iter().filter_map(check).collect();
        Ok(if problems.is_empty() { Ok(outline) } else { Err(problems) })
    });
    checked.flatten().unwrap_or_else(|(reason, range)| {
        let location = Location::new(source, range.into());
        Err(vec![Problem::Syntax { file: file.to_owned(), reason, location }])
    })
}

/// The outline of as much of a source as can be parsed.
pub(crate) fn outline(source: &str) -> Option<Outline> {
    with_tree(source, |_, body| Outline::of(source, body)).ok()
}

/// Parses a source, with enough stack to walk its tree.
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

fn compile(
    source: &str,
    has_bom: bool,
    parsed: &Parsed<Mod>,
    body: &[Stmt],
) -> Result<(), SyntaxError> {
    if let Some(offset) = source.find('\0').and_then(|offset| TextSize::try_from(offset).ok()) {
        return Err(("source code cannot hold a null byte".to_owned(), TextRange::empty(offset)));
    }
    first(layout::coding_line(source, has_bom))?;
    let malformed = parsed.errors().iter().map(|error| (error.error.to_string(), error.location));
    let too_new =
        parsed.unsupported_syntax_errors().iter().map(|error| (error.to_string(), error.range));
    first(malformed.chain(too_new))?;
    first(layout::mixed_tabs(source, parsed.tokens()))?;
    first(semantics::check(source, body))
}

fn first(errors: impl IntoIterator<Item = SyntaxError>) -> Result<(), SyntaxError> {
    errors.into_iter().min_by_key(|(_, range)| range.start()).map_or(Ok(()), Err)
}
