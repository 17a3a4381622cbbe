"""Loads a plugin and calls its functions, as the database does."""

from __future__ import annotations

import builtins
import importlib.util
import os
import re
import sys
import time
from datetime import datetime
from pathlib import Path
from typing import Any

from ._database import FakeDatabase
from ._line_builder import LineBuilder
from ._line_protocol import in_nanoseconds, parse
from ._responses import Answer, answer_of
from ._types import TableBatch


class Plugin:
    """A single file, or a folder with `__init__.py`, whose functions are called with `database`.

    A file runs anew for each call, without `__file__`. A package is imported at the first call, and keeps its state.
    Either has `LineBuilder` as a built-in name until `close`.
    """

    def __init__(self, path: str | os.PathLike[str], database: FakeDatabase) -> None:
        self._path = entry_point(Path(os.path.abspath(path)))
        self._database = database
        self._module_names: dict[str, Any] | None = None
        self._displaced = take_modules(module_name(self._path)) if self._path.is_dir() else {}
        self._earlier_builder = vars(builtins).get("LineBuilder")
        vars(builtins)["LineBuilder"] = LineBuilder

    def write(self, lines: str, args: dict[str, str] | None = None) -> None:
        """Calls `process_writes` with the rows of this line protocol. Raises `ValueError` if that is malformed."""
        self._write_batches(self._batches_of(lines), args)

    def schedule(self, at: datetime | None = None, args: dict[str, str] | None = None) -> None:
        """Calls `process_scheduled_call` with this time or the present, in local time and whole seconds."""
        call_time = datetime.fromtimestamp((at.timestamp() if at else time.time()) // 1)
        with self._database._run():
            self._call("process_scheduled_call", call_time, args)

    def request(
        self,
        body: str | bytes = b"",
        query: dict[str, str] | None = None,
        headers: dict[str, str] | None = None,
        args: dict[str, str] | None = None,
    ) -> Answer:
        """Calls `process_request`. The headers get names in lower case, and `Authorization` is withheld."""
        passed = {name.lower(): value for name, value in (headers or {}).items() if name.lower() != "authorization"}
        content = body.encode() if isinstance(body, str) else body
        with self._database._run():
            return answer_of(self._call("process_request", dict(query or {}), passed, content, args))

    def close(self) -> None:
        """Unloads the plugin, and puts back whatever had its name or that of `LineBuilder`."""
        if self._path.is_dir():
            take_modules(module_name(self._path))
            sys.modules.update(self._displaced)
        vars(builtins).pop("LineBuilder", None)
        if self._earlier_builder:
            vars(builtins)["LineBuilder"] = self._earlier_builder

    def _batches_of(self, lines: str) -> list[TableBatch]:
        now = time.time_ns()
        tables: dict[str, list[dict[str, Any]]] = {}
        for point in list(parse(lines)):
            self._database._add_columns(self._database._name, point)
            row = {column: value for column, (_, value) in point.columns.items()}
            row["time"] = now if point.time is None else in_nanoseconds(point.time)
            tables.setdefault(point.table, []).append(row)
        return [{"table_name": name, "rows": rows} for name, rows in tables.items()]

    def _write_batches(self, batches: list[TableBatch], args: dict[str, str] | None) -> None:
        with self._database._run():
            self._call("process_writes", batches, args)

    def _call(self, function: str, *arguments: Any) -> Any:
        """Calls a function with the database and these arguments. The last is the trigger's, and `None` if empty."""
        names = self._load()
        if function not in names:
            raise AttributeError(f"{self._path.name} has no function {function}")
        *given, args = arguments
        if args and not all(isinstance(value, str) for value in args.values()):
            raise TypeError("a trigger's arguments are each a str")
        return names[function](self._database, *given, dict(args) if args else None)

    def _load(self) -> dict[str, Any]:
        """Runs the plugin's top-level code if the database would, and returns its global names."""
        if not self._path.is_dir():
            names: dict[str, Any] = {"__builtins__": builtins}
            exec(compile(self._path.read_bytes(), str(self._path), "exec", dont_inherit=True), names)
            return names
        if self._module_names is None:
            self._module_names = import_package(self._path)
        return self._module_names


def entry_point(path: Path) -> Path:
    """Returns the file or the package to load for a path, which may also be the folder of a single-file plugin."""
    if path.name == "__init__.py":
        return path.parent
    if path.is_file() or (path / "__init__.py").is_file():
        return path
    scripts = sorted(path.glob("*.py"))
    if len(scripts) != 1:
        raise FileNotFoundError(f"{path} is no plugin: give a file, or a folder with __init__.py or one Python file")
    return scripts[0]


def module_name(folder: Path) -> str:
    """Returns the name that a package is installed under: that in its manifest, or else its folder's."""
    manifest = folder / "manifest.toml"
    text = manifest.read_text("utf-8", "replace") if manifest.is_file() else ""
    found = re.search(r"""^\[plugin\][^\n]*\n(?:(?!\[).*\n)*?name *= *["']([\w-]+)["']""", text, re.MULTILINE)
    return found[1] if found else folder.name


def import_package(folder: Path) -> dict[str, Any]:
    """Imports a package, and returns its global names. The plugins beside it can be imported only meanwhile."""
    name = module_name(folder)
    spec = importlib.util.spec_from_file_location(name, folder / "__init__.py")
    if not (spec and spec.loader):
        raise ImportError(f"{folder} cannot be imported")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, parent := str(folder.parent))
    try:
        spec.loader.exec_module(module)
    finally:
        if parent in sys.path:
            sys.path.remove(parent)
    return vars(module)


def take_modules(package: str) -> dict[str, Any]:
    """Takes a package and its modules out of `sys.modules`, and returns them."""
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.split(".")[0] == package}
