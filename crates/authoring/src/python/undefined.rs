//! Finds the names that a module uses and defines nowhere, such as `json` without its import.
//!
//! A name that is bound in any scope counts as defined in all. That misses some faults, and reports no false one.

use std::collections::BTreeSet;

use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{self as ast, ExceptHandler, Expr, Pattern, Stmt};
use ruff_text_size::TextRange;

/// The built-in names of Python 3.13, and `LineBuilder`, which the database adds.
const BUILT_IN: &str = include_str!("builtins.txt");
/// The names with which a module can define others that its source does not show.
const DYNAMIC: [&str; 5] = ["*", "builtins", "exec", "globals", "vars"];

#[derive(Default)]
struct Finder<'a> {
    bound: BTreeSet<&'a str>,
    used: Vec<(&'a str, TextRange)>,
    /// Whether the visitor is in a `try` that catches `NameError` by name.
    is_guarded: bool,
}

/// Returns each undefined name with its first use, in the order of the source.
pub(super) fn undefined_names(body: &[Stmt]) -> Vec<(&str, TextRange)> {
    let mut finder = Finder::default();
    finder.visit_body(body);
    let Finder { mut bound, mut used, .. } = finder;
    if DYNAMIC
        .iter()
        .any(|name| bound.contains(name) || used.iter().any(|(other, _)| other == name))
    {
        return Vec::new();
    }
    bound.extend(BUILT_IN.split_whitespace());
    used.sort_by_key(|(_, range)| range.start());
    // Python provides many names such as `__name__`, and renames those that start with `__` in a class.
    used.retain(|(name, _)| !name.starts_with("__") && bound.insert(name));
    used
}

impl<'a> Visitor<'a> for Finder<'a> {
    fn visit_stmt(&mut self, statement: &'a Stmt) {
        match statement {
            Stmt::FunctionDef(ast::StmtFunctionDef { name, .. })
            | Stmt::ClassDef(ast::StmtClassDef { name, .. }) => {
                self.bound.insert(name.as_str());
            }
            Stmt::Try(attempt) if attempt.handlers.iter().any(catches_name_error) => {
                let was_guarded = std::mem::replace(&mut self.is_guarded, true);
                visitor::walk_stmt(self, statement);
                self.is_guarded = was_guarded;
                return;
            }
            _ => {}
        }
        visitor::walk_stmt(self, statement);
    }

    fn visit_expr(&mut self, expression: &'a Expr) {
        match expression {
            Expr::Name(name) if !name.ctx.is_load() => drop(self.bound.insert(name.id.as_str())),
            Expr::Name(name) if !self.is_guarded => self.used.push((name.id.as_str(), name.range)),
            _ => visitor::walk_expr(self, expression),
        }
    }

    /// Many annotations are never evaluated. One that is fails when the plugin is loaded.
    fn visit_annotation(&mut self, _: &'a Expr) {}

    fn visit_alias(&mut self, alias: &'a ast::Alias) {
        self.bound.extend(alias.asname.as_ref().unwrap_or(&alias.name).split('.').next());
    }

    fn visit_parameter(&mut self, parameter: &'a ast::Parameter) {
        self.bound.insert(parameter.name.as_str());
    }

    fn visit_type_param(&mut self, parameter: &'a ast::TypeParam) {
        self.bound.insert(parameter.name().as_str());
    }

    fn visit_except_handler(&mut self, handler: &'a ExceptHandler) {
        let ExceptHandler::ExceptHandler(ast::ExceptHandlerExceptHandler { name, .. }) = handler;
        self.bound.extend(name.as_deref());
        visitor::walk_except_handler(self, handler);
    }

    fn visit_pattern(&mut self, pattern: &'a Pattern) {
        match pattern {
            Pattern::MatchAs(ast::PatternMatchAs { name, .. })
            | Pattern::MatchStar(ast::PatternMatchStar { name, .. })
            | Pattern::MatchMapping(ast::PatternMatchMapping { rest: name, .. }) => {
                self.bound.extend(name.as_deref())
            }
            _ => {}
        }
        visitor::walk_pattern(self, pattern);
    }
}

fn catches_name_error(ExceptHandler::ExceptHandler(handler): &ExceptHandler) -> bool {
    let is_name_error =
        |class: &Expr| class.as_name_expr().is_some_and(|name| name.id == "NameError");
    match handler.type_.as_deref() {
        Some(Expr::Tuple(classes)) => classes.iter().any(is_name_error),
        class => class.is_some_and(is_name_error),
    }
}
