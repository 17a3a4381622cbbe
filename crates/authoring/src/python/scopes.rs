//! Where in a module a statement is: the parser's crate asks that, and so do the rules on `global` and `nonlocal`.

use std::cell::RefCell;

use ruff_python_ast::{self as ast, Expr, PythonVersion, Stmt};
use ruff_python_parser::semantic_errors::{
    LazyImportContext, SemanticSyntaxContext, SemanticSyntaxError,
};
use ruff_text_size::{Ranged, TextRange};

use super::names::Names;
use super::syntax::{SyntaxError, VERSION};

#[derive(Clone, Copy)]
pub(super) enum Kind<'a> {
    Module,
    Class,
    Function { is_async: bool, parameters: Option<&'a ast::Parameters> },
    Comprehension { is_lazy: bool },
    TypeParameters(&'a ast::TypeParams),
}

#[derive(PartialEq)]
pub(super) enum Block {
    Loop,
    ExceptStar,
}

pub(super) struct Scope<'a> {
    kind: Kind<'a>,
    names: Names<'a>,
    pub(super) blocks: Vec<Block>,
}

impl Scope<'_> {
    fn has_parameter(&self, name: &str) -> bool {
        matches!(self.kind, Kind::Function { parameters: Some(parameters), .. } if parameters.includes(name))
    }
}

pub(super) struct Context<'a> {
    source: &'a str,
    pub(super) postponed_annotations: bool,
    pub(super) scope: Scope<'a>,
    outer: Vec<Scope<'a>>,
    errors: RefCell<Vec<SyntaxError>>,
}

impl<'a> Context<'a> {
    pub(super) fn new(source: &'a str, body: &'a [Stmt]) -> Self {
        let imports = body.iter().filter_map(Stmt::as_import_from_stmt).filter(|it| it.level == 0);
        let mut features = imports
            .filter(|it| it.module.as_deref() == Some("__future__"))
            .flat_map(|it| &it.names);
        let postponed_annotations = features.any(|it| it.name.as_str() == "annotations");
        let scope = Scope {
            kind: Kind::Module,
            names: Names::of(body, postponed_annotations),
            blocks: Vec::new(),
        };
        Self { source, postponed_annotations, scope, outer: Vec::new(), errors: RefCell::default() }
    }

    pub(super) fn enter(&mut self, kind: Kind<'a>, body: &'a [Stmt]) {
        let scope =
            Scope { kind, names: Names::of(body, self.postponed_annotations), blocks: Vec::new() };
        self.outer.push(std::mem::replace(&mut self.scope, scope));
    }

    pub(super) fn leave(&mut self) {
        if let Some(outer) = self.outer.pop() {
            self.scope = outer;
        }
    }

    pub(super) fn into_errors(self) -> Vec<SyntaxError> {
        self.errors.into_inner()
    }

    pub(super) fn report(&self, reason: impl Into<String>, range: TextRange) {
        self.errors.borrow_mut().push((reason.into(), range));
    }

    /// The rules about scopes that the parser's crate names, but leaves to its caller.
    pub(super) fn check_statement(&self, statement: &Stmt) {
        let Scope { names, blocks, .. } = &self.scope;
        match statement {
            Stmt::Global(global) => self.check_declared(&global.names, "global"),
            Stmt::Nonlocal(nonlocal) => {
                self.check_declared(&nonlocal.names, "nonlocal");
                for name in
                    nonlocal.names.iter().filter(|it| names.globals.contains_key(it.as_str()))
                {
                    self.report(format!("name `{name}` is nonlocal and global"), name.range);
                }
            }
            Stmt::AnnAssign(assignment) if assignment.simple && !self.in_module_scope() => {
                let Expr::Name(name) = &*assignment.target else { return };
                if [&names.globals, &names.nonlocals]
                    .iter()
                    .any(|it| it.contains_key(name.id.as_str()))
                {
                    self.report(
                        format!("annotated name `{}` cannot be global or nonlocal", name.id),
                        name.range,
                    );
                }
            }
            Stmt::Break(_) | Stmt::Continue(_) if blocks.last() == Some(&Block::ExceptStar) => {
                self.report(
                    "`break` and `continue` cannot leave an `except*` block",
                    statement.range(),
                );
            }
            Stmt::Return(_) if blocks.contains(&Block::ExceptStar) => {
                self.report("`return` cannot leave an `except*` block", statement.range());
            }
            _ => {}
        }
    }

