"""Finds out where the server fetches the code of a trigger with a `gh:` path."""

import os
from pathlib import Path


def uses_official_repository(root: Path) -> bool:
    """Whether the server is known to have been started without a `--plugin-repo` of its own."""
    try:
        arguments = Path("/proc/self/cmdline").read_bytes().split(b"\0")
    except OSError:
        return False
    has_flag = any(argument.split(b"=")[0] == b"--plugin-repo" for argument in arguments)
    return not has_flag and "INFLUXDB3_PLUGIN_REPO" not in os.environ
