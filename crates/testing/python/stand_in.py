"""A stand-in for InfluxDB 3 Core 3.10: its triggers and the names of its tables, and no data.

It takes the flags of `influxdb3 serve`. The tests that use it also run against the real server, which
keeps the two alike.
"""

import argparse
import builtins
import functools
import json
import os
import site
import subprocess
import sys
import sysconfig
import threading
import time
import uuid
from pathlib import Path

import engine
from serving import Reply, Request, select, serve

parser = argparse.ArgumentParser()
for flag in ("http-bind", "admin-token-file", "plugin-dir", "data-dir", "package-manager", "virtual-env-location"):
    parser.add_argument(f"--{flag}")
flags, _ = parser.parse_known_args()

ROOT = flags.plugin_dir
PROCESS_ID = str(uuid.uuid4())
TOKEN = json.loads(Path(flags.admin_token_file).read_text())["token"]
CATALOG = Path(flags.data_dir, "catalog.json")
EMPTY = '{"triggers": {}, "tables": []}'
databases: dict = json.loads(CATALOG.read_text() if CATALOG.exists() else f'{{"_internal": {EMPTY}}}')
# The running triggers, by database and name.
workers: dict[tuple[str, str], engine.Worker] = {}
# The running request triggers, by path.
routes: dict[str, engine.Worker] = {}
# The catalog is changed by one request at a time, which holds this until the trigger has started or stopped.
catalog_lock = threading.Lock()


def save() -> None:
    """Writes the catalog to disk atomically, so that it survives a restart."""
    CATALOG.parent.mkdir(exist_ok=True)
    CATALOG.with_suffix(".new").write_text(json.dumps(databases))
    CATALOG.with_suffix(".new").replace(CATALOG)


def start(trigger: dict) -> None:
    """Starts a trigger's worker. One whose plugin is missing is skipped in silence, as on the real server."""
    try:
        worker = engine.Worker(trigger, engine.Code(ROOT, trigger["plugin_filename"]))
    except Reply:
        return
    workers[trigger["db"], trigger["trigger_name"]] = worker
    if worker.kind == "request":
        routes[worker.subject] = worker


def stop(trigger: dict) -> None:
    """Stops a trigger's worker, if it has one, and frees its request path."""
    if worker := workers.pop((trigger["db"], trigger["trigger_name"]), None):
        worker.stop()
        if worker.kind == "request":
            routes.pop(worker.subject, None)


def stored_spec(spec: str) -> str:
    """Converts a spec such as `every:1s` to the JSON that the system table shows for it."""
    kind, _, rest = spec.partition(":")
    whole, fraction = divmod(round(engine.seconds(rest) * 1e9), 10**9) if kind == "every" else (0, 0)
    return json.dumps({
        "all_tables": "all_tables_wal_write",
        "table": {"single_table_wal_write": {"table_name": rest}},
        "cron": {"schedule": {"schedule": rest}},
        "request": {"request_path": {"path": rest}},
        "every": {"every": {"duration": {"secs": whole, "nanos": fraction}}},
    }[kind])


def query(db: str, q: str, params: dict | None = None, **_: str) -> list:
    """Answers the SQL `q` from the system tables of the database `db`."""
    if db not in databases:
        raise Reply(404, json.dumps({"error": f"query error: database not found: {db}"}))
    triggers = list(databases[db]["triggers"].values())
    return select(q, params, {
        "system.processing_engine_logs": ("event_time trigger_name log_level log_text", engine.log.copy),
        "system.processing_engine_triggers": (
            "trigger_name plugin_filename trigger_specification disabled error_behavior",
            lambda: [
                trigger | trigger["trigger_settings"]
                | {"trigger_specification": stored_spec(trigger["trigger_specification"])}
                for trigger in triggers
            ],
        ),
        "system.processing_engine_trigger_arguments": (
            "trigger_name argument_key argument_value",
            lambda: [
                {"trigger_name": trigger["trigger_name"], "argument_key": key, "argument_value": value}
                for trigger in triggers
                for key, value in (trigger["trigger_arguments"] or {}).items()
            ],
        ),
        "system.plugin_files": (
            "plugin_name",
            lambda: [
                {"plugin_name": name}
                for database in list(databases.values())
                for name, trigger in list(database["triggers"].items())
                if os.path.exists(os.path.join(ROOT, trigger["plugin_filename"]))
            ],
        ),
        "information_schema.tables": (
            "table_schema table_name",
            lambda: [{"table_schema": "iox", "table_name": table} for table in databases[db]["tables"]],
        ),
    })


def write(db: str, lines: str) -> None:
    """Takes line protocol: records its new tables, and fires the database's triggers on writes. No data is kept."""
    for table in {line.replace(",", " ").split()[0] for line in lines.splitlines()}:
        if table not in databases[db]["tables"]:
            with catalog_lock:
                databases[db]["tables"].append(table)
                save()
        for (database, _), worker in list(workers.items()):
            if database == db:
                worker.written(table, databases[db]["tables"])


