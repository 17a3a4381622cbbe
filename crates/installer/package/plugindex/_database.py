"""The fake of `influxdb3_local`."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from ._cache import FakeCache
from ._line_protocol import LineError, Point, parse
from ._types import Line


class RefusedError(Exception):
    """The database would refuse a line that a plugin wrote, or the answer that it returned."""


class QueryError(Exception):
    """A query failed. It has the name of the database's class, which a plugin cannot import."""


class Write(NamedTuple):
    database: str
    line: str
    # Whether it is stored at once, and so outlasts a run that fails.
    is_sync: bool


class FakeDatabase:
    """Stands in for `influxdb3_local`. It records what a plugin does, and answers queries from supplied rows.

    `logs` has the level and the text of each line logged, and `queries` the SQL of each query.
    """

    def __init__(self, name: str = "test") -> None:
        self.logs: list[tuple[str, str]] = []
        self.queries: list[str] = []
        self._name = name
        self._writes: list[Write] = []
        self._answers: list[tuple[str, list[dict[str, Any]]]] = []
        # The kind of each column, by database and table.
        self._tables: dict[tuple[str, str], dict[str, str]] = {}
        self._skipped_seconds = 0.0
        self._cache = FakeCache(lambda: time.monotonic() + self._skipped_seconds)

    @property
    def writes(self) -> list[str]:
        """The lines written to the trigger's database."""
        return self.writes_to(self._name)

    def writes_to(self, database: str) -> list[str]:
        """Returns the lines written to a database. A run that failed leaves only those of `write_sync`."""
        return [write.line for write in self._writes if write.database == database]

    def answer(self, part: str, rows: list[dict[str, Any]]) -> None:
        """Supplies the rows for each query whose SQL has `part` in it. The last that fits counts."""
        self._answers.append((part, rows))

    def advance(self, seconds: float) -> None:
        """Lets this much time pass for the cache."""
        self._skipped_seconds += seconds

    @property
    def cache(self) -> FakeCache:
        return self._cache

    def info(self, *words: object) -> None:
        self._log("INFO", " ".join(map(str, words)))

    def warn(self, *words: object) -> None:
        self._log("WARN", " ".join(map(str, words)))

    def error(self, *words: object) -> None:
        self._log("ERROR", " ".join(map(str, words)))

    def query(
        self, query: str, args: dict[str, str] | None = None, database: str | None = None
    ) -> list[dict[str, Any]]:
        texts = [query, self._name if database is None else database]
        if args is not None:
            texts += [*args, *args.values()] if isinstance(args, dict) else [args]
        if isinstance(args, str) or not all(isinstance(text, str) for text in texts):
            raise TypeError("a query, its database, and the keys and values of its `args` must each be a str")
        self.queries.append(query)
        return self._rows_of(query, args, texts[1])

    def write(self, line_builder: Line) -> None:
        self.write_to_db(self._name, line_builder)

    def write_to_db(self, db_name: str, line_builder: Line) -> None:
        self._record(built(db_name, line_builder, is_sync=False))

    def write_sync(self, line_builder: Line, no_sync: bool) -> None:
        self.write_sync_to_db(self._name, line_builder, no_sync)

    def write_sync_to_db(self, db_name: str, line_builder: Line, no_sync: bool) -> None:
        if not isinstance(no_sync, bool):
            raise TypeError("`no_sync` must be a bool")
        write = built(db_name, line_builder, is_sync=True)
        try:
            self._check(write)
        except RefusedError as error:
            # The database raises no narrower class.
            raise Exception(str(error)) from None
        self._record(write)

    # `plugindex run` overrides the next four, to reach the real database and to report as the run goes.

    def _log(self, level: str, text: str) -> None:
        self.logs.append((level, text))

    def _record(self, write: Write) -> None:
        self._writes.append(write)

    def _rows_of(self, query: str, args: dict[str, str] | None, database: str) -> list[dict[str, Any]]:
        for part, rows in reversed(self._answers):
            if part in query:
                return [dict(row) for row in rows]
        raise QueryError(f"the test has supplied no rows, with `answer`, for: {query}")

    def _stored_columns(self, database: str, table: str) -> dict[str, str]:
        return {}

    @contextlib.contextmanager
    def _run(self) -> Iterator[None]:
        """Surrounds one run. Its deferred lines are checked at its end, and dropped if anything fails."""
        first = len(self._writes)
        try:
            yield
            for write in self._writes[first:]:
                if not write.is_sync:
                    self._check(write)
        except BaseException:
            self._writes[first:] = [write for write in self._writes[first:] if write.is_sync]
            raise

    def _check(self, write: Write) -> None:
        """Raises `RefusedError` unless the database would store this."""
        name = write.database
        if not 0 < len(name.encode()) < 512 or not all(letter.isalnum() or letter in "/_-" for letter in name):
            raise RefusedError(f"{name!r} is no name for a database")
        try:
            for point in parse(write.line):
                self._add_columns(name, point)
        except LineError as error:
            raise RefusedError(f"the database would refuse a line: {error}") from None
        except RefusedError as error:
            raise RefusedError(f"{error}, in `{write.line}`") from None

    def _add_columns(self, database: str, point: Point) -> None:
        """Gives a table the columns of a point. Raises `RefusedError` if it has one of them as another kind."""
        if (database, point.table) not in self._tables:
            self._tables[database, point.table] = self._stored_columns(database, point.table)
        known = self._tables[database, point.table]
        for column, (kind, _) in point.columns.items():
            if known.setdefault(column, kind) != kind:
                problem = f"the column {column} of {point.table} is of type {known[column]}, and the line has {kind}"
                raise RefusedError(f"the database would refuse a line: {problem}")


def built(database: object, builder: Line, is_sync: bool) -> Write:
    line: object = builder.build()
    if not isinstance(database, str) or not isinstance(line, str):
        raise TypeError("a database's name must be a str, and so must what `build` returns")
    return Write(database, line, is_sync)
