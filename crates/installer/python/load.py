"""Loads one plugin as the database does, without calling its functions, and reports what went wrong.

As a program, it takes one argument: JSON with the parameters of `main`. The report is `loaded`, or a sentence, or
three parts with a NUL between them: a traceback, an error and the suspected packages.
"""

import builtins
import faulthandler
import importlib
import importlib.machinery
import importlib.util
import json
import os
import re
import site
import sys
import traceback

# A traceback leaves out frames whose file names start with these: this script's, and the import machinery's.
HIDDEN = ("<", importlib.__file__)
# The name that a multi-file plugin is tried under in a running server, where its own is taken.
TRIAL_NAME = "plugindex_trial"


class LineBuilder:
    """A stand-in for the class that the database gives every plugin. It accepts any call."""

    def __init__(self, measurement: str) -> None:
        self.measurement = measurement

    def __getattr__(self, method: str) -> object:
        return lambda *arguments: "" if method == "build" else self


def load(path: str, name: str) -> dict:
    """Runs a plugin's top-level code, and returns its global names. A multi-file plugin becomes the module `name`."""
    if os.path.isdir(path):
        spec = importlib.util.spec_from_file_location(name, os.path.join(path, "__init__.py"))
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return vars(module)
    # A single file runs without `__file__`, and cannot import what is beside it.
    names: dict = {"__builtins__": builtins}
    with open(path, "rb") as source:
        exec(compile(source.read(), path, "exec", dont_inherit=True), names)
    return names


def suspects(error: BaseException) -> set[str]:
    """Returns the packages that the error passed through, or that the line which raised it names."""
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
    return {package for module in modules for package in packages.get(str(module).split(".")[0], [])}


def try_loading(path: str, functions: list[str], name: str) -> str:
    """Loads a plugin and checks that it has these functions. Returns the report described at the top."""
    try:
        names = load(path, name)
    except BaseException as error:
        all_frames = traceback.extract_tb(error.__traceback__)
        frames = [frame for frame in all_frames if not frame.filename.startswith(HIDDEN)]
        parts = [traceback.format_list(frames), traceback.format_exception_only(type(error), error)]
        return "\0".join([*map("".join, parts), " ".join(sorted(suspects(error)))])
    lacking = [function for function in functions if not callable(names.get(function))]
    return f"it has no function {', '.join(lacking)}" if lacking else "loaded"


def try_loading_here(path: str, functions: list[str]) -> str:
    """Like `try_loading`, for a running server: it uses a spare module name, and unloads the plugin again."""
    try:
        return try_loading(path, functions, TRIAL_NAME)
    finally:
        for name in [name for name in list(sys.modules) if name.split(".")[0] == TRIAL_NAME]:
            del sys.modules[name]


def use_staged_packages(staged: str) -> None:
    """Makes staged packages stand in for the installed ones. Modules that only the old versions have are hidden."""
    from importlib.metadata import distributions, packages_distributions

    replaced = {package.name for package in distributions(path=[staged])}
    for module, packages in packages_distributions().items():
        if replaced.issuperset(packages) and not importlib.machinery.PathFinder.find_spec(module, [staged]):
            sys.modules.setdefault(module, None)
    first_site = next((n for n, entry in enumerate(sys.path) if entry.endswith("-packages")), len(sys.path))
    sys.path.insert(first_site, staged)


def is_installed(name: str, path: str, staged: str | None) -> bool:
    """Whether an installed or a staged package has a top-level module of this name, other than the plugin at `path`."""
    folders = [entry for entry in sys.path if entry.endswith("-packages") or entry == staged]
    spec = importlib.machinery.PathFinder.find_spec(name, folders)
    return bool(spec) and os.path.realpath(path) != os.path.dirname(os.path.realpath(spec.origin or "/"))


def set_up(module_path: list | None, staged_packages: str | None, path_files: list[str]) -> None:
    """Makes this process find the modules that the database's would.

    `module_path` replaces `sys.path` if it is given. The `.pth` files in `path_files` are read as at Python's start.
    """
    sys.path[:] = module_path or sys.path
    if staged_packages:
        use_staged_packages(staged_packages)
    for path_file in path_files:
        site.addpackage(*os.path.split(path_file), None)


def main(result: str, seconds: float, path: str, functions: list[str], modules: dict) -> None:
    """Loads the plugin at `path`, writes the report to the file `result`, and exits.

    After `seconds`, or at a crash, the report is a dump of the stack. `modules` has the parameters of `set_up`.
    """
    with open(result, "w", encoding="utf-8", errors="replace") as file:
        faulthandler.enable(file)
        faulthandler.dump_traceback_later(seconds, exit=True, file=file)
        builtins.LineBuilder = LineBuilder
        name = os.path.basename(path)
        set_up(**modules)
        sys.path += [os.path.dirname(path)] * os.path.isdir(path)
        # Python has one module of each name, so whichever is imported first takes the other's place.
        if os.path.isdir(path) and is_installed(name, path, modules["staged_packages"]):
            file.write(f"an installed package has the name {name} too")
        elif os.path.isdir(path) and name in sys.modules:
            file.write(f"another module has the name {name}")
        else:
            file.write(try_loading(path, functions, name))
    # A thread that the plugin started must not keep this process alive.
    os._exit(0)


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
