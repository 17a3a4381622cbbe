"""The one script that plugindex has the database run, through its route for trying out a plugin.

It is the same for everyone. Its arguments are `task`, the name of a function in TASKS, `root`, the
plugin directory, and `input`, which is JSON. It logs that function's result as JSON.
"""

from __future__ import annotations

# The search for runs in progress passes over any thread in a script that has this name.
IS_PLUGINDEX = True

import hashlib
import importlib.metadata
import json
import os
import platform
import shutil
import sys
import time
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FrameType


def inventory() -> dict:
    """What this Python is, and which packages it has."""
    importlib.invalidate_caches()
    markers = {
        "implementation_name": sys.implementation.name,
        "implementation_version": "%d.%d.%d" % sys.implementation.version[:3],
        "os_name": os.name,
        "platform_machine": platform.machine(),
        "platform_python_implementation": platform.python_implementation(),
        "platform_release": platform.release(),
        "platform_system": platform.system(),
        "platform_version": platform.version(),
        "python_full_version": "%d.%d.%d" % sys.version_info[:3],
        "python_version": "%d.%d" % sys.version_info[:2],
        "sys_platform": sys.platform,
    }
    packages = [
        {
            "name": metadata.get("Name") or "",
            "version": metadata.get("Version") or "",
            "requires": metadata.get_all("Requires-Dist") or [],
            "url": json.loads(package.read_text("direct_url.json") or "{}").get("url"),
        }
        for package in importlib.metadata.distributions()
        if (metadata := package.metadata)
    ]
    return {"markers": markers, "packages": packages, "root": os.environ.get("VIRTUAL_ENV")}


def server_inventory(root: Path) -> dict:
    return inventory() | {"outdated_in_memory": outdated_in_memory()}


def outdated_in_memory() -> list[str]:
    """The packages of which this process has imported another version than the installed one.

    The version of each imported package is noted in memory when it is first seen, so a restart clears the notes.
    """
    imported = vars(sys).setdefault("plugindex_imported", {})
    # Some modules compute their attributes, so only their own dictionaries are read.
    modules = [getattr(module, "__dict__", {}) for module in list(sys.modules.values())]
    by_file = {names["__file__"]: names for names in modules if isinstance(names.get("__file__"), str)}
    outdated, started_at = set(), process_start()
    for package in importlib.metadata.distributions():
        name, version = (metadata := package.metadata or {}).get("Name"), metadata.get("Version")
        if name not in imported:
            folder, record = package.locate_file(""), (package.read_text("RECORD") or "").splitlines()
            files = [file for line in record if (file := f"{folder}{os.sep}{line.split(',')[0]}") in by_file]
            if not files:
                continue
            is_new = any(os.stat(file).st_ctime > started_at for file in files if os.path.exists(file))
            imported[name] = (is_new and replaced_version(files, by_file)) or version
        if imported[name] != version:
            outdated.add(name)
    return sorted(outdated)


def replaced_version(files: list[str], modules: dict[str, dict]) -> str | None:
    """A package's `__version__` in memory, if none of its files on disk has that text any more."""
    top = modules[min(files, key=lambda file: (file.count(os.sep), "__init__" not in file))]
    version = top.get("__version__")
    if not isinstance(version, str):
        return None
    metadata = importlib.metadata.packages_distributions().get(top["__name__"].split(".")[0], [])
    if version in map(importlib.metadata.version, metadata):
        return None
    return None if any(version.encode() in Path(it).read_bytes() for it in files if os.path.exists(it)) else version


def survey(root: Path, files: list[str], packages: list[str], triggers: list[dict] = [], salt: str = "") -> dict:
    """The hashes of files, the packages that are older in memory than on disk, the records, and the runs under way."""
    def text_of(path: str) -> str | None:
        return (root / path).read_text("utf-8", "replace") if (root / path).is_file() else None

    return {
        "files": {it: digest([root / it]) for it in files if (root / it).is_file()},
        "stale": [name for name in packages if is_stale(root / name)],
        "uploaded": text_of(".plugindex/uploaded.json"),
        "deployed": text_of(".plugindex/deployed.json"),
        "started_at": int(process_start() * 1e6) or None,
        "time": time.time_ns() // 1000,
        "threads": [owners_of(frame, root, triggers, salt) for frame in plugin_frames(root)] if triggers else [],
    }


def plugin_frames(root: Path) -> list[FrameType]:
    """For each thread in which the server is loading or calling a plugin, the outermost frame of that."""
    found = []
    for innermost in sys._current_frames().values():
        frames = [frame for frame, _ in traceback.walk_stack(innermost)][::-1]
        starts = ("<string>", "<frozen importlib", os.path.join(root, ""))
        frame = next((it for it in frames if os.path.normpath(it.f_code.co_filename).startswith(starts)), None)
        is_plugins_own_thread = frames[0].f_globals.get("__name__") == "threading"
        if frame and not is_plugins_own_thread and "IS_PLUGINDEX" not in frame.f_globals:
            found.append(frame)
    return found


