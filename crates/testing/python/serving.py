"""What the stand-in and the imitation share: HTTP on loopback, and SQL over rows in memory."""

import json
import sqlite3
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timezone
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit


class Reply(Exception):
    """An HTTP response. Raising it ends the request with it, which is how to give any answer but 200 with JSON."""

    def __init__(self, status: int, text: str, headers: dict[str, str] | None = None) -> None:
        self.status, self.text, self.headers = status, text, headers or {}


@dataclass
class Request:
    method: str
    target: str
    authorization: str | None
    content: bytes

    @property
    def route(self) -> list[str]:
        """The parts of the path, without a leading `/api/v3` and `/configure`."""
        return urlsplit(self.target).path.removeprefix("/api/v3").removeprefix("/configure").split("/")[1:]

    @property
    def query(self) -> dict[str, str]:
        return dict(parse_qsl(urlsplit(self.target).query))

    @property
    def fields(self) -> dict:
        """The query's parameters, or if there are none, the JSON body."""
        return self.query or json.loads(self.content or "{}")


def serve(port: int, answer: Callable[[Request], object]) -> threading.Thread:
    """Starts a server on loopback, and returns its thread. What `answer` returns is sent as JSON."""
    class Handler(BaseHTTPRequestHandler):
        def handle_any(self) -> None:
            content = self.rfile.read(int(self.headers.get("content-length", 0)))
            try:
                request = Request(self.command, self.path, self.headers.get("authorization"), content)
                reply = Reply(200, json.dumps(answer(request)))
            except Reply as raised:
                reply = raised
            self.send_response(reply.status)
            for header in {"content-length": len(reply.text.encode()), **reply.headers}.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(reply.text.encode())

        do_GET = do_POST = do_DELETE = handle_any

    ThreadingHTTPServer.request_queue_size = 128
    thread = threading.Thread(target=ThreadingHTTPServer(("127.0.0.1", port), Handler).serve_forever)
    thread.start()
    return thread


def select(sql: str, parameters: dict | None, tables: dict[str, tuple[str, Callable[[], list]]]) -> list[dict]:
    """Runs SQL over tables in memory, and returns the rows without their nulls. Errors are worded as the database's.

    `tables` maps each name to its columns, separated by spaces, and a function that returns its rows.
    """
    database = sqlite3.connect(":memory:")
    database.executescript("ATTACH ':memory:' AS system; ATTACH ':memory:' AS information_schema")
    for name, (columns, rows) in tables.items():
        if name in sql:
            names = columns.split()
            database.execute(f"CREATE TABLE {name} ({', '.join(names)})")
            values = [[row.get(column) for column in names] for row in rows()]
            database.executemany(f"INSERT INTO {name} VALUES ({', '.join('?' * len(names))})", values)
    try:
        cursor = database.execute(sql, parameters or {})
    except sqlite3.OperationalError as error:
        kind, _, name = str(error).partition(": ")
        if kind == "no such table":
            raise Reply(400, f"Error during planning: table 'public.{name}' not found")
        raise Reply(500, f"Schema error: No field named {name}." if kind == "no such column" else str(error))
    names = [column[0] for column in cursor.description]
    converters = {"disabled": bool, "mode": json.loads}
    return [
        {
            name: converters[name](value) if name in converters else value
            for name, value in zip(names, row)
            if value is not None
        }
        for row in cursor
    ]


def timestamp(seconds: float) -> str:
    """Formats a Unix time in RFC 3339 with all nine decimals, so that SQLite sorts the texts in the order of time."""
    return datetime.fromtimestamp(seconds, timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%f000Z")
