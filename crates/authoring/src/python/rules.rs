//! Rules of CPython's compiler that Ruff lacks, and that need no knowledge of scopes.
//!
//! Each check looks at one node, and returns `None` if it is valid.

use ruff_python_ast::helpers::any_over_expr;
use ruff_python_ast::{
    Arguments, ExceptHandler, Expr, InterpolatedElement, InterpolatedStringElement, Pattern, Stmt,
};
use ruff_text_size::{Ranged, TextRange};

/// The message of a broken rule, and its position.
type Violation = (&'static str, TextRange);

const ASSIGNS_TO_DEBUG: &str = "cannot assign to `__debug__`";

/// Rejects a `try` with a bare `except:` that is not its last handler.
pub(super) fn check_statement(statement: &Stmt) -> Option<Violation> {
    let Stmt::Try(attempt) = statement else { return None };
    let mut all_but_last =
        attempt.handlers.iter().rev().skip(1).map(|ExceptHandler::ExceptHandler(clause)| clause);
    let bare = all_but_last.find(|clause| clause.type_.is_none())?;
    Some(("a bare `except:` must be last", bare.range))
}

/// Rejects a `yield` without brackets as a first operand, and an assignment to `x.__debug__`.
pub(super) fn check_expression(expression: &Expr) -> Option<Violation> {
    // With brackets around it, the `yield` would start later than the whole.
    if first_operand(expression)
        .is_some_and(|operand| operand.is_yield_expr() && operand.start() == expression.start())
    {
        return Some(("a `yield` that is an operand needs brackets", expression.range()));
    }
    match expression {
        Expr::Attribute(attribute)
            if attribute.ctx.is_store() && attribute.attr.as_str() == "__debug__" =>
        {
            Some((ASSIGNS_TO_DEBUG, attribute.range))
        }
        _ => None,
    }
}

/// Returns the expression that an operation, a conditional, an attribute or a tuple starts with. `None` for others.
fn first_operand(expression: &Expr) -> Option<&Expr> {
    match expression {
        Expr::BinOp(operation) => Some(&operation.left),
        Expr::BoolOp(chain) => chain.values.first(),
        Expr::Compare(comparison) => Some(&comparison.left),
        Expr::If(conditional) => Some(&conditional.body),
        Expr::Attribute(attribute) => Some(&attribute.value),
        Expr::Tuple(tuple) => tuple.elts.first(),
        _ => None,
    }
}

/// Rejects `yield`, `await` and `:=` in an annotation under `from __future__ import annotations`.
///
/// An annotation with a lambda or a generator is let through, because they are allowed inside those.
pub(super) fn check_postponed_annotation(annotation: &Expr) -> Option<Violation> {
    let is_forbidden = |part: &Expr| {
        matches!(part, Expr::Yield(_) | Expr::YieldFrom(_) | Expr::Await(_) | Expr::Named(_))
    };
    let has_own_scope = |part: &Expr| part.is_lambda_expr() || part.is_generator_expr();
    let is_refused =
        any_over_expr(annotation, is_forbidden) && !any_over_expr(annotation, has_own_scope);
    is_refused.then(|| ("an annotation cannot hold `yield`, `await` or `:=`", annotation.range()))
}

/// Rejects a keyword argument named `__debug__`.
pub(super) fn check_arguments(arguments: &Arguments) -> Option<Violation> {
    arguments.find_keyword("__debug__").map(|keyword| (ASSIGNS_TO_DEBUG, keyword.range))
}

/// Rejects an f-string field whose format specs nest more than two deep, as in `{a:{b:{c:{d}}}}`.
pub(super) fn check_interpolation(element: &InterpolatedStringElement) -> Option<Violation> {
    fn fields_in_format(field: &InterpolatedElement) -> impl Iterator<Item = &InterpolatedElement> {
        field.format_spec.iter().flat_map(|spec| spec.elements.interpolations())
    }
    let too_deep = fields_in_format(element.as_interpolation()?)
        .flat_map(fields_in_format)
        .flat_map(fields_in_format)
        .next();
    too_deep.map(|field| ("the format of an f-string is nested too deeply", field.range))
}

/// Rejects an f-string as a pattern, a keyword named `__debug__`, and a catch-all alternative that is not the last.
pub(super) fn check_pattern(pattern: &Pattern) -> Option<Violation> {
    match pattern {
        Pattern::MatchValue(value) if value.value.is_f_string_expr() => {
            Some(("a pattern cannot be an f-string", value.range))
        }
        Pattern::MatchClass(class) => {
            let mut keywords = class.arguments.keywords.iter();
            let keyword = keywords.find(|keyword| keyword.attr.as_str() == "__debug__")?;
            Some((ASSIGNS_TO_DEBUG, keyword.range))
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
