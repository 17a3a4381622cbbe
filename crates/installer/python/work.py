"""One deploy's temporary folders on the server, and the processes that it runs there: pip, and trial loads."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .load import try_loading_here
from .memory import LOCK, state

# A call returns after this long, so that no proxy times out. The deploy then asks again.
POLL_SECONDS = 1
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
            state("scratch")[deploy] = Path(tempfile.mkdtemp(prefix="plugindex-", dir=parent))
        return state("scratch")[deploy]


def safe_join(folder: Path, path: str) -> Path:
    """Returns `folder / path`. Raises ValueError if the path is absolute or has `..`."""
    if Path(path).is_absolute() or ".." in Path(path).parts:
        raise ValueError(f"{path} leads out of {folder}")
    return folder / path


def clean_up(root: Path) -> None:
    """Kills the processes and deletes the folders of every deploy so far. The caller must hold the lease."""
    with LOCK:
        for process in state("processes").values():
            process.kill()
            process.wait()
        for folder in [*state("scratch").values(), root / ".plugindex/work"]:
            shutil.rmtree(folder, ignore_errors=True)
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


def trial(root: Path, deploy: str, job: str, plugin: dict, seconds: float, has_packages: bool, is_here: bool) -> dict:
    """Starts loading a plugin as it will be, in a process of its own, or polls that if this `job` has been started.

    `plugin` has its `path`, its `functions`, and the files that the deploy will `write` and `delete`. With
    `has_packages`, the staged packages are used. With `is_here`, it is loaded in the server's own process.
    Returns the exit `code`, or None while it runs; what `load.py` has `said`; and the folder of the `copy`.
    """
    folder = safe_join(scratch(root, deploy), job)
    with LOCK:
        if not folder.exists():
            folder.mkdir()
            if plugin["write"] or plugin["delete"]:
                assemble(root, folder, plugin["path"].split("/")[0], plugin["write"], plugin["delete"])
    path = safe_join(folder if plugin["write"] or plugin["delete"] else root, plugin["path"])
    if is_here:
        return {"code": 0, "said": try_loading_here(str(path), plugin["functions"]), "copy": str(folder)}

    staged = [base / "packages" for base in (scratch(root, deploy), inbox(root, deploy))]
    # The live plugin may have put its own folder on the path, where its old modules would be found.
    live = root / plugin["path"].split("/")[0]
    search_path = [entry for entry in sys.path if Path(entry) != root and not Path(entry).is_relative_to(live)]
    request = {
        "result": str(folder / ".result"),
        "seconds": seconds,
        "path": str(path),
        "functions": plugin["functions"],
        "module_path": search_path + [str(root)] * path.is_dir(),
        "staged_packages": next((str(packages) for packages in staged if has_packages and packages.is_dir()), None),
    }
    command = [interpreter(), "-I", "-B", "-c", SOURCES["load"], json.dumps(request)]
    code = start_or_poll(f"{deploy} {job}", command, folder / ".log")
    result = folder / ".result"
    said = result.read_text("utf-8", "replace") if code is not None and result.exists() else ""
    return {"code": code, "said": said, "copy": str(folder)}


def assemble(root: Path, target: Path, folder: str, write: dict[str, str], delete: list[str]) -> None:
    """Builds a copy of a plugin's live `folder` under `target`, with the deploy's changes applied.

    `write` has the path of the staged copy of each new file.
    """
    changed = {Path(path) for path in [*write, *delete]}
    changed_folders = {parent for path in changed for parent in path.parents}
    (target / folder).mkdir()
    for entry in (root / folder).iterdir() if (root / folder).is_dir() else []:
        path = entry.relative_to(root)
        if path in changed or entry.name == "__pycache__":
            continue
        if path in changed_folders:
            assemble(root, target, str(path), {}, [str(file) for file in changed])
        elif entry.suffix == ".py" and entry.is_file():
            shutil.copyfile(entry, target / path)
        else:
            # Data may be large, and is only read.
            (target / path).symlink_to(entry)
    for path, source in write.items():
        safe_join(target, path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(safe_join(root, source), target / path)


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
