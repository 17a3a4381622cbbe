//! Tracks the scopes around a statement, for Ruff's semantic checks and for our rules on `global` and `nonlocal`.

use std::cell::RefCell;

use ruff_python_ast::{self as ast, Expr, PythonVersion, Stmt};
use ruff_python_parser::semantic_errors::{
    LazyImportContext, SemanticSyntaxContext, SemanticSyntaxError,
};
use ruff_text_size::{Ranged, TextRange};

use super::names::Names;
use super::syntax::{SyntaxError, VERSION};

#[derive(Clone, Copy)]
pub(super) enum ScopeKind<'a> {
    Module,
    Class,
    Function { is_async: bool, parameters: Option<&'a ast::Parameters> },
    Comprehension { is_generator: bool },
    TypeParameters(&'a ast::TypeParams),
}

/// A block that decides whether `break`, `continue` and `return` are allowed in it.
#[derive(PartialEq)]
pub(super) enum Block {
    Loop,
    ExceptStar,
}

pub(super) struct Scope<'a> {
    kind: ScopeKind<'a>,
    names: Names<'a>,
    /// The loops and `except*` blocks that are open in this scope, innermost last.
    pub(super) blocks: Vec<Block>,
}

impl Scope<'_> {
    /// Whether this is the scope of a function or lambda that has a parameter of this name.
    fn has_parameter(&self, name: &str) -> bool {
        matches!(self.kind, ScopeKind::Function { parameters: Some(parameters), .. } if parameters.includes(name))
    }
}

/// The scopes around the node that is being checked, and the errors found so far.
pub(super) struct Context<'a> {
    source: &'a str,
    /// Whether the module has `from __future__ import annotations`.
    pub(super) postponed_annotations: bool,
    /// The current scope.
    pub(super) scope: Scope<'a>,
    /// The scopes around the current one, outermost first.
    outer: Vec<Scope<'a>>,
    errors: RefCell<Vec<SyntaxError>>,
}

impl<'a> Context<'a> {
    /// Starts in the scope of the module whose top-level statements are `body`.
    pub(super) fn new(source: &'a str, body: &'a [Stmt]) -> Self {
        let postponed_annotations = body
            .iter()
            .filter_map(Stmt::as_import_from_stmt)
            .filter(|import| import.level == 0 && import.module.as_deref() == Some("__future__"))
            .flat_map(|import| &import.names)
            .any(|feature| feature.name.as_str() == "annotations");
        let scope = Scope {
            kind: ScopeKind::Module,
            names: Names::of(body, postponed_annotations),
            blocks: Vec::new(),
        };
        Self { source, postponed_annotations, scope, outer: Vec::new(), errors: RefCell::default() }
    }

    /// Opens a nested scope, whose statements are `body`.
    pub(super) fn enter(&mut self, kind: ScopeKind<'a>, body: &'a [Stmt]) {
        let scope =
            Scope { kind, names: Names::of(body, self.postponed_annotations), blocks: Vec::new() };
        self.outer.push(std::mem::replace(&mut self.scope, scope));
    }

    /// Closes the current scope, and returns to the one around it.
    pub(super) fn leave(&mut self) {
        if let Some(outer) = self.outer.pop() {
            self.scope = outer;
        }
    }

    pub(super) fn into_errors(self) -> Vec<SyntaxError> {
        self.errors.into_inner()
    }

    /// Records a syntax error.
    pub(super) fn report(&self, reason: impl Into<String>, range: TextRange) {
        self.errors.borrow_mut().push((reason.into(), range));
    }

