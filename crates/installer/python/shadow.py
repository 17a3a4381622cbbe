"""The shadow: a private view of the plugin directory for one trial, with the deploy's changes applied.

It starts as links to the live files, and a link is replaced by a copy before anything is written through it. The
plugin's own folder is copied at once, as far as is cheap, so that compiled code and other programs write to copies too.

As a program, it takes the shadow and the spellings of the plugin directory from its second argument on, and sends that
process's own use of the directory to the shadow.
"""

import builtins
import contextlib
import importlib
import io
import os
import shutil
import sys
import threading
import urllib.parse
from collections.abc import Callable
from pathlib import Path
from typing import Any

MOST_BYTES_COPIED = 64 << 20
MOST_ENTRIES_COPIED = 2000
# The environment and our own records are no plugin's to write, and the shadow itself lies among the latter.
NOT_SHADOWED = (".venv", ".plugindex")
WRITE_FLAGS = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
# The functions of `os` that take paths. For each path parameter, whether the file's content or metadata is changed.
PATH_FUNCTIONS = {
    **{name: {"path": False} for name in ("stat", "access", "listdir", "mkdir", "rmdir", "remove", "unlink")},
    **{name: {"path": False} for name in ("mkfifo", "mknod")},
    **{name: {"path": True} for name in ("chmod", "chown", "truncate", "utime")},
    **{name: {"src": True, "dst": False} for name in ("rename", "replace", "link")},
}


def build(root: Path, shadow: Path, folder: str, write: dict[str, str], delete: list[str]) -> None:
    """Creates the shadow of `root` for the plugin in `folder`. `write` has the path of each new file's staged copy."""
    fill_with_links(shadow, root, NOT_SHADOWED)
    for path in [*delete, *write]:
        unshare(shadow, Path(path).parent.parts)
        if (shadow / path).is_dir() and not (shadow / path).is_symlink():
            shutil.rmtree(shadow / path)
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            (shadow / path).unlink()
        if path in write:
            (shadow / path).parent.mkdir(parents=True, exist_ok=True)
            link(root / write[path], shadow / path)

    pending, bytes_left = [shadow / folder], MOST_BYTES_COPIED
    for count, entry in enumerate(pending):
        if count == MOST_ENTRIES_COPIED:
            break
        # What the server may not read stays a link, and fails in the trial as it would live.
        with contextlib.suppress(OSError):
            if entry.is_dir():
                replace_link(entry)
                pending += entry.iterdir()
            elif entry.stat().st_size <= bytes_left:
                bytes_left -= entry.stat().st_size
                replace_link(entry)


def unshare(shadow: Path, parts: tuple[str, ...], is_written: bool = False) -> None:
    """Makes each folder on the way to a path the shadow's own, and the file at its end too if that `is_written`."""
    entry = shadow
    for part in parts:
        entry /= part
        if is_written or entry.is_dir():
            replace_link(entry)


def replace_link(entry: Path) -> None:
    """Replaces a link by a copy of its file, or by a folder of links. Anything else is left as it is."""
    if not entry.is_symlink() or not os.access(entry, os.R_OK):
        return
    source = entry.resolve()
    if source.is_dir():
        entry.unlink()
        fill_with_links(entry, source, ("__pycache__",))
    elif source.is_file():
        entry.unlink()
        shutil.copy(source, entry)


def fill_with_links(folder: Path, source: Path, left_out: tuple[str, ...]) -> None:
    """Creates a folder with a link to each entry of `source`, but for the names that are `left_out`."""
    folder.mkdir()
    for entry in source.iterdir():
        if entry.name not in left_out:
            link(entry, folder / entry.name)


def link(source: Path, target: Path) -> None:
    """Makes a symbolic link, or a copy where that takes a privilege, as on Windows."""
    try:
        target.symlink_to(source, source.is_dir())
    except OSError:
        if source.is_dir():
            shutil.copytree(source, target)
        else:
            shutil.copy(source, target)


