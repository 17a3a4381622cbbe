//! Which source file uses an item of which other, within each crate. A re-export alone is no use.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::Result;
use proc_macro2::{TokenStream, TokenTree};
use syn::{Item, UseTree, Visibility};

/// A module's path from its crate's root, or an item's.
type Name = Vec<String>;

/// Pairs of files from the top of the repository. The first of each uses the second.
pub type Imports = BTreeSet<(PathBuf, PathBuf)>;

#[derive(Default)]
struct Module {
    file: PathBuf,
    defined: BTreeSet<String>,
    /// What each name that a `use` brings in stands for.
    aliases: BTreeMap<String, Name>,
    /// The paths that it mentions, as they are written.
    mentioned: Vec<Name>,
}

/// The imports in the `src` of every crate.
pub fn all() -> Result<Imports> {
    let mut imports = Imports::new();
    for entry in fs_err::read_dir(crate::root().join("crates"))? {
        imports.extend(of_crate(&Path::new("crates").join(entry?.file_name()).join("src"))?);
    }
    imports.extend(of_crate(Path::new("xtask/src"))?);
    Ok(imports)
}

fn of_crate(source: &Path) -> Result<Imports> {
    let mut modules = BTreeMap::new();
    for file in crate::files_under(&crate::root().join(source))? {
        if file.extension().is_some_and(|extension| extension == "rs") {
            let parts = file.with_extension("");
            let name: Name = parts.iter().map(|part| part.to_string_lossy().into_owned()).collect();
            let name = if name == ["lib"] { Name::new() } else { name };
            modules.insert(name, read(source.join(file))?);
        }
    }
    let mut imports = Imports::new();
    for (name, module) in &modules {
        for path in &module.mentioned {
            if let Some(home) = home_of(path, name, &modules).filter(|&home| *home != module.file) {
                imports.insert((module.file.clone(), home.clone()));
            }
        }
    }
    Ok(imports)
}

/// The file that defines what a path means in a module, if that is in this crate.
fn home_of<'a>(
    path: &[String],
    within: &[String],
    modules: &'a BTreeMap<Name, Module>,
) -> Option<&'a PathBuf> {
    let (module, (first, rest)) = (modules.get(within)?, path.split_first()?);
    let child = [within, std::slice::from_ref(first)].concat();
    match first.as_str() {
        "crate" => home_of(rest, &[], modules),
        "self" => home_of(rest, within, modules),
        "super" => home_of(rest, within.split_last()?.1, modules),
        _ if !rest.is_empty() && modules.contains_key(&child) => home_of(rest, &child, modules),
        _ if module.defined.contains(first) => Some(&module.file),
        _ => {
            let target = module.aliases.get(first).filter(|target| target[0] != *first)?;
            home_of(&[target, rest].concat(), within, modules)
        }
    }
}

fn read(file: PathBuf) -> Result<Module> {
    let text = fs_err::read_to_string(crate::root().join(&file))?;
    let mut module = Module { file, ..Module::default() };
    for item in syn::parse_file(&text)?.items {
        let name = match &item {
            Item::Use(import) => {
                let mut found = Vec::new();
                flatten(&import.tree, Name::new(), &mut found);
                // A trait is used without being named again.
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
        module.defined.extend(name.map(ToString::to_string));
        paths_in(quote::ToTokens::to_token_stream(&item), &mut module.mentioned);
    }
    Ok(module)
}

/// Each name that a `use` brings in, with its path.
fn flatten(tree: &UseTree, mut path: Name, found: &mut Vec<(String, Name)>) {
    let (ident, rename) = match tree {
        UseTree::Path(inner) => {
            path.push(inner.ident.to_string());
            return flatten(&inner.tree, path, found);
        }
        UseTree::Group(group) => {
            return group.items.iter().for_each(|tree| flatten(tree, path.clone(), found));
        }
        UseTree::Glob(_) => return,
        UseTree::Name(name) => (&name.ident, None),
        UseTree::Rename(name) => (&name.ident, Some(name.rename.to_string())),
    };
    if ident != "self" {
        path.push(ident.to_string());
    }
    found.extend(rename.or(path.last().cloned()).map(|name| (name, path)));
}

/// Every run of names that `::` joins, also inside macros. A field or a method is no path.
fn paths_in(tokens: TokenStream, paths: &mut Vec<Name>) {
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
                    paths.push(Name::new())
                }
                _ => paths.push(vec![ident.to_string()]),
            },
            TokenTree::Group(group) => paths_in(group.stream(), paths),
            TokenTree::Literal(_) => {}
        }
        punctuation.clear();
    }
}
