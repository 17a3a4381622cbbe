"""Finds the threads that plugins have started themselves. No reload stops those, so they go on with the old code."""

import sys
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FrameType, FunctionType, MethodType
from typing import Any
from weakref import WeakKeyDictionary

from .files import hash_of
from .memory import loaded_modules, state
from .paths import is_under, prefixes
from .threads import code_objects


def own_threads(root: Path, paths: set[str]) -> dict[str, bool]:
    """Returns the plugins at these `paths` that have a thread of their own, and whether one runs replaced code."""
    frames = sys._current_frames()
    packages = {path: prefixes(root / path) for path in paths if (root / path).is_dir()}
    modules = loaded_modules()
    found: dict[str, bool] = {}
    for thread in threading.enumerate():
        innermost = frames.get(thread.ident or 0)
        stack = [frame for frame, _ in traceback.walk_stack(innermost)] if innermost else []
        if not stack or stack[-1].f_globals.get("__name__") != "threading":
            continue
        for code, names in code_of(thread, stack):
            for path, folder in packages.items():
                if is_under(code.co_filename, folder):
                    found[path] = found.get(path, False) or modules.get(names.get("__name__", "")) is not names
            if code.co_filename == "<string>" and (origin := origin_of(thread, code, root, paths - packages.keys())):
                path, first_hash = origin
                found[path] = found.get(path, False) or hash_of(root / path) != first_hash
    return found


def origin_of(thread: threading.Thread, code: CodeType, root: Path, paths: set[str]) -> tuple[str, str | None] | None:
    """Returns the single-file plugin that a thread runs, and that file's hash when the thread was first seen.

    Such code has no file name, and can be recognised only until its file changes. So the answer is saved.
    """
    saved = state("own threads").setdefault("origins", WeakKeyDictionary())
    origins: WeakKeyDictionary[threading.Thread, tuple[str, str | None]] = saved
    for path in paths:
        if thread not in origins and code in code_objects(root / path):
            origins[thread] = (path, hash_of(root / path))
    return origins.get(thread)


def code_of(thread: threading.Thread, stack: list[FrameType]) -> Iterator[tuple[CodeType, dict[str, Any]]]:
    """Yields the code that a thread is in or is waiting to call, each piece with its global names.

    A timer waits to call its `function`, and a server from `socketserver` the methods of its handler.
    """
    for frame in stack:
        yield frame.f_code, frame.f_globals
    target = vars(thread).get("_target")
    handler = getattr(target.__self__, "RequestHandlerClass", None) if isinstance(target, MethodType) else None
    methods = list(vars(handler).values()) if isinstance(handler, type) else []
    for candidate in [vars(thread).get("function"), *methods]:
        function = candidate.__func__ if isinstance(candidate, MethodType) else candidate
        if isinstance(function, FunctionType):
            yield function.__code__, function.__globals__
