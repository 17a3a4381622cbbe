"""The state that the script keeps in the server's memory between calls. A restart clears it."""

import contextlib
import os
import sys
import threading
import time
from pathlib import Path

# Other versions of the script share this state, so its keys and the form of its values must not change.
STATE: dict = vars(sys).setdefault("plugindex_notes", {"lock": threading.RLock()})
LOCK = STATE["lock"]


def state(kind: str) -> dict:
    """Returns the dictionary that is kept under this name. It starts empty."""
    return STATE.setdefault(kind, {})


def loaded_modules() -> dict[str, dict]:
    """Returns the global names of each loaded module. Unlike `vars`, it does not make a lazy module load."""
    modules = {}
    for name, module in list(sys.modules.items()):
        with contextlib.suppress(AttributeError):
            modules[name] = object.__getattribute__(module, "__dict__")
    return modules


def process_start() -> float:
    """Returns when the server started, in Unix seconds, or 0 where the system does not say."""
    if not os.path.exists("/proc/self/stat"):
        return 0
    ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
    return time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) + ticks / os.sysconf("SC_CLK_TCK")
