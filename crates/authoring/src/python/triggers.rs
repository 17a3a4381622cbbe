//! Checks that the database could call a trigger's function.

use plugindex_base::Location;
use plugindex_index_format::Trigger;
use ruff_python_ast::{Parameters, Stmt};
use ruff_text_size::{Ranged, TextRange};

use super::Outline;
use super::names::Names;
use crate::Problem;

/// Returns a problem if the trigger's function is missing, is async, or cannot take the database's arguments.
///
/// The last top-level `def` of the trigger's name is the one that counts.
pub(super) fn check(
    file: &str,
    source: &str,
    body: &[Stmt],
    trigger: Trigger,
    outline: &Outline,
) -> Option<Problem> {
    let file = file.to_owned();
    let locate = |range: TextRange| Location::new(source, range.into());
    let mut functions = body.iter().filter_map(Stmt::as_function_def_stmt);
    let Some(function) = functions.rfind(|function| function.name.as_str() == trigger.as_str())
    else {
        // Point at an import or an assignment of the name, which the author may take for a definition.
        let binds = |statement: &&Stmt| {
            Names::of(std::slice::from_ref(*statement), false).bound.contains(trigger.as_str())
        };
        let location = body.iter().find(binds).map(|near_miss| locate(near_miss.range()));
        return Some(Problem::TriggerMissing {
            file,
            trigger,
            location,
            defined: outline.triggers.clone(),
        });
    };
    if function.is_async {
        return Some(Problem::TriggerAsync {
            file,
            trigger,
            location: locate(function.name.range),
        });
    }
    // A decorator may supply arguments or take them away, so only an undecorated function can be judged.
    let is_callable = !function.decorator_list.is_empty()
        || accepts_positional(&function.parameters, trigger.arguments().len());
    if is_callable {
        return None;
    }
    Some(Problem::TriggerArguments { file, trigger, location: locate(function.parameters.range) })
}

/// Whether a function can be called with this number of positional arguments, and no keyword arguments.
fn accepts_positional(parameters: &Parameters, arguments: usize) -> bool {
    let positional = || parameters.posonlyargs.iter().chain(&parameters.args);
    positional().filter(|parameter| parameter.default.is_none()).count() <= arguments
        && (positional().count() >= arguments || parameters.vararg.is_some())
        && parameters.kwonlyargs.iter().all(|parameter| parameter.default.is_some())
}
