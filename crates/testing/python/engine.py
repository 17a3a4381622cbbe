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
panics: list[str] = []
import_lock = threading.Lock()


class Cache(dict):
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
        self.path, self.is_package = os.path.normpath(full), os.path.isdir(full)
        self.source, self.read_at = "", 0.0
        self.refresh()

    def refresh(self) -> None:
        try:
            if not self.is_package and os.stat(self.path).st_mtime > self.read_at:
                with open(self.path, encoding="utf-8") as file:
                    self.source, self.read_at = file.read(), time.time()
        except OSError:
            pass

    def function(self, name: str) -> Callable:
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
    return sum(int(number) * UNITS[unit] for number, unit in re.findall(r"(\d+)(ms|\w)", interval))


class Worker:
    """Runs one enabled trigger. Its runs follow each other, unless it is asynchronous."""

    def __init__(self, trigger: dict, code: Code) -> None:
        self.trigger, self.code, self.settings = trigger, code, trigger["trigger_settings"]
        self.kind, _, self.subject = trigger["trigger_specification"].partition(":")
        self.jobs: queue.Queue = queue.Queue()
        self.cache = Cache()
        self.is_stopped, self.ended = False, threading.Event()
        # The real server's threads are not those of `threading` either.
        _thread.start_new_thread(self.work, ())

    def stop(self) -> None:
        """Returns when the current run has ended."""
        self.jobs.put(None)
        self.ended.wait()

    def written(self, table: str, tables: list[str]) -> None:
        if self.kind == "table" and self.subject not in tables:
            if not self.settings["run_async"] and not self.is_stopped:
                self.is_stopped = True
                panics.append("table not found")
        elif self.kind in ("table", "all_tables"):
            batches = [{"table_name": table, "rows": []}] if self.subject in ("", table) else []
            self.jobs.put(lambda: self.run_as_set("process_writes", batches))

    def request(self, query: dict[str, str], body: bytes) -> object:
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
        period = seconds(self.subject) if self.kind == "every" else None
        due = period and (time.time() // period + 1) * period
        while True:
            try:
                job = self.jobs.get(timeout=due and max(due - time.time(), 0))
            except queue.Empty:
                call_time, due = datetime.fromtimestamp(int(due), timezone.utc), due + period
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
        """One run, and what `error_behavior` says must follow an exception."""
        while isinstance(self.run(function, argument), BaseException):
            self.is_stopped |= self.settings["error_behavior"] == "disable"
            if self.settings["error_behavior"] != "retry":
                return
            time.sleep(0.001)

    def run(self, function: str, *arguments: object) -> object:
        """Returns the plugin's result, or its exception."""
        start, (first_line, error_lines) = time.time(), WORDING[function]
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
        name = self.trigger["trigger_name"]
        log.append({"event_time": timestamp(time.time()), "trigger_name": name, "log_level": level, "log_text": text})
