"""Moves files between a deploy's inbox and their places. It decides nothing, and keeps nothing in memory.

So each call is safe to repeat after a lost answer or a restart, and an undo is a swap from the folder `old`.
"""

import contextlib
import itertools
import os
import shutil
from pathlib import Path

from .files import hash_of, move
from .memory import LOCK
from .paths import safe_join
from .work import inbox


def swap(root: Path, deploy: str, source: str, moves: list[dict]) -> dict:
    """Carries out `moves` in order, with the files in the inbox's folder `source`. A swap from `new` fills `old`.

    Each move has a `path`, the hash that is `expected` there, and the one that is `wanted`, or None to delete it. It
    may have a `mode`, and the path for a `backup` of the file that is there.

    Returns the path of each backup under `copies`. If a file is not as expected, it swaps nothing, and `stuck` has that
    file's `path`. If one cannot be moved, it stops there, and `stuck` has the `reason` too.
    """
    staged = safe_join(inbox(root, deploy), source)
    with LOCK:
        pending = []
        for step in moves:
            found = hash_of(safe_join(root, step["path"]))
            is_done = found == step["wanted"] and not (found and os.path.lexists(staged / step["path"]))
            if not is_done and found != step["expected"]:
                return {"copies": {}, "stuck": {"path": step["path"]}}
            if not is_done:
                pending.append(step)
        stuck = None
        for step in pending:
            try:
                carry_out(root, step, staged, staged.with_name("old") if source == "new" else None)
            except OSError as error:
                stuck = {"path": step["path"], "reason": f"{type(error).__name__}: {error}"}
                break
        copies = {step["path"]: backup_path(root, step) for step in moves if step["backup"]}
        return {"copies": {path: copy for path, copy in copies.items() if (root / copy).exists()}, "stuck": stuck}


def progress(root: Path, deploy: str, paths: list[str]) -> dict:
    """Returns the hashes of these files in their places and in `old`, and which are still `waiting` in `new`."""
    work = inbox(root, deploy)
    with LOCK:
        return {
            "live": {path: digest for path in paths if (digest := hash_of(safe_join(root, path)))},
            "old": {path: digest for path in paths if (digest := hash_of(work / "old" / path))},
            "waiting": [path for path in paths if (work / "new" / path).exists()],
        }


def carry_out(root: Path, step: dict, staged: Path, old: Path | None) -> None:
    """Makes one move. The file that is in its way is first copied to its backup, and into the folder `old`."""
    live = root / step["path"]
    if live.is_file():
        if old:
            # A link would lead nowhere from there, so the file that it points to is saved.
            copy(live, old / step["path"], follow_symlinks=True)
            if hash_of(old / step["path"]) != step["expected"]:
                raise OSError(f"{step['path']} was written during the swap")
        if step["backup"] and not os.path.lexists(backup := root / backup_path(root, step)):
            copy(live, backup, follow_symlinks=False)
    if not step["wanted"]:
        return remove(root, live)
    if step["mode"] and live.is_file():
        with contextlib.suppress(PermissionError):
            (staged / step["path"]).chmod(merged_mode(live.stat().st_mode, step["mode"]))
    move(staged / step["path"], live)


def backup_path(root: Path, step: dict) -> str:
    """Returns the first of `NAME.orig`, `NAME.orig2` and so on that is free, or has this very backup already."""
    paths = (f"{step['backup']}{number if number > 1 else ''}" for number in itertools.count(1))
    return next(path for path in paths if not os.path.lexists(root / path) or hash_of(root / path) == step["expected"])


def merged_mode(live: int, ours: int) -> int:
    """Returns the mode of a file that is replaced: its own, closed to whom ours is, and executable if ours is."""
    mode = live & 0o777
    for users in (0o070, 0o007):
        if not ours & users:
            mode &= ~users
    # Each execute bit is two below its read bit.
    return mode | (mode & 0o444) >> 2 if ours & 0o100 else mode


def copy(source: Path, target: Path, follow_symlinks: bool) -> None:
    """Copies a file with its mode and times, and creates the target's folder if need be."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if follow_symlinks or not source.is_symlink():
        # A private file's copy is never open to others, even for a moment.
        target.touch(mode=0o600)
    shutil.copy2(source, target, follow_symlinks=follow_symlinks)


def remove(root: Path, file: Path) -> None:
    """Deletes a file, and the folders under `root` that this leaves with nothing but bytecode."""
    file.unlink(missing_ok=True)
    for folder in file.parents:
        if folder == root or not folder.is_dir() or any(entry.name != "__pycache__" for entry in folder.iterdir()):
            return
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        # A plugin may have written there since.
        with contextlib.suppress(OSError):
            folder.rmdir()
