//! Sources that CPython 3.13 compiles, and sources that it refuses to.

use plugindex_authoring::{Error, Plugin, Problem, Scaffold};
use plugindex_base::Limits;
use plugindex_index_format::Trigger;

/// Whether a plugin that starts with this source passes the syntax check. It panics on any other problem.
fn is_valid(source: &str) -> bool {
    let folder = tempfile::tempdir().unwrap();
    Scaffold::plugin(Trigger::Writes, &"p".parse().unwrap(), &"*".parse().unwrap())
        .write(folder.path(), false)
        .unwrap();
    std::fs::write(
        folder.path().join("p.py"),
        format!("{source}\ndef process_writes(a, b, c): pass\n"),
    )
    .unwrap();
    match Plugin::load(folder.path(), &[], &Limits::default()) {
        Ok(_) => true,
        Err(Error::Invalid { problems, .. })
            if matches!(problems[..], [Problem::Syntax { .. }]) =>
        {
            false
        }
        Err(other) => panic!("{other:?}"),
    }
}

#[test]
fn what_the_compiler_takes_is_accepted() {
    for source in [
        "def f():\n    import a.b\n    def g():\n        nonlocal a",
        "def f(x):\n    class C:\n        def g(self):\n            nonlocal x, __class__",
        "def f():\n    def g():\n        nonlocal late\n    late = 1",
        "def f():\n    return (await x for x in y)",
        "def f():\n    return [x for x in (yield)]",
        "while a:\n    try: pass\n    except* E:\n        for x in y: break",
        "x = 1\ndef f():\n    [x for x in y]\n    global x",
        "match a:\n    case 1 | _: pass",
        "def f():\n\tif 1:\n\t        x = 1",
        "# -*- coding: UTF_8-unix -*-\nx = 'é'",
        "x = 1\nfrom .__future__ import anything",
        "import re; match = re.match; match(1); case = 1; type = 2; match.a",
        "# vim: fileencoding=latin1",
        "x = 1\n# coding: line protocol",
        "def f():\n    import x\n    global x",
        "def f(*a: *b): return x[*a], [*a], *a",
    ] {
        assert!(is_valid(source), "{source}");
    }
}

#[test]
fn what_the_compiler_refuses_after_parsing_is_rejected() {
    for source in [
        "break",
        "for x in y: pass\nelse: continue",
        "while a:\n    def f(): break",
        "class C:\n    yield 1",
        "def f():\n    [(yield) for x in y]",
        "def f():\n    [await x for x in y]",
        "async def f():\n    lambda: await x",
        "def f():\n    print(x)\n    global x",
        "def f(x):\n    def g():\n        x = 1\n        nonlocal x",
        "def f(x):\n    def g():\n        global x\n        nonlocal x",
        "x = 1\nfrom __future__ import annotations",
        "try: pass\nexcept: pass\nexcept E: pass",
        "def f():\n    try: pass\n    except* E: return",
        "def f():\n\tif 1:\n        x=1",
        "if a:\n \tb\n\t c",
        "# Helpers for encoding: line protocol",
        "#!/usr/bin/python\n# coding=ascii\nx = 'é'",
        "\u{feff}# coding: latin-1",
        "def f(a):\n    if a:\n        global x\n        x = 1\n    else:\n        global x\n        x = 1",
        "def f():\n    x = 1\n    def g():\n        global x\n        def h():\n            nonlocal x",
        "def f[T]():\n    def g():\n        nonlocal T",
        "x += *a",
        "x: int = *a",
        "f'{a:{b:{c:{d}}}}'",
        "*a",
        "f'{*a}'",
        "a.__debug__ = 1",
        "f(__debug__=1)",
        "match a:\n    case _ | 1: pass",
        "match a:\n    case f'': pass",
        "x = '\0'",
    ] {
        assert!(!is_valid(source), "{source}");
    }
}

#[test]
fn long_expressions_within_the_depth_limit_are_accepted() {
    assert!(is_valid(&format!("x = {}1", "-".repeat(4000))));
    assert!(is_valid(&format!("x = [{}]", "-1 + f(a).b, ".repeat(20_000))));
    assert!(is_valid(&format!("x = f'''{}'''", "{a} t\n".repeat(50_000))));
    for unit in ["f'{a}' ", "a.b and ", "not a or ", "lambda a, b: 1, ", "y = ", "1 if a else 2, "]
    {
        assert!(is_valid(&format!("x = {}''", unit.repeat(50_000))), "{unit}");
    }
    assert!(is_valid(&format!("x = {}1", "a.b(c) + ".repeat(5000))));
}

#[test]
fn deeper_expressions_are_rejected_before_they_can_overflow_the_stack() {
    assert!(!is_valid(&format!(
        "x = {}1{}",
        "(".repeat(150),
        format!("{})", "+1".repeat(4000)).repeat(150)
    )));
    for unit in ["(", "-", "1+", "a.", "not ", "lambda a,b:", "1 if 1 else ", "f'{", "await "] {
        assert!(!is_valid(&format!("x = {}1", unit.repeat(200_000))), "{unit}");
    }
    assert!(!is_valid(&format!("x = f{}", "()".repeat(200_000))));
}
