"""Moves uploaded files into place, and back. Each call is safe to repeat, since its answer may be lost."""

import os
import shutil
import time
from pathlib import Path

from .memory import LOCK, state
from .survey import hash_of
from .work import inbox, safe_join


def swap(root: Path, deploy: str, write: list[str], delete: list[str], keep: dict, expected: dict) -> dict:
    """Moves the staged files in `write` into place and removes those in `delete`, saving the old ones for an undo.

    `keep` has the files to back up for the user, each with the paths to try for that. `expected` has the hashes that
    the files had when the deploy was planned.

    Returns `{"copies": ...}` with the path of each backup. If a file has changed since the plan, it swaps nothing and
    returns `{"stale": ...}` with that file.
    """
    with LOCK:
        work = inbox(root, deploy)
        swaps = state("swaps")
        if deploy not in swaps:
            stale = [path for path in [*write, *delete] if hash_of(safe_join(root, path)) != expected.get(path)]
            if stale:
                return {"stale": stale[0]}
            swaps.clear()
            swaps[deploy] = {"touched": [], "copies": {}}
        touched, copies = swaps[deploy]["touched"], swaps[deploy]["copies"]
        # Deletions go first, since a deleted file may be in the way of a new folder.
        for path in [path for path in [*delete, *write] if path not in touched]:
            live = safe_join(root, path)
            if live.is_file():
                copy(live, work / "old" / path)
                if path in keep:
                    copies[path] = next(backup for backup in keep[path] if not os.path.lexists(root / backup))
                    copy(live, root / copies[path])
            touched.append(path)
            if path in write:
                move(work / "new" / path, live)
            else:
                remove(root, live)
        return {"copies": copies}


def swap_back(root: Path, deploy: str) -> None:
    """Undoes this deploy's `swap`, last file first: restores the old files, and removes new ones and backups.

    If a file cannot be put back, it goes on with the others, and then raises.
    """
    with LOCK:
        # If a restart has cleared the state, only the files that have a saved copy are known to be changed.
        kept = inbox(root, deploy) / "old"
        replaced = [str(file.relative_to(kept)) for file in kept.rglob("*") if file.is_file()]
        done = state("swaps").setdefault(deploy, {"touched": replaced, "copies": {}})
        failures = []
        for path in done["touched"][::-1]:
            try:
                put_back(root, path, kept / path)
                if path in done["copies"]:
                    (root / done["copies"].pop(path)).unlink(missing_ok=True)
                done["touched"].remove(path)
            except OSError as error:
                failures.append(error)
        if failures:
            raise failures[0]


def put_back(root: Path, path: str, old: Path) -> None:
    """Gives `path` its `old` file again, or removes it if it had none. One that was never replaced is left alone."""
    if not old.exists():
        remove(root, root / path)
    elif hash_of(old) != hash_of(root / path):
        move(old, root / path)


def copy(source: Path, target: Path) -> None:
    """Copies a file with its mode and times, and creates the target's folder if need be."""
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy2(source, target)


def move(source: Path, target: Path) -> None:
    """Replaces a file, atomically if possible. It gets the present time, since the server reloads only a newer file."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.is_file():
        shutil.copymode(target, source)
    try:
        os.replace(source, target)
    except OSError:
        # A mounted file, or one on another file system, can only be written in place.
        shutil.copyfile(source, target)
    os.utime(target, ns=(now := time.time_ns(), now))


def remove(root: Path, file: Path) -> None:
    """Deletes a file, and the folders under `root` that this leaves with nothing but bytecode."""
    file.unlink(missing_ok=True)
    for folder in file.parents:
        if folder == root or not folder.is_dir() or any(entry.name != "__pycache__" for entry in folder.iterdir()):
            return
        shutil.rmtree(folder, ignore_errors=True)
