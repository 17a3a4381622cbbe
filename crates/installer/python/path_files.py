"""Finds the `.pth` files of the server's packages. Python reads those only when it starts."""

import contextlib
import os
import site
import sys
from pathlib import Path

from .memory import process_start, state


def path_files() -> dict[str, bool]:
    """Returns each `.pth` file in the server's package folders, and whether this process has read it.

    A server without package management only adds its environment to `sys.path`, and never reads the files there.
    """
    found = {}
    started_at = program_start()
    read_at_start = {Path(folder).resolve() for folder in [*site.getsitepackages(), site.getusersitepackages()]}
    # A package that is installed again brings the same file, with a new time.
    known = state("path files")
    environment = os.environ.get("VIRTUAL_ENV")
    for folder in [Path(entry) for entry in sys.path if entry.endswith("-packages")]:
        # No start of Python reads the files in a folder that is merely on the path.
        is_in_environment = environment and folder.resolve().is_relative_to(Path(environment).resolve())
        if not (is_in_environment or folder.resolve() in read_at_start):
            continue
        for file in sorted(folder.glob("*.pth")):
            with contextlib.suppress(OSError):
                is_old = not started_at or file.stat().st_ctime < started_at
                if is_old and folder.resolve() in read_at_start:
                    known[str(file)] = file.read_bytes()
                found[str(file)] = known.get(str(file)) == file.read_bytes()
    return found


def program_start() -> float:
    """Returns a time just after the server's program began, in Unix seconds, or 0 where the system does not say.

    Its process is older if a script installed packages and then called `exec`, so this goes by its second thread.
    """
    ticks = []
    for status in Path("/proc/self/task").glob("*/stat"):
        with contextlib.suppress(OSError):
            ticks.append(int(status.read_bytes().rpartition(b")")[2].split()[19]))
    if len(ticks) < 2:
        return process_start()
    first, second = sorted(ticks)[:2]
    # The system rounds these times down to a tick.
    return process_start() + (second - first + 1) / os.sysconf("SC_CLK_TCK")
