//! Valid programs, changed at random, get the verdict that CPython 3.13 gives them.

use std::collections::BTreeSet;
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
const JUDGE: &str = "
import pathlib, warnings
warnings.simplefilter('ignore')
for file in pathlib.Path().glob('m*.py'):
    try: compile(file.read_bytes(), file.name, 'exec')
    except (SyntaxError, ValueError): print(file.name)
";

fn mutate(program: &str, random: &mut fastrand::Rng) -> String {
    let mut lines: Vec<String> = program.lines().map(str::to_owned).collect();
    let words: Vec<_> = WORDS.split_whitespace().collect();
    for _ in 0..random.usize(1..=2) {
        let (at, other) = (random.usize(..lines.len()), random.usize(..lines.len()));
        let (line, other_line) = (lines[at].clone(), lines[other].clone());
        let (indent, text) = line.split_at(line.len() - line.trim_start().len());
        let mut tokens: Vec<_> = text.split(' ').collect();
        let (token, word) = (random.usize(..tokens.len()), words[random.usize(..words.len())]);
        match random.u8(..8) {
            0 => lines[at] = format!("{}{text}", INDENTS[random.usize(..INDENTS.len())]),
            1 | 2 => lines
                .insert(at, format!("{indent}{}", STATEMENTS[random.usize(..STATEMENTS.len())])),
            3 => lines.insert(at, format!("{indent}{}", other_line.trim_start())),
            kind => {
                match kind {
                    4 => drop(tokens.remove(token)),
                    5 => tokens.insert(token, word),
                    _ => tokens[token] = word,
                }
                lines[at] = format!("{indent}{}", tokens.join(" "));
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
    let (folder, mut random) = (Folder::default(), fastrand::Rng::with_seed(seed));
    let programs: Vec<_> = PROGRAMS.split("#---\n").collect();
    let mutants = programs.iter().cycle().take(20_000).map(|program| mutate(program, &mut random));
    let sources: Vec<_> = programs.iter().map(|&it| it.to_owned()).chain(mutants).collect();
    let plugin = folder.plugin("p", "1.0.0").file("__init__.py", SOURCE);
    sources
        .iter()
        .enumerate()
        .fold(plugin, |plugin, (number, source)| plugin.file(&format!("m{number}.py"), source));

    let said = succeed(Command::new(python).args(["-c", JUDGE]).current_dir(folder.path("src/p")));
    let theirs: BTreeSet<_> = said.lines().collect();
    let Err(Error::Invalid { problems, .. }) =
        Plugin::load(&folder.path("src/p"), &[], &Limits::default())
    else {
        panic!("no mutant was refused");
    };
    let refused = |problem: &Problem| match problem {
        Problem::Syntax { file, reason, .. } => (file.clone(), reason.clone()),
        other => panic!("{other}"),
    };
    let ours: std::collections::BTreeMap<_, _> = problems.iter().map(refused).collect();

    let mut differences = String::new();
    for (number, source) in sources.iter().enumerate() {
        let file = format!("m{number}.py");
        assert!(
            number >= programs.len() || !theirs.contains(&*file),
            "not valid to begin with:\n{source}"
        );
        if ours.contains_key(&file) != theirs.contains(&*file) {
            let program = programs[number % programs.len()];
            let new: Vec<_> =
                source.lines().filter(|line| !program.lines().any(|it| it == *line)).collect();
            differences += &format!(
                "we say {:?} of program {} with {new:?}\n",
                ours.get(&file),
                number % programs.len()
            );
        }
    }
    assert!(differences.is_empty(), "{differences}");
    assert!((2000..18_000).contains(&theirs.len()), "{} were refused", theirs.len());
}
