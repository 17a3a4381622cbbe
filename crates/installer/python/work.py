"""One deploy's temporary folders on the server, and the processes that it runs there: pip, and trial loads."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .load import try_loading_here
from .memory import LOCK, state
from .path_files import path_files
from .paths import is_under, prefixes, safe_join
from .shadow import build

# A call returns after this long, so that no proxy times out. The deploy then asks again.
POLL_SECONDS = 1
LONGEST_VISIT_SECONDS = 3600
PIP_FLAGS = set("--quiet --dry-run --report --target --no-deps --require-hashes --requirement --constraint".split())
PIP_INPUTS = {"requirements.txt", "constraints.txt", "pins.txt"}
PIP_OUTPUTS = {"report.json", "packages"}


def inbox(root: Path, deploy: str) -> Path:
    """Returns the folder in which the deploy puts what it sends."""
    return safe_join(root / ".plugindex/work", deploy)


def scratch(root: Path, deploy: str) -> Path:
    """Returns the folder in which the server writes for the deploy, and creates it on first use.

    It is in the inbox, or in the system's temporary folder if the server may not write there.
    """
    with LOCK:
        if deploy not in state("scratch"):
            folder = inbox(root, deploy)
            parent = folder if os.access(folder, os.W_OK) else None
            state("scratch")[deploy] = Path(tempfile.mkdtemp(prefix="plugindex-", dir=parent)).resolve()
        return state("scratch")[deploy]


def clean_up(root: Path) -> None:
    """Kills the processes and deletes the folders of every deploy so far. The caller must hold the lease."""
    with LOCK:
        for process in state("processes").values():
            process.kill()
            process.wait()
        for folder in [*state("scratch").values(), root / ".plugindex/work"]:
            shutil.rmtree(folder, ignore_errors=True)
        # A dry run or `status` that was killed leaves its copy of the script behind.
        for script in root.glob(".plugindex/visit-*.py"):
            with contextlib.suppress(OSError):
                if time.time() - script.stat().st_mtime > LONGEST_VISIT_SECONDS:
                    script.unlink()
        state("processes").clear()
        state("scratch").clear()


def has_pip_running() -> bool:
    """Whether pip is installing. A killed deploy's pip is left to finish, or half a package would stay."""
    processes = list(state("processes").items())
    return any(key.endswith(" install") and process.poll() is None for key, process in processes)


def interpreter() -> str | None:
    """Returns a program for exactly this version of Python, or None. `sys.executable` may be the database."""
    version = "%d.%d" % sys.version_info[:2]
    for prefix in filter(None, [os.environ.get("VIRTUAL_ENV"), sys.base_prefix]):
        for program in (f"bin/python{version}", "Scripts/python.exe", "python.exe"):
            if os.access(path := os.path.join(prefix, program), os.X_OK):
                return path
    return None


def pip(root: Path, deploy: str, job: str, arguments: list[str], offset: int) -> dict:
    """Starts `pip install` in the server's environment, or polls it if this `job` has been started.

    It accepts only our own flags and this deploy's files. Returns the exit `code`, or None while pip runs; its `output`
    from `offset` on; the next `offset`; and after a dry run, the packages that were `chosen`.
    """
    def checked_argument(argument: str) -> str:
        """Turns the name of one of our files into its path, and raises for anything but that or a known flag."""
        if argument in PIP_INPUTS or argument in PIP_OUTPUTS:
            return str((inbox if argument in PIP_INPUTS else scratch)(root, deploy) / argument)
        if argument not in PIP_FLAGS:
            raise ValueError(f"pip is not given {argument}")
        return argument

    python = interpreter()
    environment = os.environ.get("VIRTUAL_ENV")
    if not (python and environment and python.startswith(environment)):
        raise ValueError(f"the environment {environment} has no Python of the server's version")
    command = [python, "-I", "-u", "-m", "pip", "install", "--no-input", "--disable-pip-version-check"]
    log = safe_join(scratch(root, deploy), f"{job}.log")
    report = scratch(root, deploy) / "report.json"
    command += ["--no-warn-script-location", *map(checked_argument, arguments)]
    code = start_or_poll(f"{deploy} {job}", command, log)
    output = log.read_bytes()[offset:]
    if code is None:
        # Only whole lines are sent while pip runs.
        output = output[: output.rfind(b"\n") + 1]
    chosen = None
    if code == 0 and "report.json" in arguments:
        chosen = [
            {key: item[key] for key in ("is_direct", "download_info")}
            | {"metadata": {key: item["metadata"][key] for key in ("name", "version")}}
            for item in json.loads(report.read_bytes())["install"]
        ]
    return {"code": code, "output": output.decode("utf-8", "replace"), "offset": offset + len(output), "chosen": chosen}


