//! The names that one scope binds, uses and declares.

use std::collections::{HashMap, HashSet};

use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{self as ast, ExceptHandler, Expr, Pattern, Stmt};
use ruff_text_size::{Ranged, TextRange, TextSize};

#[derive(Default)]
pub(super) struct Names<'a> {
    pub(super) bound: HashSet<&'a str>,
    /// Where each name is first read or assigned, which must not be before a declaration. An import does not count.
    pub(super) first_used: HashMap<&'a str, TextSize>,
    /// Each name with the first statement that declares it.
    pub(super) globals: HashMap<&'a str, TextRange>,
    pub(super) nonlocals: HashMap<&'a str, TextRange>,
    /// With `from __future__ import annotations`, an annotation is in no scope.
    postpones_annotations: bool,
    /// Inside a comprehension, only `:=` reaches this scope.
    is_in_comprehension: bool,
}

impl<'a> Names<'a> {
    pub(super) fn of(body: &'a [Stmt], postpones_annotations: bool) -> Self {
        let mut names = Self { postpones_annotations, ..Self::default() };
        names.visit_body(body);
        names
    }

    fn bind(&mut self, name: impl Into<Option<&'a ast::Identifier>>) {
        if let Some(name) = name.into() {
            self.bound.insert(name.as_str());
            self.first_used.entry(name.as_str()).or_insert(name.start());
        }
    }

    fn note(&mut self, name: &'a ast::ExprName) {
        self.bound.extend((!name.ctx.is_load()).then_some(name.id.as_str()));
        self.first_used.entry(name.id.as_str()).or_insert(name.start());
    }

    fn visit_defaults(&mut self, parameters: &'a ast::Parameters) {
        parameters.iter().filter_map(|it| it.default()).for_each(|it| self.visit_expr(it));
    }

    fn visit_generators(&mut self, whole: &'a Expr, clauses: &'a [ast::Comprehension]) {
        clauses.iter().take(1).for_each(|first| self.visit_expr(&first.iter));
        let was_inside = std::mem::replace(&mut self.is_in_comprehension, true);
        visitor::walk_expr(self, whole);
        self.is_in_comprehension = was_inside;
    }
}

impl<'a> Visitor<'a> for Names<'a> {
    fn visit_stmt(&mut self, statement: &'a Stmt) {
        let declare = |declared: &mut HashMap<&'a str, TextRange>, names: &'a [ast::Identifier]| {
            names
                .iter()
                .for_each(|name| _ = declared.entry(name.as_str()).or_insert(statement.range()));
        };
        // Type parameters open a scope of their own, which takes in annotations and bases.
        match statement {
            Stmt::FunctionDef(function) => {
                self.bind(&function.name);
                function.decorator_list.iter().for_each(|it| self.visit_decorator(it));
                self.visit_defaults(&function.parameters);
                let annotations = function.parameters.iter().filter_map(|it| it.annotation());
                let annotations = annotations.chain(function.returns.as_deref());
                annotations
                    .filter(|_| function.type_params.is_none())
                    .for_each(|it| self.visit_annotation(it));
            }
            Stmt::ClassDef(class) => {
                self.bind(&class.name);
                class.decorator_list.iter().for_each(|it| self.visit_decorator(it));
                let bases = class.arguments.iter().filter(|_| class.type_params.is_none());
                bases.for_each(|it| self.visit_arguments(it));
            }
            Stmt::TypeAlias(alias) => self.visit_expr(&alias.name),
            Stmt::Global(global) => declare(&mut self.globals, &global.names),
            Stmt::Nonlocal(nonlocal) => declare(&mut self.nonlocals, &nonlocal.names),
            // `(x): int` says nothing of `x`.
            Stmt::AnnAssign(it) if it.target.is_name_expr() && !it.simple && it.value.is_none() => {
                self.visit_annotation(&it.annotation);
            }
            _ => visitor::walk_stmt(self, statement),
        }
    }

    fn visit_annotation(&mut self, annotation: &'a Expr) {
        if !self.postpones_annotations {
            self.visit_expr(annotation);
        }
    }

    fn visit_expr(&mut self, expression: &'a Expr) {
        match expression {
            Expr::Name(name) if !self.is_in_comprehension => self.note(name),
            Expr::Named(named) => {
                named.target.as_name_expr().into_iter().for_each(|name| self.note(name));
                self.visit_expr(&named.value);
            }
            Expr::Lambda(lambda) => lambda.parameters.iter().for_each(|it| self.visit_defaults(it)),
            Expr::ListComp(ast::ExprListComp { generators, .. })
            | Expr::SetComp(ast::ExprSetComp { generators, .. })
            | Expr::DictComp(ast::ExprDictComp { generators, .. })
            | Expr::Generator(ast::ExprGenerator { generators, .. }) => {
                self.visit_generators(expression, generators);
            }
            _ => visitor::walk_expr(self, expression),
        }
    }

    /// The first iterable has been visited already, and no iterable may hold a `:=`.
    fn visit_comprehension(&mut self, comprehension: &'a ast::Comprehension) {
        comprehension.ifs.iter().for_each(|condition| self.visit_expr(condition));
    }

    fn visit_alias(&mut self, alias: &'a ast::Alias) {
        self.bound.extend(alias.asname.as_ref().unwrap_or(&alias.name).as_str().split('.').next());
    }

    fn visit_except_handler(&mut self, handler: &'a ExceptHandler) {
        let ExceptHandler::ExceptHandler(clause) = handler;
        self.bind(clause.name.as_ref());
        visitor::walk_except_handler(self, handler);
    }

    fn visit_pattern(&mut self, pattern: &'a Pattern) {
        self.bind(captured(pattern));
        visitor::walk_pattern(self, pattern);
    }
}

/// The name that a pattern itself binds.
pub(super) fn captured(pattern: &Pattern) -> Option<&ast::Identifier> {
    match pattern {
        Pattern::MatchAs(capture) => capture.name.as_ref(),
        Pattern::MatchStar(capture) => capture.name.as_ref(),
        Pattern::MatchMapping(mapping) => mapping.rest.as_ref(),
        _ => None,
    }
}
