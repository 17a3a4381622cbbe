//! Facts about Python.

/// The public names in Python 3.13's `sys.stdlib_module_names`.
const STANDARD_LIBRARY: &str = include_str!("python_stdlib.txt");

/// Whether Python comes with a top-level module of this name. Any name that starts with `_` is taken to be one.
pub fn is_standard_module(name: &str) -> bool {
    name.starts_with('_') || STANDARD_LIBRARY.split_whitespace().any(|module| module == name)
}
