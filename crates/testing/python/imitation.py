"""A proxy that makes InfluxDB 3 Core 3.10, or its stand-in, look like another version or like a cluster.

It follows the database's source and manual, and has never been compared with the real thing.

- From 3.11: the log is a stored table, with more columns, late rows, no exceptions and a limit on how much
  of it one query may read. Retries end, and a trigger that stops is listed as disabled.
- From 3.6 to 3.8.1: a missing file in a missing folder is refused without its path.
- With --query-port: an Enterprise cluster, whose process node is at --port. Its query node sees each change
  a second late. `GET /placements` tells a test what `node_spec` each trigger got.
"""

import argparse
import http.client
import json
import os
import re
import threading
import time
from datetime import datetime, timezone
from urllib.parse import urlencode, urlsplit

from serving import Reply, Request, select, serve, timestamp

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--backend", required=True, help="the URL of the server behind it, on loopback")
parser.add_argument("--token", required=True)
parser.add_argument("--port", type=int, required=True)
parser.add_argument("--version", default="3.12.0")
parser.add_argument("--log-delay", type=float, default=1, help="seconds until a row of the log can be read")
parser.add_argument("--readable-hours", type=float, default=72, help="how much of the log one query may read")
parser.add_argument("--query-port", type=int)
parser.add_argument("--process-nodes", nargs="+", default=["process0"])
parser.add_argument("--stopped-nodes", nargs="+", default=[])
parser.add_argument("--node-spec", choices=["object", "string", "ignored"], default="object")
flags = parser.parse_args()

VERSION = tuple(int(number) for number in re.findall(r"\d+", flags.version)[:3])
HAS_STORED_LOG = VERSION >= (3, 11, 0)
LOG_COLUMNS = (
    "database_name error_details log_level log_text node_id plugin_filename run_id time trigger_name event_time"
)
EXCEPTION = re.compile(r"error (executing \w+|running (async )?(scheduled|request)) plugin: (?!error writing back)")
TRIGGER_ROUTE = "/api/v3/configure/processing_engine_trigger"
# The backend's log does not name the database, so there each trigger is called NAME@@DATABASE.
SEPARATOR = "@@"
# The seconds until a change reaches the rest of a cluster.
LAG = 1.0

# The fields that each trigger was created with, by its name on the backend.
created: dict[str, dict] = {}
log: list[dict] = []
# The ID of each trigger's latest run.
run_ids: dict[str, str] = {}
log_lock, catalog_lock = threading.Lock(), threading.Lock()
# The time of the last row that was copied from the backend's log.
read_until = timestamp(0)
# When each new database becomes known to the process node.
new_databases: dict[str, float] = {}
# What the query node still sees, and until when.
old_catalog: tuple[dict, float] = ({}, 0)


def forward(method: str, target: str, content: bytes | dict = b"") -> Reply:
    """Sends a request to the backend, and returns its reply, or a 502 if it cannot be reached."""
    connection = http.client.HTTPConnection(urlsplit(flags.backend).netloc)
    headers = {"authorization": f"Bearer {flags.token}", "content-type": "application/json"}
    try:
        connection.request(method, target, json.dumps(content) if isinstance(content, dict) else content, headers)
        response = connection.getresponse()
        return Reply(response.status, response.read().decode())
    except OSError as error:
        return Reply(502, str(error))
    finally:
        connection.close()


def rows(database: str, sql: str) -> list[dict]:
    """Runs SQL on the backend, and returns the rows. Raises the reply if that fails."""
    reply = forward("POST", "/api/v3/query_sql", {"db": database, "q": sql, "format": "json"})
    if reply.status != 200:
        raise reply
    return json.loads(reply.text or "[]")


def read_catalog() -> dict:
    """Reads the triggers and their arguments of each database from the backend, under the names that clients gave."""
    reply = forward("GET", "/api/v3/configure/database?format=json")
    if reply.status != 200:
        raise reply
    catalog = {}
    for name in (row["iox::database"] for row in json.loads(reply.text)):
        triggers = rows(name, "SELECT * FROM system.processing_engine_triggers")
        arguments = rows(name, "SELECT * FROM system.processing_engine_trigger_arguments")
        for row in triggers:
            row.update(created.get(row["trigger_name"], {}).get("trigger_settings", {}))
        for row in triggers + arguments:
            row["trigger_name"] = row["trigger_name"].partition(SEPARATOR)[0]
        catalog[name] = {"triggers": triggers, "arguments": arguments}
    return catalog


