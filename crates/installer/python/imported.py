"""Which of the packages that the server has imported are older than those on its disk."""

import importlib.metadata
import os
import sys
from pathlib import Path

from .memory import notes, process_start


def outdated_in_memory() -> list[str]:
    """The packages of which this process has imported another version than the installed one.

    The version of each imported package is noted in memory when it is first seen, so a restart clears the notes.
    """
    imported = notes("imported")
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
