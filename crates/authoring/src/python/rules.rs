//! Rules of CPython's compiler that the parser's crate lacks, and that need no knowledge of scopes.

use ruff_python_ast::helpers::any_over_expr;
use ruff_python_ast::{
    Arguments, ExceptHandler, Expr, InterpolatedElement, InterpolatedStringElement, Pattern, Stmt,
};
use ruff_text_size::{Ranged, TextRange};

type Violation = (&'static str, TextRange);

const DEBUG: &str = "cannot assign to `__debug__`";

pub(super) fn statement(statement: &Stmt) -> Option<Violation> {
    match statement {
        Stmt::Try(attempt) => {
            let mut all_but_last = attempt
                .handlers
                .iter()
                .rev()
                .skip(1)
                .map(|ExceptHandler::ExceptHandler(clause)| clause);
            all_but_last
                .find(|clause| clause.type_.is_none())
                .map(|clause| ("a bare `except:` must be last", clause.range))
        }
        _ => None,
    }
}

pub(super) fn expression(expression: &Expr) -> Option<Violation> {
    // With brackets around it, the `yield` would start later than the whole.
    if first_operand(expression)
        .is_some_and(|it| it.is_yield_expr() && it.start() == expression.start())
    {
        return Some(("a `yield` that is an operand needs brackets", expression.range()));
    }
    match expression {
        Expr::Attribute(attribute)
            if attribute.ctx.is_store() && attribute.attr.as_str() == "__debug__" =>
        {
            Some((DEBUG, attribute.range))
        }
        _ => None,
    }
}

fn first_operand(expression: &Expr) -> Option<&Expr> {
    match expression {
        Expr::BinOp(it) => Some(&it.left),
        Expr::BoolOp(it) => it.values.first(),
        Expr::Compare(it) => Some(&it.left),
        Expr::If(it) => Some(&it.body),
        Expr::Attribute(it) => Some(&it.value),
        Expr::Tuple(it) => it.elts.first(),
        _ => None,
    }
}

/// For an annotation under `from __future__ import annotations`, which is kept as text and never run.
pub(super) fn postponed_annotation(annotation: &Expr) -> Option<Violation> {
    let acts = |it: &Expr| {
        matches!(it, Expr::Yield(_) | Expr::YieldFrom(_) | Expr::Await(_) | Expr::Named(_))
    };
    let has_own_scope = |it: &Expr| it.is_lambda_expr() || it.is_generator_expr();
    let is_refused = any_over_expr(annotation, acts) && !any_over_expr(annotation, has_own_scope);
    is_refused.then(|| ("an annotation cannot hold `yield`, `await` or `:=`", annotation.range()))
}

pub(super) fn arguments(arguments: &Arguments) -> Option<Violation> {
    arguments.find_keyword("__debug__").map(|keyword| (DEBUG, keyword.range))
}

/// A field may be in the format of a field that is in the format of another, and no deeper.
pub(super) fn interpolation(element: &InterpolatedStringElement) -> Option<Violation> {
    fn inner(field: &InterpolatedElement) -> impl Iterator<Item = &InterpolatedElement> {
        field.format_spec.iter().flat_map(|spec| spec.elements.interpolations())
    }
    let too_deep = inner(element.as_interpolation()?).flat_map(inner).flat_map(inner).next();
    too_deep.map(|field| ("the format of an f-string is nested too deeply", field.range))
}

pub(super) fn pattern(pattern: &Pattern) -> Option<Violation> {
    match pattern {
        Pattern::MatchValue(value) if value.value.is_f_string_expr() => {
            Some(("a pattern cannot be an f-string", value.range))
        }
        Pattern::MatchClass(class) => {
            let mut keywords = class.arguments.keywords.iter();
            keywords.find(|it| it.attr.as_str() == "__debug__").map(|it| (DEBUG, it.range))
        }
        Pattern::MatchOr(alternatives) => {
            let catch_all = alternatives
                .patterns
                .iter()
                .rev()
                .skip(1)
                .find(|alternative| alternative.is_irrefutable());
            catch_all.map(|alternative| {
                ("this pattern makes the remaining ones unreachable", alternative.range())
            })
        }
        _ => None,
    }
}