def owners_of(frame: FrameType, root: Path, triggers: list[dict], salt: str) -> list[int]:
    """The positions of the triggers that a frame may belong to. A clue that fits none of them is passed over."""
    code, paths = frame.f_code, {trigger["path"] for trigger in triggers}
    if code.co_filename == "<string>":
        paths = {path for path in paths if not (root / path).is_dir()}
        paths = {path for path in paths if code in code_objects(root / path)} or paths
    else:
        # While one multi-file plugin is imported, all others wait without a frame.
        paths = {path for path in paths if (root / path).is_dir()}
        paths = {path for path in paths if Path(code.co_filename).is_relative_to(root / path)} or paths
    owners = [position for position, trigger in enumerate(triggers) if trigger["path"] in paths]

    def is_called(position: int) -> bool:
        return getattr(frame.f_globals.get(triggers[position]["function"]), "__code__", None) is code

    if not any(map(is_called, owners)):
        return owners
    owners = list(filter(is_called, owners))
    arguments = frame.f_locals.get(code.co_varnames[code.co_argcount - 1]) if code.co_argcount else ()
    if arguments is not None and type(arguments) is not dict:
        return owners
    text = salt + "".join(f"\0{key}\0{value}" for key, value in sorted((arguments or {}).items(), key=lambda it: str(it[0])))
    fingerprint = "sha256:" + hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()
    return [position for position in owners if triggers[position]["arguments"] == fingerprint] or owners


def code_objects(file: Path) -> Iterator[CodeType]:
    """The code of a single-file plugin, and of every function in it."""
    try:
        pending = [compile(file.read_bytes(), "<string>", "exec", dont_inherit=True)]
    except (OSError, SyntaxError, ValueError):
        return
    while pending:
        yield (code := pending.pop())
        pending += [constant for constant in code.co_consts if isinstance(constant, CodeType)]


def keep(root: Path, path: str) -> str:
    """Copies a file that is about to be overwritten."""
    copy = next(it for n in ["", *range(2, 1000)] if not (root / (it := f"{path}.orig{n}")).exists())
    shutil.copy2(root / path, root / copy)
    return copy


def discard(root: Path, files: dict[str, str]) -> list[str]:
    """Deletes those of the files that still have these hashes."""
    unchanged = [it for it, sent in files.items() if (root / it).is_file() and digest([root / it]) == sent]
    for path in unchanged:
        (root / path).unlink()
    return unchanged


def load(root: Path, path: str, functions: list[str], source: str | None) -> dict:
    """Loads a plugin as its triggers would, or a source that is to replace its one file. It calls nothing in it."""
    plugin, names = root / path, {}
    reloaded = plugin.is_dir() and is_stale(plugin)
    try:
        if plugin.is_dir():
            names = vars(import_package(plugin, reloaded))
        else:
            exec(compile(source.encode() if source else plugin.read_bytes(), path, "exec", dont_inherit=True), names)
    except BaseException as error:
        frames = [it for it in traceback.extract_tb(error.__traceback__) if not it.filename.startswith("<")]
        message = "".join(traceback.format_exception_only(error))
        return {"error": message, "traceback": "".join(traceback.format_list(frames))}
    lacking = ", ".join(name for name in functions if not callable(names.get(name)))
    return {"error": f"it has no function {lacking}" if lacking else None, "reloaded": reloaded}


def import_package(folder: Path, afresh: bool) -> object:
    """If the new code does not load, the old stays in memory and goes on running."""
    def forget() -> dict:
        return {it: sys.modules.pop(it) for it in list(sys.modules) if it.split(".")[0] == folder.name}

    old = forget() if afresh else {}
    for bytecode in folder.rglob("__pycache__") if afresh else []:
        shutil.rmtree(bytecode, ignore_errors=True)
    importlib.invalidate_caches()
    # The database puts the same folder first, and later pops whatever is first. This keeps out of its way.
    sys.path.insert(1, entry := os.path.join(folder.parent, ""))
    try:
        module = __import__(folder.name)
    except BaseException:
        forget()
        sys.modules.update(old)
        raise
    finally:
        sys.path.remove(entry)
    if not is_from(module, folder):
        raise ImportError(f"another module has the name {folder.name}")
    module.__plugindex__ = digest(code_in(folder))
    return module


def is_stale(folder: Path) -> bool:
    module = sys.modules.get(folder.name)
    if not is_from(module, folder):
        return False
    if "__plugindex__" in vars(module):
        return module.__plugindex__ != digest(code_in(folder))
    # The database loaded it by itself, at some time since it started.
    return any(file.stat().st_ctime >= process_start() for file in code_in(folder))


def is_from(module: object, folder: Path) -> bool:
    return any(Path(it).resolve() == folder.resolve() for it in getattr(module, "__path__", []))


def code_in(folder: Path) -> list[Path]:
    return sorted(it for it in [*folder.rglob("*.py"), folder / "manifest.toml"] if it.is_file())


def digest(files: list[Path]) -> str:
    return "sha256:" + hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


def process_start() -> float:
    if not os.path.exists("/proc/self/stat"):
        return 0
    ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
    return time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) + ticks / os.sysconf("SC_CLK_TCK")


TASKS = {"inventory": server_inventory, "survey": survey, "keep": keep, "discard": discard, "load": load}


def process_scheduled_call(influxdb3_local: object, call_time: object, args: dict[str, str]) -> None:
    result = TASKS[args["task"]](Path(args["root"]).absolute(), **json.loads(args["input"]))
    influxdb3_local.info(json.dumps(result))
