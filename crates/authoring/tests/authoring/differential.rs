//! Valid programs, changed at random, get the verdict that CPython 3.13 gives them.

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;

use plugindex_authoring::{Error, Plugin, Problem};
use plugindex_base::Limits;
use plugindex_testing::{Folder, SOURCE, python, succeed};

/// Small valid programs, with a line of `#---` between them.
const PROGRAMS: &str = include_str!("programs.txt");
const WORDS: &str = "* ** , : = := += ( ) [ ] . x y _ 1 ... lambda yield await async not in is if else for as \
     from del return \
     global nonlocal __debug__ None f'{x}' b'' @ ; / | - type match case (yield) (x:=1) *x #";
const STATEMENTS: [&str; 18] = [
    "global x",
    "nonlocal x",
    "global y",
    "nonlocal y",
    "nonlocal T",
    "x = 1",
    "x: int",
    "del y",
    "import x",
    "from x import *",
    "return 1",
    "yield",
    "await x",
    "break",
    "continue",
    "# coding: x",
    "# coding: ascii é",
    "from __future__ import annotations",
];
const INDENTS: [&str; 8] = ["\t", "\t\t", "        ", "    \t", "\t    ", "  ", "", "\x0c    "];
/// A Python script that prints the name of each `m*.py` that does not compile.
const LIST_INVALID_FILES: &str = "
import pathlib, warnings
warnings.simplefilter('ignore')
for file in pathlib.Path().glob('m*.py'):
    try: compile(file.read_bytes(), file.name, 'exec')
    except (SyntaxError, ValueError): print(file.name)
";

/// Returns the program with one or two random changes: to an indent, by a new line, or to a token.
fn mutate(program: &str, random: &mut fastrand::Rng) -> String {
    let mut lines: Vec<String> = program.lines().map(str::to_owned).collect();
    let words: Vec<_> = WORDS.split_whitespace().collect();
    for _ in 0..random.usize(1..=2) {
        let (target, other) = (random.usize(..lines.len()), random.usize(..lines.len()));
        let (line, other_line) = (lines[target].clone(), lines[other].clone());
        let (indent, text) = line.split_at(line.len() - line.trim_start().len());
        let mut tokens: Vec<_> = text.split(' ').collect();
        let (token, word) = (random.usize(..tokens.len()), words[random.usize(..words.len())]);
        match random.u8(..8) {
            0 => lines[target] = format!("{}{text}", INDENTS[random.usize(..INDENTS.len())]),
            1 | 2 => lines.insert(
                target,
                format!("{indent}{}", STATEMENTS[random.usize(..STATEMENTS.len())]),
            ),
            3 => lines.insert(target, format!("{indent}{}", other_line.trim_start())),
            kind => {
                match kind {
                    4 => drop(tokens.remove(token)),
                    5 => tokens.insert(token, word),
                    _ => tokens[token] = word,
                }
                lines[target] = format!("{indent}{}", tokens.join(" "));
            }
        }
    }
    lines.join("\n") + "\n"
}

/// `PLUGINDEX_TEST_SEED` chooses other mutants, for a longer search.
#[test]
fn mutants_are_judged_as_cpython_judges_them() {
    let Some(python) = python("python3.13") else { return };
    let seed = std::env::var("PLUGINDEX_TEST_SEED").map_or(15, |seed| seed.parse().unwrap());
    let folder = Folder::default();
    let mut random = fastrand::Rng::with_seed(seed);
    let programs: Vec<_> = PROGRAMS.split("#---\n").collect();
    let mutants = programs.iter().cycle().take(20_000).map(|program| mutate(program, &mut random));
    let sources: Vec<_> =
        programs.iter().map(|&program| program.to_owned()).chain(mutants).collect();
    folder.plugin("p", "1.0.0").file("__init__.py", SOURCE);
    for (number, source) in sources.iter().enumerate() {
        folder.write(&format!("src/p/m{number}.py"), source);
    }

    let output = succeed(
        Command::new(python).args(["-c", LIST_INVALID_FILES]).current_dir(folder.path("src/p")),
    );
    let refused_by_cpython: BTreeSet<_> = output.lines().collect();
    let Err(Error::Invalid { problems, .. }) =
        Plugin::load(&folder.path("src/p"), &[], &Limits::default())
    else {
        panic!("no mutant was refused");
    };
    let refused = |problem: &Problem| match problem {
        Problem::Syntax { file, reason, .. } => (file.clone(), reason.clone()),
        other => panic!("{other}"),
    };
    let refused_by_us: BTreeMap<_, _> = problems.iter().map(refused).collect();

    let mut differences = String::new();
    for (number, source) in sources.iter().enumerate() {
        let file = format!("m{number}.py");
        assert!(
            number >= programs.len() || !refused_by_cpython.contains(&*file),
            "not valid to begin with:\n{source}"
        );
        if refused_by_us.contains_key(&file) != refused_by_cpython.contains(&*file) {
            let program = programs[number % programs.len()];
            let new: Vec<_> = source
                .lines()
                .filter(|line| !program.lines().any(|original| original == *line))
                .collect();
            differences += &format!(
                "we say {:?} of program {} with {new:?}\n",
                refused_by_us.get(&file),
                number % programs.len()
            );
        }
    }
    assert!(differences.is_empty(), "{differences}");
    assert!(
        (2000..18_000).contains(&refused_by_cpython.len()),
        "{} were refused",
        refused_by_cpython.len()
    );
}
