//! What a module offers and what it needs, as far as its text shows.

use plugindex_base::{Location, Locator};
use plugindex_index_format::Trigger;
use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{Expr, Stmt};
use ruff_text_size::{Ranged, TextRange};

#[derive(Debug, Clone, Default)]
pub(crate) struct Outline {
    /// The triggers that have a top-level `def`.
    pub(crate) triggers: Vec<Trigger>,
    pub(crate) imports: Vec<Import>,
    /// What it may import from its own folder, with `from . import NAME` or `from .NAME import`.
    pub(crate) neighbours: Vec<(String, Location)>,
    /// The first `__file__` that nothing guards.
    pub(crate) file_variable: Option<Location>,
    /// Whether it changes where modules are looked for, so that no import can be judged.
    pub(crate) touches_sys_path: bool,
}

/// An import that is not allowed to fail, and is not only for running the file as a script.
#[derive(Debug, Clone)]
pub(crate) struct Import {
    /// The top-level module, or `.` for any relative import.
    pub(crate) module: String,
    /// The whole name, such as `google.protobuf`.
    pub(crate) dotted: String,
    /// Whether it is sure to run when the module is loaded.
    pub(crate) is_at_top: bool,
    pub(crate) location: Location,
}

struct Reader<'a> {
    source: &'a str,
    locator: Locator<'a>,
    outline: Outline,
    is_guarded: bool,
}

impl Outline {
    pub(super) fn of(source: &str, body: &[Stmt]) -> Self {
        let defines = |trigger: &Trigger| {
            body.iter()
                .filter_map(Stmt::as_function_def_stmt)
                .any(|it| it.name.as_str() == trigger.as_str())
        };
        let outline = Self {
            triggers: Trigger::ALL.iter().copied().filter(defines).collect(),
            ..Self::default()
        };
        let mut reader =
            Reader { source, locator: Locator::new(source), outline, is_guarded: false };
        for statement in body {
            let before = reader.outline.imports.len();
            reader.visit_stmt(statement);
            let is_import = matches!(statement, Stmt::Import(_) | Stmt::ImportFrom(_));
            reader.outline.imports[before..].iter_mut().for_each(|it| it.is_at_top = is_import);
        }
        reader.outline
    }
}

impl Reader<'_> {
    fn import(&mut self, dotted: &str, range: TextRange) {
        if !self.is_guarded {
            let module =
                dotted.split('.').next().filter(|it| !it.is_empty()).unwrap_or(".").to_owned();
            let location = self.locator.locate(range.into());
            self.outline.imports.push(Import {
                module,
                dotted: dotted.to_owned(),
                is_at_top: false,
                location,
            });
        }
    }

    fn guarded(&mut self, visit: impl FnOnce(&mut Self)) {
        let was_guarded = std::mem::replace(&mut self.is_guarded, true);
        visit(self);
        self.is_guarded = was_guarded;
    }

    /// Whether a condition asks how the file is being run.
    fn is_guard(&self, test: &Expr) -> bool {
        let text = self.source[test.range()].replace("__name__ !=", "");
        ["__name__", "TYPE_CHECKING", "\"__file__\"", "'__file__'"]
            .iter()
            .any(|word| text.contains(word))
    }
}

impl<'a> Visitor<'a> for Reader<'_> {
    fn visit_stmt(&mut self, statement: &'a Stmt) {
        match statement {
            Stmt::Import(import) => {
                import.names.iter().for_each(|it| self.import(&it.name, it.range))
            }
            Stmt::ImportFrom(import) => {
                let absolute = import.module.as_deref().filter(|_| import.level == 0);
                self.import(absolute.unwrap_or("."), import.range);
                if import.level == 1 && !self.is_guarded {
                    let location = self.locator.locate(import.range.into());
                    let names = import
                        .module
                        .as_ref()
                        .map_or(import.names.iter().map(|it| &it.name).collect(), |it| vec![it]);
                    let firsts = names.into_iter().filter_map(|name| name.split('.').next());
                    self.outline
                        .neighbours
                        .extend(firsts.map(|name| (name.to_owned(), location.clone())));
                }
            }
            Stmt::Try(attempt) if !attempt.handlers.is_empty() => {
                self.guarded(|reader| visitor::walk_stmt(reader, statement));
            }
            Stmt::If(branch) if self.is_guard(&branch.test) => {
                self.guarded(|reader| visitor::walk_stmt(reader, statement));
            }
            Stmt::With(with)
                if with.items.iter().any(|it| self.source[it.range].contains("suppress(")) =>
            {
                self.guarded(|reader| visitor::walk_stmt(reader, statement));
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
            Expr::Attribute(it) if &self.source[it.range] == "sys.path" => {
                self.outline.touches_sys_path = true
            }
            Expr::If(choice) if self.is_guard(&choice.test) => {
                self.guarded(|reader| visitor::walk_expr(reader, expression));
            }
            Expr::BoolOp(chain) if chain.values.first().is_some_and(|it| self.is_guard(it)) => {
                self.guarded(|reader| visitor::walk_expr(reader, expression));
            }
            _ => visitor::walk_expr(self, expression),
        }
    }
}
