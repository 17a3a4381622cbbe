//! Warns of names and values in a trigger that are allowed, and were probably typed by mistake.

use plugindex_base::Diagnostic;
use plugindex_internal::text::{list, shell_word};

use crate::arguments::is_likely_secret;
use crate::directory::Usage;
use crate::{TriggerConfig, Variable};

/// Returns a warning for each slip: stray whitespace, an empty required argument, a placeholder that was left in, or
/// a shell's syntax that nothing expands.
///
/// No warning quotes a value, which may be a secret.
pub(super) fn doubtful_value_warnings(
    key: &str,
    trigger: &TriggerConfig,
    usage: Option<&Usage>,
) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    let mut warn = |problem: String, hint: &str| {
        let message = format!("{key} has {problem}");
        warnings.push(Diagnostic::new("trigger::doubtful_value", message).with_hint(hint));
    };
    let id = trigger.id(key);
    for name in [&id.name, &id.database].into_iter().chain(trigger.args.keys()) {
        if name.trim() != name {
            warn(
                format!("whitespace around the name {name:?}"),
                "remove it: it counts as part of the name",
            );
        } else if names_a_variable(name) {
            let hint = "no variable is expanded there; for a name that differs between servers, use a target";
            warn(format!("the name {name:?}, which is taken literally"), hint);
        }
    }
    let is_required = |name: &str| match (usage, trigger.spec.kind()) {
        (Some(usage), Some(kind)) => {
            usage.declaration.required(kind).any(|argument| argument.name == name)
        }
        _ => false,
    };
    for (name, value) in &trigger.args {
        let Some(text) = value.text() else { continue };
        if text.ends_with('\r') {
            let hint = "remove it; a script that was saved with Windows line endings adds one";
            warn(format!("a carriage return at the end of {name}"), hint);
        } else if text.is_empty() && is_required(name) {
            warn(format!("an empty {name}, which its plugin requires"), "give it a value");
        } else if text == Variable::made_of(&[name]).as_str() && text != name {
            warn(format!("a placeholder as its {name}"), "put your own value in its place");
        } else if names_a_variable(text) {
            let hint = format!(
                "to read its whole value from a variable, write `args.{name} = {{ env = \"VARIABLE\" }}`, \
                 or pass `trigger add` --arg-env {}",
                shell_word(&format!("{name}=VARIABLE"))
            );
            warn(
                format!("what looks like a variable in {name}, and that is taken literally"),
                &hint,
            );
        } else if text.starts_with("~/") {
            let hint = "write the whole path on the server, or one from its plugin directory";
            warn(format!("a `~` at the start of {name}, which is taken literally"), hint);
        }
    }
    warnings
}

/// Whether a text has `${NAME}` or `${{ … }}` in it, or is `$NAME` or `%NAME%`, with the name in capitals.
///
/// Other spellings are left alone, since plugins' message templates have `$table` and `${field}`.
fn names_a_variable(text: &str) -> bool {
    let is_name = |name: &str| {
        name.starts_with(|c: char| c.is_ascii_uppercase())
            && name.chars().all(|c| c.is_ascii_uppercase() || c.is_ascii_digit() || c == '_')
    };
    let is_braced = |rest: &str| {
        rest.starts_with('{') || rest.split_once(['}', ':']).is_some_and(|(name, _)| is_name(name))
    };
    let last_word = text.rsplit(' ').next().unwrap_or(text);
    text.split("${").skip(1).any(is_braced)
        || last_word
            .strip_prefix('$')
            .is_some_and(|rest| is_name(rest.split('/').next().unwrap_or(rest)))
        || text.strip_prefix('%').and_then(|rest| rest.strip_suffix('%')).is_some_and(is_name)
}

/// Returns a warning for each value that looks like several arguments, such as `1h,note=x`.
///
/// The `influxdb3` client splits arguments at commas, and plugindex does not.
pub(crate) fn joined_argument_warnings(key: &str, trigger: &TriggerConfig) -> Vec<Diagnostic> {
    let is_name = |name: &&str| {
        name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))
    };
    let mut warnings = Vec::new();
    // Secrets are skipped: they may well contain commas, and the hint would quote part of them.
    for (name, value) in trigger.args.iter().filter(|(name, _)| !is_likely_secret(name, "")) {
        let later = value.text().unwrap_or_default().split(',').skip(1);
        let names =
            list(later.filter_map(|part| Some(part.split_once('=')?.0.trim())).filter(is_name));
        if !names.is_empty() {
            let message =
                format!("{key} has one argument {name}, whose value goes on after its commas");
            let hint =
                format!("if {names} should be arguments of their own, give each its own --arg");
            warnings.push(
                Diagnostic::new("trigger::joined_arguments", message)
                    .with_hint(hint)
                    .with_field(key),
            );
        }
    }
    warnings
}

/// Returns a warning if any argument with a literal value looks like a secret.
pub(crate) fn secret_warning(key: &str, trigger: &TriggerConfig) -> Option<Diagnostic> {
    let exposed = trigger
        .args
        .iter()
        .filter(|(name, value)| value.text().is_some_and(|text| is_likely_secret(name, text)));
    let names: Vec<_> = exposed.map(|(name, _)| name).collect();
    let first = names.first()?;
    let message = format!("plugins.toml now holds what may be a secret: {}", list(&names));
    let hint =
        format!("to keep it out, use --arg-env {first}={}", Variable::made_of(&[key, first]));
    Some(Diagnostic::new("trigger::secret_in_file", message).with_hint(hint).with_field(key))
}