class Redirection:
    """Sends this process's calls on paths in the plugin directory to the shadow."""

    def __init__(self, shadow: str, roots: list[str]) -> None:
        self.shadow = Path(shadow)
        self.prefixes = [os.path.join(os.path.abspath(folder), "") for folder in [shadow, *roots]]
        self.lock = threading.RLock()
        self.is_busy = False

    def install(self) -> None:
        """Replaces Python's functions on paths, wherever the standard library looks them up."""
        for name, parameters in PATH_FUNCTIONS.items():
            if hasattr(os, name):
                self.patch(os, name, self.with_paths(getattr(os, name), parameters))
        real_open, real_os_open = open, os.open
        real_lstat, real_scandir, real_symlink = os.lstat, os.scandir, os.symlink

        def open_file(file: Any, mode: str = "r", *rest: Any, **keywords: Any) -> Any:
            return real_open(self.place_of(file, any(letter in mode for letter in "wax+")), mode, *rest, **keywords)

        def open_descriptor(path: Any, flags: int, *rest: Any, dir_fd: int | None = None, **keywords: Any) -> int:
            place = self.place_of(path, bool(flags & WRITE_FLAGS)) if dir_fd is None else path
            return real_os_open(place, flags, *rest, dir_fd=dir_fd, **keywords)

        def lstat(path: Any, *, dir_fd: int | None = None) -> os.stat_result:
            # Our links pass for what they point to, so that resolving a path does not lead out of the shadow.
            place = self.place_of(path, False) if dir_fd is None else path
            return real_lstat(path, dir_fd=dir_fd) if place is path else os.stat(path)

        def scandir(path: Any = ".") -> Any:
            # The entries' paths must start as the caller's does, so a folder that is live is listed there.
            place = self.place_of(path, False)
            try:
                return real_scandir(path)
            except FileNotFoundError:
                return real_scandir(place)

        def symlink(src: Any, dst: Any, *rest: Any, **keywords: Any) -> None:
            real_symlink(src, dst if keywords.get("dir_fd") else self.place_of(dst, False), *rest, **keywords)

        self.patch(builtins, "open", open_file)
        self.patch(io, "open", open_file)
        self.patch(os, "open", open_descriptor)
        self.patch(os, "lstat", lstat)
        self.patch(os, "scandir", scandir)
        self.patch(os, "symlink", symlink)
        sys.path_hooks.insert(0, self.finder_of)
        with contextlib.suppress(ImportError):
            sqlite = importlib.import_module("_sqlite3")
            self.patch(sqlite, "connect", self.with_paths(sqlite.connect, {"database": True}))
        for name in ("_gdbm", "_dbm"):
            with contextlib.suppress(ImportError):
                module = importlib.import_module(name)
                self.patch(module, "open", self.with_paths(module.open, {"filename": True}))

    def finder_of(self, entry: str) -> Any:
        """Returns what finds the modules of an entry of `sys.path` that is in the live directory, in the shadow."""
        place = self.place_of(entry, False)
        if place == entry:
            raise ImportError("it is not in the live directory")
        return sys.path_hooks[-1](place)

    def patch(self, module: object, name: str, function: Callable[..., Any]) -> None:
        """Replaces a built-in function. Like that, the new one does not become a method when a class holds it."""
        original, replacement = getattr(module, name), staticmethod(function)
        setattr(module, name, replacement)
        for supported in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks, os.supports_effective_ids):
            if original in supported:
                supported.add(replacement)

    def with_paths(self, function: Callable[..., Any], parameters: dict[str, bool]) -> Callable[..., Any]:
        """Returns a version of a function whose leading `parameters` are paths, each written to or not."""

        def redirected(*arguments: Any, **keywords: Any) -> Any:
            values = list(arguments)
            # A path that starts at an open folder is in the shadow already.
            if all(value is None for name, value in keywords.items() if name.endswith("dir_fd")):
                for position, (name, is_written) in enumerate(parameters.items()):
                    if position < len(values):
                        values[position] = self.place_of(values[position], is_written)
                    elif name in keywords:
                        keywords[name] = self.place_of(keywords[name], is_written)
            return function(*values, **keywords)

        return redirected

    def place_of(self, path: Any, is_written: bool) -> Any:
        """Returns the shadow's path for one in the plugin directory or the shadow, ready for use, or else `path`."""
        if not isinstance(path, (str, bytes, os.PathLike)) or path in ("", ":memory:"):
            return path
        if isinstance(path, str) and path.startswith("file:"):
            # SQLite takes a URI too.
            uri = urllib.parse.urlsplit(path)
            file = urllib.parse.unquote(uri.path)
            moved = self.place_of(file, is_written)
            return path if moved is file else f"{Path(moved).as_uri()}?{uri.query}"
        absolute = os.path.join(os.path.abspath(os.fsdecode(path)), "")
        prefix = next((prefix for prefix in self.prefixes if absolute.startswith(prefix)), None)
        if prefix is None:
            return path
        parts = Path(absolute.removeprefix(prefix)).parts
        with self.lock:
            # `unshare` calls the functions that have been replaced.
            if self.is_busy or (parts and parts[0] in NOT_SHADOWED):
                return path
            self.is_busy = True
            try:
                unshare(self.shadow, parts, is_written)
            finally:
                self.is_busy = False
        place = str(self.shadow.joinpath(*parts))
        return os.fsencode(place) if isinstance(path, bytes) else place


if __name__ == "__main__":
    Redirection(sys.argv[2], sys.argv[3:]).install()
