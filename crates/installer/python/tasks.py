"""The tasks that plugindex may ask of the script.

A task's name, its parameters' names and the keys of its result are the protocol with the Rust code in `src/deploy`.
Each task gets `root`, the plugin directory. `deploy` is the id of the deploy that asks.
"""

import contextlib
import json
import traceback
from pathlib import Path

from .imported import outdated_in_memory
from .inventory import inventory
from .lease import give_up, last_holder, renew, take
from .memory import LOCK
from .paths import safe_join
from .receiving import receive, store
from .reloading import end_deploy, hold, release
from .repository import uses_official_repository
from .running import call
from .survey import survey
from .swapping import progress, swap
from .work import clean_up, has_pip_running, interpreter, pip, trial


def hello(root: Path, deploy: str | None, script: str = ".plugindex/deploy.py") -> dict:
    """Reports the script's version, and gives `deploy` the lease if that is free and no earlier pip is running.

    A deploy that gets the lease first cleans up after the previous one, which may have been killed. Other releases
    call this too, and know no parameter but `deploy`.
    """
    is_in_root = safe_join(root, script).is_file()
    with LOCK:
        previous = last_holder()
        may_start = is_in_root and deploy and (previous == deploy or not has_pip_running())
        has_lease = bool(may_start and take(deploy))
        if has_lease and previous != deploy:
            end_deploy(root, previous)
            clean_up(root)
    return {"version": VERSION if is_in_root else None, "has_turn": has_lease, "has_interpreter": bool(interpreter())}


def goodbye(root: Path, deploy: str) -> None:
    """Ends a deploy: unblocks calls, cleans up unless pip is still running, and frees the lease."""
    with LOCK:
        if last_holder() == deploy:
            end_deploy(root, deploy)
            if not has_pip_running():
                clean_up(root)
            give_up(deploy)


def leave(root: Path, deploy: str) -> None:
    """Deletes the copy of this script that a dry run or `status` has uploaded, and its folder if that is then empty."""
    script = safe_join(root / ".plugindex", f"visit-{deploy}.py")
    script.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        script.parent.rmdir()


def server_inventory(root: Path) -> dict:
    """Returns the server's packages, those whose old version is still imported, and whether pip is installing."""
    is_installing = has_pip_running()
    return inventory() | {"outdated_in_memory": outdated_in_memory(), "is_installing": is_installing}


TASKS = {
    "hello": hello,
    "goodbye": goodbye,
    "leave": leave,
    "survey": survey,
    "inventory": server_inventory,
    "uses_official_repository": uses_official_repository,
}
# These renew the lease, and are refused to a deploy that has lost it.
LEASED_TASKS = {
    "renew": lambda root, deploy: None,
    "pip": pip,
    "trial": trial,
    "call": call,
    "hold": hold,
    "release": release,
    "receive": receive,
    "store": store,
    "swap": swap,
    "progress": progress,
}


def run(task: str, root: str, arguments: str, api: object) -> str:
    """Runs a task with `arguments`, a JSON object. `api` is the server's `influxdb3_local`, which `call` needs.

    Returns JSON: `{"result": ...}`, `{"error": ...}`, or `"turn_lost"` if the task needs the lease and another has it.
    """
    fields = json.loads(arguments) | ({"api": api} if task == "call" else {})
    try:
        if task in LEASED_TASKS and not renew(fields["deploy"]):
            return json.dumps("turn_lost")
        return json.dumps({"result": (TASKS | LEASED_TASKS)[task](Path(root).absolute(), **fields)})
    except Exception as error:
        return json.dumps({"error": "".join(traceback.format_exception_only(error)).strip()})
