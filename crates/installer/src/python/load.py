"""Loads one plugin as the database does, calls nothing in it, and writes down what went wrong.

Arguments: the file for that, a time limit in seconds, the plugin's path, and its triggers.
"""

import builtins
import faulthandler
import importlib
import os
import re
import sys
import traceback

# Frames of this script and of the import machinery.
HIDDEN = ("<", importlib.__file__)


class LineBuilder:
    """The database gives every plugin a class of this name."""

    def __init__(self, measurement: str) -> None:
        self.measurement = measurement

    def __getattr__(self, method: str) -> object:
        return lambda *arguments: "" if method == "build" else self


def load(path: str) -> dict:
    if os.path.isdir(path):
        sys.path.insert(0, os.path.dirname(path))
        return vars(importlib.import_module(os.path.basename(path)))
    # A single file runs without `__file__`, and cannot import what is beside it.
    names: dict = {}
    with open(path, "rb") as source:
        exec(compile(source.read(), path, "exec"), names)
    return names


def suspects(error: BaseException) -> set[str]:
    """The packages that the error passed through, or that the line which raised it names."""
    from importlib.metadata import packages_distributions

    modules = [getattr(error, "name", None)] if isinstance(error, ImportError) else []
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    modules += [frame.f_globals.get("__name__") for frame in frames]
    for dotted in re.findall(r"[\w.]+", traceback.extract_tb(error.__traceback__)[-1].line or ""):
        names = frames[-1].f_globals
        for name in dotted.split("."):
            names = getattr(value := names.get(name), "__dict__", {})
            modules += [getattr(value, "__module__", None), names.get("__name__")]
    packages = packages_distributions()
    return {package for it in modules for package in packages.get(str(it).split(".")[0], [])}


def main(result_path: str, seconds: str, path: str, *triggers: str) -> None:
    with open(result_path, "w", encoding="utf-8", errors="replace") as result:
        faulthandler.enable(result)
        faulthandler.dump_traceback_later(float(seconds), exit=True, file=result)
        builtins.LineBuilder = LineBuilder
        try:
            names = load(path)
            lacking = [name for name in triggers if not callable(names.get(name))]
            result.write(f"it has no function {', '.join(lacking)}" if lacking else "loaded")
        except BaseException as error:
            frames = traceback.extract_tb(error.__traceback__)
            result.writelines(traceback.format_list([it for it in frames if not it.filename.startswith(HIDDEN)]))
            result.write("\0" + "".join(traceback.format_exception_only(type(error), error)))
            result.write("\0" + " ".join(sorted(suspects(error))))
    # A thread that the plugin started must not keep this process alive.
    os._exit(0)


main(*sys.argv[1:])