    /// Every declaration must come before the name's first use, and not only the first one.
    fn check_declared(&self, declared: &[ast::Identifier], keyword: &str) {
        for name in declared {
            if self
                .scope
                .names
                .first_used
                .get(name.as_str())
                .is_some_and(|used| *used < name.start())
            {
                self.report(
                    format!("name `{name}` is used before its {keyword} declaration"),
                    name.range,
                );
            }
        }
    }

    /// From the innermost outwards.
    fn kinds(&self) -> impl Iterator<Item = Kind<'a>> {
        std::iter::once(&self.scope).chain(self.outer.iter().rev()).map(|scope| scope.kind)
    }

    /// The innermost scope that is not a list, set or dict comprehension.
    fn awaiting_scope(&self) -> Option<Kind<'a>> {
        self.kinds().find(|kind| !matches!(kind, Kind::Comprehension { is_lazy: false }))
    }
}

impl SemanticSyntaxContext for Context<'_> {
    fn future_annotations_or_stub(&self) -> bool {
        self.postponed_annotations
    }

    fn lazy_import_context(&self) -> Option<LazyImportContext> {
        None
    }

    fn python_version(&self) -> PythonVersion {
        VERSION
    }

    fn source(&self) -> &str {
        self.source
    }

    /// The parser's crate would look only at a name's first declaration, so its rules on these are replaced by ours.
    fn global(&self, _: &str) -> Option<TextRange> {
        None
    }

    /// The nearest scope that has the name decides.
    fn has_nonlocal_binding(&self, name: &str) -> bool {
        let verdict = |scope: &Scope<'_>| match scope.kind {
            Kind::Function { .. } if scope.names.globals.contains_key(name) => Some(false),
            Kind::Function { .. } if scope.names.nonlocals.contains_key(name) => None,
            Kind::Function { .. } => {
                (scope.has_parameter(name) || scope.names.bound.contains(name)).then_some(true)
            }
            Kind::Class => ["__class__", "__classdict__"].contains(&name).then_some(true),
            Kind::TypeParameters(all) => {
                all.iter().any(|it| it.name().as_str() == name).then_some(false)
            }
            Kind::Module | Kind::Comprehension { .. } => None,
        };
        self.outer.iter().rev().find_map(verdict).unwrap_or(false)
    }

    fn in_async_context(&self) -> bool {
        matches!(self.awaiting_scope(), Some(Kind::Function { is_async: true, .. }))
    }

    fn in_await_allowed_context(&self) -> bool {
        matches!(self.awaiting_scope(), Some(Kind::Function { .. } | Kind::Comprehension { .. }))
    }

    fn in_yield_allowed_context(&self) -> bool {
        self.in_function_scope()
    }

    /// Matters only before Python 3.11.
    fn in_sync_comprehension(&self) -> bool {
        false
    }

    fn in_class_body_comprehension(&self) -> bool {
        matches!(
            self.kinds().find(|kind| !matches!(kind, Kind::Comprehension { .. })),
            Some(Kind::Class)
        )
    }

    fn in_module_scope(&self) -> bool {
        self.outer.is_empty()
    }

    fn in_function_scope(&self) -> bool {
        matches!(self.scope.kind, Kind::Function { .. })
    }

    fn in_generator_context(&self) -> bool {
        matches!(self.awaiting_scope(), Some(Kind::Comprehension { .. }))
    }

    fn in_notebook(&self) -> bool {
        false
    }

    fn report_semantic_error(&self, error: SemanticSyntaxError) {
        self.report(error.to_string(), error.range);
    }

    fn in_loop_context(&self) -> bool {
        self.scope.blocks.contains(&Block::Loop)
    }

    fn is_bound_parameter(&self, name: &str) -> bool {
        self.scope.has_parameter(name)
    }
}