def catalog() -> dict:
    """Returns the catalog as the query node sees it: for `LAG` seconds after a change, that is the one from before."""
    seen, until = old_catalog
    return seen if time.time() < until else read_catalog()


def store_new_log_rows() -> None:
    """Copies the backend's new log rows to `log`, with the columns of 3.11.

    Exceptions are left out, and disable a trigger whose `error_behavior` asks for that.
    """
    global read_until
    with log_lock:
        new = rows("_internal", f"SELECT * FROM system.processing_engine_logs WHERE event_time > '{read_until}'")
        for row in new:
            whole, _, fraction = row["event_time"].rstrip("Z").partition(".")
            row["time"] = row["event_time"] = f"{whole}.{fraction:0<9}Z"
        for row in sorted(new, key=lambda row: row["time"]):
            read_until = row["time"]
            key = row["trigger_name"]
            trigger = created.get(key, {})
            name, _, database = key.partition(SEPARATOR)
            if row["log_text"].startswith("starting execution"):
                run_ids[key] = f"{time.time_ns()}-{len(log)}"
            if not EXCEPTION.match(row["log_text"]):
                node = (trigger.get("nodes") or flags.process_nodes)[0]
                log.append(row | {
                    "trigger_name": name, "database_name": database, "run_id": run_ids.get(key), "node_id": node,
                    "plugin_filename": trigger.get("plugin_filename"),
                    "error_details": row["log_text"] if row["log_level"] == "ERROR" else "",
                })
            elif trigger.get("trigger_settings", {}).get("error_behavior") == "disable":
                forward("POST", f"{TRIGGER_ROUTE}/disable?{urlencode({'db': database, 'trigger_name': key})}")


def keep_log() -> None:
    """Polls the backend's log for ever."""
    while True:
        try:
            store_new_log_rows()
        except Reply:
            pass
        time.sleep(0.3)


def log_rows(database: str, sql: str) -> list[dict]:
    """Returns the log rows that are old enough to be seen. Raises a 500 if `sql` asks for too long a span of time."""
    def bound(operator: str, otherwise: float) -> float:
        """Returns the time that `sql` compares with by this operator, or `otherwise` if there is none."""
        found = re.search(rf"time {operator}=? '([^'.Z]+)", sql)
        return datetime.fromisoformat(found[1]).replace(tzinfo=timezone.utc).timestamp() if found else otherwise

    is_short_enough = "WHERE" in sql and bound("<", time.time()) - bound(">", 0) <= flags.readable_hours * 3600
    if is_short_enough or not log:
        visible = timestamp(time.time() - flags.log_delay)
        return [row for row in log if row["time"] < visible and database in ("_internal", row["database_name"])]
    raise Reply(500, "External error: Query would scan 432 Parquet files, exceeding the file limit.")


def query(request: Request) -> list[dict]:
    """Answers SQL from the imitated system tables, or forwards it if it names none of them."""
    database, sql = request.fields["db"], request.fields["q"]
    nodes = [("ingest0", "ingest"), ("query0", "query"), *((name, "process") for name in flags.process_nodes)]
    trigger_columns = "trigger_name plugin_filename trigger_specification disabled"
    if VERSION >= (3, 10):
        trigger_columns += " error_behavior"
    tables = {
        "system.processing_engine_triggers": (trigger_columns, lambda: catalog()[database]["triggers"]),
        "system.processing_engine_trigger_arguments": (
            "trigger_name argument_key argument_value", lambda: catalog()[database]["arguments"],
        ),
    }
    if HAS_STORED_LOG:
        tables["system.processing_engine_logs"] = (LOG_COLUMNS, lambda: log_rows(database, sql))
    elif flags.query_port:
        tables["system.processing_engine_logs"] = ("event_time trigger_name log_level log_text", list)
    if flags.query_port:
        tables["system.plugin_files"] = ("plugin_name", list)
        tables["system.nodes"] = ("node_id mode state", lambda: [
            {
                "node_id": name,
                "mode": json.dumps([mode]),
                "state": "stopped" if name in flags.stopped_nodes else "running",
            }
            for name, mode in nodes
        ])
    if any(name in sql for name in tables):
        return select(sql, request.fields.get("params"), tables)
    reply = forward(request.method, request.target, request.content)
    raise Reply(reply.status, re.sub(f'{SEPARATOR}[^"]*', "", reply.text))


