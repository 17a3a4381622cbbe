"""A plugin whose cases run on the fake and on the real database alike. `expected.json` has the database's outcomes."""

import time
from datetime import datetime
from http import HTTPStatus


class Raw:
    def __init__(self, text):
        self.text = text

    def build(self):
        return self.text


class Flask:
    def __init__(self, status_code, data, headers):
        self.status_code, self.get_data, self.headers = status_code, lambda: data, headers

    def __flask_response__(self):
        return True


def expired(db):
    db.cache.put("brief", 1, ttl=0.01)
    time.sleep(0.05)
    return db.cache.get("brief", "gone")


def same_object(db):
    db.cache.put("list", value := [])
    return db.cache.get("list") is value


def builder(table="t"):
    return LineBuilder(table)  # noqa: F821


# Each gets the database, and its value or the class of its exception is compared.
CALLS = {
    "every field": lambda db: (
        builder().int64_field("i", -1).uint64_field("u", 1).bool_field("b", 0).string_field("s", 'a"\\ ,').build()
    ),
    "floats": lambda db: [builder().float64_field("f", n).build() for n in (1, 1.5, -0.0, 1e21, 1e-7, float("nan"))],
    "infinity": lambda db: builder().float64_field("f", float("inf")).build(),
    "float of text": lambda db: builder().float64_field("f", "1"),
    "float of none": lambda db: builder().float64_field("f", None),
    "integer of float": lambda db: builder().int64_field("i", 1.5).build(),
    "string of number": lambda db: builder().string_field("s", 1),
    "negative unsigned": lambda db: builder().uint64_field("u", -1),
    "escapes": lambda db: builder("a,b=c").tag("k\\", "a b,c=d\\").tag("n", 1).int64_field("f\\", 1).time_ns(0).build(),
    "order and repeats": lambda db: builder().tag("b", "1").tag("a", "2").tag("b", "3").bool_field("f", 1).build(),
    "no field": lambda db: builder().tag("a", "b").build(),
    "space in table": lambda db: builder("a b"),
    "empty key": lambda db: builder().tag("", "a"),
    "space in key": lambda db: builder().int64_field("a b", 1),
    "comma in key": lambda db: builder().tag("a,b", "c"),
    "equals in key": lambda db: builder().bool_field("a=b", True),
    "attributes": lambda db: [(line := builder().tag("a", "b").int64_field("c", 1)).measurement, dict(line.fields)],
    "write text": lambda db: db.write("t f=1"),
    "write bytes": lambda db: db.write(Raw(b"t f=1")),
    "write by keyword": lambda db: db.write_to_db(db_name="lab", line_builder=Raw("keyword f=1")),
    "sync without flag": lambda db: db.write_sync(Raw("sync f=1")),
    "sync with number": lambda db: db.write_sync(Raw("sync f=1"), 1),
    "sync": lambda db: db.write_sync(Raw("sync f=1\nsync f=2"), no_sync=True),
    "sync bad line": lambda db: db.write_sync(Raw("sync f=nan"), False),
    "sync other type": lambda db: [db.write_sync(Raw(f"typed f={value}"), True) for value in ("1", "1i")],
    "sync bad database": lambda db: db.write_sync_to_db("a b", Raw("sync f=1"), True),
    "log": lambda db: [db.info(), db.warn("a", 1), db.error(None)],
    "log by keyword": lambda db: db.info(message="a"),
    "warning": lambda db: db.warning("a"),
    "query of number": lambda db: db.query(1),
    "query with number": lambda db: db.query("SELECT $a", {"a": 1}),
    "query with list": lambda db: db.query("SELECT $1", ["a"]),
    "query with text": lambda db: db.query("SELECT $1", "a"),
    "query that fails": lambda db: db.query("SELECT * FROM absent"),
    "cache miss": lambda db: [db.cache.get("absent"), db.cache.get("absent", 1), db.cache.delete("absent")],
    "cache none": lambda db: [db.cache.put("none", None), db.cache.get("none", 1), db.cache.delete("none")],
    "cache scopes": lambda db: [db.cache.put("g", 1, use_global=True), db.cache.get("g"), db.cache.get("g", 0, True)],
    "cache expiry": expired,
    "cache identity": same_object,
    "cache zero ttl": lambda db: [db.cache.put("zero", 1, 0), db.cache.get("zero")],
    "cache negative ttl": lambda db: db.cache.put("a", 1, -1),
    "cache text ttl": lambda db: db.cache.put("a", 1, "1"),
    "cache number key": lambda db: db.cache.get(1),
    "cache number scope": lambda db: db.cache.get("a", use_global=1),
    "own names": lambda db: [__name__, "__file__" in globals()],
    "error classes": lambda db: InvalidKeyError,  # noqa: F821
}

# Each is returned from `process_request`.
RESPONSES = {
    "text": lambda: "é",
    "dict": lambda: {"a": [1, None, "é"], 1: float("nan")},
    "list": lambda: [1],
    "none": lambda: None,
    "number": lambda: 1,
    "bytes": lambda: b"abc",
    "set": lambda: {"a"},
    "generator": lambda: (piece for piece in ["a", b"b", 1, b"\xff"]),
    "not json": lambda: {"at": datetime(2026, 1, 1)},
    "one": lambda: ("a",),
    "empty tuple": lambda: (),
    "four": lambda: ("a", 404, "b", "c"),
    "status": lambda: ({"a": 1}, 404),
    "status enum": lambda: ("a", HTTPStatus.CREATED),
    "status first": lambda: (404, {"a": "b"}),
    "status text": lambda: ("a", "404"),
    "status negative": lambda: ("a", -1),
    "status too low": lambda: ("a", 42),
    "status too high": lambda: ("a", 1000),
    "bytes with status": lambda: (b"a", 200),
    "none with status": lambda: (None, 202),
    "headers": lambda: ("a", {"X-A": "b"}),
    "status and headers": lambda: ("a", 201, {"Content-Type": "text/csv"}),
    "headers as list": lambda: ("a", 200, [("X-A", "b")]),
    "header number": lambda: ("a", 200, {"X-A": 1}),
    "header bad name": lambda: ("a", 200, {"X A": "b"}),
    "header bad value": lambda: ("a", 200, {"X-A": "b\nc"}),
    "flask": lambda: Flask(418, "a", {"X-A": "b"}),
    "flask bytes": lambda: Flask(200, b"a", {}),
}


def process_request(db, query, headers, body, args=None):
    if "response" in query:
        return RESPONSES[query["response"]]()
    if "call" in query:
        try:
            return [repr(CALLS[query["call"]](db))]
        except Exception as error:
            return [type(error).__name__]
    if "batches" in query:
        return [db.cache.get(query["batches"], use_global=True)]
    return [repr([query, headers.get("x-case"), "authorization" in headers, body, args])]


def process_writes(db, batches, args=None):
    """Keeps what it is given, under the last table's name. A time of the present is no use to compare."""
    for batch in batches:
        for row in batch["rows"]:
            if abs(row["time"] - time.time_ns()) < 600e9:
                row["time"] = "now"
        db.cache.put(batch["table_name"][:3], repr(batch), use_global=True)
