//! Collects the names that one scope binds, uses and declares.

use std::collections::{HashMap, HashSet};

use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{self as ast, ExceptHandler, Expr, Pattern, Stmt};
use ruff_text_size::{Ranged, TextRange, TextSize};

/// The names of one scope, without those of the functions and classes nested in it.
#[derive(Default)]
pub(super) struct Names<'a> {
    /// The names that are assigned, deleted, defined or imported.
    pub(super) bound: HashSet<&'a str>,
    /// Where each name is first read or assigned, which must not be before a declaration. An import does not count.
    pub(super) first_used: HashMap<&'a str, TextSize>,
    /// Each `global` name, with the first statement that declares it.
    pub(super) globals: HashMap<&'a str, TextRange>,
    /// Each `nonlocal` name, with the first statement that declares it.
    pub(super) nonlocals: HashMap<&'a str, TextRange>,
    /// Whether `from __future__ import annotations` is in force, so that names in annotations do not count.
    postpones_annotations: bool,
    /// Whether the visitor is inside a comprehension, where only `:=` binds a name in this scope.
    is_in_comprehension: bool,
}

impl<'a> Names<'a> {
    /// Collects the names of the scope whose statements are `body`.
    pub(super) fn of(body: &'a [Stmt], postpones_annotations: bool) -> Self {
        let mut names = Self { postpones_annotations, ..Self::default() };
        names.visit_body(body);
        names
    }

    /// Records a name that a definition, an `except … as` or a pattern binds. `None` is ignored.
    fn bind(&mut self, name: impl Into<Option<&'a ast::Identifier>>) {
        if let Some(name) = name.into() {
            self.bound.insert(name.as_str());
            self.first_used.entry(name.as_str()).or_insert(name.start());
        }
    }

    /// Records a name in an expression as used, and also as bound if it is assigned or deleted.
    fn record_use(&mut self, name: &'a ast::ExprName) {
        if !name.ctx.is_load() {
            self.bound.insert(name.id.as_str());
        }
        self.first_used.entry(name.id.as_str()).or_insert(name.start());
    }

    /// Visits parameters' default values, which are evaluated in the scope around their function.
    fn visit_defaults(&mut self, parameters: &'a ast::Parameters) {
        for default in parameters.iter().filter_map(|parameter| parameter.default()) {
            self.visit_expr(default);
        }
    }

    /// Visits the comprehension `whole`. Only its first iterable and its `:=` targets belong to this scope.
    fn visit_generators(&mut self, whole: &'a Expr, clauses: &'a [ast::Comprehension]) {
        if let Some(first) = clauses.first() {
            self.visit_expr(&first.iter);
        }
        let was_inside = std::mem::replace(&mut self.is_in_comprehension, true);
        visitor::walk_expr(self, whole);
        self.is_in_comprehension = was_inside;
    }
}

impl<'a> Visitor<'a> for Names<'a> {
    fn visit_stmt(&mut self, statement: &'a Stmt) {
        let declare = |declared: &mut HashMap<&'a str, TextRange>, names: &'a [ast::Identifier]| {
            for name in names {
                declared.entry(name.as_str()).or_insert(statement.range());
            }
        };
        // Type parameters open a scope of their own, which then holds the annotations and base classes.
        match statement {
            Stmt::FunctionDef(function) => {
                self.bind(&function.name);
                for decorator in &function.decorator_list {
                    self.visit_decorator(decorator);
                }
                self.visit_defaults(&function.parameters);
                if function.type_params.is_none() {
                    let annotations =
                        function.parameters.iter().filter_map(|parameter| parameter.annotation());
                    for annotation in annotations.chain(function.returns.as_deref()) {
                        self.visit_annotation(annotation);
                    }
                }
            }
            Stmt::ClassDef(class) => {
                self.bind(&class.name);
                for decorator in &class.decorator_list {
                    self.visit_decorator(decorator);
                }
                if class.type_params.is_none()
                    && let Some(bases) = &class.arguments
                {
                    self.visit_arguments(bases);
                }
            }
            Stmt::TypeAlias(alias) => self.visit_expr(&alias.name),
            Stmt::Global(global) => declare(&mut self.globals, &global.names),
            Stmt::Nonlocal(nonlocal) => declare(&mut self.nonlocals, &nonlocal.names),
            // `(x): int` neither binds nor uses `x`.
            Stmt::AnnAssign(assignment)
                if assignment.target.is_name_expr()
                    && !assignment.simple
                    && assignment.value.is_none() =>
            {
                self.visit_annotation(&assignment.annotation);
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
            Expr::Name(name) if !self.is_in_comprehension => self.record_use(name),
            Expr::Named(named) => {
                if let Some(name) = named.target.as_name_expr() {
                    self.record_use(name);
                }
                self.visit_expr(&named.value);
            }
            Expr::Lambda(lambda) => {
                if let Some(parameters) = &lambda.parameters {
                    self.visit_defaults(parameters);
                }
            }
            Expr::ListComp(ast::ExprListComp { generators, .. })
            | Expr::SetComp(ast::ExprSetComp { generators, .. })
            | Expr::DictComp(ast::ExprDictComp { generators, .. })
            | Expr::Generator(ast::ExprGenerator { generators, .. }) => {
                self.visit_generators(expression, generators);
            }
            _ => visitor::walk_expr(self, expression),
        }
    }

    /// Visits only a clause's conditions: the first iterable has been visited, and no iterable may hold a `:=`.
    fn visit_comprehension(&mut self, comprehension: &'a ast::Comprehension) {
        for condition in &comprehension.ifs {
            self.visit_expr(condition);
        }
    }

    fn visit_alias(&mut self, alias: &'a ast::Alias) {
        // `import a.b` binds `a`.
        let name = alias.asname.as_ref().unwrap_or(&alias.name).as_str();
        self.bound.insert(name.split_once('.').map_or(name, |(first, _)| first));
    }

    fn visit_except_handler(&mut self, handler: &'a ExceptHandler) {
        let ExceptHandler::ExceptHandler(clause) = handler;
        self.bind(clause.name.as_ref());
        visitor::walk_except_handler(self, handler);
    }

    fn visit_pattern(&mut self, pattern: &'a Pattern) {
        self.bind(captured_name(pattern));
        visitor::walk_pattern(self, pattern);
    }
}

/// Returns the name that a `case` pattern itself binds, not counting the patterns in it.
fn captured_name(pattern: &Pattern) -> Option<&ast::Identifier> {
    match pattern {
        Pattern::MatchAs(capture) => capture.name.as_ref(),
        Pattern::MatchStar(capture) => capture.name.as_ref(),
        Pattern::MatchMapping(mapping) => mapping.rest.as_ref(),
        _ => None,
    }
}
