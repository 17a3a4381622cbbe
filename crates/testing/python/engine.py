"""The stand-in's processing engine: loading plugins, running them, and their log."""

import _thread
import collections
import importlib
import json
import os
import queue
import re
import sys
import threading
import time
from collections.abc import Callable
from datetime import datetime, timezone

from serving import Reply, timestamp

UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
# For each function: how a run's first line ends, and how the lines about an exception begin.
WORDING = {
    "process_writes": ("of wal plugin.", ["error executing wal plugin"]),
    "process_request": ("of request plugin.", ["error running request plugin: Python function call failed"]),
    "process_scheduled_call": (
        "with scheduled time {:%Y-%m-%d %H:%M:%S} UTC",
        ["error executing schedule plugin", "error running scheduled plugin"],
    ),
}
log: collections.deque = collections.deque(maxlen=10_000)
# One item for each task that would have crashed on the real server. `/metrics` counts them.
panics: list[str] = []
import_lock = threading.Lock()


class Cache(dict):
    """What a plugin gets as `influxdb3_local.cache`."""

    put = dict.__setitem__


class Api:
    """What a plugin gets as `influxdb3_local`."""

    def __init__(self, write: Callable[[str, str], None], cache: Cache | None = None) -> None:
        self.cache = cache
        self.info = lambda *words: write("INFO", " ".join(map(str, words)))
        self.warn = lambda *words: write("WARN", " ".join(map(str, words)))
        self.error = lambda *words: write("ERROR", " ".join(map(str, words)))


class Code:
    """A plugin on disk. A single file is read again when it is newer than the last read."""

    def __init__(self, root: str, path: str) -> None:
        full = os.path.join(root, path)
        if not os.path.exists(full):
            raise Reply(500, f"Plugin error: reading plugin file: Plugin not found: {full}")
        if os.path.isdir(full) and not os.path.exists(os.path.join(full, "__init__.py")):
            raise Reply(500, f"Multi-file plugin directory must contain __init__.py: {full}")
        self.path = os.path.normpath(full)
        self.is_package = os.path.isdir(full)
        self.source, self.read_at = "", 0.0
        self.refresh()

    def refresh(self) -> None:
        """Reads a single-file plugin again if it has changed. If it cannot be read, the old source stays."""
        try:
            if not self.is_package and os.stat(self.path).st_mtime > self.read_at:
                with open(self.path, encoding="utf-8") as file:
                    self.source, self.read_at = file.read(), time.time()
        except OSError:
            pass

    def function(self, name: str) -> Callable:
        """Returns one of the plugin's functions. A single file is run each time, and a package is imported once."""
        if not self.is_package:
            self.refresh()
            exec(self.source, names := {})
            return names[name]
        folder, module = os.path.split(self.path)
        with import_lock:
            sys.path.insert(0, folder)
            try:
                if module not in sys.modules:
                    importlib.invalidate_caches()
                return getattr(__import__(module), name)
            finally:
                sys.path.pop(0)


def seconds(interval: str) -> float:
    """Parses an interval such as `1m30s` into seconds."""
    return sum(int(number) * UNITS[unit] for number, unit in re.findall(r"(\d+)(ms|\w)", interval))


class Worker:
    """Runs one enabled trigger. Its runs follow each other, unless it is asynchronous."""

    def __init__(self, trigger: dict, code: Code) -> None:
        self.trigger, self.code, self.settings = trigger, code, trigger["trigger_settings"]
        # `table:cpu` has the kind `table` and the subject `cpu`.
        self.kind, _, self.subject = trigger["trigger_specification"].partition(":")
        self.jobs: queue.Queue = queue.Queue()
        self.cache = Cache()
        # Whether a failure has stopped the trigger. Its thread goes on, and drops every job.
        self.is_stopped = False
        self.ended = threading.Event()
        # As on the real server, `threading` does not know of this thread.
        _thread.start_new_thread(self.work, ())

    def stop(self) -> None:
        """Stops the worker, and waits until the runs that are queued have ended."""
        self.jobs.put(None)
        self.ended.wait()

    def written(self, table: str, tables: list[str]) -> None:
        """Queues a run for a write to `table`, if this is a trigger on writes. `tables` are all in the database.

        As on the real server, a synchronous trigger whose own table does not exist yet dies instead.
        """
        if self.kind == "table" and self.subject not in tables:
            if not self.settings["run_async"] and not self.is_stopped:
                self.is_stopped = True
                panics.append("table not found")
        elif self.kind in ("table", "all_tables"):
            batches = [{"table_name": table, "rows": []}] if self.subject in ("", table) else []
            self.jobs.put(lambda: self.run_as_set("process_writes", batches))

    def request(self, query: dict[str, str], body: bytes) -> object:
        """Runs the plugin for an HTTP request, and returns its result. Raises a 500 if it fails or is stopped."""
        answers: queue.Queue = queue.Queue()
        self.jobs.put(lambda: answers.put(self.run("process_request", query, {}, body)))
        while True:
            has_ended = self.ended.is_set()
            try:
                result = answers.get(timeout=0.5)
                break
            except queue.Empty:
                if has_ended and not self.settings["run_async"]:
                    raise Reply(500, "request handler for trigger down")
        if isinstance(result, BaseException):
            raise Reply(500, json.dumps({"error": str(result)}))
        return result

    def work(self) -> None:
        """The worker's thread: runs queued jobs, and those of an `every:` schedule, until `stop` is called."""
        period = seconds(self.subject) if self.kind == "every" else None
        due = period and (time.time() // period + 1) * period
        while True:
            try:
                job = self.jobs.get(timeout=due and max(due - time.time(), 0))
            except queue.Empty:
                call_time = datetime.fromtimestamp(int(due), timezone.utc)
                due += period
                job = lambda call_time=call_time: self.run_as_set("process_scheduled_call", call_time)
            if job is None:
                return self.ended.set()
            if self.is_stopped:
                continue
            if self.settings["run_async"]:
                _thread.start_new_thread(job, ())
            else:
                job()

    def run_as_set(self, function: str, argument: object) -> None:
        """Runs the plugin, and after an exception retries or stops the trigger, as its `error_behavior` is set."""
        while isinstance(self.run(function, argument), BaseException):
            self.is_stopped |= self.settings["error_behavior"] == "disable"
            if self.settings["error_behavior"] != "retry":
                return
            time.sleep(0.001)

    def run(self, function: str, *arguments: object) -> object:
        """Calls the plugin's function once, and logs the run. Returns its result, or the exception that it raised."""
        start = time.time()
        first_line, error_lines = WORDING[function]
        self.write("INFO", "starting execution " + first_line.format(arguments[0]))
        try:
            args = self.trigger["trigger_arguments"]
            result = self.code.function(function)(Api(self.write, self.cache), *arguments, args and dict(args))
        except BaseException as error:
            if function == "process_request" or self.settings["error_behavior"] == "log":
                for line in error_lines:
                    self.write("ERROR", f"{line}: {type(error).__name__}: {error}")
            return error
        self.write("INFO", f"finished execution in {int((time.time() - start) * 1e6) + 1}us")
        return result

    def write(self, level: str, text: str) -> None:
        """Adds a line of this trigger's to the log."""
        name = self.trigger["trigger_name"]
        log.append({"event_time": timestamp(time.time()), "trigger_name": name, "log_level": level, "log_text": text})