def nodes_in(spec: object) -> list[str] | None:
    """Returns the nodes in a `node_spec`, or `None` for all. Raises a 400 if it is not in the form of `--node-spec`."""
    if spec in (None, "all") or flags.node_spec == "ignored":
        return None
    if flags.node_spec == "object" and isinstance(spec, dict):
        return spec["nodes"]
    if flags.node_spec == "string" and isinstance(spec, str):
        return spec.removeprefix("nodes:").split(",")
    raise Reply(400, "serde json error: invalid type for node_spec")


def configure_trigger(request: Request) -> Reply:
    """Forwards the creation, change or deletion of a trigger. A creation first gets the checks of a cluster."""
    fields = request.fields
    if HAS_STORED_LOG:
        fields["trigger_name"] += f"{SEPARATOR}{fields['db']}"
    if "plugin_filename" not in fields:
        return forward(request.method, f"{urlsplit(request.target).path}?{urlencode(fields).replace('=True', '=true')}")
    nodes = nodes_in(fields.pop("node_spec", None)) if flags.query_port else None
    for node in nodes or []:
        if node in ("ingest0", "query0"):
            raise Reply(500, "Node doesn't have proper mode, expect process")
        if node not in flags.process_nodes:
            raise Reply(500, f"invalid node name ({node})")
    if time.time() < new_databases.get(fields["db"], 0):
        raise Reply(404, f"Database not found {fields['db']}")
    # What follows an exception is imitated here, so the backend only logs it.
    behind = {"trigger_settings": fields["trigger_settings"] | {"error_behavior": "log"}} if HAS_STORED_LOG else {}
    reply = forward("POST", TRIGGER_ROUTE, fields | behind)
    if reply.status == 200:
        created[fields["trigger_name"]] = fields | {"nodes": nodes}
    return reply


def change_catalog(request: Request) -> Reply:
    """Forwards a change to a database or a trigger. In a cluster, the rest sees it only after `LAG` seconds."""
    global old_catalog
    with catalog_lock:
        before = catalog() if flags.query_port else {}
        if request.route == ["database"]:
            reply = forward(request.method, request.target, request.content)
            new_databases[request.fields["db"]] = time.time() + (LAG if flags.query_port else 0)
        else:
            reply = configure_trigger(request)
        if flags.query_port and reply.status == 200:
            old_catalog = (before, time.time() + LAG)
    return reply


def answer(request: Request, modes: set[str]) -> object:
    """Routes a request to a node with these modes, of `process` and `query`. Returns JSON, or raises a `Reply`."""
    if request.authorization != f"Bearer {flags.token}":
        raise Reply(401, '{"error": "the request was not authenticated"}')
    is_creation = (request.method, request.route) == ("POST", ["processing_engine_trigger"])
    needs_engine = is_creation or request.route[0] in ("plugins", "plugin_test", "plugin_environment", "engine")
    if needs_engine and "process" not in modes:
        raise Reply(405, "Current node mode does not use the processing engine")
    match request.method, request.route:
        case "GET", ["ping"]:
            reply = forward("GET", "/ping")
            if reply.status == 200:
                reply.text = json.dumps(json.loads(reply.text) | {"version": flags.version})
                reply.headers["x-influxdb-build"] = "Enterprise" if flags.query_port else "Core"
        case "GET", ["placements"]:
            listed = {row["trigger_name"] for database in read_catalog().values() for row in database["triggers"]}
            nodes = {key.partition(SEPARATOR)[0]: trigger["nodes"] or "all" for key, trigger in created.items()}
            return {name: nodes[name] for name in listed & nodes.keys()}
        case ("POST", ["query_sql"]) | ("GET", ["database"]) if "query" not in modes:
            reply = Reply(405, "this node does not run the query mode")
        case "GET", ["database"]:
            return [{"iox::database": name} for name in catalog()]
        case "POST", ["query_sql"]:
            return query(request)
        case _, ["processing_engine_trigger", *_] | ["database"]:
            reply = change_catalog(request)
        case _:
            reply = forward(request.method, request.target, request.content)
    missing = reply.text.partition("Plugin not found: ")[2]
    if missing and (3, 6, 0) <= VERSION <= (3, 8, 1) and not os.path.isdir(os.path.dirname(missing)):
        reply.text = "Plugin error: failed to canonicalize plugin path parent directory"
    raise reply


if HAS_STORED_LOG:
    threading.Thread(target=keep_log, daemon=True).start()
if flags.query_port:
    serve(flags.query_port, lambda request: answer(request, {"query"}))
serve(flags.port, lambda request: answer(request, {"process"} if flags.query_port else {"process", "query"})).join()
