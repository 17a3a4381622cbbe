//! Finds which source files use items of which others, within each crate. A re-export alone does not count.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::Result;
use proc_macro2::{TokenStream, TokenTree};
use syn::{Item, UseTree, Visibility};

/// The segments of a path to a module or an item, such as `["crate", "io", "Folder"]`.
type RustPath = Vec<String>;

/// Pairs of files, in which the first uses the second. Paths are relative to the top of the repository.
pub type Imports = BTreeSet<(PathBuf, PathBuf)>;

/// The names that one source file defines, imports and mentions.
#[derive(Default)]
struct Module {
    file: PathBuf,
    /// The names of its top-level items.
    defined: BTreeSet<String>,
    /// The path behind each name that a `use` brings in.
    aliases: BTreeMap<String, RustPath>,
    /// The paths that it mentions, as they are written.
    mentioned: Vec<RustPath>,
}

/// Returns the imports in the `src` of every crate, including xtask.
pub fn all() -> Result<Imports> {
    let mut imports = Imports::new();
    for entry in fs_err::read_dir(crate::root().join("crates"))? {
        imports
            .extend(imports_of_crate(&Path::new("crates").join(entry?.file_name()).join("src"))?);
    }
    imports.extend(imports_of_crate(Path::new("xtask/src"))?);
    Ok(imports)
}

/// Returns the imports among the files in one crate's `src` folder.
fn imports_of_crate(source: &Path) -> Result<Imports> {
    let mut modules = BTreeMap::new();
    for file in crate::files_under(&crate::root().join(source))? {
        if file.extension().is_some_and(|extension| extension == "rs") {
            let parts = file.with_extension("");
            let name: RustPath =
                parts.iter().map(|part| part.to_string_lossy().into_owned()).collect();
            let name = if name == ["lib"] { RustPath::new() } else { name };
            modules.insert(name, parse_module(source.join(file))?);
        }
    }
    let mut imports = Imports::new();
    for (name, module) in &modules {
        for path in &module.mentioned {
            if let Some(used) = defining_file(path, name, &modules)
                && *used != module.file
            {
                imports.insert((module.file.clone(), used.clone()));
            }
        }
    }
    Ok(imports)
}

/// Returns the file that defines the item which `path` names in the module `within`. Re-exports are followed.
///
/// Returns `None` if the path names no item of this crate.
fn defining_file<'a>(
    path: &[String],
    within: &[String],
    modules: &'a BTreeMap<RustPath, Module>,
) -> Option<&'a PathBuf> {
    let module = modules.get(within)?;
    let (first, rest) = path.split_first()?;
    let child = [within, std::slice::from_ref(first)].concat();
    match first.as_str() {
        "crate" => defining_file(rest, &[], modules),
        "self" => defining_file(rest, within, modules),
        "super" => defining_file(rest, within.split_last()?.1, modules),
        _ if !rest.is_empty() && modules.contains_key(&child) => {
            defining_file(rest, &child, modules)
        }
        _ if module.defined.contains(first) => Some(&module.file),
        _ => {
            let target = module.aliases.get(first).filter(|target| target[0] != *first)?;
            defining_file(&[target, rest].concat(), within, modules)
        }
    }
}

/// Parses one source file, whose path is relative to the top of the repository.
fn parse_module(file: PathBuf) -> Result<Module> {
    let text = fs_err::read_to_string(crate::root().join(&file))?;
    let mut module = Module { file, ..Module::default() };
    for item in syn::parse_file(&text)?.items {
        let name = match &item {
            Item::Use(import) => {
                let mut found = Vec::new();
                flatten_use(&import.tree, RustPath::new(), &mut found);
                // A private import counts as a use, because a trait is used without being named again.
                if matches!(import.vis, Visibility::Inherited) {
                    module.mentioned.extend(found.iter().map(|(_, path)| path.clone()));
                }
                module.aliases.extend(found);
                continue;
            }
            Item::Const(item) => Some(&item.ident),
            Item::Enum(item) => Some(&item.ident),
            Item::Fn(item) => Some(&item.sig.ident),
            Item::Static(item) => Some(&item.ident),
            Item::Struct(item) => Some(&item.ident),
            Item::Trait(item) => Some(&item.ident),
            Item::Type(item) => Some(&item.ident),
            _ => None,
        };
        if let Some(name) = name {
            module.defined.insert(name.to_string());
        }
        collect_paths(quote::ToTokens::to_token_stream(&item), &mut module.mentioned);
    }
    Ok(module)
}

/// Adds each name that a `use` brings in to `found`, with its full path. `path` is the prefix so far.
fn flatten_use(tree: &UseTree, mut path: RustPath, found: &mut Vec<(String, RustPath)>) {
    let (ident, rename) = match tree {
        UseTree::Path(inner) => {
            path.push(inner.ident.to_string());
            return flatten_use(&inner.tree, path, found);
        }
        UseTree::Group(group) => {
            for tree in &group.items {
                flatten_use(tree, path.clone(), found);
            }
            return;
        }
        UseTree::Glob(_) => return,
        UseTree::Name(name) => (&name.ident, None),
        UseTree::Rename(name) => (&name.ident, Some(name.rename.to_string())),
    };
    if ident != "self" {
        path.push(ident.to_string());
    }
    if let Some(name) = rename.or(path.last().cloned()) {
        found.push((name, path));
    }
}

/// Adds every identifier, or run of them joined by `::`, to `paths`. It also looks inside macros.
///
/// A field or a method after a `.` adds an empty path, which names nothing.
fn collect_paths(tokens: TokenStream, paths: &mut Vec<RustPath>) {
    let mut punctuation = String::new();
    for token in tokens {
        match token {
            TokenTree::Punct(mark) => {
                punctuation.push(mark.as_char());
                continue;
            }
            TokenTree::Ident(ident) => match paths.last_mut() {
                Some(path) if punctuation == "::" => path.push(ident.to_string()),
                _ if punctuation.ends_with('.') && !punctuation.ends_with("..") => {
                    paths.push(RustPath::new())
                }
                _ => paths.push(vec![ident.to_string()]),
            },
            TokenTree::Group(group) => collect_paths(group.stream(), paths),
            TokenTree::Literal(_) => {}
        }
        punctuation.clear();
    }
}
