//! Finds what CPython rejects after parsing, such as `return` outside a function.
//!
//! Ruff's checker has most of the rules, but must be told about scopes. This module walks the tree for it.

use std::collections::HashSet;

use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{self as ast, Expr, Stmt};
use ruff_python_parser::semantic_errors::SemanticSyntaxChecker;
use ruff_text_size::TextRange;

use super::rules;
use super::scopes::{Block, Context, ScopeKind};
use super::syntax::SyntaxError;

/// Returns every error that CPython's compiler would find in a module that parses.
pub(super) fn check(source: &str, body: &[Stmt]) -> Vec<SyntaxError> {
    let context = Context::new(source, body);
    let mut walker =
        Walker { checker: SemanticSyntaxChecker::new(), context, allowed_stars: HashSet::new() };
    walker.visit_body(body);
    walker.context.into_errors()
}

/// Visits every node, keeps `context` in step with the scopes, and applies Ruff's rules and ours.
struct Walker<'a> {
    checker: SemanticSyntaxChecker,
    context: Context<'a>,
    /// The positions of the `*x` expressions that are allowed where they are. Any other is an error.
    allowed_stars: HashSet<TextRange>,
}

impl<'a> Walker<'a> {
    /// Records the violation, if there is one.
    fn report(&self, violation: Option<(&str, TextRange)>) {
        if let Some((reason, range)) = violation {
            self.context.report(reason, range);
        }
    }

    /// Marks each `*x` among `items` as allowed. It must be called before they are visited.
    fn allow_stars(&mut self, items: impl IntoIterator<Item = &'a Expr>) {
        self.allowed_stars.extend(
            items.into_iter().filter_map(Expr::as_starred_expr).map(|starred| starred.range),
        );
    }

    /// Runs `visit` inside a new scope, whose statements are `body`.
    fn in_scope(&mut self, kind: ScopeKind<'a>, body: &'a [Stmt], visit: impl FnOnce(&mut Self)) {
        self.context.enter(kind, body);
        visit(self);
        self.context.leave();
    }

    /// Visits the type parameters, if there are any, and runs `visit` inside the scope that they open.
    fn with_type_parameters(
        &mut self,
        parameters: Option<&'a ast::TypeParams>,
        visit: impl FnOnce(&mut Self),
    ) {
        let Some(parameters) = parameters else { return visit(self) };
        let tuples = parameters.iter().filter_map(ast::TypeParam::as_type_var_tuple);
        self.allow_stars(tuples.filter_map(|tuple| tuple.default.as_deref()));
        self.in_scope(ScopeKind::TypeParameters(parameters), &[], |walker| {
            walker.visit_type_params(parameters);
            visit(walker);
        });
    }

    /// Visits each part of a `def` in the scope that Python evaluates it in.
    fn visit_function(&mut self, function: &'a ast::StmtFunctionDef) {
        let parameters = &*function.parameters;
        for decorator in &function.decorator_list {
            self.visit_decorator(decorator);
        }
        for default in parameters.iter().filter_map(|parameter| parameter.default()) {
            self.visit_expr(default);
        }
        self.allow_stars(parameters.vararg.as_ref().and_then(|vararg| vararg.annotation()));
        self.with_type_parameters(function.type_params.as_deref(), |walker| {
            let annotations = parameters.iter().filter_map(|parameter| parameter.annotation());
            for annotation in annotations.chain(function.returns.as_deref()) {
                walker.visit_annotation(annotation);
            }
            let kind =
                ScopeKind::Function { is_async: function.is_async, parameters: Some(parameters) };
            walker.in_scope(kind, &function.body, |walker| walker.visit_body(&function.body));
        });
    }

    /// Runs `visit` inside a loop or an `except*` block.
    fn in_block(&mut self, block: Block, visit: impl FnOnce(&mut Self)) {
        self.context.scope.blocks.push(block);
        visit(self);
        self.context.scope.blocks.pop();
    }

