//! What CPython rejects after parsing, such as `return` outside a function.
//!
//! The parser's crate has most of the rules, and needs to be told about scopes. This walks the tree for it.

use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{self as ast, Expr, Stmt};
use ruff_python_parser::semantic_errors::SemanticSyntaxChecker;
use ruff_text_size::TextRange;

use super::rules;
use super::scopes::{Block, Context, Kind};
use super::syntax::SyntaxError;

pub(super) fn check(source: &str, body: &[Stmt]) -> Vec<SyntaxError> {
    let context = Context::new(source, body);
    let mut walker =
        Walker { checker: SemanticSyntaxChecker::new(), context, unpacked: Default::default() };
    walker.visit_body(body);
    walker.context.into_errors()
}

struct Walker<'a> {
    checker: SemanticSyntaxChecker,
    context: Context<'a>,
    /// The starred expressions that stand where one may.
    unpacked: std::collections::HashSet<TextRange>,
}

impl<'a> Walker<'a> {
    fn report(&self, violation: Option<(&str, TextRange)>) {
        violation.into_iter().for_each(|(reason, range)| self.context.report(reason, range));
    }

    fn allow_stars(&mut self, items: impl IntoIterator<Item = &'a Expr>) {
        self.unpacked
            .extend(items.into_iter().filter_map(Expr::as_starred_expr).map(|it| it.range));
    }

    fn in_scope(&mut self, kind: Kind<'a>, body: &'a [Stmt], visit: impl FnOnce(&mut Self)) {
        self.context.enter(kind, body);
        visit(self);
        self.context.leave();
    }

    fn with_type_parameters(
        &mut self,
        all: Option<&'a ast::TypeParams>,
        visit: impl FnOnce(&mut Self),
    ) {
        let Some(all) = all else { return visit(self) };
        self.allow_stars(all.iter().filter_map(|it| it.as_type_var_tuple()?.default.as_deref()));
        self.in_scope(Kind::TypeParameters(all), &[], |walker| {
            walker.visit_type_params(all);
            visit(walker);
        });
    }

    fn visit_function(&mut self, function: &'a ast::StmtFunctionDef) {
        let parameters = &*function.parameters;
        function.decorator_list.iter().for_each(|decorator| self.visit_decorator(decorator));
        parameters.iter().filter_map(|it| it.default()).for_each(|it| self.visit_expr(it));
        self.allow_stars(parameters.vararg.iter().filter_map(|it| it.annotation()));
        self.with_type_parameters(function.type_params.as_deref(), |walker| {
            let annotations = parameters.iter().filter_map(|it| it.annotation());
            annotations
                .chain(function.returns.as_deref())
                .for_each(|it| walker.visit_annotation(it));
            let kind = Kind::Function { is_async: function.is_async, parameters: Some(parameters) };
            walker.in_scope(kind, &function.body, |walker| walker.visit_body(&function.body));
        });
    }

    fn in_block(&mut self, block: Block, visit: impl FnOnce(&mut Self)) {
        self.context.scope.blocks.push(block);
        visit(self);
        self.context.scope.blocks.pop();
    }

    fn visit_loop(&mut self, head: &[&'a Expr], body: &'a [Stmt], otherwise: &'a [Stmt]) {
        head.iter().for_each(|expression| self.visit_expr(expression));
        self.in_block(Block::Loop, |walker| walker.visit_body(body));
        self.visit_body(otherwise);
    }

    /// Only the first iterable is evaluated outside the comprehension's scope.
    fn visit_generators(
        &mut self,
        clauses: &'a [ast::Comprehension],
        results: &[&'a Expr],
        is_lazy: bool,
    ) {
        clauses.iter().take(1).for_each(|first| self.visit_expr(&first.iter));
        self.in_scope(Kind::Comprehension { is_lazy }, &[], |walker| {
            let iterables = clauses.iter().skip(1).map(|clause| &clause.iter);
            let rest = clauses.iter().flat_map(|clause| clause.ifs.iter().chain([&clause.target]));
            iterables
                .chain(rest)
                .chain(results.iter().copied())
                .for_each(|expression| walker.visit_expr(expression));
        });
    }
}

impl<'a> Visitor<'a> for Walker<'a> {
    fn visit_stmt(&mut self, statement: &'a Stmt) {
        // The checker would take a plugin's own module of that name for Python's.
        let import = statement.as_import_from_stmt().filter(|it| it.level > 0);
        if import.is_none_or(|it| it.module.as_deref() != Some("__future__")) {
            self.checker.visit_stmt(statement, &self.context);
        }
        self.context.check_statement(statement);
        self.report(rules::statement(statement));
        match statement {
            Stmt::FunctionDef(function) => self.visit_function(function),
            Stmt::ClassDef(class) => {
                class.decorator_list.iter().for_each(|decorator| self.visit_decorator(decorator));
                self.with_type_parameters(class.type_params.as_deref(), |walker| {
                    class.arguments.iter().for_each(|arguments| walker.visit_arguments(arguments));
                    walker.in_scope(Kind::Class, &class.body, |walker| {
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
                    attempt
                        .handlers
                        .iter()
                        .for_each(|handler| walker.visit_except_handler(handler));
                });
                self.visit_body(&attempt.orelse);
                self.visit_body(&attempt.finalbody);
            }
            _ => visitor::walk_stmt(self, statement),
        }
    }

    fn visit_annotation(&mut self, annotation: &'a Expr) {
        self.report(
            self.context
                .postponed_annotations
                .then(|| rules::postponed_annotation(annotation))
                .flatten(),
        );
        self.visit_expr(annotation);
    }

    fn visit_arguments(&mut self, arguments: &'a ast::Arguments) {
        self.allow_stars(arguments.args.iter());
        self.report(rules::arguments(arguments));
        visitor::walk_arguments(self, arguments);
    }

    fn visit_pattern(&mut self, pattern: &'a ast::Pattern) {
        self.report(rules::pattern(pattern));
        visitor::walk_pattern(self, pattern);
    }

    fn visit_interpolated_string_element(&mut self, element: &'a ast::InterpolatedStringElement) {
        self.report(rules::interpolation(element));
        visitor::walk_interpolated_string_element(self, element);
    }

    fn visit_expr(&mut self, expression: &'a Expr) {
        self.checker.visit_expr(expression, &self.context);
        self.report(rules::expression(expression));
        match expression {
            Expr::List(ast::ExprList { elts, .. })
            | Expr::Tuple(ast::ExprTuple { elts, .. })
            | Expr::Set(ast::ExprSet { elts, .. }) => {
                self.allow_stars(elts);
                visitor::walk_expr(self, expression);
            }
            Expr::Starred(starred) if !self.unpacked.contains(&starred.range) => {
                self.context.report("a starred expression cannot be used here", starred.range);
            }
            Expr::Lambda(lambda) => {
                lambda.parameters.iter().for_each(|parameters| self.visit_parameters(parameters));
                let kind =
                    Kind::Function { is_async: false, parameters: lambda.parameters.as_deref() };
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
