"""Runs `calling.py` in a process of its own for `plugindex run`, and answers its queries from the real database."""

import contextlib
import json
import linecache
import os
import queue
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

from .memory import LOCK, state
from .paths import prefixes, safe_join
from .shadow import build
from .work import POLL_SECONDS, inbox, interpreter, module_settings, scratch

# `start.py` sets these, which have the source of each module.
PROGRAMS: dict[str, str]
SOURCES: dict[str, str]
MOST_LINES = 10000
MOST_OUTPUT = 1 << 20
GRACE_SECONDS = 1
# The programs that a run starts inherit this, which finds them even if they leave its session.
MARK_VARIABLE = "PLUGINDEX_RUN"
# It reads its modules from its input, which keeps the command line short.
BOOTSTRAP = """
import json, sys, types
modules = {}
for name, source in json.loads(sys.stdin.buffer.readline()):
    module = modules[name] = types.ModuleType(name)
    if name.startswith("plugindex"):
        module.__package__ = "plugindex"
        sys.modules[name] = module
    exec(compile(source, f"<plugindex {name}>", "exec"), vars(module))
modules["shadow"].Redirection(sys.argv[1], sys.argv[2:]).install()
modules["calling"].call(modules["load"].set_up)
"""


class Run(subprocess.Popen[bytes]):
    """The process of one run, and what it has reported so far. Killing it kills the programs that it has started."""

    def __init__(self, command: list[str], request: dict[str, Any]) -> None:
        pipe = subprocess.PIPE
        self.mark = os.urandom(8).hex()
        environment = os.environ | {MARK_VARIABLE: self.mark}
        super().__init__(command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True, env=environment)
        self.request = request
        self.started_at = time.monotonic()
        self.questions: queue.Queue[tuple[str, Any]] = queue.Queue()
        self.report: dict[str, Any] = {"logs": [], "writes": [], "unshown": 0, "is_output_cut": False}
        self.output = bytearray()
        self.is_killed = False
        self.result: dict[str, Any] | None = None
        self.readers = [threading.Thread(target=read, daemon=True) for read in (self.read_messages, self.read_output)]
        for reader in self.readers:
            reader.start()

    def kill(self) -> None:
        if not self.is_killed and sys.platform != "win32":
            with contextlib.suppress(OSError):
                os.killpg(self.pid, signal.SIGKILL)
            for variables in Path("/proc").glob("[0-9]*/environ"):
                with contextlib.suppress(OSError):
                    if f"{MARK_VARIABLE}={self.mark}".encode() in variables.read_bytes().split(b"\0"):
                        os.kill(int(variables.parent.name), signal.SIGKILL)
        self.is_killed = True
        super().kill()

    def tell(self, message: object) -> None:
        with contextlib.suppress(OSError):
            if self.stdin:
                self.stdin.write(json.dumps(message).encode() + b"\n")
                self.stdin.flush()

    def read_messages(self) -> None:
        with contextlib.suppress(ValueError):
            for kind, content in map(json.loads, self.stdout or []):
                if kind in ("ready", "query"):
                    self.questions.put((kind, content))
                elif kind in ("rows", "ending"):
                    self.report[kind] = content
                elif len(self.report[kind]) < MOST_LINES:
                    self.report[kind].append(content)
                else:
                    self.report["unshown"] += 1
        self.questions.put(("closed", None))

    def read_output(self) -> None:
        while self.stderr and (chunk := os.read(self.stderr.fileno(), 1 << 16)):
            self.report["is_output_cut"] |= len(self.output) + len(chunk) > MOST_OUTPUT
            self.output += chunk[: MOST_OUTPUT - len(self.output)]

    def serve(self, api: Any, own_database: str) -> bool:
        """Answers the process for up to POLL_SECONDS. Returns whether it has ended."""
        deadline = time.monotonic() + POLL_SECONDS
        while time.monotonic() < deadline:
            try:
                kind, content = self.questions.get(timeout=0.05)
            except queue.Empty:
                kind = "closed" if self.poll() is not None else "nothing"
            if kind == "closed":
                return True
            if kind != "nothing":
                self.tell(self.request if kind == "ready" else answer(api, own_database, **content))
        return False

    def interrupt(self) -> None:
        """Has the process write down where it is, and end."""
        if sys.platform != "win32":
            self.send_signal(signal.SIGUSR2)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.wait(GRACE_SECONDS)

    def finish(self) -> dict[str, Any]:
        """Kills whatever is left, and returns the report."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.wait(GRACE_SECONDS)
        self.kill()
        for reader in self.readers:
            reader.join(GRACE_SECONDS)
        seconds = time.monotonic() - self.started_at
        stack = Path(self.request["stack_file"])
        dump = stack.read_text("utf-8", "replace") if stack.exists() else ""
        kind = "timed_out" if dump.startswith("Timeout") else "ended"
        failure = {"kind": kind, "message": f"exit code {self.wait()}", "traceback": as_traceback(dump)}
        ending: dict[str, Any] = self.report.pop("ending", {"failure": failure, "seconds": seconds})
        return self.report | ending | {"output": self.output.decode("utf-8", "replace")}


def call(
    root: Path, api: Any, deploy: str, plugin: dict[str, Any], request: dict[str, Any], own_database: str, stop: bool
) -> str | None:
    """Starts the run, or goes on with it. Returns None while it runs, and then its report in JSON.

    `plugin` is as for the task `trial`, and `request` is for `calling.py`. `own_database` is the one that `api` is for.
    With `stop`, the run is interrupted.
    """
    shadow = scratch(root, deploy) / "shadow"
    with LOCK:
        run: Run | None = state("processes").get(f"{deploy} call")
        if not run:
            build(root, shadow, plugin["path"].split("/")[0], plugin["write"], plugin["delete"])
            request["path"] = str(safe_join(shadow, plugin["path"]))
            request["input"] = request["input"] and str(safe_join(inbox(root, deploy), request["input"]))
            request["stack_file"] = str(shadow.with_name("stack.txt"))
            request["modules"], _ = module_settings(root, deploy, plugin["folders"], "OwnProcess")
            command = [str(interpreter()), "-IBu", "-c", BOOTSTRAP, str(shadow), *prefixes(root)]
            run = state("processes")[f"{deploy} call"] = Run(command, request)
            run.tell([("shadow", SOURCES["shadow"]), ("load", SOURCES["load"]), *PROGRAMS.items()])  # noqa: F821
    if not run.result:
        if stop:
            run.interrupt()
        elif not run.serve(api, own_database):
            return None
        run.result = run.finish() | {"copy": str(shadow)}
    # A plugin's text may have lone surrogates, which JSON can carry and Rust cannot.
    return json.dumps(run.result, ensure_ascii=False).encode("utf-8", "replace").decode()


def answer(api: Any, own_database: str, query: str, args: dict[str, str] | None, database: str) -> dict[str, Any]:
    """Returns the rows of a query, or its error."""
    try:
        return {"rows": api.query(query, args) if database == own_database else api.query(query, args, database)}
    except Exception as error:
        return {"error": str(error), "class": type(error).__name__}


def as_traceback(dump: str) -> str:
    """Turns the main thread's part of a dump by `faulthandler` into a traceback with source lines."""
    lines = []
    main_thread = dump.strip().split("\n\n")[-1]
    for file, number, function in reversed(re.findall(r'File "(.*)", line (\d+) in (.*)', main_thread)):
        if not file.startswith("<"):
            source = linecache.updatecache(file)[int(number) - 1 : int(number)]
            linecache.cache.pop(file, None)
            lines.append(f'  File "{file}", line {number}, in {function}\n    {"".join(source).strip()}\n')
    return "".join(lines)
