"""The program behind `plugindex run`: calls a plugin's function once, with the fake of the database.

It speaks with `running.py` in lines of JSON. That sends the request, and the rows of each query. This sends each query,
line logged and line written as it happens, and at last how the run ended.
"""

import base64
import faulthandler
import json
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from plugindex import TableBatch
from plugindex._database import FakeDatabase, QueryError, RefusedError, Write
from plugindex._line_protocol import LineError
from plugindex._plugin import Plugin

KINDS = {"Float64": "float", "Int64": "integer", "UInt64": "unsigned", "Utf8": "string", "Boolean": "boolean"}


class Channel:
    """The pipes to `running.py`. They are taken from the plugin, whose output goes with its errors."""

    def __init__(self) -> None:
        self.incoming, self.outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        self.lock = threading.RLock()

    def send(self, kind: str, content: object) -> None:
        with self.lock:
            self.outgoing.write(json.dumps([kind, content]).encode() + b"\n")
            self.outgoing.flush()

    def ask(self, kind: str, content: object) -> Any:
        with self.lock:
            self.send(kind, content)
            return json.loads(self.incoming.readline())


class Database(FakeDatabase):
    """The fake, with its queries answered by the real database."""

    def __init__(self, name: str, channel: Channel) -> None:
        super().__init__(name)
        self._channel = channel

    def _log(self, level: str, text: str) -> None:
        # The real one raises at text that is not valid Unicode.
        self._channel.send("logs", {"level": level, "text": text.encode().decode()})

    def _record(self, write: Write) -> None:
        super()._record(write)
        self._channel.send("writes", write._asdict())

    def _rows_of(self, query: str, args: dict[str, str] | None, database: str) -> list[dict[str, Any]]:
        reply = self._channel.ask("query", {"query": query, "args": args, "database": database})
        if "error" in reply:
            raise (ValueError if reply["class"] == "ValueError" else QueryError)(reply["error"])
        return list(reply["rows"])

    def _stored_columns(self, database: str, table: str) -> dict[str, str]:
        query = "SELECT column_name, data_type FROM information_schema.columns WHERE table_schema = 'iox'"
        try:
            rows = self._rows_of(f"{query} AND table_name = $table", {"table": table}, database)
        except QueryError:
            # A write creates a database that does not exist.
            return {}
        return {row["column_name"]: KINDS.get(row["data_type"], "tag") for row in rows}


class InputError(Exception):
    """What the function was to be called with is not usable. `place` is a line and a column of the input."""

    def __init__(self, message: str, place: tuple[int, int] | None = None) -> None:
        super().__init__(message)
        self.place = place


def stored_batches(database: Database, tables: list[str], seconds: float, most: int) -> tuple[list[TableBatch], bool]:
    """Returns the newest `most` rows of these tables, oldest first and without nulls, and whether there were more."""
    start = f"to_timestamp_nanos({max(time.time_ns() - int(seconds * 1e9), 0)})"
    found = []
    for table in tables:
        quoted = '"' + table.replace('"', '""') + '"'
        query = f"SELECT * FROM {quoted} WHERE time >= {start} ORDER BY time DESC LIMIT {most + 1}"
        found += [(table, row) for row in database._rows_of(query, None, database._name)]
    found.sort(key=lambda item: item[1]["time"])
    rows: dict[str, list[dict[str, Any]]] = {}
    for table, row in found[-most:]:
        rows.setdefault(table, []).append({column: value for column, value in row.items() if value is not None})
    return [{"table_name": table, "rows": rows[table]} for table in rows], len(found) > most


def given_batches(plugin: Plugin, content: bytes, table: str | None) -> list[TableBatch]:
    """Returns the rows in line protocol that a trigger on this `table`, or on all, would get."""
    try:
        text = content.decode().replace("\r\n", "\n")
        return [batch for batch in plugin._batches_of(text) if table in (None, batch["table_name"])]
    except LineError as error:
        raise InputError(error.problem, (error.line, error.column)) from None
    except UnicodeDecodeError:
        raise InputError("it is neither UTF-8 nor UTF-16") from None
    except RefusedError as error:
        raise InputError(str(error)) from None


def prepare(plugin: Plugin, database: Database, request: dict[str, Any], channel: Channel) -> Callable[[], object]:
    """Returns the call to make, whose result is the response if it has one."""
    args, call = request["args"], request["call"]
    content = base64.b64decode(Path(request["input"]).read_bytes()) if request["input"] else b""
    if call["kind"] == "request":
        return lambda: vars(plugin.request(content, call["query"], call["headers"], args))
    if call["kind"] == "schedule":
        return lambda: plugin.schedule(None if call["at"] is None else datetime.fromtimestamp(call["at"]), args)
    if call["kind"] == "stored":
        batches, is_cut = stored_batches(database, call["tables"], call["seconds"], call["most"])
    else:
        batches, is_cut = given_batches(plugin, content, call["table"]), False
    channel.send("rows", {"count": sum(len(batch["rows"]) for batch in batches), "is_cut": is_cut})
    if not batches:
        raise InputError(f"it has no row of the table {call['table']}" if call.get("table") else "it has no row")
    return lambda: plugin._write_batches(batches, args)


def failure_of(error: BaseException) -> dict[str, Any]:
    """Describes why a run failed. A traceback has only the frames of the plugin and of what it called."""
    if isinstance(error, InputError):
        return {"kind": "input", "message": str(error), "place": error.place}
    if isinstance(error, RefusedError):
        return {"kind": "refused", "message": str(error)}
    report = traceback.TracebackException.from_exception(error)
    unread: list[traceback.TracebackException | None] = [report]
    for link in unread:
        if link:
            link.stack[:] = [frame for frame in link.stack if not frame.filename.startswith("<")]
            unread += [link.__cause__, link.__context__]
    message = "".join(report.format_exception_only()).strip().replace("plugindex._database.", "")
    return {"kind": "raised", "message": message, "traceback": "".join(report.format())}


def call(set_up: Callable[..., None]) -> None:
    """Makes the call that `running.py` asks for, and exits. `set_up` is that function of `load.py`."""
    channel = Channel()
    request = channel.ask("ready", None)
    with open(request["stack_file"], "w") as stack:
        faulthandler.enable(stack)
        # This ends the process even if `running.py` is no longer being asked.
        faulthandler.dump_traceback_later(request["seconds"], exit=True, file=stack)
        if sys.platform != "win32":
            faulthandler.register(signal.SIGUSR2, stack, chain=True)
        set_up(**request["modules"])
        database = Database(request["database"], channel)
        plugin = Plugin(request["path"], database)
        # The database lacks this package, so the plugin must not find it here.
        for name in [name for name in sys.modules if name.split(".")[0] == "plugindex"]:
            del sys.modules[name]
        start = time.monotonic()
        try:
            make_call = prepare(plugin, database, request, channel)
            start = time.monotonic()
            ending = {"response": make_call()}
        except BaseException as error:
            ending = {"failure": failure_of(error)}
        channel.send("ending", ending | {"seconds": time.monotonic() - start})
    # A thread that the plugin started must not keep this process alive.
    os._exit(0)