    /// Reports a misused `global` or `nonlocal`, and a jump out of an `except*` block. Ruff leaves these to its caller.
    pub(super) fn check_statement(&self, statement: &Stmt) {
        let Scope { names, blocks, .. } = &self.scope;
        match statement {
            Stmt::Global(global) => self.check_not_used_earlier(&global.names, "global"),
            Stmt::Nonlocal(nonlocal) => {
                self.check_not_used_earlier(&nonlocal.names, "nonlocal");
                for name in
                    nonlocal.names.iter().filter(|name| names.globals.contains_key(name.as_str()))
                {
                    self.report(format!("name `{name}` is nonlocal and global"), name.range);
                }
            }
            Stmt::AnnAssign(assignment) if assignment.simple && !self.in_module_scope() => {
                let Expr::Name(name) = &*assignment.target else { return };
                let id = name.id.as_str();
                if names.globals.contains_key(id) || names.nonlocals.contains_key(id) {
                    self.report(
                        format!("annotated name `{id}` cannot be global or nonlocal"),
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

    /// Reports each name of a `global` or `nonlocal` statement that the scope has used before that statement.
    fn check_not_used_earlier(&self, declared: &[ast::Identifier], keyword: &str) {
        for name in declared {
            let first_use = self.scope.names.first_used.get(name.as_str());
            if first_use.is_some_and(|used| *used < name.start()) {
                self.report(
                    format!("name `{name}` is used before its {keyword} declaration"),
                    name.range,
                );
            }
        }
    }

    /// Returns the kinds of the open scopes, from the innermost outwards.
    fn scope_kinds(&self) -> impl Iterator<Item = ScopeKind<'a>> {
        std::iter::once(&self.scope).chain(self.outer.iter().rev()).map(|scope| scope.kind)
    }

    /// Returns the scope that an `await` here belongs to: the innermost that is not a list, set or dict comprehension.
    fn scope_of_await(&self) -> Option<ScopeKind<'a>> {
        self.scope_kinds()
            .find(|kind| !matches!(kind, ScopeKind::Comprehension { is_generator: false }))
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

    /// Always `None`, which turns off Ruff's rules on `global`. They see only a name's first declaration; ours see all.
    fn global(&self, _: &str) -> Option<TextRange> {
        None
    }

    /// Whether `nonlocal name` would find a variable here. The nearest enclosing scope that has the name decides.
    fn has_nonlocal_binding(&self, name: &str) -> bool {
        for scope in self.outer.iter().rev() {
            match scope.kind {
                ScopeKind::Function { .. } if scope.names.globals.contains_key(name) => {
                    return false;
                }
                ScopeKind::Function { .. } if scope.names.nonlocals.contains_key(name) => {}
                ScopeKind::Function { .. }
                    if scope.has_parameter(name) || scope.names.bound.contains(name) =>
                {
                    return true;
                }
                ScopeKind::Class if ["__class__", "__classdict__"].contains(&name) => return true,
                ScopeKind::TypeParameters(parameters)
                    if parameters.iter().any(|parameter| parameter.name().as_str() == name) =>
                {
                    return false;
                }
                _ => {}
            }
        }
        false
    }

    fn in_async_context(&self) -> bool {
        matches!(self.scope_of_await(), Some(ScopeKind::Function { is_async: true, .. }))
    }

    fn in_await_allowed_context(&self) -> bool {
        matches!(
            self.scope_of_await(),
            Some(ScopeKind::Function { .. } | ScopeKind::Comprehension { .. })
        )
    }

    fn in_yield_allowed_context(&self) -> bool {
        self.in_function_scope()
    }

    /// Always `false`, because Ruff needs the answer only for Python before 3.11.
    fn in_sync_comprehension(&self) -> bool {
        false
    }

    fn in_class_body_comprehension(&self) -> bool {
        matches!(
            self.scope_kinds().find(|kind| !matches!(kind, ScopeKind::Comprehension { .. })),
            Some(ScopeKind::Class)
        )
    }

    fn in_module_scope(&self) -> bool {
        self.outer.is_empty()
    }

    fn in_function_scope(&self) -> bool {
        matches!(self.scope.kind, ScopeKind::Function { .. })
    }

    fn in_generator_context(&self) -> bool {
        matches!(self.scope_of_await(), Some(ScopeKind::Comprehension { .. }))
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
