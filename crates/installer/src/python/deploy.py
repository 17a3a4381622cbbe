"""The one script that plugindex has the database run, through its route for trying out a plugin.

It is the same for everyone. Its arguments are `task`, the name of a function in TASKS, `root`, the
plugin directory, and `input`, which is JSON. It logs that function's result as JSON.
"""

from __future__ import annotations

import hashlib
import importlib.metadata
import json
import os
import platform
import shutil
import sys
import time
import traceback
from pathlib import Path


def inventory(*_: object) -> dict:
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


def survey(root: Path, files: list[str], packages: list[str]) -> dict:
    """The hashes of files, the packages that are older in memory than on disk, and what earlier deploys did."""
    record = root / ".plugindex/uploaded.json"
    return {
        "files": {it: digest([root / it]) for it in files if (root / it).is_file()},
        "stale": [name for name in packages if is_stale(root / name)],
        "uploaded": record.read_text("utf-8") if record.is_file() else None,
        "started": vars(sys).get("plugindex_started", {}),
    }


def started(root: Path, triggers: list[str], seconds_ago: float) -> None:
    """Notes when triggers were made, so that older lines in the log are not held against them. A restart clears both."""
    vars(sys).setdefault("plugindex_started", {}).update(dict.fromkeys(triggers, time.time() - seconds_ago))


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


TASKS = {"inventory": inventory, "survey": survey, "started": started, "keep": keep, "discard": discard, "load": load}


def process_scheduled_call(influxdb3_local: object, call_time: object, args: dict[str, str]) -> None:
    result = TASKS[args["task"]](Path(args["root"]).absolute(), **json.loads(args["input"]))
    influxdb3_local.info(json.dumps(result))
