"""What the database gives a plugin's functions, and takes from them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol, TypedDict

if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import TypeAlias


class Line(Protocol):
    """Anything that builds line protocol, such as a `LineBuilder`."""

    def build(self) -> str: ...


class Cache(Protocol):
    """Values that last between a trigger's runs. With `use_global`, all triggers share them."""

    def get(self, key: str, default: Any = None, use_global: bool | None = None) -> Any: ...

    def put(self, key: str, value: Any, ttl: float | None = None, use_global: bool | None = None) -> None:
        """Stores a value, for `ttl` seconds or until the trigger is replaced."""

    def delete(self, key: str, use_global: bool | None = None) -> bool:
        """Removes a value, and returns whether there was one."""


class InfluxDB3Local(Protocol):
    """The database, as the first argument of each function."""

    @property
    def cache(self) -> Cache: ...

    def info(self, *words: object) -> None: ...

    def warn(self, *words: object) -> None: ...

    def error(self, *words: object) -> None: ...

    def query(
        self, query: str, args: dict[str, str] | None = None, database: str | None = None
    ) -> list[dict[str, Any]]:
        """Runs SQL, with `args` for its `$name` parameters. Times are integers of nanoseconds, and nulls `None`."""

    def write(self, line_builder: Line) -> None:
        """Writes to the trigger's database, once the run has ended well."""

    def write_to_db(self, db_name: str, line_builder: Line) -> None:
        """Writes to any database, once the run has ended well."""

    def write_sync(self, line_builder: Line, no_sync: bool) -> None:
        """Writes to the trigger's database at once. With `no_sync`, it does not wait for the disk."""

    def write_sync_to_db(self, db_name: str, line_builder: Line, no_sync: bool) -> None:
        """Writes to any database at once. With `no_sync`, it does not wait for the disk."""


class TableBatch(TypedDict):
    """The rows written to one table. Each has only the columns that were written, and `time` in nanoseconds."""

    table_name: str
    rows: list[dict[str, Any]]


if TYPE_CHECKING:
    Body: TypeAlias = str | dict[str, Any] | list[Any]
    Headers: TypeAlias = dict[str, str]
    # What `process_request` may return: text, JSON, either with a status or headers or both, or pieces of text.
    Response: TypeAlias = Body | tuple[Body, int | Headers] | tuple[Body, int, Headers] | Iterable[str | bytes]
else:
    # pytest imports this package under any Python, and an old one cannot evaluate that.
    Response = Any