    /// Visits a loop's header expressions, its body, and its `else` block. Only the body is inside the loop.
    fn visit_loop(&mut self, head: &[&'a Expr], body: &'a [Stmt], otherwise: &'a [Stmt]) {
        for expression in head {
            self.visit_expr(expression);
        }
        self.in_block(Block::Loop, |walker| walker.visit_body(body));
        self.visit_body(otherwise);
    }

    /// Visits a comprehension's `for` clauses and the `results` that it produces.
    ///
    /// Only the first iterable is evaluated outside the comprehension's scope.
    fn visit_generators(
        &mut self,
        clauses: &'a [ast::Comprehension],
        results: &[&'a Expr],
        is_generator: bool,
    ) {
        if let Some(first) = clauses.first() {
            self.visit_expr(&first.iter);
        }
        self.in_scope(ScopeKind::Comprehension { is_generator }, &[], |walker| {
            let iterables = clauses.iter().skip(1).map(|clause| &clause.iter);
            let rest = clauses.iter().flat_map(|clause| clause.ifs.iter().chain([&clause.target]));
            for expression in iterables.chain(rest).chain(results.iter().copied()) {
                walker.visit_expr(expression);
            }
        });
    }
}

impl<'a> Visitor<'a> for Walker<'a> {
    fn visit_stmt(&mut self, statement: &'a Stmt) {
        // Ruff would take `from .__future__ import`, a plugin's own module, for Python's.
        let is_relative_future = statement.as_import_from_stmt().is_some_and(|import| {
            import.level > 0 && import.module.as_deref() == Some("__future__")
        });
        if !is_relative_future {
            self.checker.visit_stmt(statement, &self.context);
        }
        self.context.check_statement(statement);
        self.report(rules::check_statement(statement));
        match statement {
            Stmt::FunctionDef(function) => self.visit_function(function),
            Stmt::ClassDef(class) => {
                for decorator in &class.decorator_list {
                    self.visit_decorator(decorator);
                }
                self.with_type_parameters(class.type_params.as_deref(), |walker| {
                    if let Some(bases) = &class.arguments {
                        walker.visit_arguments(bases);
                    }
                    walker.in_scope(ScopeKind::Class, &class.body, |walker| {
                        walker.visit_body(&class.body)
                    });
                });
            }
            Stmt::TypeAlias(alias) => {
                self.visit_expr(&alias.name);
                self.with_type_parameters(alias.type_params.as_deref(), |walker| {
                    walker.visit_expr(&alias.value)
                });
            }
            Stmt::For(each) => {
                self.visit_loop(&[&each.iter, &each.target], &each.body, &each.orelse)
            }
            Stmt::While(repeat) => self.visit_loop(&[&repeat.test], &repeat.body, &repeat.orelse),
            Stmt::Try(attempt) if attempt.is_star => {
                self.visit_body(&attempt.body);
                self.in_block(Block::ExceptStar, |walker| {
                    for handler in &attempt.handlers {
                        walker.visit_except_handler(handler);
                    }
                });
                self.visit_body(&attempt.orelse);
                self.visit_body(&attempt.finalbody);
            }
            _ => visitor::walk_stmt(self, statement),
        }
    }

    fn visit_annotation(&mut self, annotation: &'a Expr) {
        if self.context.postponed_annotations {
            self.report(rules::check_postponed_annotation(annotation));
        }
        self.visit_expr(annotation);
    }

    fn visit_arguments(&mut self, arguments: &'a ast::Arguments) {
        self.allow_stars(arguments.args.iter());
        self.report(rules::check_arguments(arguments));
        visitor::walk_arguments(self, arguments);
    }

    fn visit_pattern(&mut self, pattern: &'a ast::Pattern) {
        self.report(rules::check_pattern(pattern));
        visitor::walk_pattern(self, pattern);
    }

    fn visit_interpolated_string_element(&mut self, element: &'a ast::InterpolatedStringElement) {
        self.report(rules::check_interpolation(element));
        visitor::walk_interpolated_string_element(self, element);
    }

    fn visit_expr(&mut self, expression: &'a Expr) {
        self.checker.visit_expr(expression, &self.context);
        self.report(rules::check_expression(expression));
        match expression {
            Expr::List(ast::ExprList { elts, .. })
            | Expr::Tuple(ast::ExprTuple { elts, .. })
            | Expr::Set(ast::ExprSet { elts, .. }) => {
                self.allow_stars(elts);
                visitor::walk_expr(self, expression);
            }
            Expr::Starred(starred) if !self.allowed_stars.contains(&starred.range) => {
                self.context.report("a starred expression cannot be used here", starred.range);
            }
            Expr::Lambda(lambda) => {
                if let Some(parameters) = &lambda.parameters {
                    self.visit_parameters(parameters);
                }
                let kind = ScopeKind::Function {
                    is_async: false,
                    parameters: lambda.parameters.as_deref(),
                };
                self.in_scope(kind, &[], |walker| walker.visit_expr(&lambda.body));
            }
            Expr::ListComp(list) => self.visit_generators(&list.generators, &[&list.elt], false),
            Expr::SetComp(set) => self.visit_generators(&set.generators, &[&set.elt], false),
            Expr::Generator(generator) => {
                self.visit_generators(&generator.generators, &[&generator.elt], true)
            }
            Expr::DictComp(dict) => {
                let results: Vec<&Expr> =
                    dict.key.as_deref().into_iter().chain([&*dict.value]).collect();
                self.visit_generators(&dict.generators, &results, false);
            }
            _ => visitor::walk_expr(self, expression),
        }
    }
}
