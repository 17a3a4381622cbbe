"""Puts uploaded files in place, and back. Each call may be repeated, since its answer may be lost."""

import os
import shutil
import time
from pathlib import Path

from .memory import LOCK, notes
from .survey import hash_of
from .work import inbox, inside


def swap(root: Path, deploy: str, write: list[str], delete: list[str], keep: dict, expected: dict) -> dict:
    """Moves the staged files into place. `keep` has the files to back up, each with the paths to try for that.

    Returns the path of each backup, or else the first file that is no longer as `expected`.
    """
    with LOCK:
        work, swaps = inbox(root, deploy), notes("swaps")
        if deploy not in swaps:
            stale = [path for path in [*write, *delete] if hash_of(inside(root, path)) != expected.get(path)]
            if stale:
                return {"stale": stale[0]}
            swaps.clear()
            swaps[deploy] = {"touched": [], "copies": {}}
        touched, copies = swaps[deploy]["touched"], swaps[deploy]["copies"]
        # A file that is deleted may be in the way of a new folder.
        for path in [path for path in [*delete, *write] if path not in touched]:
            live = inside(root, path)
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
    with LOCK:
        # A restart has cleared the notes, and then only the files that were replaced can be told.
        kept = inbox(root, deploy) / "old"
        replaced = [str(file.relative_to(kept)) for file in kept.rglob("*") if file.is_file()]
        done = notes("swaps").setdefault(deploy, {"touched": replaced, "copies": {}})
        while done["touched"]:
            path = done["touched"][-1]
            if (old := kept / path).exists():
                move(old, root / path)
            else:
                remove(root, root / path)
            if path in done["copies"]:
                (root / done["copies"].pop(path)).unlink(missing_ok=True)
            done["touched"].pop()


def copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy2(source, target)


def move(source: Path, target: Path) -> None:
    """Replaces a file in one step. It gets the present time, because the server reloads only a newer file."""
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
    """Deletes a file, and the folders that this leaves empty."""
    file.unlink(missing_ok=True)
    for folder in file.parents:
        if folder == root or not folder.is_dir() or any(it.name != "__pycache__" for it in folder.iterdir()):
            return
        shutil.rmtree(folder, ignore_errors=True)
