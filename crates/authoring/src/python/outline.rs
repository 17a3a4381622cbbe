//! Summarises a Python module: the triggers that it defines, and what it imports.

use plugindex_base::{Location, Locator};
use plugindex_index_format::Trigger;
use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{Expr, Stmt, StmtImportFrom};
use ruff_text_size::{Ranged, TextRange};

use super::undefined::undefined_names;

/// The module name that stands for any relative import.
pub(crate) const RELATIVE: &str = ".";

/// What a module defines and needs, as far as its source shows.
///
/// Imports and `__file__` do not count in guarded code, which may fail or may never run in the database:
/// in a `try` with an `except`, under `suppress(…)`, or behind a test such as `__name__ == "__main__"`.
#[derive(Debug, Clone, Default)]
pub(crate) struct Outline {
    /// The triggers that have a top-level `def`.
    pub(crate) triggers: Vec<Trigger>,
    pub(crate) imports: Vec<Import>,
    /// The modules that it may import from its own folder, with `from . import NAME` or `from .NAME import`.
    pub(crate) sibling_imports: Vec<(String, Location)>,
    /// The position of the first unguarded use of `__file__`.
    pub(crate) file_variable: Option<Location>,
    /// The names that it uses and defines nowhere, each at its first use.
    pub(crate) undefined_names: Vec<(String, Location)>,
    /// Whether it mentions `sys.path`. If so, there is no telling where its imports are found.
    pub(crate) uses_sys_path: bool,
}

/// An import in unguarded code.
#[derive(Debug, Clone)]
pub(crate) struct Import {
    /// The top-level module, or [`RELATIVE`].
    pub(crate) module: String,
    /// The whole name, such as `google.protobuf`.
    pub(crate) dotted: String,
    /// Whether it is a top-level statement, and so is sure to run when the module is loaded.
    pub(crate) is_top_level: bool,
    pub(crate) location: Location,
}

/// Walks a module's tree, and fills in its outline.
struct OutlineVisitor<'a> {
    source: &'a str,
    locator: Locator<'a>,
    outline: Outline,
    is_guarded: bool,
}

impl Outline {
    /// Builds the outline of the module whose top-level statements are `body`.
    pub(super) fn of(source: &str, body: &[Stmt]) -> Self {
        let defines = |trigger: &Trigger| {
            body.iter()
                .filter_map(Stmt::as_function_def_stmt)
                .any(|function| function.name.as_str() == trigger.as_str())
        };
        let outline = Self {
            triggers: Trigger::ALL.iter().copied().filter(defines).collect(),
            ..Self::default()
        };
        let mut reader =
            OutlineVisitor { source, locator: Locator::new(source), outline, is_guarded: false };
        for statement in body {
            let before = reader.outline.imports.len();
            reader.visit_stmt(statement);
            let is_import = matches!(statement, Stmt::Import(_) | Stmt::ImportFrom(_));
            for import in &mut reader.outline.imports[before..] {
                import.is_top_level = is_import;
            }
        }
        for (name, range) in undefined_names(body) {
            reader
                .outline
                .undefined_names
                .push((name.to_owned(), reader.locator.locate(range.into())));
        }
        reader.outline
    }
}

impl OutlineVisitor<'_> {
    /// Adds an import of the module `dotted` to the outline, unless it is in guarded code.
    fn record_import(&mut self, dotted: &str, range: TextRange) {
        if !self.is_guarded {
            let module = dotted
                .split('.')
                .next()
                .filter(|first| !first.is_empty())
                .unwrap_or(RELATIVE)
                .to_owned();
            let location = self.locator.locate(range.into());
            self.outline.imports.push(Import {
                module,
                dotted: dotted.to_owned(),
                is_top_level: false,
                location,
            });
        }
    }

    /// Records the modules that `from . import a, b` or `from .a import x` may take from the file's own folder.
    fn record_sibling_imports(&mut self, import: &StmtImportFrom) {
        let location = self.locator.locate(import.range.into());
        let names = match &import.module {
            Some(module) => vec![module],
            None => import.names.iter().map(|alias| &alias.name).collect(),
        };
        for name in names.into_iter().filter_map(|name| name.split('.').next()) {
            self.outline.sibling_imports.push((name.to_owned(), location.clone()));
        }
    }

    /// Runs `visit` with everything that it visits counted as guarded code.
    fn visit_guarded(&mut self, visit: impl FnOnce(&mut Self)) {
        let was_guarded = std::mem::replace(&mut self.is_guarded, true);
        visit(self);
        self.is_guarded = was_guarded;
    }

    /// Whether a condition tests how the file is being run: `__name__`, `TYPE_CHECKING`, or whether `__file__` exists.
    ///
    /// `__name__ != …` does not count, because it holds in the database.
    fn is_guard(&self, test: &Expr) -> bool {
        let text = self.source[test.range()].replace("__name__ !=", "");
        ["__name__", "TYPE_CHECKING", "\"__file__\"", "'__file__'"]
            .iter()
            .any(|word| text.contains(word))
    }
}

impl<'a> Visitor<'a> for OutlineVisitor<'_> {
    fn visit_stmt(&mut self, statement: &'a Stmt) {
        match statement {
            Stmt::Import(import) => {
                for alias in &import.names {
                    self.record_import(&alias.name, alias.range);
                }
            }
            Stmt::ImportFrom(import) => {
                let dotted = match import.module.as_deref() {
                    Some(module) if import.level == 0 => module,
                    _ => RELATIVE,
                };
                self.record_import(dotted, import.range);
                if import.level == 1 && !self.is_guarded {
                    self.record_sibling_imports(import);
                }
            }
            Stmt::Try(attempt) if !attempt.handlers.is_empty() => {
                self.visit_guarded(|reader| visitor::walk_stmt(reader, statement));
            }
            Stmt::If(branch) if self.is_guard(&branch.test) => {
                self.visit_guarded(|reader| visitor::walk_stmt(reader, statement));
            }
            Stmt::With(with)
                if with.items.iter().any(|item| self.source[item.range].contains("suppress(")) =>
            {
                self.visit_guarded(|reader| visitor::walk_stmt(reader, statement));
            }
            _ => visitor::walk_stmt(self, statement),
        }
    }

    fn visit_expr(&mut self, expression: &'a Expr) {
        match expression {
            Expr::Name(name) if name.id == "__file__" && name.ctx.is_load() && !self.is_guarded => {
                self.outline
                    .file_variable
                    .get_or_insert_with(|| self.locator.locate(name.range.into()));
            }
            Expr::Attribute(attribute) if &self.source[attribute.range] == "sys.path" => {
                self.outline.uses_sys_path = true
            }
            Expr::If(choice) if self.is_guard(&choice.test) => {
                self.visit_guarded(|reader| visitor::walk_expr(reader, expression));
            }
            Expr::BoolOp(chain)
                if chain.values.first().is_some_and(|first| self.is_guard(first)) =>
            {
                self.visit_guarded(|reader| visitor::walk_expr(reader, expression));
            }
            _ => visitor::walk_expr(self, expression),
        }
    }
}
