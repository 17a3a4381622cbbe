"""Compares paths, however the server's plugin directory is spelt."""

import os
from pathlib import Path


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
