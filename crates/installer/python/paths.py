"""Compares paths, however the server's plugin directory is spelt and whatever links it has."""

import contextlib
import os
from pathlib import Path

MOST_ENTRIES_SEARCHED = 20000


def prefixes(folder: Path) -> tuple[str, ...]:
    """Returns what the path of a file in `folder` starts with: as the server spells it, and with links resolved."""
    return tuple(os.path.join(path, "") for path in (os.path.abspath(folder), os.path.realpath(folder)))


def is_under(file: str, folder: tuple[str, ...]) -> bool:
    """Whether a module's or a frame's file is in the folder that has these `prefixes`, or is that folder."""
    # A name such as `<string>` is no path, and the server's working directory may be gone.
    return not file.startswith("<") and os.path.join(os.path.abspath(file), "").startswith(folder)


def safe_join(folder: Path, path: str) -> Path:
    """Returns `folder / path`. Raises ValueError if the path is absolute or has `..`."""
    if Path(path).is_absolute() or ".." in Path(path).parts:
        raise ValueError(f"{path} leads out of {folder}")
    return folder / path


def links_in(root: Path) -> dict[str, str]:
    """Returns the links in `root` that lead to another place in it, with that place. Both are relative to `root`.

    It goes level by level, so that a large folder of data cannot hide the links near the top.
    """
    links: dict[str, str] = {}
    folders, seen = [root], 0
    real_root = root.resolve()
    for folder in folders:
        with contextlib.suppress(OSError), os.scandir(folder) as entries:
            for entry in entries:
                if (seen := seen + 1) > MOST_ENTRIES_SEARCHED:
                    return links
                if entry.is_symlink():
                    target = Path(os.path.realpath(entry))
                    if target.is_relative_to(real_root) and f"{entry.path}{target}".isprintable():
                        links[Path(entry).relative_to(root).as_posix()] = target.relative_to(real_root).as_posix()
                elif entry.is_dir() and entry.name not in (".venv", ".plugindex", ".git", "__pycache__"):
                    folders.append(Path(entry))
    return links
