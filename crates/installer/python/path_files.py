"""Finds the `.pth` files of the server's packages. Python reads those only when it starts."""

import contextlib
import site
import sys
from pathlib import Path

from .memory import process_start, state


def path_files() -> dict[str, bool]:
    """Returns each `.pth` file in the server's package folders, and whether this process has read it.

    A server without package management only adds its environment to `sys.path`, and never reads the files there.
    """
    found = {}
    started_at = process_start()
    read_at_start = {Path(folder).resolve() for folder in [*site.getsitepackages(), site.getusersitepackages()]}
    # A package that is installed again brings the same file, with a new time.
    known = state("path files")
    for folder in [Path(entry) for entry in sys.path if entry.endswith("-packages")]:
        for file in sorted(folder.glob("*.pth")):
            with contextlib.suppress(OSError):
                is_old = not started_at or file.stat().st_ctime < started_at
                if is_old and folder.resolve() in read_at_start:
                    known[str(file)] = file.read_bytes()
                found[str(file)] = known.get(str(file)) == file.read_bytes()
    return found
