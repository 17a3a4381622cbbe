"""What the script keeps in the server's memory between calls. A restart clears it."""

import os
import sys
import threading
import time
from pathlib import Path

# The notes outlive this version of the script.
NOTES: dict = vars(sys).setdefault("plugindex_notes", {"lock": threading.RLock()})
LOCK = NOTES["lock"]


def notes(kind: str) -> dict:
    return NOTES.setdefault(kind, {})


def process_start() -> float:
    """When the server started, in Unix seconds, or 0 where the system does not say."""
    if not os.path.exists("/proc/self/stat"):
        return 0
    ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
    return time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) + ticks / os.sysconf("SC_CLK_TCK")
