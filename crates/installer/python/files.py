"""Reads and moves single files on the server. None but a small config file is held in memory."""

import hashlib
import json
import os
import shutil
import sys
import time
from pathlib import Path

LARGEST_CONFIG = 1 << 20


def hash_of(file: Path) -> str | None:
    """Returns a file's hash as `sha256:...`, or None if it is missing or the server may not read it."""
    digest = hashlib.sha256()
    try:
        if not file.is_file():
            return None
        with file.open("rb") as content:
            while chunk := content.read(1 << 20):
                digest.update(chunk)
    except OSError:
        return None
    return f"sha256:{digest.hexdigest()}"


def parses(file: Path) -> bool | None:
    """Whether a TOML or JSON file parses. None if it is missing, large or unreadable, or this Python has no parser."""
    try:
        if not file.is_file() or file.stat().st_size > LARGEST_CONFIG:
            return None
        text = file.read_bytes().decode()
        if file.suffix.lower() == ".json":
            json.loads(text)
        elif sys.version_info >= (3, 11):
            import tomllib

            tomllib.loads(text)
        else:
            return None
    except (OSError, RecursionError):
        return None
    except ValueError:
        return False
    return True


def move(source: Path, target: Path) -> None:
    """Replaces a file, atomically if possible. It gets the present time, since the server reloads only a newer file."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.replace(source, target)
    except OSError:
        # A mounted file, or one on another file system, can only be written in place.
        shutil.copyfile(source, target)
        source.unlink()
    if not target.is_symlink():
        os.utime(target, ns=(now := time.time_ns(), now))