def plugin_query(db: str, sql: str, args: dict | None = None, other: str | None = None) -> list[dict]:
    """Answers a plugin's query as if each table had one row, with the float `value`."""
    tables = databases.get(other or db, {}).get("tables", [])
    if "information_schema.columns" in sql and (other or db) in databases:
        return [{"column_name": "value", "data_type": "Float64"}] * (args["table"] in tables)
    if not any(f'FROM "{table}"' in sql for table in tables):
        raise LookupError(f"no table for {sql}")
    return [{"value": 1.0, "time": time.time_ns()}]


def dry_run(filename: str, database: str, input_arguments: dict, **_: str) -> dict:
    """Answers `plugin_test/schedule`: calls a scheduled plugin once, and returns its log lines or its error."""
    code = engine.Code(ROOT, filename)
    lines = []
    api = engine.Api(lambda level, text: lines.append(f"{level}: {text}"))
    api.query = functools.partial(plugin_query, database)
    try:
        code.function("process_scheduled_call")(api, None, input_arguments)
    except BaseException as error:
        return {"log_lines": [], "errors": [f"error executing plugin: {type(error).__name__}: {error}"]}
    return {"log_lines": lines, "errors": []}


def configure_trigger(method: str, verb: list[str], fields: dict) -> None:
    """Creates, enables, disables or deletes a trigger. `verb` is `["enable"]`, `["disable"]` or empty."""
    is_creation = method == "POST" and not verb
    if is_creation:
        engine.Code(ROOT, fields["plugin_filename"])
    with catalog_lock:
        triggers = databases.get(fields["db"], {}).get("triggers")
        name = fields["trigger_name"]
        if triggers is None or not (is_creation or name in triggers):
            raise Reply(404, f"the requested resource was not found: {name}")
        if is_creation and name in triggers:
            raise Reply(409, "attempted to create a resource that already exists")
        trigger = triggers.setdefault(name, {"trigger_arguments": None} | fields)
        was_running = not (is_creation or trigger["disabled"])
        if method == "DELETE":
            del triggers[name]
        elif verb:
            trigger["disabled"] = verb == ["disable"]
        save()
        if method == "DELETE" or trigger["disabled"]:
            stop(trigger)
        elif not was_running:
            start(trigger)


def install(fields: dict) -> None:
    """Runs pip in the server's environment, and ignores whether that succeeds."""
    if flags.package_manager == "disabled":
        raise Reply(403, "Package installation has been disabled. Contact your administrator for more information.")
    words = fields["packages"] if "packages" in fields else ["-r", fields["requirements_location"]]
    subprocess.run([f"{os.environ['VIRTUAL_ENV']}/bin/python3", "-m", "pip", "install", *words], capture_output=True)


def answer(request: Request) -> object:
    """Routes a request. Returns the JSON of a 200, or raises a `Reply`."""
    if request.authorization != f"Bearer {TOKEN}":
        raise Reply(401, '{"error": "the request was not authenticated"}')
    match request.method, request.route:
        case "GET", ["ping"]:
            ping = {"version": "3.10.1", "process_id": PROCESS_ID}
            raise Reply(200, json.dumps(ping), {"x-influxdb-build": "Core"})
        case "GET", ["metrics"]:
            raise Reply(200, f'thread_panic_count_total{{type="unknown"}} {len(engine.panics)}\n')
        case "GET", ["database"]:
            return [{"iox::database": name} for name in list(databases)]
        case "POST", ["database"]:
            with catalog_lock:
                if request.fields["db"] in databases:
                    raise Reply(409, "attempted to create a resource that already exists")
                databases[request.fields["db"]] = json.loads(EMPTY)
                save()
        case "POST", ["query_sql"]:
            return query(**request.fields)
        case "POST", ["write_lp"]:
            write(request.query["db"], request.content.decode())
            raise Reply(204, "")
        case "POST" | "DELETE", ["processing_engine_trigger", *verb]:
            configure_trigger(request.method, verb, request.fields)
        case "POST", ["plugins", "files"]:
            path = Path(ROOT, request.fields["plugin_name"])
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(request.fields["content"].encode())
        case "POST", ["plugin_test", "schedule"]:
            return dry_run(**request.fields)
        case "POST", ["plugin_environment", _]:
            install(request.fields)
        case _, ["engine", *path] if worker := routes.get("/".join(path)):
            return worker.request(request.query, request.content)
        case _:
            raise Reply(404, '{error: "not found"}')


builtins.LineBuilder = object
if flags.package_manager != "disabled":
    os.environ["VIRTUAL_ENV"] = flags.virtual_env_location or os.path.join(ROOT, ".venv")
if environment := os.environ.get("VIRTUAL_ENV"):
    sys.path.append(sysconfig.get_path("purelib", "venv", {"base": environment}))
    sys.prefix = sys.exec_prefix = environment
    if flags.package_manager != "disabled":
        site.PREFIXES.append(environment)
        site.addsitedir(sys.path[-1])
for database in databases.values():
    for trigger in database["triggers"].values():
        if not trigger["disabled"]:
            start(trigger)
serve(int(flags.http_bind.split(":")[1]), answer).join()
