"""Finds the packages that the server has imported, and that have since been replaced on its disk."""

import importlib.metadata
import os
from pathlib import Path

from .inventory import installed
from .memory import loaded_modules, process_start, state


def outdated_in_memory() -> list[str]:
    """Returns the packages of which this process has imported another version than the installed one.

    The version of each imported package is saved in memory when it is first seen, so a restart starts afresh.
    """
    imported = state("imported")
    modules = loaded_modules().values()
    by_file = {names["__file__"]: names for names in modules if isinstance(names.get("__file__"), str)}
    outdated = set()
    started_at = process_start()
    for package in installed():
        metadata = package.metadata or {}
        name, version = metadata.get("Name"), metadata.get("Version")
        if name not in imported:
            folder = package.locate_file("")
            record = (package.read_text("RECORD") or "").splitlines()
            files = [file for line in record if (file := f"{folder}{os.sep}{line.split(',')[0]}") in by_file]
            if not files:
                continue
            is_new = any(os.stat(file).st_ctime > started_at for file in files if os.path.exists(file))
            imported[name] = (is_new and replaced_version(files, by_file)) or version
        if imported[name] != version:
            outdated.add(name)
    return sorted(outdated)


def replaced_version(files: list[str], modules: dict[str, dict]) -> str | None:
    """Returns a package's `__version__` in memory if that is evidently no longer the one on disk, or else None.

    `files` are the package's imported files, and `modules` has each module's globals by its file. The version counts as
    replaced if it is neither the installed one nor anywhere in those files.
    """
    top = modules[min(files, key=lambda file: (file.count(os.sep), "__init__" not in file))]
    version = top.get("__version__")
    if not isinstance(version, str):
        return None
    metadata = importlib.metadata.packages_distributions().get(top["__name__"].split(".")[0], [])
    if version in map(importlib.metadata.version, metadata):
        return None
    is_on_disk = any(version.encode() in Path(file).read_bytes() for file in files if os.path.exists(file))
    return None if is_on_disk else version