def trial(root: Path, deploy: str, job: str, plugin: dict, seconds: float, place: str) -> dict:
    """Starts loading a plugin as it will be, in a process of its own, or polls that if this `job` has been started.

    `plugin` has its `path`, its `functions`, the `folders` that it imports from, and the files that the deploy will
    `write` and `delete`. `place` is a case of `LoadIn` in `proof.rs`.
    Returns the exit `code`, or None while it runs; what `load.py` has `said`; the folder of the `copy`, its shadow; and
    whether the load `needs_restart` to be like the server's, because there are `.pth` files that the server has not read.
    """
    folder = safe_join(scratch(root, deploy), job)
    shadow = folder / "shadow"
    with LOCK:
        if not folder.exists():
            folder.mkdir()
            build(root, shadow, plugin["path"].split("/")[0], plugin["write"], plugin["delete"])
    path = safe_join(shadow, plugin["path"])
    if place == "Server":
        said = try_loading_here(str(path), plugin["functions"])
        return {"code": 0, "said": said, "copy": str(shadow), "needs_restart": False}

    modules, needs_restart = module_settings(root, deploy, plugin["folders"], place)
    request = {
        "result": str(folder / ".result"),
        "seconds": seconds,
        "path": str(path),
        "functions": plugin["functions"],
        "modules": modules,
    }
    # Both modules are programs. The first redirects the process's files, and the second then loads the plugin.
    program = SOURCES["shadow"] + SOURCES["load"]
    flags = "-IBS" if place == "OwnProcessBeforeRestart" else "-IB"
    command = [interpreter(), flags, "-c", program, json.dumps(request), str(shadow), *prefixes(root)]
    code = start_or_poll(f"{deploy} {job}", command, folder / ".log")
    result = folder / ".result"
    said = result.read_text("utf-8", "replace") if code is not None and result.exists() else ""
    return {"code": code, "said": said, "copy": str(shadow), "needs_restart": needs_restart}


def module_settings(root: Path, deploy: str, plugins: list[str], place: str) -> tuple[dict, bool]:
    """Returns the parameters of `set_up` in `load.py`, and whether there are `.pth` files that the server has not read."""
    folders = [base / "packages" for base in (scratch(root, deploy), inbox(root, deploy))]
    staged = next((packages for packages in folders if place == "OwnProcess" and packages.is_dir()), None)
    is_read = path_files() | {str(file): False for file in (sorted(staged.glob("*.pth")) if staged else [])}
    # A live plugin may have put its own folder on the path, where its old modules would be found.
    live = tuple(prefix for name in plugins for prefix in prefixes(root / name))
    search_path = [entry for entry in sys.path if Path(entry).resolve() != root.resolve() and not is_under(entry, live)]
    # A new Python reads the installed `.pth` files. Before a restart it is started without them, and gets the old ones.
    to_read = [file for file, was_read in is_read.items() if was_read == (place == "OwnProcessBeforeRestart")]
    settings = {"module_path": search_path, "staged_packages": staged and str(staged), "path_files": to_read}
    return settings, not all(is_read.values())


def start_or_poll(key: str, command: list[str], log: Path) -> int | None:
    """Starts a process unless one has this `key`. Returns its exit code, or None if it runs on past POLL_SECONDS."""
    with LOCK:
        if key not in state("processes"):
            with log.open("wb") as output:
                process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
            state("processes")[key] = process
    try:
        return state("processes")[key].wait(POLL_SECONDS)
    except subprocess.TimeoutExpired:
        return None
