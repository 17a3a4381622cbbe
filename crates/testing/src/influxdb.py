"""A stand-in for InfluxDB 3.10: its triggers, and no storage. Arguments: port, plugin directory, token.

The tests that use it also run against the real server, which is what keeps it true to that.
"""

import builtins
import importlib
import json
import os
import re
import subprocess
import sys
import threading
from datetime import datetime, timezone
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

PORT, ROOT, TOKEN = int(sys.argv[1]), sys.argv[2], sys.argv[3]
UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
databases: dict = {"_internal": {}}
routes: dict = {}
log: list = []
engine = threading.RLock()


class Refusal(Exception):
    """A status and a text."""


class Api:
    def __init__(self, write: object) -> None:
        self.info = lambda *words: write("INFO", " ".join(map(str, words)))
        self.error = lambda *words: write("ERROR", " ".join(map(str, words)))


def find(path: str) -> str:
    if not os.path.exists(full := os.path.join(ROOT, path)):
        raise Refusal(500, f"Plugin error: reading plugin file: Plugin not found: {full}")
    return os.path.normpath(full)


def function_of(path: str, name: str) -> object:
    if os.path.isdir(full := find(path)):
        sys.path.insert(0, ROOT)
        try:
            importlib.invalidate_caches()
            return getattr(importlib.import_module(os.path.basename(full)), name)
        finally:
            sys.path.pop(0)
    with open(full, encoding="utf-8") as source:
        exec(source.read(), names := {})
    return names[name]


def fire(trigger: dict, function: str, *arguments: object) -> object:
    def write(level: str, text: str) -> None:
        now = datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%f")
        log.append({"event_time": now, "trigger_name": trigger["trigger_name"], "log_level": level, "log_text": text})

    write("INFO", "starting execution")
    try:
        result = function_of(trigger["plugin_filename"], function)(Api(write), *arguments, trigger["trigger_arguments"])
    except Exception as error:
        if trigger["trigger_settings"]["error_behavior"] == "disable":
            return trigger["stop"].set()
        return write("ERROR", f"error running plugin: {type(error).__name__}: {error}")
    write("INFO", "finished execution")
    return result


def seconds(interval: str) -> float:
    return sum(int(number) * UNITS[unit] for number, unit in re.findall(r"(\d+)(ms|\w)", interval))


def start(trigger: dict) -> None:
    def tick() -> None:
        while not stop.wait(seconds(rest)):
            with engine:
                fire(trigger, "process_scheduled_call", None)

    kind, _, rest = trigger["trigger_specification"].partition(":")
    trigger["stop"] = stop = threading.Event()
    if kind == "request":
        routes[rest] = trigger
    elif kind == "every":
        threading.Thread(target=tick, daemon=True).start()


def halt(trigger: dict) -> None:
    if not trigger["disabled"]:
        trigger["stop"].set()
        routes.pop(trigger["trigger_specification"].removeprefix("request:"), None)


def stored_spec(spec: str) -> str:
    kind, _, rest = spec.partition(":")
    return json.dumps({
        "all_tables": "all_tables_wal_write",
        "table": {"single_table_wal_write": {"table_name": rest}},
        "cron": {"schedule": {"schedule": rest}},
        "request": {"request_path": {"path": rest}},
        "every": kind == "every" and {"every": {"duration": {"secs": int(seconds(rest)), "nanos": 0}}},
    }[kind])


def query(db: str, q: str, **_: str) -> list:
    table, after = re.fullmatch(r"SELECT \* FROM system\.(\w+)(?: WHERE event_time > '(.*)Z')?", q).groups()
    triggers = databases[db].values()
    return {
        "processing_engine_logs": [it for it in log if it["event_time"] + "000" > (after or "")],
        "processing_engine_triggers": [
            {key: it[key] for key in ("trigger_name", "plugin_filename", "disabled")}
            | {"trigger_specification": stored_spec(it["trigger_specification"])}
            | {"error_behavior": it["trigger_settings"]["error_behavior"]}
            for it in triggers
        ],
        "processing_engine_trigger_arguments": [
            {"trigger_name": it["trigger_name"], "argument_key": key, "argument_value": value}
            for it in triggers
            for key, value in (it["trigger_arguments"] or {}).items()
        ],
        "plugin_files": [
            {"plugin_name": name}
            for each in databases.values()
            for name, it in each.items()
            if os.path.exists(os.path.join(ROOT, it["plugin_filename"]))
        ],
    }[table]


def answer(method: str, route: str, body: dict) -> object:
    triggers, name = databases.get(body.get("db")), body.get("trigger_name")
    match method, route.removeprefix("/api/v3/").removeprefix("configure/").split("/"):
        case "GET", ["", "ping"]:
            return {"version": "3.10.1"}
        case "GET", ["database"]:
            return [{"iox::database": it} for it in databases]
        case "POST", ["database"]:
            databases[body["db"]] = {}
        case "POST", ["query_sql"]:
            return query(**body)
        case "POST", ["processing_engine_trigger"]:
            find(body["plugin_filename"])
            if name in triggers:
                raise Refusal(409, "attempted to create a resource that already exists")
            triggers[name] = body
            body["disabled"] or start(body)
        case "DELETE", ["processing_engine_trigger"] if name in triggers:
            halt(triggers.pop(name))
        case "POST", ["processing_engine_trigger", verb] if name in triggers:
            (start if verb == "enable" else halt)(triggers[name])
            triggers[name]["disabled"] = verb == "disable"
        case "POST", ["plugins", "files"]:
            os.makedirs(os.path.dirname(path := os.path.join(ROOT, body["plugin_name"])), exist_ok=True)
            with open(path, "w", encoding="utf-8", newline="") as file:
                file.write(body["content"])
        case "POST", ["plugin_test", "schedule"]:
            find(body["filename"])
            api = Api(lambda level, text: lines.append(f"{level}: {text}"))
            lines = []
            try:
                function_of(body["filename"], "process_scheduled_call")(api, None, body["input_arguments"])
            except Exception as error:
                return {"log_lines": [], "errors": [f"error executing plugin: {error!r}"]}
            return {"log_lines": lines, "errors": []}
        case "POST", ["plugin_environment", _]:
            words = body.get("packages") or ["-r", body["requirements_location"]]
            subprocess.run([sys.executable, "-m", "pip", "install", *words], capture_output=True)
        case "GET", ["engine", path] if path in routes:
            return fire(routes[path], "process_request", {}, {}, b"")
        case _:
            raise Refusal(404, "not found")


class Handler(BaseHTTPRequestHandler):
    def handle_any(self) -> None:
        url, content = urlsplit(self.path), self.rfile.read(int(self.headers.get("content-length", 0)))
        try:
            if self.headers.get("authorization") != f"Bearer {TOKEN}":
                raise Refusal(401, '{"error": "the request was not authenticated"}')
            body = dict(parse_qsl(url.query)) or json.loads(content or "{}")
            with engine:
                status, text = 200, json.dumps(answer(self.command, url.path, body))
        except Refusal as refusal:
            status, text = refusal.args
        self.send_response(status)
        self.send_header("content-length", str(len(text.encode())))
        self.end_headers()
        self.wfile.write(text.encode())

    do_GET = do_POST = do_DELETE = handle_any


builtins.LineBuilder = object
os.environ["VIRTUAL_ENV"] = sys.prefix
ThreadingHTTPServer(("127.0.0.1", PORT), Handler).serve_forever()
