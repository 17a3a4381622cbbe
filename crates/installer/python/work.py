"""One deploy's folders on the server, and the processes that it runs there: pip, and the trials of plugins."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .load import trial_in_this_process
from .memory import LOCK, notes

# A call returns after this long, so that no proxy's time-out is met. The deploy then asks again.
POLL_SECONDS = 1
PIP_FLAGS = set("--quiet --dry-run --report --target --no-deps --require-hashes --requirement --constraint".split())
PIP_INPUTS = {"requirements.txt", "constraints.txt", "pins.txt"}
PIP_OUTPUTS = {"report.json", "packages"}


def inbox(root: Path, deploy: str) -> Path:
    """Where the deploy puts what it sends."""
    return inside(root / ".plugindex/work", deploy)


def scratch(root: Path, deploy: str) -> Path:
    """Where the server writes for the deploy. That is outside the plugin directory only if it may not write there."""
    with LOCK:
        if deploy not in notes("scratch"):
            folder = inbox(root, deploy)
            parent = folder if os.access(folder, os.W_OK) else None
            notes("scratch")[deploy] = Path(tempfile.mkdtemp(prefix="plugindex-", dir=parent))
        return notes("scratch")[deploy]


def inside(folder: Path, path: str) -> Path:
    if Path(path).is_absolute() or ".." in Path(path).parts:
        raise ValueError(f"{path} leads out of {folder}")
    return folder / path


def clear(root: Path) -> None:
    """Ends the processes and deletes the folders of every deploy so far. The caller has the turn."""
    with LOCK:
        for process in notes("processes").values():
            process.kill()
            process.wait()
        for folder in [*notes("scratch").values(), root / ".plugindex/work"]:
            shutil.rmtree(folder, ignore_errors=True)
        notes("processes").clear()
        notes("scratch").clear()


def has_pip_running() -> bool:
    """Whether pip is changing the environment. A killed deploy's is left to finish, or half a package would stay."""
    processes = list(notes("processes").items())
    return any(key.endswith(" install") and process.poll() is None for key, process in processes)


def interpreter() -> str | None:
    """A program for this very version of Python. `sys.executable` may be the database itself."""
    version = "%d.%d" % sys.version_info[:2]
    for prefix in filter(None, [os.environ.get("VIRTUAL_ENV"), sys.base_prefix]):
        for program in (f"bin/python{version}", "Scripts/python.exe", "python.exe"):
            if os.access(path := os.path.join(prefix, program), os.X_OK):
                return path
    return None


def pip(root: Path, deploy: str, job: str, arguments: list[str], offset: int) -> dict:
    """Runs `pip install` in the server's environment. It takes only our own flags, and files of this deploy."""
    def word(argument: str) -> str:
        if argument in PIP_INPUTS or argument in PIP_OUTPUTS:
            return str((inbox if argument in PIP_INPUTS else scratch)(root, deploy) / argument)
        if argument not in PIP_FLAGS:
            raise ValueError(f"pip is not given {argument}")
        return argument

    python, environment = interpreter(), os.environ.get("VIRTUAL_ENV")
    if not (python and environment and python.startswith(environment)):
        raise ValueError(f"the environment {environment} has no Python of the server's version")
    command = [python, "-I", "-u", "-m", "pip", "install", "--no-input", "--disable-pip-version-check"]
    log, report = inside(scratch(root, deploy), f"{job}.log"), scratch(root, deploy) / "report.json"
    code = run(f"{deploy} {job}", [*command, "--no-warn-script-location", *map(word, arguments)], log)
    output = log.read_bytes()[offset:]
    output = output if code is not None else output[: output.rfind(b"\n") + 1]
    chosen = None
    if code == 0 and "report.json" in arguments:
        chosen = [
            {key: item[key] for key in ("is_direct", "download_info")}
            | {"metadata": {key: item["metadata"][key] for key in ("name", "version")}}
            for item in json.loads(report.read_bytes())["install"]
        ]
    return {"code": code, "output": output.decode("utf-8", "replace"), "offset": offset + len(output), "chosen": chosen}


def trial(root: Path, deploy: str, job: str, plugin: dict, seconds: float, has_packages: bool, is_here: bool) -> dict:
    """Loads a plugin as it will be, in a process of its own. With `is_here`, in the server's own instead."""
    folder = inside(scratch(root, deploy), job)
    with LOCK:
        if not folder.exists():
            folder.mkdir()
            if plugin["write"] or plugin["delete"]:
                assemble(root, folder, plugin["path"].split("/")[0], plugin["write"], plugin["delete"])
    path = inside(folder if plugin["write"] or plugin["delete"] else root, plugin["path"])
    if is_here:
        return {"code": 0, "said": trial_in_this_process(str(path), plugin["functions"]), "copy": str(folder)}

    staged = [base / "packages" for base in (scratch(root, deploy), inbox(root, deploy))]
    request = {
        "result": str(folder / ".result"),
        "seconds": seconds,
        "path": str(path),
        "functions": plugin["functions"],
        "module_path": [entry for entry in sys.path if Path(entry) != root] + [str(root)] * path.is_dir(),
        "staged_packages": next((str(it) for it in staged if has_packages and it.is_dir()), None),
    }
    command = [interpreter(), "-I", "-B", "-c", SOURCES["load"], json.dumps(request)]
    code = run(f"{deploy} {job}", command, folder / ".log")
    result = folder / ".result"
    said = result.read_text("utf-8", "replace") if code is not None and result.exists() else ""
    return {"code": code, "said": said, "copy": str(folder)}


def assemble(root: Path, target: Path, folder: str, write: dict[str, str], delete: list[str]) -> None:
    """Builds a plugin's next folder under `target`, from its live one. `write` has the source of each new file."""
    changed = {Path(path) for path in [*write, *delete]}
    changed_folders = {parent for path in changed for parent in path.parents}
    (target / folder).mkdir()
    for entry in (root / folder).iterdir() if (root / folder).is_dir() else []:
        path = entry.relative_to(root)
        if path in changed or entry.name == "__pycache__":
            continue
        if path in changed_folders:
            assemble(root, target, str(path), {}, [str(it) for it in changed])
        elif entry.suffix == ".py" and entry.is_file():
            shutil.copyfile(entry, target / path)
        else:
            # Data may be large, and is only read.
            (target / path).symlink_to(entry)
    for path, source in write.items():
        inside(target, path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(inside(root, source), target / path)


def run(key: str, command: list[str], log: Path) -> int | None:
    """Starts a process unless this job has one, and returns its exit code if it ends soon."""
    with LOCK:
        if key not in notes("processes"):
            with log.open("wb") as output:
                process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
            notes("processes")[key] = process
    try:
        return notes("processes")[key].wait(POLL_SECONDS)
    except subprocess.TimeoutExpired:
        return None
